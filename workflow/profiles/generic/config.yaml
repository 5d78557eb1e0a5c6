# MACROPRC_SCHEDULER=pbs snakemake --profile workflow/profiles/generic
# The scheduler is pbs, torque, sge, lsf or slurm. Put your site's options in MACROPRC_SUBMIT_OPTIONS.
executor: cluster-generic
# The workflow sets MACROPRC_WORKFLOW to its own folder, so that --directory can name any other.
cluster-generic-submit-cmd: sh "$MACROPRC_WORKFLOW"/profiles/generic/submit.sh {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: sh "$MACROPRC_WORKFLOW"/profiles/generic/status.sh
cluster-generic-cancel-cmd: workflow/profiles/generic/cancel.sh
jobs: 50 # in the queue at once
max-jobs-per-timespan: 2/1s
max-status-checks-per-second: 1
retries: 2 # memory and time double on each
latency-wait: 60
keep-going: true
rerun-incomplete: true
cores: 4 # for one job
