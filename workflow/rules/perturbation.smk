"""The PRC of each pulse: predicted, and measured in the mean field and the spiking network."""


rule predicted_prc:
    """The adjoint's prediction for a pulse."""
    input:
        recipe("predicted_prc", "pulses/{pulse}"),
        rules.adjoint.output,
        rules.cycle.output,
    output:
        "results/networks/{name}/predicted_prc{pulse}.nc",
    log:
        "logs/networks/{name}/predicted_prc{pulse}.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000),
    shell:
        RUN


rule direct_batch:
    """Direct perturbation of the mean field at a batch of phases."""
    input:
        recipe("direct_batch", "pulses/{pulse}", keys=["phases_per_job"], options=lambda w: {"batch": w.part}),
        rules.cycle.output,
    output:
        "results/networks/{name}/direct_prc{pulse}_parts/{part}.nc",
    log:
        "logs/networks/{name}/direct_prc{pulse}_parts/{part}.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(minutes=20),
    shell:
        RUN


rule direct_prc:
    """The batches, joined."""
    input:
        recipe("direct_prc", "pulses/{pulse}", keys=["phases_per_job"]),
        direct_batches,
    output:
        "results/networks/{name}/direct_prc{pulse}.nc",
    log:
        "logs/networks/{name}/direct_prc{pulse}.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule spiking_prc:
    """Direct perturbation of the spiking network, in paired trials."""
    input:
        recipe("spiking_prc", "pulses/{pulse}", "pulses/{pulse}/spiking", keys=["seed"]),
        rules.cycle.output,
    output:
        "results/networks/{name}/spiking_prc{pulse}.nc",
    log:
        "logs/networks/{name}/spiking_prc{pulse}.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(1500, 30),
    shell:
        RUN
