#!/usr/bin/env bash
# Starts a real one-node Grid Engine, and puts the generic profile through cluster_trials.sh:
#   sudo apt-get install gridengine-master gridengine-exec gridengine-client iproute2
#   sudo ./run bash tools/sge_check.sh
# The daemons live in namespaces and a spool of their own, and end with this script.
set -euo pipefail
if [ "${1:-}" != --inside ]; then
    exec unshare --net --mount --uts --pid --fork --mount-proc bash "$0" --inside
fi

# shellcheck source=tools/cluster_trials.sh
. "$(dirname "$0")/cluster_trials.sh"
work=$(mktemp -d)
chmod 755 "$work"
trap 'kill -KILL -1; rm -rf "$work"' EXIT # every process of this namespace
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname node
printf '127.0.0.1 localhost\n127.0.0.2 node\n' >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
export SGE_ROOT=/var/lib/gridengine SGE_CELL=default
cell=$SGE_ROOT/$SGE_CELL/common spool=/var/spool/gridengine
for folder in $cell $spool; do mount -t tmpfs none "$folder"; done
mkdir $spool/{spooldb,qmaster,execd}
sed 's/^admin_user.*/admin_user none/' /usr/share/gridengine/default-bootstrap >$cell/bootstrap
echo node >$cell/act_qmaster
echo 'node localhost' >$cell/host_aliases
# Jobs here are root's.
sed -E 's/^(min_[ug]id).*/\1 0/; s/^(load_report_time).*/\1 00:00:02/' \
    /usr/share/gridengine/default-configuration >"$work/configuration"
mount --bind "$work/configuration" /usr/share/gridengine/default-configuration
/usr/share/gridengine/scripts/init_cluster $SGE_ROOT $SGE_CELL $spool/spooldb root >/dev/null
/usr/lib/gridengine/sge_qmaster
for _ in $(seq 30); do qconf -sh >/dev/null 2>&1 || sleep 1; done

# Adds or changes an object with qconf's editor, which is here a sed script.
configure() {
    printf '#!/bin/sh\nsleep 1; sed -E -i "%s" "$%s"\n' "$1" 1 >"$work/editor"
    chmod +x "$work/editor"
    shift
    EDITOR=$work/editor qconf "$@"
}
qconf -as node
configure 's/^(schedule_interval).*/\1 0:0:1/' -msconf
configure 's/^(slots).*/\1 4/' -ap smp
configure 's/^(hostlist).*/\1 node/; s/^(pe_list).*/\1 smp/; s/^(slots).*/\1 4/; s/^(load_thresholds).*/\1 NONE/' -aq main
/usr/lib/gridengine/sge_execd
sleep 5
qstat -f

queued_jobs() { qstat | awk 'NR > 2 {print $1}'; }
kill_job() { qdel "$1"; }
MACROPRC_SCHEDULER=sge trials generic
echo "every trial passed"
