import json
import time

import numpy as np
import pmt
import pytest

import mmimo
from flows import Messages, Sink, feed, post, run, tag, time_tags
from gnuradio import blocks, gr
from helpers import gaussian, python
from mmimo.blocks.streams.plan_follower import plan_message
from recorded import small_plan, write_sigmf

AIR = gaussian(np.random.default_rng(0), 3, 500)


def record(path, streams=AIR, tags=None, messages=(), **options):
    top, sink = gr.top_block(), mmimo.sigmf_sink(path, len(streams), **options)
    feed(top, sink, streams, tags, [37, 500, 64][: len(streams)])
    for message in messages:
        post(sink, "plan", message)
    run(top)
    return sink


def play(path, **options):
    top, source = gr.top_block(), mmimo.sigmf_source(path, **options)
    ports = [Sink(top, (source, m)) for m in range(source.recording.n_antennas)]
    status, plans = Messages(top, source), Messages(top, source, port="plan")
    run(top)
    return ports, status, plans


def radio_tags(offset, seconds, fraction, rate, frequency):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    numbers = {"rx_rate": rate, "rx_freq": frequency}
    return [tag(offset, "rx_time", value)] + [
        tag(offset, key, pmt.from_double(number)) for key, number in numbers.items()
    ]


@pytest.mark.parametrize("raw_buffers", ["1", "0"])
def test_tags_come_back_bit_for_bit_at_unix_time(tmp_path, monkeypatch, raw_buffers):
    monkeypatch.setenv("MMIMO_RAW_BUFFERS", raw_buffers)
    rate, start = 200e6 / 7, 0.123456785
    events = [
        (0, 1_800_000_000, start, rate, 3.5e9),
        (100, 1_800_000_000, start + 101 / rate, rate, 3.5e9),  # one sample is lost
        (200, 1_800_000_000, start + 201 / rate, rate, 2.4e9 + 0.25),
        (300, 1_800_000_007, 0.999999995, rate, 2.4e9 + 0.25),
        (400, 1_800_000_009, 0.5, 1e6, 2.4e9 + 0.25),
    ]
    tags = [[t for e in events for t in radio_tags(*e[:4], e[4] + m)] for m in range(3)]
    record(tmp_path / "a", tags=tags)
    for m, port in enumerate(play(tmp_path / "a")[0]):
        assert np.array_equal(port.data, AIR[m])
        assert port.tags("rx_time") == [(e[0], e[1:3]) for e in events]
        assert port.tags("rx_rate") == [(e[0], e[3]) for e in events]
        assert port.tags("rx_freq") == [(e[0], e[4] + m) for e in events]
        assert [offset for offset, _ in port.tags("retune")] == [200, 400]


def test_ports_are_aligned_though_further_apart_than_a_buffer(tmp_path):
    air, late = gaussian(np.random.default_rng(1), 2, 20_100), 20_003
    record(tmp_path / "a", [air[0], air[1, late:]], [time_tags(0, 5), time_tags(0, 5 + late)])
    recording = mmimo.open_recording(tmp_path / "a")
    assert np.array_equal(recording.read(), air[:, late:])
    assert [segment.tick for segment in recording.segments] == [5 + late]


def test_streams_without_tags_come_back_without_tags(tmp_path):
    record(tmp_path / "a", frame=mmimo.FrameFormat(4))
    assert mmimo.open_recording(tmp_path / "a").timing == "start"
    ports, status, _ = play(tmp_path / "a")
    assert np.array_equal([port.data for port in ports], AIR)
    assert not ports[0].block.tags()
    assert not status.all()


def test_a_retune_tag_is_kept_without_a_clock(tmp_path):
    record(tmp_path / "a", tags=[[tag(90, "retune", pmt.PMT_T)], [], []])
    assert play(tmp_path / "a")[0][0].tags("retune") == [(90, True)]


def test_each_announcement_is_stored_once_and_keeps_its_id(tmp_path):
    plan, other = small_plan(0), small_plan(1)
    messages = [plan_message(other, 5, "a"), plan_message(plan, 9, 1 << 40)] * 20
    misfit = plan_message(mmimo.design_pilots([1.0, 1.0], 4, 0.1), 12)
    sink = record(tmp_path / "a", messages=[*messages, misfit], plan=plan)
    assert sink.counts["plan_refused"] == 1
    published = play(tmp_path / "a")[2].all()
    assert [(m["start_frame"], m["plan_id"]) for m in published] == [(5, "a"), (9, 1 << 40)]
    assert json.loads(published[0]["plan"])["gains"] == other.gains.tolist()


