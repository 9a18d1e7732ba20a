"""Reaches every parallel loop of the kernel with several items, for test_races.py."""

import numpy as np

import mmimo
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from mmimo.hosts.combining import combine, gram_steps, make_records
from mmimo.hosts.records import RecordFormat, RecordParser
from mmimo.link.precoding import precode_frames
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.encoder import PacketEncoder
from mmimo.receiving.detector import Received
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.ofdm import demodulate, modulate

M, K = 32, 4
WIDE = mmimo.FrameFormat(1, 8, fft_size=512, cp_len=36, n_subcarriers=300)
rng = np.random.default_rng(0)


def normal(*shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def heard(plan, frame, h, first, count):
    """Pilots, data and quiet samples, with an interferer on all antennas."""
    pilots = np.array([h @ plan.pilots_at(first + f).conj().swapaxes(-1, -2) for f in range(count)])
    data = h @ np.sign(normal(count, *h.shape[:-2], plan.n_users, frame.n_uplink).real)
    parts = pilots, data, np.zeros((count, M, frame.fft_size or 64))
    noises = (normal(*a.shape) + 10 * normal(*a.shape[:-2], 1, a.shape[-1]) for a in parts)
    level = np.sqrt(plan.noise_var / 2)
    return [
        (part + level * noise).astype(np.complex64)
        for part, noise in zip(parts, noises, strict=True)
    ]


def wideband():
    plan = mmimo.design_pilots(np.ones(K), 1, 0.02, frame=WIDE, hopping=True)
    h = normal(1, M, K) * np.exp(-0.1j * np.arange(300))[:, None, None]
    for estimator, detector, frames in (("lmmse", "irc", range(30)), ("auto", "mmse", range(40))):
        receiver = Receiver(plan, WIDE, M, estimator, detector, track_phase=True)
        for index in frames:
            late = np.exp(-0.05j * (index > 30) * np.arange(300))[:, None, None]
            pilots, data, quiet = heard(plan, WIDE, h * late, index + 3 * (index > 35), 1)
            received = Received(index + 3 * (index > 35), pilots, data, quiet)
            found = next(receiver.receive_pieces(received))
    receiver.receive(50, pilots, data, quiet, h_ahead=np.empty((1, 300, M, K), np.complex64))
    taps = next(Receiver(plan, WIDE, M).receive_pieces(received)).h
    taps.at(np.arange(300)[None])
    mmimo.detect(taps.dense(), data, plan)

    records = make_records(0, taps, data, found.error_var, plan)
    gram_steps(records, taps, plan)
    layout = RecordFormat(300, K, 8, range(300), 3)
    layout.pack(records[0], packed := np.empty(layout.size, np.uint8))
    combine([*RecordParser(layout).feed(packed.data)] * 8, plan, "mmse")

    samples = modulate(WIDE, precode_frames(taps.dense(), normal(1, 300, K, 8), plan).sent)
    demodulate(WIDE, samples)
    native.limit_samples(samples, 1.0)
    for dtype, shape in ((np.complex64, ()), (np.int16, (2,))):
        ports = np.empty((M, samples.shape[2], *shape), dtype)
        native.scatter(samples, 0, samples.shape[2], list(ports), dtype == np.int16)


def crowded():
    """Users whose delays overlap, without hopping."""
    frame = mmimo.FrameFormat(1, 1, fft_size=64, cp_len=16)
    plan = mmimo.design_pilots(np.ones(8), 1, 0.02, frame=frame)
    Receiver(plan, frame, M, "auto").receive(0, *heard(plan, frame, normal(48, M, 8), 0, 10))


def narrowband():
    frame = mmimo.FrameFormat(16, 128, guard=128)
    for noise_var in (1e-7, 0.02):  # in double and in single precision
        plan = mmimo.design_pilots(np.ones(32), 16, noise_var, hopping=True)
        mmimo.make_estimator(plan, 512, "auto").estimate(4 * normal(2, 512, 16))
    Receiver(plan, frame, M).receive(0, *heard(plan, frame, normal(M, 32), 0, 48))
    mmimo.make_estimator(plan, 256).estimate(normal(3 * plan.period + 16, 256, 16))


def packets():
    codec = mmimo.fec_codec()
    encoders = [PacketEncoder(WIDE, user, "qpsk-1/2", codec) for user in range(K)]
    for encoder in encoders:
        encoder.put(bytes(3000))
    symbols = np.stack([encoder.symbols(0, 4) for encoder in encoders], axis=1)
    PacketDecoder(WIDE, range(K), codec).decode(0, symbols, np.full((4, K, 300), 100, np.float32))


def transforms():
    for dtype in (np.complex64, np.complex128):
        rows = normal(200, 512).astype(dtype)
        native.fft(rows, rows)
    values = normal(64, 64, 32).copy()
    many = np.tile(values, (5, 1, 1))  # a short product would stay on one thread
    native.multiply(many, values[:1, :32], np.empty_like(many))
    native.array_dft(values, 8, 8, False, np.empty_like(values))
    ports, sizes = list(normal(M, 5000).copy()), np.full(M, 5000)
    for n_frames, length in ((12, 2048), (1, 4096)):  # shared by frames, and by ports
        frames = np.empty((n_frames, M, length), np.complex64)
        native.gather(ports, sizes, 0 * sizes, np.arange(n_frames), frames)


if __name__ == "__main__":
    with using_workers(3):
        wideband()
        crowded()
        narrowband()
        packets()
        transforms()
