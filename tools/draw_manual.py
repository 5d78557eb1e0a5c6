"""Draws the pictures of the manual's concepts, its tutorial and its gallery."""

import io
import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import macroprc as mp
from macroprc.cli import main
from macroprc.figures import marks, style

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs/images"
WIDTH = 900  # pixels
CYCLE = mp.find_cycle(mp.read_network(ROOT / "config/networks/beta_loop.yaml"))
ADJOINT, NETWORK, PERIOD = mp.solve_adjoint(CYCLE), mp.network_of(CYCLE), float(CYCLE["period"])


def shrink(source: Path | io.BytesIO, name: str) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(128).save(IMAGES / f"{name}.png", optimize=True)


def save(figure: Figure, name: str) -> None:
    figure.savefig(file := io.BytesIO(), format="png")
    shrink(file, name)


def density() -> Figure:
    figure, panels = style.mosaic("AB;CB", 3.4)
    run = mp.simulate_network(NETWORK, 3 * PERIOD, 5000, start=CYCLE, bin_width=1)
    marks.raster(panels["A"], run)
    panels["A"].set(xlabel="", title="100 of 5,000 neurons")
    panels["C"].plot(run["time"], 1e3 * run["A"][0], color=style.RED, label="Spiking")
    mean = mp.simulate_mean_field(NETWORK, 3 * PERIOD, start=CYCLE)
    panels["C"].plot(mean["time"], 1e3 * mean["A"][0], color="black", label="Mean field")
    panels["C"].set(xlabel="Time (ms)", ylabel="Activity (Hz)", xlim=(0, 3 * PERIOD), ylim=(0, 75))
    panels["C"].legend(ncols=2, loc="upper center")
    marks.field(panels["B"], CYCLE["q"][0].sel(age=slice(0, 2.5 * PERIOD)), "Density $q$ (1/ms)")
    return figure


def resetting() -> Figure:
    figure, panels = style.mosaic("AAB", 2.3)
    pulse, phase = mp.Pulse("STN", "synapse", 10, 1, 0.6 * PERIOD), 1.2 * np.pi
    for stimulus, shade, label in (
        (None, "grey", "Left alone"),
        (pulse, style.BLUE, "With a pulse"),
    ):
        run = mp.simulate_mean_field(NETWORK, 5 * PERIOD, stimulus, start=CYCLE)
        panels["A"].plot(run["time"], 1e3 * run["A"][0], color=shade, label=label)
    panels["A"].axvline(pulse.onset, color=style.RED, linewidth=0.8)
    panels["A"].set(xlabel="Time (ms)", ylabel="Activity (Hz)", ylim=(0, 80))
    panels["A"].legend(ncols=2, loc="upper right")
    marks.curve(panels["B"], mp.direct_prc(CYCLE, pulse, 48)["phase_shift"], color="black")
    panels["B"].plot(
        phase, mp.direct_prc(CYCLE, pulse, [phase])["phase_shift"], "o", color=style.RED
    )
    panels["B"].axhline(0, color=style.SHADE, zorder=0)
    panels["B"].set(xlabel="Phase of the pulse (rad)", ylabel="Advance (rad)")
    return figure


def routes() -> Figure:
    figure, panels = style.mosaic("AB", 2.2)
    alone = mp.network_of(CYCLE).with_parameters({"STN->GPe.J": 0, "GPe->STN.J": 0})
    for route, name, shade in (("current", "Z_h", style.BLUE), ("synapse", "Z_p", style.RED)):
        pulse = mp.Pulse("STN", route, 1, 4, onset=2)
        run = mp.simulate_mean_field(alone, 40, pulse, dt=0.01)
        added = pulse.values(run["time"].values) if route == "current" else run["s"][0]
        panels["A"].plot(
            run["time"],
            added,
            color=shade,
            label=f"As a {route}" if route == "current" else "Through a synapse",
        )
        marks.curve(panels["B"], ADJOINT[name][0], color=shade, label=f"${name}$")
    panels["A"].set(xlabel="Time (ms)", ylabel="What a pulse adds to $h$")
    panels["B"].set_ylabel("PRC (rad/ms)")
    for axes in panels.values():
        axes.legend()
    return figure


def tutorial() -> None:
    """The pictures that its own code saves."""
    page, names = (ROOT / "docs/tutorial.md").read_text("utf-8"), dict[str, object]()
    yaml, code = (
        re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("yaml", "python")
    )
    with TemporaryDirectory() as folder, chdir(folder):
        Path("mine.yaml").write_text(yaml[0])
        exec("\n".join(code), names)
        for name in ("spectrum", "prc"):
            shrink(Path(f"{name}.png"), f"tutorial_{name}")


def recording() -> None:
    """A simulated field under 500 pulses, measured and fitted."""
    network, field = mp.read_network(ROOT / "config/networks/ping.yaml"), "E.AMPA - E.GABA_A"
    times = 300 + np.cumsum(160 + 26 * np.random.default_rng(0).random(500))
    pulses = [mp.Pulse("E", "current", 0.25, 1, time) for time in times]
    run = mp.simulate_network(
        network, times[-1] + 300, 20_000, stimulus=pulses, bin_width=0.5, sample=0
    )
    measured = mp.measure_prc(mp.observe(run, field), times)
    save(mp.plot(measured, mp.fit_model(measured, network, field)), "recording")


if __name__ == "__main__":
    for draw in (density, resetting, routes):
        save(style.drawn(draw), draw.__name__)
    tutorial()
    recording()
    if (page := ROOT / "results/published/prcs.png").exists():
        shrink(page, "published")
    (IMAGES / "gallery").mkdir(exist_ok=True)
    for file in sorted((ROOT / "config/networks").glob("*.yaml")):
        main(["prc", str(file), "-o", str(picture := IMAGES / f"gallery/{file.stem}.png")])
        shrink(picture, f"gallery/{file.stem}")
