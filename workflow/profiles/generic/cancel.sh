#!/bin/sh
# cancel.sh JOB...: takes jobs out of the queue.
case $MACROPRC_SCHEDULER in
pbs | torque | sge) qdel "$@" ;;
lsf) bkill "$@" ;;
slurm) scancel "$@" ;;
esac
