"""From a network file to its steady states, cycle and adjoint.

The longest jobs, and those that they wait for, have priority, so that no run ends on a single core.
"""


checkpoint rhythms:
    """Every stable rhythm. Whether there is one decides what else is built."""
    input:
        recipe("rhythms", "dynamics", keys=seed_if_sampled),
    output:
        rhythms="results/networks/{name}/rhythms.nc",
        verdict="results/networks/{name}/verdict.txt",
    log:
        "logs/networks/{name}/rhythms.log",
    conda:
        NUMERICS
    threads: 1
    priority: 2
    resources:
        **needs(2000, 30),
    shell:
        RUN


# Snakemake takes a finished search as done only if it is in the plan from the start. So a rule whose
# inputs depend on the searches also names them all.
SEARCHES = [f"results/networks/{name}/rhythms.nc" for name in study.networks]


rule steady:
    """The steady states and their modes."""
    input:
        recipe("steady", "dynamics"),
    output:
        "results/networks/{name}/steady.nc",
    log:
        "logs/networks/{name}/steady.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule activity:
    """What a network without a rhythm does."""
    input:
        recipe("activity", "dynamics"),
    output:
        "results/networks/{name}/activity.nc",
    log:
        "logs/networks/{name}/activity.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule ringing:
    """How a network at rest follows a current, and its spectrum."""
    input:
        recipe("ringing", "dynamics"),
    output:
        "results/networks/{name}/ringing.nc",
    log:
        "logs/networks/{name}/ringing.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule cycle:
    """The chosen rhythm, refined to the tolerance."""
    input:
        recipe("cycle", "dynamics"),
        "results/networks/{name}/rhythms.nc",
    output:
        "results/networks/{name}/cycle.nc",
    log:
        "logs/networks/{name}/cycle.log",
    conda:
        NUMERICS
    threads: 1
    priority: 2
    resources:
        **needs(2000),
    shell:
        RUN


rule samples:
    """One job's share of a sampled adjoint, with random numbers of its own."""
    input:
        recipe("samples", keys=["sampling_jobs"], options=lambda w: {"part": w.part}),
        rules.cycle.output,
    output:
        "results/networks/{name}/adjoint_parts/{part}.nc",
    log:
        "logs/networks/{name}/adjoint_parts/{part}.log",
    conda:
        NUMERICS
    threads: 1
    priority: 1
    resources:
        **needs(1000, 60),
    shell:
        RUN


rule adjoint:
    """The adjoint on the cycle."""
    input:
        recipe("adjoint", options=number_of_parts),
        rules.cycle.output,
        sampled_parts,
    output:
        "results/networks/{name}/adjoint.nc",
    log:
        "logs/networks/{name}/adjoint.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000),
    shell:
        RUN


rule amplitude:
    """The amplitude response of the cycle."""
    input:
        recipe("amplitude", options=number_of_parts),
        rules.cycle.output,
        sampled_parts,
    output:
        "results/networks/{name}/amplitude.nc",
    log:
        "logs/networks/{name}/amplitude.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 30),
    shell:
        RUN
