"""The demo's picture."""

from typing import Any

import numpy as np

from mmimo.studies.canvas import COLOURS, MARKERS, new_figure


def demo_figure(gains: np.ndarray, panels: dict[str, dict[str, Any]]) -> Any:
    """``panels`` holds each method's result, by channel and by label."""
    figure, axes = new_figure(1, len(panels), (4.2 * len(panels), 5), sharey=True)
    labels = list(dict.fromkeys(label for results in panels.values() for label in results))
    order = np.argsort(gains)
    for panel, (channel, results) in zip(axes, panels.items(), strict=True):
        for label, result in results.items():
            colour, marker = COLOURS[labels.index(label)], MARKERS[labels.index(label)]
            text = f"{label}: {result['wsmse']:#.3g}"
            panel.plot(gains[order], result["nmse_theory"][order], color=colour, linewidth=0.8)
            panel.plot(gains, result["nmse"], marker, color=colour, markersize=4, label=text)
        panel.set(title=f"Channel: {channel}", xlabel="user's path gain", yscale="log")
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)
    figure.suptitle(
        "Marks: measured. Lines: as the estimator reports. Legend: the mean.", size="medium"
    )
    axes[0].set_ylabel("user's error over its gain")
    return figure
