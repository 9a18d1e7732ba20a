"""What to change, in order: a fault hides or causes those that come after it."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from mmimo.receiving.findings import CAUSES, decibels
from mmimo.studies.check.survey import HARMFUL_TURN, Survey, User, is_heard

# Clipping this share of Gaussian samples leaves an SINR of about 20 dB.
FATAL_CLIPPING = 0.05
# The receive gain is right with the rms 15 dB under full scale. Under -50 dB, 12 bits are too few.
BEST_LEVEL_DB, LOW_LEVEL_DB = -15, -50
# A plan this far off in a gain or the noise loses several tenths of a dB.
PLAN_TOLERANCE_DB = 2.0
# The most robust scheme, QPSK at rate 1/2, needs about this much.
LEAST_SINR_DB = 3.0
# An antenna within 1 dB of its noise hears nothing, if the others are 10 dB over theirs.
DEAF_SNR, CLEAR_SNR = 1.25, 10.0
# A user must be heard if its planned gain would give an estimate with at most this error.
WELL_HEARD = 0.1
MOST_NAMED = 8
PORT_EVENTS = ("silent", "noisy_port", "skewed_port", "iq_swapped")


class Advice(NamedTuple):
    """``fatal`` if the link cannot work until this is changed."""

    topic: str
    fatal: bool
    text: str


def advise(survey: Survey, saved_as: str | None = None) -> list[Advice]:
    """``saved_as`` is the file to which the measured plan goes."""
    steps = [*_samples(survey), *_presence(survey)]
    if survey.measured_plan is None:
        return steps
    steps += [*_frequencies(survey), *_arrivals(survey), *_antennas(survey)]
    steps += _plan(survey, saved_as)
    # What follows is measured wrongly while the users arrive apart, or overdrive the converters.
    if survey.n_groups == 1 and not survey.levels.clipped.max() > FATAL_CLIPPING:
        steps += _quality(survey)
    return steps


def frequency_text(survey: Survey, frequency: float) -> str:
    if survey.sample_rate is None:
        return f"{frequency:+.2g} cycles a sample"
    return f"{frequency * survey.sample_rate:+.0f} Hz"


def _named(noun: str, numbers: Iterable[int]) -> str:
    names = [str(number) for number in numbers]
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(names[:MOST_NAMED])}{more}"


def _samples(survey: Survey) -> Iterator[Advice]:
    levels = survey.levels
    level_db = decibels(levels.level.max() / survey.full_scale**2)
    if survey.n_non_finite:
        text = (
            f"{survey.n_non_finite} samples are NaN or infinite. Check their source and datatype."
        )
        yield Advice("non_finite", False, text)
    if survey.n_gaps:
        text = f"The samples have {survey.n_gaps} gaps. Lower the sample rate, or relieve the host."
        yield Advice("gaps", False, text)
    if levels.clipped.any():
        ports = np.flatnonzero(levels.clipped)
        over_db = decibels(np.max(levels.level[ports] / levels.peak[ports] ** 2)) - BEST_LEVEL_DB
        text = (
            f"Lower the receive gain by {max(over_db, 3):.0f} dB: the samples of "
            f"{_named('antenna', ports)} are clipped."
        )
        yield Advice("clipped", bool(np.median(levels.clipped) > FATAL_CLIPPING), text)
    elif levels.level.any() and level_db < LOW_LEVEL_DB:
        text = f"Raise the receive gain: the level is {-level_db:.0f} dB under full scale."
        yield Advice("low_level", False, text)


def _presence(survey: Survey) -> Iterator[Advice]:
    if survey.mirrored:
        yield Advice("iq_swapped", True, "Swap I and Q: the users are found in the conjugate.")
    if survey.offset:
        text = (
            f"The users are {frequency_text(survey, survey.offset)} off. Give all radios one "
            "reference, or let the users follow the beacon with synced_injector."
        )
        yield Advice("frequency", _spoils_pilots(survey, survey.offset) or survey.no_preamble, text)
    explained = survey.no_preamble and (survey.mirrored or survey.offset)
    if survey.measured_plan is None and not explained:
        what = "No preamble is found" if survey.no_preamble else "No user is heard"
        text = (
            f"{what}. Check that the users send, with this plan and frame format, on this "
            "frequency and sample rate, and by the same clock."
        )
        yield Advice("no_signal", True, text)
    elif survey.measured_plan and (missing := [u.index for u in survey.users if not is_heard(u)]):
        text = f"Not heard: {_named('user', missing)}. Check that each sends, and its gain"
        apart = any(user.arrival and user.arrival.outside for user in survey.users)
        text += "; or check again once the others are on time." if apart else " and clock."
        yield Advice("unheard", bool(survey.measured_plan.nmse[missing].min() < WELL_HEARD), text)


def _spoils_pilots(survey: Survey, frequency: float) -> bool:
    """A quarter of a turn over the pilots leaks -7 dB of a user into the others' codes."""
    frame = survey.stretch.frame
    return abs(frequency) * (frame.uplink_start - frame.pilot_start) > 0.25


