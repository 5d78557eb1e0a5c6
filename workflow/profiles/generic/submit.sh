#!/bin/sh
# submit.sh THREADS MEGABYTES MINUTES SCRIPT: submits a job, and prints its number.
# shellcheck disable=SC2086  # the site's options are several words
set -eu
threads=$1 memory=$2 minutes=$3 script=$4
options=${MACROPRC_SUBMIT_OPTIONS:-}
logs=$PWD/logs/cluster
mkdir -p "$logs"
case ${MACROPRC_SCHEDULER:?set it to pbs, sge, lsf or slurm} in
pbs)
    qsub -V -j oe -o "$logs/" -l "select=1:ncpus=$threads:mem=${memory}mb" \
        -l "walltime=$((minutes * 60))" $options "$script"
    ;;
sge)
    qsub -terse -V -cwd -j y -o "$logs" -pe smp "$threads" \
        -l "h_vmem=$((memory / threads + 1))M,h_rt=$((minutes * 60))" $options "$script"
    ;;
lsf)
    bsub -o "$logs/%J.log" -n "$threads" -R "span[hosts=1] rusage[mem=${memory}MB]" \
        -W "$minutes" $options "$script" | sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    ;;
slurm)
    sbatch --parsable --output "$logs/%j.log" --cpus-per-task "$threads" --mem "$memory" \
        --time "$minutes" $options "$script"
    ;;
*)
    echo "MACROPRC_SCHEDULER must be pbs, sge, lsf or slurm" >&2
    exit 2
    ;;
esac
