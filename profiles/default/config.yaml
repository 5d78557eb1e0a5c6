# Snakemake looks for its default profile beside the Snakefile. This equals workflow/profiles/default.
keep-going: true # one network that fails does not stop the others
rerun-incomplete: true # files are written whole, so a killed job is simply run again
scheduler: greedy # the default starts a solver before each job
