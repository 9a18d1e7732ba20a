"""The stored format, and what damage does to it."""

import hashlib
import math
import operator
import os
import zlib

import numpy as np
import pytest
from scipy.linalg import hadamard

import mmimo
from helpers import ROOT, gaussian
from mmimo.packets import records
from mmimo.packets.packet_queue import PacketQueue
from mmimo.packets.reassembly import make_reassembler
from mmimo.packets.schemes import BY_NAME

ROUNDS = int(os.environ.get("MMIMO_FUZZ", "1"))
SAMPLE = ROOT / "tests/samples/packets_v1.npz"
FRAMES = {
    "flat": mmimo.FrameFormat(2, 50),
    "ofdm": mmimo.FrameFormat(1, 22, fft_size=64, n_subcarriers=48),
}


def sample_packets(frame):
    return [hashlib.shake_128(bytes([n])).digest(frame.n_carriers * n + n) for n in range(1, 12)]


def sample_symbols(frame):
    """A superframe under each scheme in turn, and then idle ones."""
    encoder = mmimo.PacketEncoder(frame, 5, "qpsk-1/2", mmimo.fec_codec())
    for packet in sample_packets(frame):
        encoder.put(packet)
    size, parts = encoder.superframe.n_frames, []
    for number, scheme in enumerate([*BY_NAME.values(), *[BY_NAME["64qam-3/4"]] * 2]):
        encoder.scheme = scheme
        parts.append(encoder.symbols(number * size, size))
    return np.concatenate(parts)


@pytest.mark.parametrize("name", FRAMES)
def test_version_1_is_still_written_and_read(name):
    frame, stored = FRAMES[name], np.load(SAMPLE)[name]
    np.testing.assert_allclose(sample_symbols(frame), stored, atol=1e-6)
    decoder = mmimo.PacketDecoder(frame, [5], mmimo.fec_codec())
    decoded = decoder.decode(0, stored[:, None], np.full((len(stored), 1, frame.n_carriers), 1e3))
    assert [packet.data for packet in decoded.packets] == sample_packets(frame)
    assert decoded.events == []


