"""From a recording to its PRC, and a network beside that."""


rule measured_prc:
    """The phase and amplitude responses in a recording."""
    input:
        recipe("measured_prc", options=recording_settings),
    output:
        "results/recordings/{recording}/measured_prc.nc",
    log:
        "logs/recordings/{recording}/measured_prc.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(1500),
    shell:
        RUN


rule model_fit:
    """The route, strength and latency by which a network fits it best."""
    input:
        recipe("model_fit", "dynamics", keys=["seed"], options=recording_settings, network=lambda w: study.recording(w.recording).get("model")),
        rules.measured_prc.output,
    output:
        "results/recordings/{recording}/model_fit.nc",
    log:
        "logs/recordings/{recording}/model_fit.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 60),
    shell:
        RUN


rule recording_figure:
    """Both in one figure."""
    input:
        recipe("draw", options=lambda w: {"shows": recording_files(w)}),
        or_exit(recording_files),
    output:
        report(
            "results/recordings/{recording}/recording.png",
            caption="../report/recording.rst",
            category="Recordings",
            labels={"recording": "{recording}"},
        ),
        "results/recordings/{recording}/recording.pdf",
    log:
        "logs/recordings/{recording}/recording_figure.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN
