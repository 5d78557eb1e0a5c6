"""What a network's optional sections ask for: predictions, and simulations that check them."""


rule entrainment:
    """Predicted Arnold tongues."""
    input:
        recipe("entrainment", "dynamics", "entrainment"),
        rules.adjoint.output,
    output:
        "results/networks/{name}/entrainment.nc",
    log:
        "logs/networks/{name}/entrainment.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule entrainment_simulated:
    """Arnold tongues of the driven mean field."""
    input:
        recipe("entrainment_simulated", "dynamics", "entrainment"),
        rules.cycle.output,
    output:
        "results/networks/{name}/entrainment_simulated.nc",
    log:
        "logs/networks/{name}/entrainment_simulated.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(minutes=30),
    shell:
        RUN


rule locking:
    """Predicted locked states of two copies."""
    input:
        recipe("locking", "locking"),
        rules.adjoint.output,
    output:
        "results/networks/{name}/locking.nc",
    log:
        "logs/networks/{name}/locking.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule locking_simulated:
    """The two copies, simulated as one network."""
    input:
        recipe("locking_simulated", "locking/links", "locking/simulate"),
        rules.cycle.output,
    output:
        "results/networks/{name}/locking_simulated.nc",
    log:
        "logs/networks/{name}/locking_simulated.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(minutes=30),
    shell:
        RUN


rule noise:
    """Predicted phase noise."""
    input:
        recipe("noise", "noise/neurons"),
        rules.adjoint.output,
    output:
        "results/networks/{name}/noise.nc",
    log:
        "logs/networks/{name}/noise.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule noise_simulated:
    """Phase noise of spiking networks."""
    input:
        recipe("noise_simulated", "noise", keys=["seed"]),
        rules.cycle.output,
    output:
        "results/networks/{name}/noise_simulated.nc",
    log:
        "logs/networks/{name}/noise_simulated.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(1000, 60),
    shell:
        RUN


rule sensitivity:
    """The derivative of the period in every parameter."""
    input:
        recipe("sensitivity", "sensitivity"),
        rules.adjoint.output,
    output:
        "results/networks/{name}/sensitivity.nc",
        "results/networks/{name}/sensitivity.csv",
    log:
        "logs/networks/{name}/sensitivity.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule branch:
    """The branch of cycles in one parameter."""
    input:
        recipe("branch", "dynamics", "branch"),
        rules.cycle.output,
    output:
        "results/networks/{name}/branch.nc",
        "results/networks/{name}/branch.csv",
    log:
        "logs/networks/{name}/branch.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN


rule steady_branch:
    """The steady states over the same range."""
    input:
        recipe("steady_branch", "dynamics", "branch"),
    output:
        "results/networks/{name}/steady_branch.nc",
    log:
        "logs/networks/{name}/steady_branch.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(minutes=30),
    shell:
        RUN


rule sweep_chunk:
    """One stretch of a sweep."""
    input:
        recipe("sweep_chunk", "dynamics", "sweep", keys=["points_per_job"], options=lambda w: {"chunk": w.part}),
    output:
        "results/networks/{name}/sweep_parts/{part}.nc",
    log:
        "logs/networks/{name}/sweep_parts/{part}.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 30),
    shell:
        RUN


rule sweep:
    """The stretches, joined. One that began on another rhythm is solved again from there."""
    input:
        recipe("sweep", "sweep", keys=["points_per_job"]),
        sweep_chunks,
    output:
        "results/networks/{name}/sweep.nc",
        "results/networks/{name}/sweep.csv",
    log:
        "logs/networks/{name}/sweep.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 30),
    shell:
        RUN
