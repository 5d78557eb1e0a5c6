"""The shelf of published models, each against its headline. It is no part of the default target."""

from macroprc import read_network
from macroprc.paper.headlines import HEADLINES
from macroprc.study.folder import shipped_network

PUBLISHED = expand("results/published/{model}.nc", model=HEADLINES)


rule published_model:
    """One model's adjoint, or what it does instead."""
    input:
        recipe("published_model", keys=["seed"], options=published_network),
    output:
        "results/published/{model}.nc",
    log:
        "logs/published/{model}.log",
    wildcard_constraints:
        model="|".join(HEADLINES),
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(2000, 30),
    shell:
        RUN


rule published_claims:
    """Each headline, as a claim."""
    input:
        recipe("published_claims"),
        PUBLISHED,
    output:
        "results/published/claims.csv",
    log:
        "logs/published/claims.log",
    conda:
        NUMERICS
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule published_verdict:
    """Fails if one of those does not hold."""
    input:
        recipe("verdict", options=lambda w: {"of": "published"}),
        rules.published_claims.output,
    output:
        "results/published/verdict.txt",
    log:
        "logs/published/verdict.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN


rule published_prcs:
    """Their PRCs on one page."""
    input:
        recipe("draw", options=lambda w: {"shows": PUBLISHED}),
        PUBLISHED,
    output:
        "results/published/prcs.pdf",
        "results/published/prcs.png",
    log:
        "logs/published/prcs.log",
    conda:
        FIGURES
    threads: 1
    resources:
        **needs(),
    shell:
        RUN
