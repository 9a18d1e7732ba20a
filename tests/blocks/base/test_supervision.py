"""Faults, Ctrl-C and lifetimes: whatever happens, the run ends and says why."""

import fcntl
import os
import signal
import struct
import subprocess
import sys
import termios

import pytest

import mmimo
from flows import run
from gnuradio import blocks, gr
from helpers import python

PROGRAM = """
import gc
from gnuradio import blocks, gr, mmimo

plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.1), mmimo.FrameFormat(2)
top = gr.top_block()

def build(parent, estimator):
    parent.connect(
        mmimo.pilot_injector(plan, frame, 0, n_frames={n_frames}),
        mmimo.frame_gatherer(frame, 1),
        estimator,
        blocks.null_sink(16),
    )

def faulty():
    estimator = mmimo.channel_estimator(plan, frame, 1)
    estimator.process_frames = lambda *_: 1 / 0
    return estimator

class Foreign(gr.hier_block2):
    def __init__(self, estimator):
        super().__init__("foreign", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        build(self, estimator)
"""


def endless(hook=None):
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.1), mmimo.FrameFormat(2)
    top, estimator = gr.top_block(), mmimo.channel_estimator(plan, frame, 1)
    if hook:
        setattr(estimator, hook, lambda *_: 1 / 0)
    source, gatherer = mmimo.pilot_injector(plan, frame, 0), mmimo.frame_gatherer(frame, 1)
    top.connect(source, gatherer, estimator, blocks.null_sink(16))
    return top


@pytest.mark.parametrize("hook", ["begin", "needs", "process_frames"])
def test_a_fault_ends_the_run_with_its_cause(hook):
    top = endless(hook)
    top.connect(blocks.null_source(1), blocks.null_sink(1))  # this part would never end
    with pytest.raises(mmimo.BlockError, match=r"channel_estimator.*division by zero") as caught:
        run(top)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_fault_while_stopping_is_raised():
    with pytest.raises(mmimo.BlockError):
        run(endless("end"), poll=lambda: True)


def test_a_fault_elsewhere_leaves_this_flowgraph_alone_until_its_time_out():
    other = endless("process_frames")
    other.start()
    with pytest.raises(TimeoutError):
        mmimo.run(endless(), timeout=0.3)
    other.stop()
    other.wait()


@pytest.mark.parametrize(
    "ending",
    [
        "build(top, faulty()); mmimo.supervise(top); top.run()",
        "top.connect(Foreign(faulty())); mmimo.run(top)",
    ],
)
def test_a_program_with_a_fault_exits_with_1(ending):
    result = python("-c", PROGRAM.format(n_frames=0) + ending)
    assert result.returncode == 1
    assert "division by zero" in result.stderr


@pytest.mark.parametrize("wiring", ["build(top, {})", "top.connect(Foreign({}))"])
def test_blocks_without_a_reference_stay_alive(wiring):
    lines = wiring.format("mmimo.channel_estimator(plan, frame, 1)"), "gc.collect(); top.run()"
    result = python("-c", PROGRAM.format(n_frames=5000) + "\n".join(lines) + "; print('ended')")
    assert (result.returncode, result.stdout) == (0, "ended\n")


def test_ctrl_c_stops_the_command_cleanly():
    words = [sys.executable, "-m", "mmimo", "simulate", "--antennas", "8", "--frames", "1000000000"]
    screen, terminal = os.openpty()  # only a terminal gets the progress bar
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with subprocess.Popen(words, stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while shown.count(b"simulating") < 3:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            while not shown.endswith(b"mmimo: interrupted\r\n"):
                shown += os.read(screen, 4096)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(screen)
    assert b"Traceback" not in shown
