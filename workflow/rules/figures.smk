"""Every picture. These jobs only read netCDF files, so restyling reruns no simulation."""


rule summary:
    """One network on one page."""
    input:
        recipe("draw", options=lambda w: {"prcs": prc_files(w.name)}),
        summary_files,
    output:
        report(
            "results/networks/{name}/summary.png",
            caption="../report/summary.rst",
            category="Networks",
            labels={"network": "{name}", "figure": "summary"},
        ),
        "results/networks/{name}/summary.pdf",
    log:
        "logs/networks/{name}/summary.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule analysis_figure:
    """One analysis of a network."""
    input:
        recipe("draw", options=lambda w: {"shows": analysis_files(w.name, w.analysis)}),
        or_exit(lambda w: analysis_files(w.name, w.analysis)),
    output:
        report(
            "results/networks/{name}/{analysis}.png",
            caption="../report/analysis.rst",
            category="Networks",
            labels={"network": "{name}", "figure": "{analysis}"},
        ),
        "results/networks/{name}/{analysis}.pdf",
    log:
        "logs/networks/{name}/{analysis}_figure.log",
    wildcard_constraints:
        analysis="entrainment|closed_loop|open_loop|coupling|locking|noise|sweep|sensitivity|branch",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule figure:
    """One of the study's figures."""
    input:
        recipe("draw", keys=lambda w: [w.figure], options=lambda w: {"shows": figure_files(w.figure)}),
        lambda w: figure_files(w.figure),
    output:
        "results/figures/{figure}.pdf",
        report(
            "results/figures/{figure}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        "logs/figures/{figure}.log",
    wildcard_constraints:
        figure="figure[0-9]+|convergence",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN
