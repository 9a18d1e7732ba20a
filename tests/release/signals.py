"""Arrays that must keep their values, made through the public interface alone."""

import shlex
from functools import partial
from pathlib import Path

import numpy as np
import zmq

import mmimo
from gnuradio import blocks, gr

SAMPLES = Path(__file__).resolve().parent / "samples"
TIMEOUT = 30
GAINS, M, K, N_FRAMES, SEED = [1.0, 0.5, 0.2], 8, 3, 3, 5
FLAT = mmimo.FrameFormat(2, 5, 6, guard=1)
OFDM = mmimo.FrameFormat(2, 2, 3, guard=1, fft_size=8, cp_len=1)
ODD = mmimo.FrameFormat(2, 1, fft_size=8, cp_len=2, n_subcarriers=5)
PREAMBLE = mmimo.FrameFormat(2, 5, preamble=True)
BEACON = mmimo.FrameFormat(2, 5, 6, guard=1, beacon=True)
EVERYTHING = mmimo.FrameFormat(2, 1, 2, 1, True, 8, 2, beacon=True)
LATE_FRAME = 123_456_789_012
RECORD_BYTES = 1024
SWEEP = shlex.split(
    "sweep --snr-db 10 --pilots 2 --users 3 --antennas 4 --channel rayleigh time_varying "
    "--detector mmse --frames 20 --runs 2 --workers 1 --seed 5"
)


def plan(name="fixed"):
    """Stored, so that a change of the design shows in the design's own pin only."""
    return mmimo.PilotPlan.load(SAMPLES / f"{name}.json")


def known(*shape):
    """Values that all differ, from no random stream."""
    n = np.arange(np.prod(shape)).reshape(shape)
    return ((1 + 0.5 * np.cos(n)) * np.exp(0.37j * n**2)).astype(np.complex64)


def source(items, repeat=False):
    return blocks.vector_source_c(items.ravel().tolist(), repeat, items[0].size)


def collect(top, block, n_ports, n_samples=None):
    """Runs ``top``. Without ``n_samples`` it must end by itself."""
    sinks = [blocks.vector_sink_c() for _ in range(n_ports)]
    for port, sink in enumerate(sinks):
        head = [blocks.head(gr.sizeof_gr_complex, n_samples)] if n_samples else []
        top.connect((block, port), *head, sink)
    enough = (lambda: all(len(sink.data()) == n_samples for sink in sinks)) if n_samples else None
    mmimo.run(top, timeout=TIMEOUT, poll=enough)
    return np.array([sink.data() for sink in sinks], np.complex64)


def uplink(frame, name="fixed", **options):
    top = gr.top_block()
    user = mmimo.pilot_injector(plan(name), frame, 1, n_frames=N_FRAMES, **options)
    top.connect(source(known(N_FRAMES * frame.n_uplink * frame.n_carriers)), user)
    return collect(top, user, 1)


def beacon(frame, first_frame):
    block = mmimo.beacon_source(frame, n_frames=N_FRAMES, first_frame=first_frame)
    return collect(gr.top_block(), block, 1)


def precoder(top, frame, method):
    block = mmimo.downlink_precoder(plan(), frame, M, method)
    for user, data in enumerate(known(K, N_FRAMES * frame.n_downlink_data * frame.n_carriers)):
        top.connect(source(data), (block, user))
    top.connect(source(known(N_FRAMES, *frame.shape(M, K))), (block, K))
    return block


def downlink(frame, method):
    top = gr.top_block()
    return collect(top, precoder(top, frame, method), M)


def downlink_noise():
    top, channel = gr.top_block(), mmimo.downlink_channel(plan(), FLAT, M, seed=SEED)
    for antenna, samples in enumerate(known(M, N_FRAMES * FLAT.n_samples)):
        top.connect(source(samples), (channel, antenna))
    top.connect(source(known(N_FRAMES, M, K)), (channel, M))
    return collect(top, channel, K)


