#!/bin/sh
# status.sh JOB: prints running, success or failed.
# A job succeeds only by its own note (see submit.sh). The scheduler can only tell that it failed.
number=$1
note=.snakemake/cluster/$number
grace=${MACROPRC_GRACE:-15}        # s for the note of a job that has left the queue to show here
patience=${MACROPRC_PATIENCE:-120} # s without a sign from either the scheduler or the job

# Prints the job's state in the scheduler's own word. Adapt this to your site.
ask() {
    case $MACROPRC_SCHEDULER in
    pbs | torque) answer=$(qstat -f "$number") && echo "$answer" | sed -n 's/.*job_state = //p' ;;
    sge) answer=$(qstat) && echo "$answer" | awk -v job="$number" '$1 == job {print $5}' ;;
    lsf) bjobs -noheader -o stat "$number" ;;
    slurm) squeue --noheader --states all --jobs "$number" --format %T ;;
    esac
}

# Fails the job once this sign has been the latest for so many seconds.
wait_out() {
    sign=$1 limit=$2 reason=$3
    [ "$(cat "$note/sign" 2>/dev/null)" = "$sign" ] || {
        echo "$sign" >"$note/sign"
        date +%s >"$note/since"
    }
    [ $(($(date +%s) - $(cat "$note/since"))) -lt "$limit" ] || fail "$reason"
    echo running
}

fail() {
    echo "job $number failed: $1; see logs/cluster/" >&2
    : >"$note/abandoned" # should it still start, it must not run beside its retry
    echo failed
    exit
}

mkdir -p "$note"
ls "$note/" >/dev/null # a network file system then forgets that it saw no note
if [ -e "$note/status" ]; then
    [ "$(cat "$note/status")" = 0 ] || fail "it ended with an error"
    echo success
    exit
fi

if ! state=$(ask 2>"$note/complaint"); then
    state=unreachable
    ! grep -qiE 'unknown job|invalid job id|not found|has finished' "$note/complaint" || state=
fi
case $state in
E*qw) # SGE would keep it queued for ever
    qdel "$number" >/dev/null
    fail "the scheduler could not start it"
    ;;
EXIT | FAILED | CANCELLED | TIMEOUT | OUT_OF_MEMORY | NODE_FAIL | PREEMPTED | BOOT_FAIL | DEADLINE)
    fail "the scheduler says $state"
    ;;
"" | C | F | X | DONE | COMPLETED)
    wait_out "gone $(cat "$note/alive" 2>/dev/null)" "$grace" "it left the queue unfinished"
    ;;
unreachable | UNKWN | ZOMBI)
    wait_out "silent $(cat "$note/alive" 2>/dev/null)" "$patience" "neither it nor the scheduler answers"
    ;;
*)
    rm -f "$note/sign"
    echo running
    ;;
esac
