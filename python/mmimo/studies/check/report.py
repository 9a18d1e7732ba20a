"""A survey as plain values, and as tables."""

import math
from typing import Any

from mmimo.receiving.findings import decibels
from mmimo.studies.check.advice import Advice
from mmimo.studies.check.survey import Survey, User
from mmimo.studies.output import print_table

# Each field's title and format.
ANTENNA_COLUMNS = {
    "antenna": ("antenna", "d"),
    "level_db": ("level dBFS", ".1f"),
    "noise_db": ("noise dBFS", ".1f"),
    "dc_db": ("DC dBFS", ".1f"),
    "clipped": ("clipped", ".2%"),
    "skew": ("skew", "+.1f"),
}
USER_COLUMNS = {
    "user": ("user", "d"),
    "arrival": ("arrival", ".1f"),
    "frequency_offset_hz": ("offset Hz", "+.1f"),
    "frequency_offset": ("offset /sample", "+.1e"),
    "snr_db": ("SNR dB", ".1f"),
    "sinr_db": ("SINR dB", ".1f"),
    "delay_spread": ("delay spread", ".1f"),
}


def summary(survey: Survey, steps: list[Advice]) -> dict[str, Any]:
    """What is not measured is NaN or None."""
    stretch, levels, plan = survey.stretch, survey.levels, survey.measured_plan
    antennas = [
        {
            "antenna": m,
            **{
                f"{name}_db": decibels(powers[m] / survey.full_scale**2)
                if powers is not None and powers[m]
                else None
                for name, powers in (
                    ("level", levels.level),
                    ("noise", levels.noise),
                    ("dc", levels.dc),
                )
            },
            "clipped": levels.clipped[m],
            "skew": survey.skews[m],
        }
        for m in range(len(levels.level))
    ]
    return {
        "works": not any(step.fatal for step in steps),
        "first_frame": stretch.first,
        "frames": stretch.n_frames,
        "sample_rate": survey.sample_rate,
        "noise_var": plan and plan.noise_var,
        "antennas": antennas,
        "users": [_user(survey, user) for user in survey.users],
        "advice": [step._asdict() for step in steps],
    }


def _user(survey: Survey, user: User) -> dict[str, Any]:
    arrival = user.arrival
    return {
        "user": user.index,
        "arrival": arrival and arrival.delay + 0.0,
        "timing_advance": arrival and arrival.advance,
        "frequency_offset": user.frequency,
        "frequency_offset_hz": survey.sample_rate and user.frequency * survey.sample_rate,
        "gain": user.gain,
        "snr_db": user.snr_db,
        "sinr_db": user.sinr_db,
        "delay_spread": user.spread,
    }


def print_summary(result: dict[str, Any]) -> None:
    print(f"{result['frames']} frames from frame {result['first_frame']} on. Times are in samples.")
    unused = "frequency_offset" if result["sample_rate"] else "frequency_offset_hz"
    user_columns = {name: column for name, column in USER_COLUMNS.items() if name != unused}
    for rows, columns in ((result["antennas"], ANTENNA_COLUMNS), (result["users"], user_columns)):
        print()
        cells = [[_cell(row[name], form) for name, (_, form) in columns.items()] for row in rows]
        print_table([title for title, _ in columns.values()], cells, 0)
    verdict = "The link can work." if result["works"] else "The link cannot work as it is."
    print(f"\n{verdict}", "What to change, in order:" if result["advice"] else "Nothing to change.")
    for number, step in enumerate(result["advice"], start=1):
        print(f"{number}. {step['text']}")


def _cell(value: float | None, form: str) -> str:
    if value is None or math.isnan(value):
        return "-"
    return format(round(value, 1) + 0.0 if form.endswith("f") else value, form)  # never -0.0
