#!/usr/bin/env bash
# Starts a real one-node SLURM, and puts both cluster profiles through cluster_trials.sh:
#   sudo apt-get install slurmctld slurmd slurm-client munge iproute2
#   sudo ./run bash tools/slurm_check.sh
# The daemons live in network and mount namespaces of their own, and end with this script.
set -euo pipefail
if [ "${1:-}" != --inside ]; then
    exec unshare --net --mount bash "$0" --inside
fi

# shellcheck source=tools/cluster_trials.sh
. "$(dirname "$0")/cluster_trials.sh"
work=$(mktemp -d)
chmod 755 "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
ip link set lo up
ip address add 127.0.0.2/8 dev lo # the resolver wants one address besides 127.0.0.1
mkdir -p "$work"/{etc,state,spool}
host=$(hostname -s)
cat >"$work/etc/slurm.conf" <<CONF
ClusterName=check
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MinJobAge=600
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=$host Default=YES State=UP
CONF
mount --bind "$work/etc" /etc/slurm
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2>"$work/munged.log" &
sleep 1
slurmctld -D -c >"$work/slurmctld.log" 2>&1 &
slurmd -D >"$work/slurmd.log" 2>&1 &
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 1
done
sinfo

queued_jobs() { squeue --noheader --format %i; }
kill_job() { scancel "$1"; }
# This cluster has no accounting database.
trials slurm --slurm-status-command squeue --slurm-no-account \
    --slurm-init-seconds-before-status-checks 2
MACROPRC_SCHEDULER=slurm trials generic
echo "every trial passed"
