"""An uplink in plain NumPy, and the ways in which real receivers spoil one."""

import numpy as np

import mmimo
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.noise import quiet_span
from mmimo.waveform.ofdm import demodulate, modulate, subcarrier_bins

GAINS = np.array([1, 0.8, 0.6, 0.5, 0.4, 0.3])
BITS = {"qpsk": 2, "16qam": 4, "64qam": 6}


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def qam(rng, bits, shape):
    side = 2 ** (bits // 2)
    levels = 2 * rng.integers(side, size=(2, *shape)) - side + 1
    return (levels[0] + 1j * levels[1]) / np.sqrt(2 * (side**2 - 1) / 3)


def db(ratio):
    return 10 * np.log10(ratio)


class Uplink:
    """``samples`` is (F, M, L), ``sent`` (F, K, T, S) and ``h`` (F, S, M, K).

    The channel has four taps with OFDM, and ``memory`` is its correlation from frame to frame.
    ``turns`` is each user's frequency offset, in turns over the uplink data.
    """

    def __init__(
        self, plan, frame, n_antennas, n_frames, *, constellation="qpsk", memory=0.9995,
        turns=0, port_gains=1, seed=0,
    ):  # fmt: skip
        self.plan, self.frame = plan, frame
        self.rng = rng = np.random.default_rng(seed)
        n_users, n_carriers, n_taps = plan.n_users, frame.n_carriers, 4 if frame.fft_size else 1
        taps = gaussian(rng, n_frames, n_taps, n_antennas, n_users)
        for f in range(1, n_frames):
            taps[f] = memory * taps[f - 1] + np.sqrt(1 - memory**2) * taps[f]
        taps *= np.sqrt(plan.gains / n_taps * np.reshape(port_gains, (-1, 1)))
        delays = np.outer(subcarrier_bins(frame), np.arange(n_taps)) / (frame.fft_size or 1)
        self.h = np.einsum("sw,fwmk->fsmk", np.exp(-2j * np.pi * delays), taps)
        self.sent = qam(rng, BITS[constellation], (n_frames, n_users, frame.n_uplink, n_carriers))
        shape = n_carriers, plan.n_pilots, n_users
        pilots = np.stack([np.broadcast_to(plan.pilots_at(f), shape) for f in range(n_frames)])
        data = self.sent.transpose(0, 3, 1, 2) * np.sqrt(plan.data_powers)[:, None]
        body = modulate(frame, np.concatenate([pilots.conj().swapaxes(2, 3), data], axis=3))
        times = (np.arange(body.shape[2]) - frame.uplink_start / 2) / max(frame.n_uplink, 1)
        body = body * np.exp(2j * np.pi * np.outer(turns, times) / frame.symbol_samples)
        sent = np.zeros((n_frames, n_users, frame.n_samples), complex)
        sent[..., : frame.uplink_end] = body
        streams = sent.swapaxes(0, 1).reshape(n_users, -1)
        self.noise = gaussian(rng, n_frames, n_antennas, frame.n_samples) * np.sqrt(plan.noise_var)
        self.samples = self.noise.copy()
        for tap in range(n_taps):
            delayed = np.roll(streams, tap, axis=1).reshape(n_users, n_frames, -1).swapaxes(0, 1)
            self.samples += taps[:, tap] @ delayed

    def spoilt(self, fault, port=3):
        y, frame, rng = self.samples, self.frame, np.random.default_rng(5)
        level, one = np.sqrt(self.plan.gains @ self.plan.data_powers), np.arange(y.shape[1]) == port
        one, times = one[:, None], np.arange(y[:, 0].size).reshape(len(y), 1, -1)
        direction = level * gaussian(rng, y.shape[1], 1)
        sending = np.arange(frame.n_samples) < frame.uplink_end
        return {
            "clean": lambda: y,
            "noise": lambda: y + 9 * self.noise,
            "dc": lambda: y + 0.316 * direction / abs(direction) * level,
            "tone": lambda: y + direction * np.exp(0.775j * times),
            "jammer": lambda: y + direction * gaussian(rng, *times.shape),
            "neighbour": lambda: y + direction * gaussian(rng, *times.shape) * sending,
            "skewed": lambda: np.where(one, np.roll(y, 1 + 2 * frame.cp_len, axis=2), y),
            "swapped": lambda: np.where(one, y.conj(), y),
            "noisy": lambda: y + 30 * one * self.noise,
            "unplugged": lambda: np.where(one, self.noise, y),
            "nobody": lambda: self.noise,
            "all_swapped": lambda: y.conj(),
            "all_late": lambda: np.roll(y, 1 + 2 * frame.cp_len, axis=2),
            "gain": lambda: y * np.where(times > times.size // 3, 3.16, 1),
            "int16": lambda: y * 8192,
            "faint": lambda: y / 1000,
        }[fault]()

    def parts(self, samples):
        """The arguments of ``Receiver.receive`` behind the first."""
        frame, samples = self.frame, samples.astype("c8")
        symbols = demodulate(frame, samples[..., : frame.uplink_end])
        pilots, data = map(np.ascontiguousarray, np.split(symbols, [frame.n_pilots], axis=3))
        span = quiet_span(frame)
        return pilots, data if frame.n_uplink else None, span and samples[..., slice(*span)]

    def receive(self, fault="clean", *methods, **options):
        samples = self.spoilt(fault) if isinstance(fault, str) else fault
        receiver = Receiver(self.plan, self.frame, samples.shape[1], *methods, **options)
        return receiver.receive(0, *self.parts(samples))

    def true_sinr_db(self, got):
        """In the later half of the frames, for the median user; so is ``claimed_sinr_db``."""
        errors = abs(got.symbols - self.sent)[len(self.sent) // 2 :] ** 2
        return np.median(-db(errors.mean(axis=(2, 3))))

    def claimed_sinr_db(self, got):
        return np.median(-db((1 / got.sinr[len(self.sent) // 2 :]).mean(axis=2)))

    def understated_db(self, got):
        """How far the estimate's error is over ``error_var``."""
        later = slice(len(self.sent) // 2, None)
        return db((abs(got.h - self.h)[later] ** 2).mean() / got.error_var[later].mean())


def uplink(kind, n_frames, n_antennas=16, noise_var=1e-3, **options):
    """``kind`` is "flat", "short", "ofdm" or "wideband", with "_bare" behind it for no guard."""
    kind, _, bare = kind.partition("_")
    n_pilots = {"flat": 6, "short": 3, "ofdm": 6, "wideband": 1}[kind]
    design = {"method": "constant_modulus", "hopping": True}
    if kind in ("flat", "short"):
        frame = mmimo.FrameFormat(n_pilots, 40, guard=0 if bare else 4)
    else:
        size, prefix = (64, 8) if kind == "ofdm" else (256, 12)
        frame = mmimo.FrameFormat(
            n_pilots, 13, guard=0 if bare else 1, fft_size=size, cp_len=prefix
        )
    if kind == "wideband":
        design, noise_var = {"frame": frame, "hopping": True}, 6 * noise_var
    plan = mmimo.design_pilots(GAINS, n_pilots, noise_var, **design)
    return Uplink(plan, frame, n_antennas, n_frames, **options)


def named(got):
    return sorted((f.event, f.port) if f.port is not None else (f.event,) for f in got.findings)
