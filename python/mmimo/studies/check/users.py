"""What the pilots show of each user: arrival, gain, frequency offset and delay spread."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.fft

from mmimo.core.checks import InputError
from mmimo.estimation import make_estimator
from mmimo.frame import FrameFormat
from mmimo.learning import estimate_gains
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding
from mmimo.receiving.receiver import Receiver
from mmimo.replay.figures import Figures
from mmimo.studies.check.stretch import Stretch
from mmimo.waveform.arrival import Arrival, antenna_delays, find_arrivals
from mmimo.waveform.excerpts import REACH, ExcerptLayout
from mmimo.waveform.noise import quiet_span
from mmimo.waveform.ofdm import demodulate

MOST_ANTENNAS = 8
# A frequency offset counts as measured from this correlation between two frames' channels on.
COHERENT = 0.3
# Under these SINRs a user's symbols, and then its estimate too, are mostly the other users'.
LEGIBLE_SYMBOLS_DB, LEGIBLE_CHANNEL_DB = 0.0, -10.0
SIGNIFICANT = 6.0  # standard deviations


class Link(NamedTuple):
    """What a receiver measures whose frames are cut to suit some of the users. Arrays are (K,).

    Attributes:
        plan: the same pilots, with the measured gains and noise.
        gains_known: False if the pilots cannot tell the gains apart. They are then only scaled.
        frequency: in cycles a sample. ``spread`` is the rms delay spread in samples.
        sinr_db: after MMSE detection with phase tracking. These three are NaN if not measured.
    """

    plan: PilotPlan
    gains_known: bool
    frequency: np.ndarray
    spread: np.ndarray
    sinr_db: np.ndarray
    findings: list[Finding]


def common_offset(stretch: Stretch) -> float:
    """The frequency offset that the cyclic prefixes show, in cycles a sample; 0 if none do.

    It needs neither timing nor pilots, and reaches half a subcarrier spacing.
    """
    size = stretch.frame.fft_size
    if size is None:
        return 0.0
    samples = stretch.samples[:: -(-len(stretch.samples) // MOST_ANTENNAS)].astype(complex)
    samples -= samples.mean(axis=1, keepdims=True)
    samples /= samples.std(axis=1, keepdims=True) + 1e-300
    products = (samples[:, :-size].conj() * samples[:, size:]).sum(axis=0)
    if abs(products.sum()) < SIGNIFICANT * np.linalg.norm(products):
        return 0.0
    return float(np.angle(products.sum()) / (2 * np.pi * size))


def locate_users(stretch: Stretch) -> tuple[list[Arrival], np.ndarray]:
    """The arrivals of those that are heard, and each antenna's skew against them, or NaN.

    Unless all are in place, the whole frame is searched too: a user that is later than any radio's
    filters can make it may show at a whole number of symbols less.
    """
    frame, near = stretch.frame, _search(stretch, REACH)
    if sum(not arrival.outside for arrival in near[0]) == stretch.plan.active.sum():
        return near
    far = _search(stretch, max(REACH, frame.n_samples))
    # What the station itself sends looks like pilots too.
    own = (
        range(frame.beacon_start - frame.uplink_start, frame.downlink_end)
        if frame.n_downlink
        else ()
    )
    beyond = [
        a for a in far[0] if abs(a.delay) > REACH and round(a.delay) % frame.n_samples not in own
    ]
    return far if not near[0] or len(beyond) > len(near[0]) / 2 else near


def _search(stretch: Stretch, reach: int) -> tuple[list[Arrival], np.ndarray]:
    plan, frame = stretch.plan, stretch.frame
    layout = ExcerptLayout(plan, frame, reach)
    if stretch.n_frames < layout.n_measured:
        raise InputError(
            f"there are {stretch.n_frames} frames in a row, and a check needs "
            f"{layout.n_measured}; take more, or record with fewer overflows"
        )
    skipped = (stretch.n_frames - layout.n_measured) // 2
    pieces = layout.pieces(stretch.margin + skipped * frame.n_samples)
    samples = np.hstack([stretch.samples[:, begin:end] for begin, end in pieces])
    measured, users = (plan, layout, stretch.first + skipped), np.flatnonzero(plan.active).tolist()
    strongest = np.argsort(samples.std(axis=1))[-MOST_ANTENNAS:]
    found = find_arrivals(*measured, samples[strongest], users)
    return found, antenna_delays(*measured, samples, found)


def measure_link(stretch: Stretch, delay: int, advance: int, noise: float | None) -> Link:
    """With the frames cut ``delay`` samples late, and the FFT window at ``advance``."""
    frame, frames = stretch.frame, stretch.frames(delay)
    pilots, data = (
        demodulate(frame, np.ascontiguousarray(frames[..., begin:end]), advance=advance)
        if end > begin
        else None
        for begin, end in (
            (frame.pilot_start, frame.uplink_start),
            (frame.uplink_start, frame.uplink_end),
        )
    )
    assert pilots is not None
    span = quiet_span(frame, advance)
    quiet = span and np.ascontiguousarray(frames[..., span[0] : span[1]])
    if noise is None:  # only the residual after detection can show it
        first_plan = _fitted_plan(stretch, pilots, stretch.plan.noise_var)[0]
        noise = _receive(first_plan, stretch, pilots, data, quiet)[2]
    plan, gains_known = _fitted_plan(stretch, pilots, noise or stretch.plan.noise_var)
    figures, symbols, _ = _receive(plan, stretch, pilots, data, quiet)
    h = make_estimator(plan, frames.shape[1]).estimate(pilots, stretch.first).h
    sinr_db = np.array(figures.summary()["sinr_db"], float)
    if data is not None:
        tracked = _receive(plan, stretch, pilots, data, quiet, track_phase=True)[0]
        figures, sinr_db = tracked, np.array(tracked.summary()["sinr_db"], float)
    frequency = _frequencies(frame, h, symbols, sinr_db > LEGIBLE_SYMBOLS_DB)
    frequency[sinr_db < LEGIBLE_CHANNEL_DB] = np.nan
    return Link(plan, gains_known, frequency, _spreads(frame, h), sinr_db, figures.findings)


def _fitted_plan(stretch: Stretch, pilots: np.ndarray, noise: float) -> tuple[PilotPlan, bool]:
    plan = stretch.plan
    signal = max(float(np.mean(abs(pilots) ** 2, dtype=float)) - noise, noise / 1000)
    noise = max(noise, signal * 1e-12)  # a simulation may have none
    gains, known = plan.gains * signal / (plan.gains @ plan.data_powers), True
    try:
        gains = np.where(
            plan.active, estimate_gains(pilots, plan, stretch.first, noise_var=noise), gains
        )
    except InputError:
        known = False
    return dataclasses.replace(plan, gains=gains, noise_var=noise), known


def _receive(
    plan: PilotPlan,
    stretch: Stretch,
    pilots: np.ndarray,
    data: np.ndarray | None,
    quiet: np.ndarray | None,
    track_phase: bool = False,
) -> tuple[Figures, np.ndarray | None, float | None]:
    """The live receiver's figures, its symbols (F, K, T, S), and the noise that it measures."""
    detector = None if data is None else "mmse"
    receiver = Receiver(
        plan, stretch.frame, pilots.shape[2], "lmmse", detector, track_phase=track_phase
    )
    found, figures = receiver.receive(stretch.first, pilots, data, quiet), Figures(plan.n_users)
    monitor = receiver.detector.monitor
    figures.add(found, monitor)
    figures.note(monitor.causes if monitor.n_checks < 2 else [])
    return figures, found.symbols, monitor.noise


