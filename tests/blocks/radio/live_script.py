"""Receives from a radio that keeps real time, too slowly, and saves what it saw in seen.pickle.

The receiver is slow once it has found the radio to be live, or with ``always_slow`` from the start.
"""

import argparse
import ast
import pickle
import time
from pathlib import Path

from flows import Messages, Sink
from gnuradio import gr, mmimo
from mmimo.receiving.receiver import Receiver

RATE, SLOWNESS, OVERLOADED_FRAMES = 5e4, 2, 100
FRAME = mmimo.FrameFormat(2, 98, guard=50)
PLAN = mmimo.design_pilots([1e-2], 2, 1e-4)

parser = argparse.ArgumentParser()
parser.add_argument("--device")
parser.add_argument("--options", type=ast.literal_eval)
arguments = parser.parse_args()
options = arguments.options
always_slow, one_wire = options.pop("always_slow", False), options.get("one_wire")
top = gr.top_block()
radios = mmimo.usrp_array(arguments.device, 2, RATE, 3.5e9, **options)
receiver = mmimo.uplink_receiver(PLAN, FRAME, 2, timing="clock", **options)
receive, taken = Receiver.receive_pieces, []


def slowly(self, frames, **more):
    if always_slow or receiver.count("live"):
        time.sleep(SLOWNESS * len(frames.pilots) * FRAME.n_samples / RATE)
    if receiver.count("overload"):
        taken.extend(frames.pilots)
    return receive(self, frames, **more)


Receiver.receive_pieces = slowly
for port in range(1 if one_wire else 2):
    top.connect((radios, port), (receiver, port))
symbols, status = Sink(top, receiver, length=98), Messages(top, receiver)
mmimo.run(top, timeout=60, poll=lambda: len(taken) > OVERLOADED_FRAMES)
seen = {"frames": symbols.indices.tolist(), "status": status.all()}
Path("seen.pickle").write_bytes(pickle.dumps(seen))
