"""Acting on a rhythm: closed loops, open loops, and links from other circuits."""


rule closed_loop:
    """The predicted effects of a closed loop, and the waveform of least power."""
    input:
        recipe("closed_loop", "closed_loop"),
        rules.adjoint.output,
        rules.amplitude.output,
    output:
        "results/networks/{name}/closed_loop.nc",
        "results/networks/{name}/suppression.nc",
    log:
        "logs/networks/{name}/closed_loop.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 30),
    shell:
        RUN


rule closed_loop_simulated:
    """The loop, closed in the mean field."""
    input:
        recipe("closed_loop_simulated", "closed_loop"),
        rules.cycle.output,
    output:
        "results/networks/{name}/closed_loop_simulated.nc",
    log:
        "logs/networks/{name}/closed_loop_simulated.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN


rule closed_loop_spiking:
    """The loop, closed in the spiking network."""
    input:
        recipe("closed_loop_spiking", "closed_loop", "closed_loop/spiking", keys=["seed"]),
        rules.cycle.output,
    output:
        "results/networks/{name}/closed_loop_spiking.nc",
    log:
        "logs/networks/{name}/closed_loop_spiking.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN


rule open_loop:
    """The rhythm's size and frequency under periodic stimulation."""
    input:
        recipe("open_loop", "dynamics", "open_loop"),
        rules.cycle.output,
    output:
        "results/networks/{name}/open_loop.nc",
    log:
        "logs/networks/{name}/open_loop.log",
    conda:
        NUMERICS
    threads: study.trial_threads(workflow)
    priority: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN


rule coupling:
    """The phase model of unlike circuits, and their simulation as one network."""
    input:
        recipe("coupling", "dynamics", "coupling"),
    output:
        "results/networks/{name}/coupling.nc",
        "results/networks/{name}/coupling_simulated.nc",
    log:
        "logs/networks/{name}/coupling.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN
