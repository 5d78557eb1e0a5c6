"""The tables of claims and of networks, and the description of the finished study."""


rule claims:
    """Each quantitative claim, measured on the netCDF files."""
    input:
        recipe(
            "claims",
            keys=["figures", "figure2", "claimed_networks", *(f"{figure}/network" for figure in study.figures)],
            options=lambda w: {"figures": claimed_files()},
        ),
        lambda w: sorted({file for files in claimed_files().values() for file in files}),
    output:
        report(
            "results/claims.csv",
            caption="../report/claims.rst",
            category="Claims",
            labels={"table": "claims"},
        ),
    log:
        "logs/claims.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule verdict:
    """Fails if a claim that should hold does not."""
    input:
        recipe("verdict"),
        rules.claims.output,
    output:
        "results/verdict.txt",
    log:
        "logs/verdict.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule overview:
    """A table of the networks and their outcomes."""
    input:
        recipe("overview", options=lambda w: {"prcs": {name: prc_files(name) for name in study.networks}}),
        lambda w: overview_files(w),
    output:
        report(
            "results/networks.csv",
            caption="../report/overview.rst",
            category="Networks",
            labels={"network": "all", "figure": "table"},
        ),
    log:
        "logs/overview.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule crate:
    """The RO-Crate. It fails, once all else is built, if a network's file could not be read."""
    input:
        recipe("crate", keys=["figures", "deposit"], options=crate_contents),
        all_results,
        SEARCHES,
    output:
        "results/ro-crate-metadata.json",
    log:
        "logs/crate.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN
