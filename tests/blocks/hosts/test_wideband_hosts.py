"""Wideband plans over several hosts and combiners, and a host that loses its power."""

import socket

import numpy as np
import pytest

import air
import mmimo
from flows import Sink, run
from gnuradio import blocks, gr
from helpers import ROOT, qpsk, relative_error
from mmimo.hosts import sockets
from mmimo.hosts.combining import make_records
from mmimo.hosts.records import RecordFormat, RecordParser
from mmimo.waveform.ofdm import demodulate
from mmimo.waveform.uplink import uplink_frames

FRAME = mmimo.FrameFormat(1, 3, fft_size=64, cp_len=8, n_subcarriers=48)
PLAN = mmimo.design_pilots([1, 0.5], 1, 0.01, frame=FRAME)


def test_combiners_of_ranges_together_give_the_symbols_of_one_host(monkeypatch):
    steps, send = set(), sockets.Publisher.send
    monkeypatch.setattr(
        sockets.Publisher, "send", lambda *given: [steps.update(given[2] or ()), send(*given)]
    )
    rng = np.random.default_rng(0)
    sent = [uplink_frames(PLAN, FRAME, k, 0, qpsk(rng, 1, 144)).ravel() for k in range(2)]
    heard = air.uplink(sent, air.rayleigh_taps(rng, 6, PLAN.gains, [1.0]))
    Y, data = np.split(demodulate(FRAME, heard[None]), [1], axis=3)
    h, error_var = mmimo.make_estimator(PLAN, 6).estimate(Y)
    symbols, sinr = mmimo.detect(h, data, PLAN, error_var)

    top, addresses = gr.top_block(), []
    for antennas in np.split(heard, 2):
        host = mmimo.array_host(PLAN, FRAME, 3, "tcp://127.0.0.1:*", timing="start")
        addresses.append(host.address)
        for port, samples in enumerate(antennas):
            source = blocks.vector_source_c(samples.tolist(), True)
            source.set_max_noutput_items(len(samples))
            top.connect(source, blocks.throttle(8, 100 * len(samples)), (host, port))
    sinks = {}
    for part in (None, (0, 17), (17, 31)):
        combiner = mmimo.array_combiner(PLAN, FRAME, addresses, deadline=30, subcarriers=part)
        sinks[part] = [Sink(top, (combiner, user)) for user in range(2)]
        sinks[part] += [Sink(top, (combiner, port), (2,), real=True) for port in (2, 3)]
    run(top, poll=lambda: all(own[2].block.nitems_read(0) > 40 for own in sinks.values()))
    assert min(steps) > 1
    for part, (*users, _, ratios) in sinks.items():
        first, count = part or (0, 48)
        found = np.array([user.data[90 * count : 93 * count].reshape(3, count) for user in users])
        assert relative_error(found.transpose(2, 0, 1), symbols[0, first : first + count]) < 1e-3
        wanted = sinr[0, first : first + count]
        assert ratios.data[30 * count : 31 * count] == pytest.approx(wanted, rel=1e-3)


def sample_record():
    h = np.exp(1j * np.arange(48 * 4 * 2).reshape(1, 48, 4, 2) ** 2 / 7).astype("c8")
    return h, make_records(5, h, h[..., [0, 1, 0]], np.zeros((1, 48, 2)), PLAN)[0]


def test_a_stored_record_of_version_2_is_read_and_both_versions_hold_the_gram_matrix():
    h, record = sample_record()
    gram = h[0].conj().swapaxes(1, 2) @ h[0]
    stored = (ROOT / "tests/samples/host_record_v2.bin").read_bytes()
    (found,) = RecordParser(RecordFormat(48, 2, 3, range(16, 20))).feed(stored)
    assert found.frame == 5 and found.noise == pytest.approx(0.01)
    assert relative_error(found.gram[..., 0], gram[16:20, [0, 0, 1], [0, 1, 1]]) < 1e-6
    assert relative_error(found.matched, gram[16:20][..., [0, 1, 0]]) < 1e-6
    layout = RecordFormat(48, 2, 3)
    layout.pack(record, packed := np.empty(layout.size, np.uint8))
    assert relative_error(next(RecordParser(layout).feed(packed.data)).gram, gram) < 1e-6


@pytest.mark.parametrize("subcarriers", [(48, 1), (40, 9), (0, 0), 5, (1, 2, 3)])
def test_subcarriers_outside_the_frame_are_refused(subcarriers):
    with pytest.raises(ValueError, match="subcarriers"):
        mmimo.array_combiner(PLAN, FRAME, ["ipc://@mmimo-test-nobody"], subcarriers=subcarriers)


def test_a_host_that_lost_power_rejoins(monkeypatch):
    """Its old connection is neither closed nor answered, and the new host has the same port."""
    monkeypatch.setattr(sockets, "LEAST_SILENCE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        top, combiner = gr.top_block(), mmimo.array_combiner(PLAN, FRAME, [address])
        dead, _ = listener.accept()
    users = [Sink(top, (combiner, user)) for user in range(2)]
    host, record = sockets.Publisher(address, (48, 2, 3)), sample_record()[1]
    frames = iter(range(1 << 20))

    def poll():
        host.take_requests()
        host.send([record._replace(frame=next(frames))])
        return users[0].block.nitems_read(0) > 0

    with dead:
        mmimo.run(top, timeout=20, poll=poll)  # ZeroMQ alone would give up on it after 30 s
    assert combiner.count("host_silent") >= 1