def _frequencies(survey: Survey) -> Iterator[Advice]:
    frame = survey.stretch.frame
    length = frame.uplink_end - frame.pilot_start
    for user in survey.users:
        if abs(user.frequency - survey.offset) * length > HARMFUL_TURN:
            text = (
                f"User {user.index} is {frequency_text(survey, user.frequency)} off. Check its "
                "reference, or give the receiver track_phase=True."
            )
            yield Advice("frequency", _spoils_pilots(survey, user.frequency), text)


def _arrivals(survey: Survey) -> Iterator[Advice]:
    plan, frame = survey.stretch.plan, survey.stretch.frame
    by_advance: dict[tuple[int, bool], list[int]] = {}
    for user in survey.users:
        if user.arrival and (user.arrival.outside or _misses_profile(survey, user)):
            by_advance.setdefault((user.arrival.advance, user.arrival.outside), []).append(
                user.index
            )
    for (advance, outside), users in by_advance.items():
        why = "outside the cyclic prefix" if frame.fft_size else "off the frame's samples"
        why = why if outside or not plan.wideband else "off the plan's delay profile"
        text = (
            f"Add {advance} to the timing_advance of {_named('user', users)}: the arrival is {why}."
        )
        yield Advice("timing_advance", outside, text)
    if survey.cut_tails:
        text = (
            "Give the users pad_bursts=True, and the frame a guard: their bursts lose their tails."
        )
        yield Advice("pad_bursts", False, text)
    if survey.off_grid:
        text = "Use OFDM: the radios sample off the grid, which a flat frame cannot make up for."
        yield Advice("off_grid", False, text)


def _misses_profile(survey: Survey, user: User) -> bool:
    """Whether it is later than most of the power that a wideband plan expects."""
    band = survey.stretch.plan.band
    if band is None or user.arrival is None:
        return False
    expected = band.delays[np.cumsum(band.profiles[user.index]).searchsorted(0.8)]
    return user.arrival.delay > max(expected, 1) + 1


def _antennas(survey: Survey) -> Iterator[Advice]:
    frame = survey.stretch.frame
    skewed = np.flatnonzero(abs(survey.skews) > frame.cp_len / 2 + 0.5).tolist()
    if skewed:
        most = survey.skews[skewed][abs(survey.skews[skewed]).argmax()]
        text = (
            f"Give all radios one PPS and start time: the skew of {_named('antenna', skewed)} is "
            f"up to {most:+.0f} samples."
        )
        yield Advice("skew", False, text)
    ports: dict[str, list[int]] = {}
    levels = survey.levels
    if levels.noise is not None and np.median(levels.level) > CLEAR_SNR * np.median(levels.noise):
        deaf = np.isnan(survey.skews) & (levels.level - levels.dc <= DEAF_SNR * levels.noise)
        ports = {CAUSES["unplugged"][1]: np.flatnonzero(deaf).tolist()} if deaf.any() else {}
    named = {None, *skewed, *chain(*ports.values())}
    for finding in survey.findings:
        # While users arrive apart, each port's residual shows them.
        trusted = survey.n_groups == 1 or finding.event == "silent"
        if finding.event in PORT_EVENTS and trusted and finding.port not in named:
            ports.setdefault(finding.text, []).append(int(finding.port or 0))
    for text, numbers in ports.items():
        yield Advice("antenna", False, f"{_named('Antenna', sorted(numbers))}: {text}.")


def _plan(survey: Survey, saved_as: str | None) -> Iterator[Advice]:
    plan, measured = survey.stretch.plan, survey.measured_plan
    assert measured is not None
    gains_db = 10 * np.log10(measured.gains / plan.gains)[plan.active]
    worst, noise_db = (
        gains_db[abs(gains_db).argmax()],
        decibels(measured.noise_var / plan.noise_var),
    )
    if max(abs(worst), abs(noise_db)) <= PLAN_TOLERANCE_DB:
        return
    use = f"Use {saved_as}" if saved_as else "Run this again with --save-plan FILE, and use that"
    text = (
        f"{use} as the plan. Against the present one, a gain is off by up to "
        f"{round(worst):+d} dB and the noise by {round(noise_db):+d} dB."
    )
    if survey.n_groups > 1:
        text += " Save it anew once all users are on time."
    if not survey.gains_known:
        text += " These pilots show only the users' total; constant_modulus ones show each gain."
    yield Advice("plan", False, text)


def _quality(survey: Survey) -> Iterator[Advice]:
    for finding in survey.findings:
        if finding.event in ("dc", "interference", "poor_fit"):
            yield Advice(finding.event, False, finding.text[0].upper() + finding.text[1:] + ".")
    heard = [user for user in survey.users if is_heard(user)]
    if weak := [user for user in heard if user.sinr_db < LEAST_SINR_DB]:
        text = (
            f"The SINR of {_named('user', (user.index for user in weak))} is under "
            f"{LEAST_SINR_DB:.0f} dB. Raise the transmit gain, or use more pilots or antennas."
        )
        yield Advice("sinr", len(weak) == len(heard), text)
