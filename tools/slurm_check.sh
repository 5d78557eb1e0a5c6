#!/usr/bin/env bash
# Starts a real one-node SLURM, runs a small study through both cluster profiles, and compares
# each run with a local one:
#   sudo apt-get install slurmctld slurmd slurm-client munge iproute2
#   sudo ./run bash tools/slurm_check.sh
# The daemons live in network and mount namespaces of their own, and end with this script.
set -euo pipefail
if [ "${1:-}" != --inside ]; then
    exec unshare --net --mount bash "$0" --inside
fi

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

study() {
    macroprc init "$work/$1" >/dev/null
    cd "$work/$1"
    rm config/networks/*
    printf 'phases_per_job: 2\npoints_per_job: 1\n' >config/config.yaml
    cat >config/networks/small.yaml <<YAML
populations:
  I: {I_ext: 4, tau_s: 5, hazard: {kind: exp_recovery, T_ref: 8, tau: 3}}
connections: [{from: I, to: I, J: -60, delay: 4}]
pulses: [{population: I, amplitude: 2, duration: 1, phases: 4, spiking: {neurons: 1000, phases: 2}}]
sweep: {J: [-60, -50, -40]}
YAML
}

study local
snakemake --cores 2 --quiet rules
study slurm
# This cluster has no accounting database.
snakemake --profile workflow/profiles/slurm --retries 0 --slurm-status-command squeue \
    --slurm-no-account --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2
macroprc audit --against ../local
study generic
MACROPRC_SCHEDULER=slurm snakemake --profile workflow/profiles/generic --retries 0 \
    --seconds-between-status-checks 2
macroprc audit --against ../local
echo "SLURM ran $(squeue --noheader --states completed | wc -l) jobs, and both profiles agree with the local run"
