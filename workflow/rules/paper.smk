"""The computations that only the paper's figures need."""


rule figure1_runs:
    """The spiking network and its mean field under one stimulus."""
    input:
        recipe("figure1_runs", "dynamics", keys=["figure1", "seed"], figure="figure1"),
    output:
        "results/paper/figure1/spiking.nc",
        "results/paper/figure1/mean_field.nc",
    log:
        "logs/paper/figure1_runs.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule figure2_runs:
    """Hazards, steady rates, and a spiking run on each side of the Hopf line."""
    input:
        recipe("figure2_runs", "dynamics", keys=["figure2", "seed"], figure="figure2"),
    output:
        "results/paper/figure2/hazards.nc",
        "results/paper/figure2/steady_rates.nc",
        "results/paper/figure2/asynchronous.nc",
        "results/paper/figure2/oscillatory.nc",
    log:
        "logs/paper/figure2_runs.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule figure2_bifurcations:
    """The Hopf and fold lines."""
    input:
        recipe(
            "figure2_bifurcations",
            "dynamics",
            keys=["figure2/tau", "figure2/I_ext_range", "figure2/J_range"],
            figure="figure2",
        ),
    output:
        "results/paper/figure2/bifurcations.nc",
    log:
        "logs/paper/figure2_bifurcations.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule figure3_runs:
    """The spiking network without and with a pulse."""
    input:
        recipe("figure3_runs", keys=["figure3", "seed"], figure="figure3"),
        shown_by("figure3", "cycle.nc"),
    output:
        "results/paper/figure3/unperturbed.nc",
        "results/paper/figure3/perturbed.nc",
    log:
        "logs/paper/figure3_runs.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule paper_scheme:
    """The paper's own scheme at several steps."""
    input:
        recipe("paper_scheme", keys=["convergence"], figure="convergence"),
        shown_by("convergence", "adjoint.nc"),
    output:
        "results/paper/convergence/paper_scheme.nc",
    log:
        "logs/paper/paper_scheme.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule figure9_bifurcations:
    """The Hopf lines of a sparse network."""
    input:
        recipe(
            "figure9_bifurcations",
            "dynamics",
            keys=["figure9/inhibition_range", "figure9/drive_range"],
            figure="figure9",
        ),
    output:
        "results/paper/figure9/bifurcations.nc",
    log:
        "logs/paper/figure9_bifurcations.log",
    conda:
        NUMERICS
    threads: 1
    priority: 1
    resources:
        **needs(minutes=20),
    shell:
        RUN


rule figure9_run:
    """Its spiking neurons."""
    input:
        recipe("figure9_run", keys=["figure9", "seed"], figure="figure9"),
        shown_by("figure9", "cycle.nc"),
    output:
        "results/paper/figure9/spiking.nc",
    log:
        "logs/paper/figure9_run.log",
    conda:
        NUMERICS
    threads: 1
    priority: 1
    resources:
        **needs(1000),
    shell:
        RUN


rule figure11_run:
    """The spikes of sampled neurons."""
    input:
        recipe("figure11_run", keys=["figure11", "seed"], figure="figure11"),
        shown_by("figure11", "cycle.nc"),
    output:
        "results/paper/figure11/spiking.nc",
    log:
        "logs/paper/figure11_run.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN
