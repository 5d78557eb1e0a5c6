"""What the sources of the published models report. This is light, since a study's plan reads it."""

from typing import NamedTuple


class Headline(NamedTuple):
    """A model's behaviour, and its frequency and first rate in Hz where its source gives them.

    They hold `within` a relative tolerance: a rounding where the equations are the source's, and
    else a tenth or more. Where only a finite network has them, they are those of the `wired` one.
    """

    behaviour: str
    frequency: float | None = None
    rate: float | None = None
    within: float = 0.1
    wired: bool = False


HEADLINES = {
    "brunel_volleys": Headline("volleys", rate=320),
    "brunel": Headline("rhythm", 180, 60.7),
    "brunel_rest": Headline("rest", rate=38, within=0.02),
    "brunel_slow": Headline("rhythm", 22, 5.5, 0.15, wired=True),
    "brunel_alpha": Headline("rest", rate=28.5, within=0.02),
    "brunel_hakim": Headline("rhythm", 135, 3.58),  # in Brian2's example
    "brunel_wang": Headline("rhythm", 180, 20, 0.2),
    "wang_buzsaki": Headline("rhythm", 39.0, within=0.05),
    "borgers_ping": Headline("rhythm", 48.9, within=0.15),
    "gif_population": Headline("rhythm"),
    "dumont_ping": Headline("rhythm", 1e3 / 20.81, within=1e-3),
    "qif_ping": Headline("rhythm", 41.3, within=2e-3),
    "duchet_tremor": Headline("rest", 5.20, 391.54, 2e-3),
    "jansen_rit": Headline("rhythm", 10.9, within=0.01),
    "basal_ganglia": Headline("rhythm", 20.6, within=0.01),
    "depressing": Headline("rhythm", 2.4, within=0.03),
}
