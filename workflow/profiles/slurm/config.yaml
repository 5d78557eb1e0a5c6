# snakemake --profile workflow/profiles/slurm
# Add your site's partition and account: --default-resources slurm_partition=... slurm_account=...
executor: slurm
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
