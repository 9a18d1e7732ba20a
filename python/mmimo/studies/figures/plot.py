"""The paper's three figures. Lines are theory, and markers are measured."""

from collections.abc import Sequence
from typing import Any

from mmimo.studies.canvas import COLOURS, MARKERS, new_figure
from mmimo.studies.figures.curves import Point, Step

SCHEME_STYLES = {
    "conventional": ("reuse, conventional estimator", COLOURS[1], "s"),
    "reuse_lmmse": ("reuse, LMMSE (the fair baseline)", COLOURS[2], "^"),
    "algorithm_1": ("Algorithm I", COLOURS[0], "o"),
    "optimal": ("optimal", "k", "+"),
}
START_LABELS = {"reuse": "reused DFT", "dft": "truncated DFT", "random": "random"}
ERROR = "normalised WSMSE"


def snr_picture(points: list[Point], note: str) -> Any:
    figure, (left, right) = new_figure(1, 2, (11, 4.4))
    figure.suptitle(f"Error against SNR at N = {points[0].pilots}; {note}")
    _schemes(left, points, "snr_db")
    left.set(xlabel="SNR, dB", ylabel=ERROR)
    left.legend()
    for scheme in ("reuse_lmmse", "algorithm_1", "optimal"):
        own = [point for point in points if point.scheme == scheme]
        above = [p._replace(theory=p.theory - p.bound, measured=p.measured - p.bound) for p in own]
        _curve(right, above, "snr_db", *SCHEME_STYLES[scheme])
    right.set(xlabel="SNR, dB", ylabel="WSMSE above the bound")
    return figure


def pilots_picture(points: list[Point], note: str) -> Any:
    snrs = sorted({point.snr_db for point in points})
    figure, axes = new_figure(1, len(snrs), (12, 4.4))
    figure.suptitle(f"Error against the number of pilot symbols; {note}")
    for panel, snr_db in zip(axes, snrs, strict=True):
        _schemes(panel, [point for point in points if point.snr_db == snr_db], "pilots")
        panel.set(title=f"{snr_db:g} dB", xlabel="pilot symbols N", yscale="log")
        low, high = panel.get_ylim()
        ticks = [
            t for t in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 3, 5, 10, 20, 50) if low <= t <= high
        ]
        panel.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.tick_params(which="minor", labelleft=False)
        panel.set_xticks([1, 8, 16, 24, 32])
    axes[0].set(ylabel=ERROR)
    axes[0].legend(fontsize="small")
    return figure


def convergence_picture(steps: list[Step], note: str) -> Any:
    snrs = sorted({step.snr_db for step in steps})
    figure, axes = new_figure(1, len(snrs), (11, 4.4))
    figure.suptitle(f"Algorithm I from three starts at N = 16; {note}")
    for panel, snr_db in zip(axes, snrs, strict=True):
        for (start, label), colour, marker in zip(
            START_LABELS.items(), COLOURS, MARKERS, strict=False
        ):
            own = [step for step in steps if (step.snr_db, step.start) == (snr_db, start)]
            _curve(panel, own, "update", label, colour, marker, every=8)
        panel.axhline(own[0].bound, color="k", linestyle="--", linewidth=1, label="bound")
        panel.set(title=f"{snr_db:g} dB", xlabel="updates (32 make a sweep)", ylabel=ERROR)
        panel.set_xticks(range(0, own[-1].update + 1, 32))
    axes[0].legend()
    return figure


def _schemes(panel: Any, points: list[Point], axis: str) -> None:
    for scheme, style in SCHEME_STYLES.items():
        _curve(panel, [point for point in points if point.scheme == scheme], axis, *style)


def _curve(
    panel: Any,
    rows: Sequence[Point | Step],
    axis: str,
    label: str,
    colour: str,
    marker: str,
    every: int = 1,
) -> None:
    x = [getattr(row, axis) for row in rows]
    line = {"color": colour, "linestyle": "-", "linewidth": 1.4}
    if label == "optimal":  # its theory is the bound
        label, line = "bound, and the optimal design", {**line, "linestyle": "--", "linewidth": 1}
    marks = {"marker": marker, "markerfacecolor": "none", "markersize": 6}
    panel.plot(x, [row.theory for row in rows], **line)
    panel.plot(x[::every], [row.measured for row in rows[::every]], color=colour, ls="", **marks)
    panel.plot([], [], label=label, **line, **marks)
