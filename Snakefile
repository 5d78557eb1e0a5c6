# The workflow lives in workflow/, where Snakemake's catalogue and `module` expect it.
include: "workflow/Snakefile"


rule study:
    """The target `all`: an included file cannot set the default."""
    input:
        rules.all.input,
    default_target: True
