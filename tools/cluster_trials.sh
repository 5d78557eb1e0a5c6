# shellcheck shell=bash
# What the checks of real schedulers share. They set `work`, and define `queued_jobs`, which prints
# the number of each job in the queue, and `kill_job`.
# shellcheck disable=SC2154

new_study() {
    macroprc init "$work/$1" >/dev/null
    cd "$work/$1" || return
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

# Starts a run whose one job never ends, and returns once that job is running.
start_endless_run() {
    rm -f begun
    printf 'import time\n\ndef main(job):\n    open("begun", "w")\n    time.sleep(600)\n' >scripts/steady.py
    set -m # or the run would ignore an interrupt
    "$@" -- results/networks/small/steady.nc &
    run=$!
    set +m
    until [ -e begun ]; do kill -0 $run && sleep 1; done
}

must_fail() {
    if "$@"; then
        echo "this should have failed: $*" >&2
        exit 1
    fi
}

# trials PROFILE OPTION...
trials() {
    local profile=$1
    shift
    local command=(snakemake --profile "workflow/profiles/$profile" --retries 0 --seconds-between-status-checks 2 "$@")
    if [ ! -d "$work/local" ]; then
        new_study local
        snakemake --cores 2 --quiet rules
    fi

    new_study "$profile"
    "${command[@]}"
    macroprc audit --against ../local
    echo "$profile: a whole study agrees with a local run"

    sed -i 's/^sweep:.*/sweep: {J: {from: -60, to: -42, points: 10}}/' config/networks/small.yaml
    "${command[@]}" -- results/networks/small/sweep.nc 2>&1 | tee grown.log >&2
    [ "$(grep -cE 'Submitted job|has been submitted' grown.log)" = 11 ]
    echo "$profile: a sweep that grew to 10 chunks took 11 submissions"

    printf 'def main(job):\n    raise OSError\n' >scripts/cycle.py
    must_fail "${command[@]}" -- results/networks/small/cycle.nc
    echo "$profile: a job that fails, over an old result, fails the run"

    start_endless_run "${command[@]}"
    kill_job "$(queued_jobs)"
    must_fail wait $run
    echo "$profile: a killed job ends the wait"

    start_endless_run "${command[@]}"
    sleep 5
    kill -INT $run
    must_fail wait $run
    for _ in $(seq 60); do [ -z "$(queued_jobs)" ] || sleep 1; done
    [ -z "$(queued_jobs)" ]
    echo "$profile: an interrupt cancels the job"
}