def air(frame, name="fixed", **options):
    top = gr.top_block()
    users = mmimo.simulated_users(plan(name), frame, n_frames=N_FRAMES, seed=SEED)
    channel = mmimo.array_channel(plan(name), frame, M, seed=SEED, **options)
    for user in range(K):
        top.connect((users, user), (channel, user))
    return collect(top, channel, M)


def pattern(direction, constellation):
    block = mmimo.symbol_source(FLAT, K, direction, constellation, seed=SEED)
    return collect(gr.top_block(), block, K, 1300)[:, np.r_[:30, 990:1020, 1240:1270]]


def design(method, **options):
    made = mmimo.design_pilots([*GAINS, 0.1, 0.7], 3, 0.1, method=method, seed=SEED, **options)
    return np.array([made.pilots_at(index) for index in (0, 1, LATE_FRAME)])


def fading(model, *arguments):
    return getattr(mmimo, model)(GAINS, M, *arguments, seed=SEED).draw(N_FRAMES)


def mismatch():
    chains = mmimo.ChainMismatch(M, seed=SEED)
    return np.vstack([chains.transmit, chains.receive, chains.coupling().draw(1)[0]])


SIGNALS = {
    "uplink_flat": partial(uplink, FLAT),
    "uplink_ofdm": partial(uplink, OFDM),
    "uplink_ofdm_odd": partial(uplink, ODD),
    "uplink_ofdm_backed_off": partial(uplink, OFDM, full_scale=0.5),
    "uplink_hopping": partial(uplink, FLAT, "hopping", first_frame=LATE_FRAME),
    "uplink_ofdm_hopping": partial(uplink, OFDM, "hopping", first_frame=7),
    "uplink_preamble": partial(uplink, PREAMBLE, first_frame=1000),
    "uplink_ofdm_preamble": partial(uplink, EVERYTHING, "hopping", first_frame=LATE_FRAME),
    "beacon": partial(beacon, BEACON, 0),
    "beacon_ofdm": partial(beacon, EVERYTHING, LATE_FRAME),
    "downlink_flat": partial(downlink, FLAT, "rzf"),
    "downlink_ofdm": partial(downlink, OFDM, "zf"),
    "downlink_beacon": partial(downlink, BEACON, "mrt"),
    "downlink_noise": downlink_noise,
    "air_flat": partial(air, FLAT),
    "air_ofdm_multipath": partial(air, OFDM, "hopping", multipath=[1.0, 0.5]),
    "pattern_uplink": partial(pattern, "uplink", "qpsk"),
    "pattern_downlink": partial(pattern, "downlink", "16qam"),
    "design_optimal": partial(design, "optimal"),
    "design_hopping": partial(design, "optimal", hopping=True),
    "design_reuse": partial(design, "reuse"),
    "design_constant_modulus": partial(design, "constant_modulus"),
    "fading_rayleigh": partial(fading, "RayleighFading"),
    "fading_time_varying": partial(fading, "TimeVaryingFading", 0.05),
    "fading_scattering": partial(fading, "ScatteringFading", 40.0),
    "chain_mismatch": mismatch,
}


def host_record(address):
    """One record of a host that hears the same frame over and over."""
    top, host = gr.top_block(), mmimo.array_host(plan(), ODD, M, address)
    for antenna, samples in enumerate(known(M, ODD.n_samples)):
        top.connect(source(samples, repeat=True), (host, antenna))
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(address)
        mmimo.run(top, timeout=TIMEOUT, poll=lambda: bool(socket.poll(0)))
        return socket.recv(zmq.NOBLOCK)


def combined(address, record):
    """The symbols that a combiner detects in one record."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * TIMEOUT
        socket.bind(address)
        combiner = mmimo.array_combiner(plan(), ODD, [address])
        socket.recv()  # its subscription
        socket.send(record)
        return collect(gr.top_block(), combiner, K, ODD.n_uplink * ODD.n_carriers)
