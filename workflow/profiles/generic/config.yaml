# MACROPRC_SCHEDULER=pbs snakemake --profile workflow/profiles/generic
# The scheduler is pbs, sge, lsf or slurm. Put your site's options in MACROPRC_SUBMIT_OPTIONS.
executor: cluster-generic
cluster-generic-submit-cmd: sh workflow/profiles/generic/submit.sh {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: sh workflow/profiles/generic/status.sh
cluster-generic-cancel-cmd: workflow/profiles/generic/cancel.sh
jobs: 50 # in the queue at once
max-jobs-per-timespan: 2/1s
max-status-checks-per-second: 1
retries: 2 # memory and time double on each
latency-wait: 60
keep-going: true
rerun-incomplete: true
# A batch of phases takes seconds, and a large sweep has many chunks, so they share submissions.
groups:
  - direct_batch=direct_batches
  - sweep_chunk=sweep_chunks
group-components:
  - direct_batches=4
  - sweep_chunks=4
cores: 4 # in one submission