def test_gaps_of_other_tools_become_time_tags(tmp_path):
    captures = [{"global_index": 10}, {"sample_start": 100, "global_index": 1500}]
    path = write_sigmf(tmp_path / "a", AIR, captures)
    assert play(path, sample_rate=1000)[0][2].tags("rx_time") == [(0, (0, 0.01)), (100, (1, 0.5))]
    assert play(path)[0][2].tags("rx_time") == [(0, (10, 0.0)), (100, (1500, 0.0))]
    with pytest.raises(ValueError, match="n_antennas is 2, but the recording has 3"):
        mmimo.sigmf_source(path, 2)


def test_a_cut_file_is_played_with_a_warning_and_an_empty_one_ends(tmp_path):
    path = write_sigmf(tmp_path / "a", AIR.T.tobytes()[:-3], num_channels=3)
    ports, status, _ = play(path)
    assert np.array_equal(ports[1].data, AIR[1, :-1])
    assert "cut short" in status.events("recording")[0]["text"]
    assert len(play(write_sigmf(tmp_path / "b", b""))[0][0].data) == 0


def test_integers_that_clip_are_reported(tmp_path):
    sink = record(tmp_path / "a", datatype="ci16_le")
    assert sink.counts["clipped"] == np.sum(abs(AIR.view("f4")) > 1)


def test_a_recording_is_replaced_only_when_told_and_an_input_never(tmp_path):
    record(tmp_path / "a")
    with pytest.raises(ValueError, match="exists"):
        mmimo.sigmf_sink(tmp_path / "a.sigmf-meta", 3)
    top, sink = gr.top_block(), mmimo.sigmf_sink(tmp_path / "a", 3, overwrite=True)
    source = mmimo.sigmf_source(tmp_path / "a")
    for port in range(3):
        top.connect((source, port), (sink, port))
    with pytest.raises(mmimo.BlockError, match="in use"):
        run(top)
    stock = blocks.file_source(8, str(tmp_path / "a.sigmf-data"), False)
    with pytest.raises(ValueError, match="in use"):
        mmimo.sigmf_sink(tmp_path / "a", 3, overwrite=True)
    del stock
    assert np.array_equal(mmimo.open_recording(tmp_path / "a").read(), AIR)
    record(tmp_path / "a", 2 * AIR, overwrite=True)
    assert np.array_equal(mmimo.open_recording(tmp_path / "a").read(), 2 * AIR)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_second_run_makes_a_second_recording(tmp_path):
    top = gr.top_block()
    sink = mmimo.sigmf_sink(tmp_path / "copy", 1)
    top.connect(mmimo.sigmf_source(write_sigmf(tmp_path / "a", AIR[:1])), sink)
    for name in ("copy", "copy-2"):
        run(top)
        assert sink.path == tmp_path / f"{name}.sigmf-meta"
        assert np.array_equal(mmimo.open_recording(sink.path).read(), AIR[:1])


def test_unlock_which_empties_the_buffers_starts_a_new_recording(tmp_path):
    top, sink = gr.top_block(), mmimo.sigmf_sink(tmp_path / "a", 1)
    ramp = blocks.vector_source_c(np.arange(1000.0).tolist(), True)
    top.connect(ramp, blocks.throttle(8, 1e6), sink)

    def wait_for_samples(name):
        data, deadline = tmp_path / f"{name}.sigmf-data", time.monotonic() + 60
        while not (data.exists() and data.stat().st_size) and time.monotonic() < deadline:
            time.sleep(0.01)

    top.start()
    try:
        wait_for_samples("a")
        top.lock()
        top.unlock()
        wait_for_samples("a-2")
    finally:
        top.stop()
        top.wait()
    for name in ("a", "a-2"):
        recording = mmimo.open_recording(tmp_path / name)
        assert recording.n_samples and not recording.warnings
        assert (np.diff(recording.read()[0].real) % 1000 == 1).all()


def test_a_full_disk_ends_the_run_and_leaves_the_earlier_recording(tmp_path):
    record(tmp_path / "a")
    script = """
import resource, sys, mmimo
from gnuradio import blocks, gr
top = gr.top_block()
top.connect(blocks.null_source(8), mmimo.sigmf_sink(sys.argv[1], 1, overwrite=True))
resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_001, 3_000_001))
mmimo.run(top, timeout=60)
"""
    done = python("-c", script, tmp_path / "a")
    assert done.returncode == 1
    assert "File too large" in done.stderr
    assert "a.partial.sigmf-data" in done.stderr
    assert np.array_equal(mmimo.open_recording(tmp_path / "a").read(), AIR)
    assert mmimo.open_recording(tmp_path / "a.partial").n_samples > 300_000