def test_a_superframe_is_what_the_manual_says():
    """docs/packets.md, followed by hand: user 2, 16qam-3/4, 2 frames of 5 by 14 symbols."""
    payload, rows, columns, n_header, m = b"by the book", 5, 28, 16, 4
    n, fields = rows * columns, bytes([0xA1, 0, len(payload), 0, 0, 0])
    prefix = bytes([0, 2]) + fields
    mask = hashlib.shake_128(b"gr-mmimo payload").digest(1 << 17)[zlib.crc32(prefix) >> 16 :]
    record = fields + bytes([zlib.crc32(prefix) & 255, *map(operator.xor, payload, mask)])
    record += zlib.crc32(prefix + payload).to_bytes(4, "big")
    bits = np.unpackbits(np.frombuffer(record.ljust(45, b"\0"), np.uint8))  # 488 of 496 places
    taps = [[int(digit) for digit in f"{octal:07b}"] for octal in (0o133, 0o171)]
    mother = np.ravel([np.convolve(bits, tap) % 2 for tap in taps], "F")
    coded = mother[np.resize([1, 1, 1, 0, 0, 1], len(mother)) > 0]
    header = [j * columns // n_header for j in range(n_header)]
    free = [j for c in range(columns) for j in range(c, n, columns) if j not in header]
    f = len(free)
    stride = next(s for s in range(int(f * (5**0.5 - 1) / 2), f) if math.gcd(s, f) == 1)
    scrambler = np.frombuffer(hashlib.shake_128(b"gr-mmimo packets 2").digest(n), np.uint8)
    labels = scrambler & 15
    for i in range(f * m):
        labels[free[i * stride % f]] ^= int(coded[i % len(coded)]) << (i % f + i // f) % m
    levels, signs = np.array([-3, -1, 3, 1]) / 10**0.5, np.array([-1, 1]) / 2**0.5
    symbols = levels[labels & 3] + 1j * levels[labels >> 2]
    cover = signs[scrambler[header] & 1] + 1j * signs[scrambler[header] >> 1 & 1]
    symbols[header] = cover * hadamard(16)[5]

    frame = mmimo.FrameFormat(1, 5, fft_size=16, n_subcarriers=14)
    encoder = mmimo.PacketEncoder(frame, 2, "16qam-3/4", mmimo.fec_codec())
    encoder.put(payload)
    expected = symbols.reshape(5, 2, 14).swapaxes(0, 1).reshape(2, -1)
    np.testing.assert_allclose(encoder.symbols(0, 2), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_damaged_bytes_give_no_wrong_packet_and_an_exact_count(seed):
    rng = np.random.default_rng(seed)
    size, queue, reassembler = int(rng.choice([13, 40, 700])), PacketQueue(1), make_reassembler(1)
    nested = b"".join(records.make_record(1, n, b"not a packet") for n in range(8))
    kinds = [lambda n: rng.bytes(n), bytes, lambda n: b"\xa1" * n, lambda n: (nested * 9)[:n]]
    sent = [kinds[rng.integers(4)](int(rng.integers(1, 2 * size))) for _ in range(300)]
    assert all(queue.put(packet) for packet in sent)
    got, spoilt = [], set()
    while queue:
        first = queue.n_sent
        data, fate = bytearray(queue.take(size)), rng.integers(20)
        if fate < 5:
            spoilt |= set(range(first, queue.n_begun))
        if fate == 0:
            reassembler.interrupt()
        elif fate > 1:  # 1 vanishes without a trace
            if fate == 2:
                at = int(rng.integers(size - 2))
                data[at : at + 3] = rng.bytes(3)
            got += reassembler.feed({3: rng.bytes(size), 4: bytes(size)}.get(fate, bytes(data)))
    reassembler.interrupt()
    reassembler.feed(queue.idle_record())
    numbers = [number for number, _ in got]
    assert all(packet == sent[number] for number, packet in got) and numbers == sorted(set(numbers))
    assert set(range(300)) - spoilt <= set(numbers)
    assert 0 < reassembler.n_lost == 300 - len(got)


def test_endless_false_delimiters_take_bounded_memory_and_hold_up_no_packet():
    openings = [records.make_record(0, 7, bytes(65535))[:7]] * 100
    reassembler = make_reassembler(0)
    for _ in range(100):
        assert reassembler.feed(b"".join(openings)) == []
    assert 0 < reassembler.n_open <= 4
    assert reassembler.feed(records.make_record(0, 0, b"true")) == [(0, b"true")]


def test_sequence_numbers_wrap_and_restart():
    reassembler, top = make_reassembler(0), records.SEQUENCE_NUMBERS
    for number in (top - 2, top - 1, top + 1):
        reassembler.feed(records.make_record(0, number, b"x"))
    assert (reassembler.n_lost, reassembler.n_restarts) == (top - 2 + 1, 0)
    assert reassembler.feed(records.make_record(0, 1, b"again")) == [(1, b"again")]
    assert (reassembler.n_lost, reassembler.n_restarts) == (top, 1)


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
@pytest.mark.parametrize("name", FRAMES)
def test_wrong_headers_noise_and_nans_spoil_only_their_superframes(name, seed):
    frame, rng, codec = FRAMES[name], np.random.default_rng(seed), mmimo.fec_codec()
    encoder = mmimo.PacketEncoder(frame, 0, str(rng.choice(list(BY_NAME))), codec)
    layout, other = encoder.superframe, mmimo.PacketEncoder(frame, 1, "qpsk-1/2", codec)
    length = layout.code_word(encoder.scheme).n_bytes - records.OVERHEAD_BYTES
    sent = [rng.bytes(length) for _ in range(40)]  # one in each superframe
    assert all(encoder.put(packet) and other.put(packet) for packet in sent)
    good, foreign = (e.symbols(0, 42 * layout.n_frames)[:, None] for e in (encoder, other))
    grids, fates = layout.from_frames(good).reshape(42, -1), rng.integers(14, size=40)
    sinr = np.full((42, layout.n_frames, 1, frame.n_carriers), 1e4)
    for number, fate in enumerate(fates):
        if fate == 0:
            grids[number, layout.header] *= layout.header_words[rng.integers(1, 16)]
        elif fate == 1:
            grids[number] = gaussian(rng, layout.n_symbols) * 10.0 ** rng.integers(-30, 30)
        elif fate == 2:
            grids[number] = rng.choice([0, np.nan, np.inf])
        elif fate == 3:
            sinr[number] = rng.choice([0, np.nan, -1])
        elif fate == 4:
            grids[number] = layout.from_frames(foreign)[number].ravel()
    decoder = mmimo.PacketDecoder(frame, [0], codec)
    decoded = decoder.decode(0, layout.to_frames(grids)[:, None], np.concatenate(sinr))
    assert [p.data for p in decoded.packets] == [sent[n] for n in np.flatnonzero(fates > 4)]
    assert sum(event.count for event in decoded.events) == (fates <= 4).sum()


def test_the_header_holds_well_below_what_packets_need():
    frame, rng, codec = mmimo.FrameFormat(1, 128), np.random.default_rng(0), mmimo.fec_codec()
    decoder = mmimo.PacketDecoder(frame, [0], codec)
    symbols = mmimo.PacketEncoder(frame, 0, "qpsk-1/2", codec).symbols(0, 2000)[:, None]
    symbols = symbols * np.exp(0.5j) + gaussian(rng, *symbols.shape)
    assert (decoder._demodulator.run(0, symbols, np.ones((2000, 1, 1))).words == 9).mean() > 0.99


def test_another_version_and_an_absent_user_are_named_once_and_an_inactive_one_never(monkeypatch):
    frame, codec = mmimo.FrameFormat(1, 128), mmimo.fec_codec()
    symbols = gaussian(np.random.default_rng(0), 80, 3, 128)
    with monkeypatch.context() as later:
        later.setattr(records, "MARK", 0xA2)
        symbols[:, 0] = mmimo.PacketEncoder(frame, 0, "qpsk-1/2", codec).symbols(0, 80)
    decoder = mmimo.PacketDecoder(frame, range(3), codec)
    events = decoder.decode(0, symbols, np.tile([[100.0], [1], [0]], (80, 1, 1))).events
    found = [(event.event, event.user) for event in events + decoder.finish().events]
    assert found == [("unknown_format", 0), ("undecodable", 1)]
