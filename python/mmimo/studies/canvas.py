"""A figure without a window, and saving it whole or not at all."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

from mmimo.core.checks import InputError
from mmimo.files.atomic import replacing
from mmimo.files.text import path_name

FORMATS = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which stay distinct to the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^vDP*X"


def new_figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    """The figure and a flat list of its axes. ``size`` is in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
    return figure, axes


def literal(text: str) -> str:
    """Users' text, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")


def check_picture_name(path: str | os.PathLike[str]) -> None:
    if Path(path_name(path)).suffix.lower() not in FORMATS:
        raise InputError(f"the picture's name {path} must end in {', '.join(FORMATS)}")


def _label_log_axis(panel: Any) -> None:
    """Over few decades, matplotlib's own labels may be a single power of ten."""
    from matplotlib import ticker

    low, high = panel.get_ylim()
    default = isinstance(panel.yaxis.get_major_formatter(), ticker.LogFormatter)
    if panel.get_yscale() == "log" and default and 5 * low < high < 1000 * low:
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter(ticker.NullFormatter())


def save_picture(figure: Any, path: str | os.PathLike[str]) -> None:
    check_picture_name(path)
    for panel in figure.axes:
        _label_log_axis(panel)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=110)
    with replacing(path) as file:
        file.write(buffer.getbuffer())
