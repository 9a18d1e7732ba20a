import numpy as np

import mmimo
from flows import run, source
from gnuradio import blocks, gr
from mmimo.blocks.simulate import patient_reader
from mmimo.blocks.streams import frames

PLAN, FRAME = mmimo.design_pilots([1, 1], 2, 0.1), mmimo.FrameFormat(2)
H = np.ones((4, 256, 2), "c8")


def probe_with_a_slow_estimate():
    top, probe = gr.top_block(), mmimo.error_probe(PLAN, FRAME, 256)
    slow = blocks.throttle(H[0].nbytes, 2)
    slow.set_max_noutput_items(1)
    top.connect(source(H), slow, probe)
    top.connect(source(H), (probe, 1))
    run(top)
    return probe


def test_a_slow_station_loses_no_frame_though_the_backlog_is_full(monkeypatch):
    monkeypatch.setattr(frames, "MAX_BACKLOG_BYTES", H[0].nbytes)
    probe = probe_with_a_slow_estimate()
    assert (probe.frames, probe.counts["unpaired"]) == (4, 0)


def test_frames_are_still_dropped_for_a_partner_that_stays_away(monkeypatch):
    monkeypatch.setattr(frames, "MAX_BACKLOG_BYTES", H[0].nbytes)
    monkeypatch.setattr(patient_reader, "PARTNER_SECONDS", 0)
    top, probe = gr.top_block(), mmimo.error_probe(PLAN, FRAME, 256)
    endless = blocks.null_source(H[0].nbytes)
    top.connect(endless, blocks.skiphead(H[0].nbytes, 1 << 60), probe)
    top.connect(endless, (probe, 1))
    run(top, poll=lambda: probe.counts["unpaired"] > 0)
    assert probe.counts["unpaired"] and not probe.frames
