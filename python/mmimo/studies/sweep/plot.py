"""A study's error or goodput, with its confidence intervals."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmimo.studies.canvas import COLOURS, MARKERS, literal, new_figure

Row = dict[str, Any]
MAX_PANELS = 12
# In the order in which they are taken for the horizontal axis: its title, and a value's label.
AXES = {
    "snr_db": ("SNR, dB", "{:g} dB"),
    "pilots": ("pilot symbols N", "N = {}"),
    "users": ("users K", "K = {}"),
    "antennas": ("antennas M", "M = {}"),
    "estimator": ("estimator", "{}"),
    "method": ("pilot design", "{}"),
    "channel": ("channel", "{}"),
    "mcs": ("scheme", "{}"),
}
MEASURES = {
    "wsmse": "normalised WSMSE",
    "packet_error_rate": "packet error rate",
    "goodput": "goodput, bit/s/Hz",
}
_LINE_ORDER = ("mcs", "estimator", "method", "pilots", "users", "antennas", "snr_db", "channel")


def sweep_picture(
    rows: list[Row], varied: Sequence[str], across: str | None, measure: str = "wsmse"
) -> Any:
    """Of the axes in ``varied``, one lies across, some get lines, and the rest get panels."""
    across = across or next((name for name in AXES if name in varied), "snr_db")
    others = [name for name in _LINE_ORDER if name in varied and name != across]
    by_line = others[:1]
    for name in others[1:]:
        if name != "channel" and len(_groups(rows, [*by_line, name])) <= len(COLOURS):
            by_line.append(name)
    panels = _groups(rows, [name for name in others if name not in by_line])
    count = min(len(panels), MAX_PANELS)
    width = min(count, 2 if count == 4 else 3)
    height = math.ceil(count / width)
    figure, axes = new_figure(height, width, (4.4 * width + 2.2, 3.8 * height))
    labels = list(_groups(rows, by_line))
    for panel, (title, own) in zip(axes, panels.items(), strict=False):
        for label, line in _groups(own, by_line).items():
            _draw(panel, line, across, measure, label or "measured", labels.index(label))
        panel.set(title=title, xlabel=AXES[across][0], ylabel=MEASURES[measure])
        errors = [row[measure] for row in own]
        if measure != "goodput" and max(errors) > 10 * min(errors) > 0:
            panel.set_yscale("log")
        if len(ticks := {row[across] for row in own}) <= 10 and _is_numeric(own, across):
            panel.set_xticks(sorted(ticks))
    for panel in axes[count:]:
        panel.set_visible(False)
    axes[width - 1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="small")
    fixed = [name for name in AXES if name in rows[0] and len({row[name] for row in rows}) == 1]
    cut = f"; the first {count} of {len(panels)} panels" * (count < len(panels))
    figure.suptitle(f"{_label(rows[0], fixed)}\nbars: 95 % confidence{cut}", fontsize="medium")
    return figure


def _draw(panel: Any, rows: list[Row], across: str, measure: str, label: str, index: int) -> None:
    numeric = _is_numeric(rows, across)
    rows = sorted(rows, key=lambda row: row[across]) if numeric else rows
    x = [row[across] if numeric else literal(row[across]) for row in rows]
    low, mean, high = np.array(
        [[row[measure + end] for row in rows] for end in ("_low", "", "_high")]
    )
    turn, place = divmod(index, len(COLOURS))
    style = {"color": COLOURS[place], "marker": MARKERS[(place + turn) % len(MARKERS)]}
    bars = [mean - low, high - mean]
    panel.errorbar(x, mean, bars, label=label, ls="-" * numeric, ms=4, capsize=3, **style)


def _is_numeric(rows: list[Row], name: str) -> bool:
    return not isinstance(rows[0][name], str)


def _groups(rows: list[Row], names: Sequence[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_label(row, names), []).append(row)
    return groups


def _label(row: Row, names: Sequence[str]) -> str:
    return literal(", ".join(AXES[name][1].format(row[name]) for name in names))


def with_short_channels(rows: list[Row]) -> list[Row]:
    """Files go by their names alone, unless two would then have the same."""
    names = {row["channel"]: Path(row["channel"]).name for row in rows}
    if len(set(names.values())) < len(names):
        return rows
    return [{**row, "channel": names[row["channel"]]} for row in rows]
