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
cores: 4 # for one job
