"""The PRCs of the published models, on one page."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from macroprc.figures import marks, style

_COLUMNS = 4


def draw_published(data: style.Data) -> Figure:
    """Each with the activity of its first population behind it. Those without a PRC say why."""
    rows = math.ceil(len(data) / _COLUMNS)
    figure = style.Page(figsize=(style.WIDTH, 0.4 + 1.6 * rows))
    ranked = sorted(data, key=lambda name: "Z_h" not in data[name])
    for k, name in enumerate(ranked):
        axes, found = figure.add_subplot(rows, _COLUMNS, k + 1), data[name]
        if "Z_h" not in found:
            ringing = f"\nringing at {float(found['frequency']):.3g} Hz" * bool(found["frequency"])
            text = f"No PRC: {found.attrs['behaviour']},\nfiring at {float(found['rate']):.3g} Hz"
            axes.text(0.5, 0.5, text + ringing, ha="center", va="center", transform=axes.transAxes)
            axes.set_axis_off()
            axes.set_title(name)
            continue
        marks.curves(axes, found, "Z_h", "$Z_h$ (rad/ms per unit)" * (k % _COLUMNS == 0))
        axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
        A, phase = np.resize(found["A"][0], found.sizes["phase"] + 1), [*found["phase"], 2 * np.pi]
        behind: dict[str, Any] = {"color": style.SHADE, "linewidth": 0, "zorder": -1}
        axes.fill_between(phase, A / A.max(), transform=axes.get_xaxis_transform(), **behind)
        axes.set_title(f"{name}, {1e3 / float(found['period']):.3g} Hz")
        if found.sizes["population"] > 1:
            axes.legend(fontsize=6, handlelength=1, labelspacing=0.2)
    figure.suptitle(
        "The PRC for a current into each population, and in grey the first one's activity"
    )
    return figure
