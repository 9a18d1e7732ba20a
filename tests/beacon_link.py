"""Users that follow the beacon, against users with perfect synchronisation.

Run as a script, it prints the figures of docs/testbed.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import air
import mmimo
from flows import Sink, feed, run, time_tags
from gnuradio import gr
from helpers import qpsk
from transmitters import Sent

FRAME = mmimo.FrameFormat(4, 4, guard=1, fft_size=64, cp_len=16, beacon=True)
GAINS = np.array([1.0, 0.8, 0.6, 0.4])
NOISE_VAR = 0.1
FIRST = 1_800_000_000 * air.RATE // FRAME.n_samples
N_ANTENNAS = 8


class Comparison(NamedTuple):
    loss_db: float
    perfect: float
    theory: float
    n_frames: int
    delays: np.ndarray


def station(plan, frame, streams, first):
    top = gr.top_block()
    gatherer = mmimo.frame_gatherer(frame, len(streams), "clock")
    estimator = mmimo.channel_estimator(plan, frame, len(streams))
    feed(top, gatherer, streams, [time_tags(0, first * frame.n_samples)] * len(streams))
    top.connect(gatherer, estimator)
    sink = Sink(top, estimator, frame.shape(len(streams), plan.n_users))
    run(top)
    return sink.data


def compare(seed, n_frames=160, n_pilots=4, beacon_amplitude=1.0, ppm=2.0, wideband=False):
    """Both runs have the same channel, data and noise. Each user's radio has a time of its own.

    None if a user's beacon has faded so far that it never locks.
    """
    rng = np.random.default_rng(seed)
    frame = mmimo.FrameFormat(n_pilots, 4, guard=1, fft_size=64, cp_len=16, beacon=True)
    plan = mmimo.design_pilots(
        GAINS, n_pilots, NOISE_VAR, hopping=True, frame=frame if wideband else None
    )
    taps = air.rayleigh_taps(rng, N_ANTENNAS, GAINS)
    length = n_frames * frame.n_samples
    options = {"first_frame": FIRST, "n_frames": n_frames}
    beacon = Sent(mmimo.beacon_source(frame, amplitude=beacon_amplitude, **options)).samples
    perfect, synced, all_locked = [], [], 0
    for user in range(plan.n_users):
        data = qpsk(rng, n_frames * frame.n_uplink * frame.n_carriers)
        perfect.append(Sent(mmimo.pilot_injector(plan, frame, user, **options), data).samples)
        oscillator = air.Oscillator(ppm * (-1) ** user, rng.uniform(0, 900), rng.uniform(0, 7))
        heard = oscillator.receive(air.downlink(beacon, taps[0, user]))
        epoch = int(rng.integers(1 << 50))
        block = mmimo.synced_injector(plan, frame, user, sample_rate=air.RATE, burst=True)
        sent = Sent(block, air.noisy(rng, heard, NOISE_VAR), data, tags=time_tags(0, epoch))
        assert not sent.status.events("lock_lost")
        synced.append(oscillator.send(air.lay_out(sent.bursts(epoch), length + 1000), length))
        if not sent.indices:
            return None
        all_locked = max(all_locked, sent.indices[0] - FIRST)
    noise = air.noisy(rng, np.zeros((N_ANTENNAS, length)), NOISE_VAR)
    ideal, real = (
        station(plan, frame, air.uplink(streams, taps) + noise, FIRST)[all_locked:]
        for streams in (perfect, synced)
    )
    truth = air.response(frame, taps)
    seen, delays = air.as_seen(frame, truth, real)
    best = air.wsmse(ideal, truth, GAINS)
    loss_db = 10 * np.log10(air.wsmse(real, seen, GAINS) / best)
    return Comparison(loss_db, best, plan.wsmse, len(real), delays)


def error_with_offsets(plan, offsets):
    """The LMMSE's WSMSE for the channel at the pilots' middle. Offsets are in cycles per symbol."""
    times = np.arange(plan.n_pilots) - (plan.n_pilots - 1) / 2
    sent = plan.pilots.conj() * np.exp(2j * np.pi * np.outer(times, offsets))
    leaked = plan.gains @ abs(sent.T @ plan.combiners - np.eye(plan.n_users)) ** 2
    return np.mean((leaked + plan.noise_var * (abs(plan.combiners) ** 2).sum(axis=0)) / plan.gains)


def bearable_turns(plan):
    """The turns over the pilots that cost 0.5 dB, with users off in alternate directions."""
    unit = (-1) ** np.arange(plan.n_users) / plan.n_pilots
    return brentq(lambda x: error_with_offsets(plan, x * unit) - 10**0.05 * plan.wsmse, 0, 1)


if __name__ == "__main__":
    losses = [result.loss_db for result in map(compare, range(10)) if result]
    print(f"all users locked on {len(losses)} of 10 channels")
    print(f"loss after beacon lock: median {np.median(losses):.2f} dB, worst {max(losses):.2f} dB")
    for n_pilots in (16, 32):
        for snr_db in (10, 20, 30):
            noise_var = 10 ** (-snr_db / 10)
            plan = mmimo.design_pilots(
                mmimo.PAPER_GAINS, n_pilots, noise_var, method="constant_modulus"
            )
            print(f"N = {n_pilots}, {snr_db} dB: {bearable_turns(plan):.3f} turns")
