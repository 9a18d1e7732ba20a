"""Sends beacons and receives on the radios of --device, and saves what it saw in seen.pickle.

With an fft_size among the options, it calibrates instead.
"""

import argparse
import ast
import logging
import pickle
import sys
import time
from pathlib import Path

import numpy as np
import pmt

from gnuradio import blocks, gr, mmimo, uhd

parser = argparse.ArgumentParser()
parser.add_argument("--device")
parser.add_argument("--options", type=ast.literal_eval)
arguments = parser.parse_args()
logging.basicConfig(level=logging.INFO)
options = {"n_antennas": 2, "sample_rate": 1e6, "frequency": 3.5e9, **arguments.options}
top, rate, frame = (
    gr.top_block(),
    options["sample_rate"],
    mmimo.FrameFormat(1, guard=40, beacon=True),
)

if "fft_size" in options:
    frame = mmimo.FrameFormat(1, fft_size=options.pop("fft_size"))
    mmimo.usrp_array(arguments.device, **options).calibrate(frame).save("calibration.json")
    sys.exit()
if options.pop("stock", False):
    streams = uhd.stream_args(cpu_format="fc32", channels=[0, 1])
    source = uhd.usrp_source(arguments.device, streams)
    sink = uhd.usrp_sink(arguments.device, streams, "packet_len")
    for radio in (source, sink):
        radio.set_samp_rate(rate)
        for channel in (0, 1):
            radio.set_center_freq(options["frequency"], channel)
    mmimo.prepare_radios([source, sink][: options["n_prepared"]], rate, "external")
    seen = {}
else:
    source = sink = mmimo.usrp_array(arguments.device, **options)
    seen = {"settings": source.settings}
    top.msg_connect(source, "status", blocks.message_debug(), "store")


def clock():
    seconds = sink.get_time_now().get_real_secs()
    seen.setdefault("clock_delay", time.monotonic() - started)
    return seconds


def unwired(count, make):
    """The ends of the radios' ports, through a stock block if they share one wire."""
    if not options.get("one_wire"):
        return [(source if make is blocks.vector_to_streams else sink, m) for m in range(count)]
    between = make(size, count)
    top.connect(*((source, between) if make is blocks.vector_to_streams else (between, sink)))
    return [(between, port) for port in range(count)]


sample_format = options.get("sample_format", "fc32")
integers, size = sample_format == "sc16", {"fc32": 8, "sc16": 4}[sample_format]
stores = []
for output in unwired(options["n_antennas"], blocks.vector_to_streams):
    stores.append(blocks.vector_sink_s(2) if integers else blocks.vector_sink_c())
    top.connect(output, blocks.head(size, 1000), stores[-1])
if options.get("n_transmit"):
    beacon = mmimo.beacon_source(
        frame,
        amplitude=0.25 if integers else 1,
        n_frames=3,
        burst=True,
        sample_rate=rate,
        clock=clock,
        sample_format=sample_format,
    )
    top.msg_connect(sink, "async_msgs", beacon, "async_msgs")
    first, *others = unwired(options["n_transmit"], blocks.streams_to_vector)
    top.connect(beacon, first)
    for gain, other in enumerate(others, start=2):
        louder = blocks.multiply_const_ss(gain, 2) if integers else blocks.multiply_const_cc(gain)
        top.connect(beacon, louder, blocks.tag_gate(size), other)
started = time.monotonic()
mmimo.run(top, timeout=50)

seen["samples"] = np.array([store.data() for store in stores])
seen["tags"] = [{str(t.key): pmt.to_python(t.value) for t in store.tags()} for store in stores]
seen["time"] = source.get_time_now().get_real_secs()
Path("seen.pickle").write_bytes(pickle.dumps(seen))
