"""The picture of ``mmimo compare``."""

from typing import Any

import numpy as np

from mmimo.studies.canvas import COLOURS, literal, new_figure

PANELS = (
    ("wsmse", 1, "error (WSMSE)", "log"),
    ("bit_error_rate", 100, "QPSK bit errors (%)", "log"),
    ("spectral_efficiency", 1, "bit/s/Hz, net of pilots", "linear"),
    ("cpu_seconds", 1000, "ms of a core for each frame", "log"),
)


def comparison_figure(results: dict[str, list[dict[str, Any]]]) -> Any:
    """``results`` holds the rows of each channel."""
    figure, axes = new_figure(len(PANELS), 1, (9, 9), sharex=True)
    places = np.arange(len(results))
    by_method = list(zip(*results.values(), strict=True))
    width = 0.8 / len(by_method)
    for panel, (key, factor, title, scale) in zip(axes, PANELS, strict=True):
        for number, rows in enumerate(by_method):
            x = places + (number - (len(by_method) - 1) / 2) * width
            short, long = ([factor * row[n][key] for row in rows] for n in ("short", "orthogonal"))
            panel.bar(x, short, width, color=COLOURS[number], label=rows[0]["estimator"])
            panel.plot(x, long, "k_", markersize=9, markeredgewidth=2)
        panel.set(ylabel=title, yscale=scale)
        panel.grid(False, axis="x")
    axes[-1].set_xticks(places, list(map(literal, results)))
    title = "Bars: 16 pilot symbols for 32 users. Dashes: 32 symbols, with the same estimator."
    axes[0].legend(
        title=title, ncol=len(by_method), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
    )
    return figure
