#!/bin/sh
# submit.sh THREADS MEGABYTES MINUTES SCRIPT: submits a job, and prints its number.
# shellcheck disable=SC2086  # the site's options are several words
set -eu
threads=$1 memory=$2 minutes=$3 script=$4
options=${MACROPRC_SUBMIT_OPTIONS:-}
logs=$PWD/logs/cluster
notes=$PWD/.snakemake/cluster

# Queues a script, and prints what the scheduler answers. Adapt this to your site.
queue() {
    case ${MACROPRC_SCHEDULER:-} in
    pbs)
        qsub -V -j oe -o "$logs/" -l "select=1:ncpus=$threads:mem=${memory}mb" \
            -l "walltime=$((minutes * 60))" $options "$1"
        ;;
    torque)
        qsub -V -j oe -o "$logs/" -l "nodes=1:ppn=$threads" -l "mem=${memory}mb" \
            -l "walltime=$((minutes * 60))" $options "$1"
        ;;
    sge)
        # mem_free only chooses a node. h_vmem would kill a job for memory that it never touches.
        [ "$threads" = 1 ] || options="-pe smp $threads $options"
        qsub -terse -V -cwd -S /bin/sh -j y -o "$logs" \
            -l "mem_free=$((memory / threads + 1))M,h_rt=$((minutes * 60))" $options "$1"
        ;;
    lsf)
        bsub -o "$logs/%J.log" -n "$threads" -R "span[hosts=1] rusage[mem=${memory}MB]" \
            -W "$minutes" $options "$1"
        ;;
    slurm)
        sbatch --parsable --output "$logs/%j.log" --cpus-per-task "$threads" --mem "$memory" \
            --time "$minutes" $options "$1"
        ;;
    *)
        echo "set MACROPRC_SCHEDULER to pbs, torque, sge, lsf or slurm" >&2
        return 2
        ;;
    esac
}

# Torque shares its commands with PBS Pro, but would store `select` without acting on it.
if [ "${MACROPRC_SCHEDULER:-}" = pbs ] && qstat --version 2>&1 | grep -q '^[Vv]ersion:'; then
    MACROPRC_SCHEDULER=torque
fi

# The job leaves notes for status.sh: that it is alive, and how it ended.
mkdir -p "$logs" "$notes"
note=$(mktemp -d "$notes/job.XXXXXX")
cp "$script" "$note/script"
job=$note/$(basename "$script")
cat >"$job" <<JOB
#!/bin/sh
note='$(printf %s "$note" | sed "s/'/'\\\\''/g")'
[ ! -e "\$note/abandoned" ] || exit 1
while kill -0 \$\$ && date +%s >"\$note/alive"; do sleep 10; done >/dev/null 2>&1 &
sh "\$note/script"
status=\$?
kill \$!
echo \$status >"\$note/ending" && mv "\$note/ending" "\$note/status"
exit \$status
JOB
chmod +x "$job"

answer=$(queue "$job")
number=$(printf '%s\n' "$answer" |
    sed -n -e 's/^Job <\([0-9][0-9]*\)>.*/\1/p' -e 's/^\([0-9][-A-Za-z0-9._]*\)\(;.*\)\{0,1\}$/\1/p' | tail -n 1)
if [ -z "$number" ]; then
    echo "the scheduler gave no job number: $answer" >&2
    exit 1
fi
rm -rf "${notes:?}/$number" # numbers come round again
ln -s "$(basename "$note")" "$notes/$number"
echo "$number"
