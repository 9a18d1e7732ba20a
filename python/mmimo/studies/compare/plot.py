"""The pictures of ``mmimo compare``."""

from typing import Any

import numpy as np

from mmimo.studies.canvas import COLOURS, MARKERS, literal, new_figure
from mmimo.studies.compare.tables import Results, by_scheme

PANELS = (
    ("wsmse", 1, "error (WSMSE)", "log"),
    ("bit_error_rate", 100, "QPSK bit errors (%)", "log"),
    ("spectral_efficiency", 1, "bit/s/Hz, net of pilots", "linear"),
    ("cpu_seconds", 1000, "ms of a core for each frame", "log"),
)


def comparison_figure(results: Results, n_short: int, n_long: int) -> Any:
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
    title = f"Bars: {n_short} pilot symbols for {n_long} users. Dashes: {n_long} symbols."
    axes[0].legend(
        title=title, ncol=len(by_method), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
    )
    return figure


def net_rate_figure(results: Results) -> Any:
    """A panel for each channel, and a line for each estimator and number of pilot symbols."""
    figure, axes = new_figure(1, len(results), (1 + 4.5 * len(results), 4), sharey=True)
    schemes = list(by_scheme([row for rows in results.values() for row in rows]))
    for panel, (channel, rows) in zip(axes, results.items(), strict=True):
        for (estimator, n_pilots), own in by_scheme(rows).items():
            style = schemes.index((estimator, n_pilots)) % len(COLOURS)
            points = sorted((row["symbols"], row["spectral_efficiency"]) for row in own)
            label = f"{n_pilots}, {estimator}"
            panel.plot(
                *np.transpose(points), color=COLOURS[style], marker=MARKERS[style], label=label
            )
        lengths = sorted({row["symbols"] for row in rows})
        panel.set(title=literal(channel), xlabel="symbols in a frame", xscale="log")
        panel.set_xticks(lengths, list(map(str, lengths)))
        panel.minorticks_off()
    axes[0].set(ylabel="bit/s/Hz, net of pilots and prefix", ylim=(0, None))
    axes[0].legend(title="pilot symbols, estimator", fontsize="small")
    return figure
