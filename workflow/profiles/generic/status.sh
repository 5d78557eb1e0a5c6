#!/bin/sh
# status.sh JOB: prints running, success or failed.
# A job that the scheduler has forgotten counts as a success; Snakemake then checks its outputs.
case $MACROPRC_SCHEDULER in
pbs) state=$(qstat -f "$1" 2>/dev/null | sed -n 's/.*job_state = //p') ;;
sge) state=$(qstat 2>/dev/null | awk -v job="$1" '$1 == job {print $5}') ;;
lsf) state=$(bjobs -noheader -o stat "$1" 2>/dev/null) ;;
slurm) state=$(squeue --noheader --states all --jobs "$1" --format %T 2>/dev/null) ;;
esac
case $state in
"" | C | F | DONE | COMPLETED) echo success ;;
Eqw | EXIT | FAILED | CANCELLED | TIMEOUT | OUT_OF_MEMORY | NODE_FAIL | PREEMPTED) echo failed ;;
*) echo running ;;
esac