def _frequencies(
    frame: FrameFormat, h: np.ndarray, symbols: np.ndarray | None, legible: np.ndarray
) -> np.ndarray:
    """The channel's turn from frame to frame. The data shows how many whole turns lie between.

    The fourth power of square QAM has a mean, which turns at four times the offset. That serves
    the users whose symbols are ``legible``.
    """
    turn = np.einsum("fsmk,fsmk->k", h[:-1].conj(), h[1:], dtype=complex)
    coherent = abs(turn) > COHERENT * (abs(h[1:]) ** 2).sum(axis=(0, 1, 2), dtype=float)
    turns = np.where(coherent, np.angle(turn) / (2 * np.pi), np.nan)
    if symbols is not None and frame.n_uplink > 1:
        size = scipy.fft.next_fast_len(8 * frame.n_uplink)
        fourth = (symbols**4 / (abs(symbols) ** 2 + 1e-30)).sum(axis=3)
        spectra = (abs(scipy.fft.fft(fourth, size)) ** 2).mean(axis=0)
        clear = spectra.max(axis=1) > (1 + SIGNIFICANT / len(h) ** 0.5) * spectra.mean(axis=1)
        coarse = scipy.fft.fftfreq(size)[spectra.argmax(axis=1)] / 4
        coarse *= frame.n_samples / frame.symbol_samples
        whole = np.where(coherent, turns + np.round(coarse - turns), coarse)
        turns = np.where(clear & legible, whole, turns)
    return turns / frame.n_samples


def _spreads(frame: FrameFormat, h: np.ndarray) -> np.ndarray:
    """From how the correlation R over subcarriers falls: |R(b)| = exp(-(2 pi b spread / L)^2 / 2).

    R(0) is left out, as it holds the noise.
    """
    apart = (frame.fft_size or 0) // (2 * frame.cp_len or 1) + 1
    halves = np.split(h, [frame.n_carriers // 2], axis=1)  # on either side of the empty DC
    apart = min(max(apart, 2), frame.n_carriers // 4)
    if frame.fft_size is None or apart < 2:
        return np.full(h.shape[3], np.nan)
    near, far = (
        abs(
            sum(
                np.einsum("fsmk,fsmk->k", x[:, :-apart].conj(), x[:, b:][:, : x.shape[1] - apart])
                for x in halves
            )
        )
        for b in (1, apart)
    )
    with np.errstate(all="ignore"):
        variance = 2 * np.log(near / far).clip(0) / (apart**2 - 1)
    return np.asarray(np.sqrt(variance) * frame.fft_size / (2 * np.pi))
