"""A survey at a glance."""

from typing import Any

import numpy as np
import scipy.signal

from mmimo.studies.canvas import COLOURS, new_figure
from mmimo.studies.check.survey import Survey
from mmimo.waveform.arrival import usable_delays

MOST_POINTS = 2000


def survey_picture(survey: Survey, works: bool) -> Any:
    figure, panels = new_figure(2, 2, (12, 7.5))
    figure.suptitle("The link can work" if works else "The link cannot work as it is")
    for panel, draw in zip(panels, (_frame, _arrivals, _antennas, _spectrum), strict=True):
        draw(panel, survey)
    return figure


def _dbfs(survey: Survey, powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(powers > 0, powers, np.nan) / survey.full_scale**2)


def _frame(panel: Any, survey: Survey) -> None:
    frame = survey.stretch.frame
    powers = (abs(survey.stretch.frames()) ** 2).mean(axis=(0, 1), dtype=float)
    starts = np.arange(0, len(powers), -(-len(powers) // MOST_POINTS))
    means = np.add.reduceat(powers, starts) / np.diff(starts, append=len(powers))
    panel.stairs(_dbfs(survey, means), np.r_[starts, len(powers)], baseline=None, color="k")
    parts = {
        "preamble": (0, frame.pilot_start),
        "pilots": (frame.pilot_start, frame.uplink_start),
        "data": (frame.uplink_start, frame.uplink_end),
        "downlink": (frame.beacon_start, frame.downlink_end),
    }
    for (name, (begin, end)), colour in zip(parts.items(), COLOURS, strict=False):
        if end > begin:
            panel.axvspan(begin, end, color=colour, alpha=0.2, linewidth=0, label=name)
    panel.set(title="Power over the frame", xlabel="sample", ylabel="dBFS", xlim=(0, len(powers)))
    panel.legend(fontsize="small")


def _arrivals(panel: Any, survey: Survey) -> None:
    earliest, latest = usable_delays(survey.stretch.frame)
    panel.axvspan(earliest - 0.5, latest + 0.5, color=COLOURS[2], alpha=0.2, label="usable")
    for outside, colour in ((False, COLOURS[0]), (True, COLOURS[1])):
        points = [
            (user.arrival.delay, user.index, np.nan_to_num(user.spread))
            for user in survey.users
            if user.arrival and user.arrival.outside == outside
        ]
        if points:
            delays, users, spreads = zip(*points, strict=True)
            label = "outside" if outside else "in place"
            panel.errorbar(delays, users, xerr=spreads, fmt="o", color=colour, label=label)
    panel.set(title="Arrival, with the delay spread", xlabel="samples late", ylabel="user")
    panel.set_ylim(survey.stretch.plan.n_users - 0.5, -0.5)
    panel.margins(x=0.15)
    panel.locator_params(integer=True, min_n_ticks=1)
    panel.legend(fontsize="small")


def _antennas(panel: Any, survey: Survey) -> None:
    levels = survey.levels
    series = {"peak": levels.peak**2, "level": levels.level, "noise": levels.noise, "DC": levels.dc}
    for (name, powers), colour, marker in zip(series.items(), COLOURS, "^os.", strict=False):
        if powers is not None:
            panel.plot(_dbfs(survey, powers), marker, color=colour, label=name)
    panel.axhline(0, color="k", linestyle="--", linewidth=1, label="full scale")
    panel.set(title="Antennas", xlabel="antenna", ylabel="dBFS")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panel.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _spectrum(panel: Any, survey: Survey) -> None:
    stretch, rate = survey.stretch, survey.sample_rate
    samples = stretch.samples[:, stretch.margin : -stretch.margin][:, : 1 << 15]
    size = min(256, samples.shape[1])
    options = {"nperseg": size, "detrend": False, "return_onesided": False}
    frequencies, densities = scipy.signal.welch(samples, **options)
    order, scale = np.argsort(frequencies), rate / 1e3 if rate else 1
    panel.plot(scale * frequencies[order], _dbfs(survey, densities.mean(axis=0)[order]), color="k")
    panel.set(title="Spectrum", xlabel="kHz" if rate else "cycles a sample", ylabel="dBFS")
