"""Senders and recorders with ``sample_format="sc16"``, against the same with floats."""

import numpy as np
import pytest

import mmimo
from flows import feed, run, source, time_tags
from gnuradio import blocks, gr
from helpers import gaussian, qpsk
from mmimo.recordings import RecordingWriter

FRAME = mmimo.FrameFormat(
    1, 2, n_downlink=3, n_training=1, guard=2, fft_size=64, cp_len=8, beacon=True
)
PLAN = mmimo.design_pilots([1, 0.5], 1, 0.01, frame=FRAME)
BURSTS = {"burst": True, "sample_rate": 1e6, "pad_bursts": True}


def output_of(top, block, sample_format, n_ports=1, n_lanes=1):
    """Runs, and returns the parts, (ports, any), and the tags of port 0."""
    integers = sample_format == "sc16"
    make = blocks.vector_sink_s if integers else blocks.vector_sink_f
    sinks = [make(2 * n_lanes) for _ in range(n_ports // n_lanes)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    run(top)
    tags = [(tag.offset, str(tag.key), str(tag.value)) for tag in sinks[0].tags()]
    return np.array([sink.data() for sink in sinks], "f4"), sorted(tags)


def injector(sample_format, **options):
    top = gr.top_block()
    block = mmimo.packet_sender(PLAN, FRAME, 1, n_frames=4, sample_format=sample_format, **options)
    return output_of(top, block, sample_format)


def precoder(sample_format, one_wire=False, **options):
    top, rng = gr.top_block(), np.random.default_rng(0)
    options |= {"sample_format": sample_format, "one_wire": one_wire and "antennas"}
    block = mmimo.downlink_precoder(PLAN, FRAME, 3, total_power=2, **options)
    feed(top, block, qpsk(rng, 2, 4 * 2 * FRAME.n_carriers))
    top.connect(source(gaussian(rng, 4, FRAME.n_carriers, 3, 2)), (block, 2))
    found = output_of(top, block, sample_format, 3, 3 if one_wire else 1)
    assert block.counts["clipped"]
    return found


def synced(sample_format, **options):
    top = gr.top_block()
    beacon = mmimo.beacon_source(FRAME, amplitude=0.5, n_frames=60, sample_format=sample_format)
    block = mmimo.synced_packet_sender(
        PLAN, FRAME, 0, n_frames=3, lead=1e-3, sample_format=sample_format, **options
    )
    top.connect(beacon, block)
    return output_of(top, block, sample_format)


@pytest.mark.parametrize(
    ("sender", "options"),
    [
        (injector, {}),
        (injector, BURSTS),
        (precoder, BURSTS),
        (precoder, {"one_wire": True, "workers": 3}),
        (synced, {}),
    ],
)
def test_a_sender_gives_the_codes_of_its_floats_at_a_full_scale_of_one(sender, options):
    (codes, tags), (floats, wanted) = (
        sender("sc16", **options),
        sender("fc32", full_scale=1, **options),
    )
    assert abs(floats).max() > 0.1 and tags == wanted
    assert abs(codes - 32767 * floats).max() < (1 if sender is synced else 0.51)


def test_a_full_scale_beyond_the_integers_is_refused():
    with pytest.raises(ValueError, match="full_scale is 2; with sample_format 'sc16'"):
        mmimo.pilot_injector(PLAN, FRAME, 0, full_scale=2, sample_format="sc16")


@pytest.mark.parametrize(("datatype", "n_lanes"), [("ci16_le", 1), ("ci16_le", 2), ("cf32_le", 1)])
def test_every_code_is_recorded_and_played_as_it_is(tmp_path, datatype, n_lanes):
    codes = np.arange(-32768, 32768).reshape(2 // n_lanes, -1)
    top, options = gr.top_block(), {"sample_format": "sc16", "one_wire": n_lanes > 1}
    sink = mmimo.sigmf_sink(tmp_path / "run", 2, datatype=datatype, **options)
    for port, own in enumerate(codes.tolist()):
        top.connect(blocks.vector_source_s(own, False, 2 * n_lanes, time_tags(0, 5)), (sink, port))
    run(top)
    if datatype == "ci16_le":
        stored = np.fromfile(tmp_path / "run.sigmf-data", "<i2").reshape(-1, len(codes), 2)
        np.testing.assert_array_equal(stored.swapaxes(0, 1).reshape(codes.shape), codes)
    player = mmimo.sigmf_source(tmp_path / "run", **options)
    np.testing.assert_array_equal(output_of(gr.top_block(), player, "sc16", 2, n_lanes)[0], codes)
    assert not sink.counts and not player.counts


def test_a_recording_that_is_too_loud_for_integers_is_named(tmp_path):
    with RecordingWriter(tmp_path / "loud", 1) as writer:
        writer.write([[0.5, 3 - 3j]])
    player = mmimo.sigmf_source(tmp_path / "loud", sample_format="sc16")
    assert output_of(gr.top_block(), player, "sc16")[0].tolist() == [[16384, 0, 32767, -32768]]
    assert player.counts == {"clipped": 1}
