"""Records of version 3: what they cost, how they are read, and how a combiner comes to ask."""

import threading
import zlib

import numpy as np
import pytest

import mmimo
from damage import mutations
from helpers import ROOT, gaussian, qpsk, relative_error, simd_path
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from mmimo.hosts import sockets
from mmimo.hosts.combining import combine, gram_steps, make_records
from mmimo.hosts.gram_grid import all_nodes
from mmimo.hosts.records import Record, RecordFormat, RecordParser, crc32
from mmimo.waveform.delay_taps import DelayTaps

S, K, T = 300, 6, 8
FRAME = mmimo.FrameFormat(1, T, fft_size=512, cp_len=36, n_subcarriers=S)
WHOLE = RecordFormat(S, K, T, range(S))


def hosts_of(sizes, noise_var, n_taps, sent, rng):
    """The plan; and each host's record and step, for channels of ``n_taps`` fading taps."""
    plan, found = mmimo.design_pilots(np.ones(K), 1, noise_var, frame=FRAME), []
    profile = np.exp(-3 * np.arange(n_taps) / n_taps)
    for size in sizes:
        taps = gaussian(rng, 1, K, size, n_taps) * profile / np.linalg.norm(profile)
        h = DelayTaps(taps.astype("c8"), rng.integers(-1, 2, (1, K)), 320, S)
        data = h.dense() @ sent + noise_var**0.5 * gaussian(rng, 1, S, size, T)
        records = make_records(7, h, data, np.zeros((1, S, K)), plan)
        found.append((records[0], gram_steps(records, h, plan)[0]))
    return plan, found


def packed(layout, record):
    layout.pack(record, out := np.empty(layout.size, np.uint8))
    return out.tobytes()


def passed(layout, record):
    (found,) = RecordParser(layout).feed(packed(layout, record))
    return found


@pytest.mark.parametrize(
    ("sizes", "noise_var", "n_taps", "least", "most"),
    [
        ([16], 0.1, 12, 6, 12),
        ([16] * 4, 0.1, 24, 2, 5),
        ([16, 3], 1e-3, 24, 1, 4),
        ([3], 1e-5, 24, 1, 1),
        ([16], 0.1, 300, 1, 1),
    ],
)
def test_the_step_follows_the_delays_and_costs_nothing(sizes, noise_var, n_taps, least, most):
    rng = np.random.default_rng(0)
    sent = qpsk(rng, S, K, T)
    plan, hosts = hosts_of(sizes, noise_var, n_taps, sent, rng)
    assert all(least <= step <= most for _, step in hosts)

    def errors(records):
        symbols = combine(records, plan, "mmse").symbols[0].transpose(2, 0, 1)
        return (abs(symbols - sent).astype(float) ** 2).mean(axis=(0, 2))

    exact = errors([record for record, _ in hosts])
    thinned = errors([passed(WHOLE.with_step(step), record) for record, step in hosts])
    too_thin = errors([passed(WHOLE.with_step(5 * step), record) for record, step in hosts])
    assert 10 * np.log10(thinned / exact).max() < 0.02
    assert 10 * np.log10(too_thin / exact).max() > 0.1


@pytest.mark.parametrize("path", native.simd_paths())
def test_any_range_of_hosts_with_any_steps_gives_numpys_detector_on_any_workers(path):
    rng = np.random.default_rng(1)
    plan, hosts = hosts_of([4, 5, 6], 0.1, 3, qpsk(rng, S, K, T), rng)
    records = [record._replace(noise=rng.uniform(0.1, 1, S)) for record, _ in hosts]
    gram, matched = (
        sum(
            getattr(passed(RecordFormat(S, K, T), r), name) / r.noise[:, None, None]
            for r in records
        )
        for name in ("gram", "matched")
    )
    inverse = np.linalg.inv(gram + np.eye(K))
    wanted = inverse @ matched / np.einsum("skj,sjk->sk", inverse, gram)[..., None]
    for carriers in (range(S), range(1), range(141, 160), range(S - 17, S)):
        layouts = [RecordFormat(S, K, T, carriers, step) for step in (None, 2, 5)]
        parts = list(map(passed, layouts, records))
        with simd_path(path):
            symbols = combine(parts, plan, "mmse").symbols
            with using_workers(3):
                assert np.array_equal(combine(parts, plan, "mmse").symbols, symbols)
        assert relative_error(symbols[0].transpose(2, 0, 1), wanted[carriers]) < 1e-3


@pytest.mark.parametrize("path", native.simd_paths())
def test_the_crc_is_zlibs(path):
    data = memoryview(np.random.default_rng(2).bytes(5000))
    with simd_path(path):
        for part in (data[size % 7 :][:size] for size in (*range(400), 4096, 4990)):
            assert crc32(part) == native.crc32(np.frombuffer(part, np.uint8)) == zlib.crc32(part)


def ramp_record(frame=5):
    """Two users on 48 subcarriers, whose H^H H is the subcarrier's number times 1, 1j and 2."""
    gram = np.arange(48, dtype="c8")[:, None, None] * np.array([[1], [1j], [2]], "c8")
    return Record(frame, "a" * 16, np.full(48, 0.5), gram, np.ones((48, 2, 3), "c8"))


def test_a_stored_record_of_version_3_is_read_and_no_damaged_one():
    assert all_nodes(48, 4).tolist() == [
        0,
        1,
        3,
        6,
        10,
        14,
        18,
        22,
        24,
        25,
        29,
        33,
        37,
        41,
        44,
        46,
        47,
    ]
    stored = (ROOT / "tests/samples/host_record_v3.bin").read_bytes()
    layout = RecordFormat(48, 2, 3, range(16, 20), 1)
    assert stored == packed(layout.with_step(4), ramp_record())
    for damaged in mutations(stored, 300):
        *_, found = items = list(RecordParser(layout).feed(damaged + stored * 3))
        assert found.grid.nodes.tolist() == [3, 6, 10, 14, 18, 22, 24, 25, 29]
        for record in (item for item in items if isinstance(item, Record)):
            assert record.frame == 5 and np.array_equal(record.gram[:, 0, 0], found.grid.nodes)


@pytest.mark.parametrize(("offer", "n_combiners"), [(3, 2), (0, 1)])
def test_combiners_change_to_version_3_only_on_an_offer_and_lose_no_frame(
    monkeypatch, offer, n_combiners
):
    pack = RecordFormat.pack
    monkeypatch.setattr(RecordFormat, "pack", lambda *given: pack(*given[:3], offer))
    host, stopped = sockets.Publisher("tcp://127.0.0.1:*", (48, 2, 3)), threading.Event()
    layout, heard, frame = RecordFormat(48, 2, 3, range(48)), [], 0

    def listen(into):
        subscriber = sockets.Subscriber(host.address, layout, thinned=True)
        into.extend(item for item in subscriber.read(stopped) if item is not None)

    readers = []
    try:
        for _ in range(n_combiners):  # the second meets a host that already sends version 3
            heard.append([])
            readers.append(threading.Thread(target=listen, args=[heard[-1]]))
            readers[-1].start()
            while len(heard[-1]) < 40 or (offer and layout.topic in host._formats):
                assert not host.take_requests()
                host.send([ramp_record(frame), ramp_record(frame + 1)], [4, 2])
                frame += 2
                stopped.wait(0.005)
    finally:
        stopped.set()
        for reader in readers:
            reader.join()
    assert host.thins == bool(offer)
    for records in heard:
        assert set(np.diff([record.frame for record in records])) == {1}
        assert records[0].grid is None and (records[-1].grid is not None) == bool(offer)
