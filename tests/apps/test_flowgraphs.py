"""The shipped flowgraphs, compiled by grcc and run."""

import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import yaml

import mmimo
from grc_tools import compile_grc
from helpers import ROOT, python
from recorded import estimates, received, small_plan


def script(name, folder):
    return compile_grc(ROOT / f"apps/{name}.grc", folder)


def test_the_simulation_prints_its_error_and_ends(tmp_path):
    result = python(script("simulation", tmp_path), env={"DISPLAY": ""})
    theory = mmimo.design_pilots([0.7, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1], 4, 0.1).wsmse
    assert float(re.search(r"WSMSE (\S+) over 2000", result.stdout)[1]) == pytest.approx(
        theory, rel=0.02
    )


def test_the_replay_equals_the_command(tmp_path):
    plans, frame = {0: small_plan(), 9: small_plan(1)}, mmimo.FrameFormat(4, 6)
    with mmimo.RecordingWriter(tmp_path / "a", 8, plan=plans[0], frame=frame) as writer:
        writer.add_plan(plans[9], 9)
        writer.write(received(plans, frame, 8, 0, 20))
    result = python(script("replay", tmp_path), "--recording", "a", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert np.allclose(
        np.load(tmp_path / "H.npy"), estimates(mmimo.open_recording(tmp_path / "a"))[1]
    )


def test_the_host_feeds_the_combiner(tmp_path):
    address = f"ipc://{tmp_path}/host"
    scripts = script("array_host", tmp_path), script("array_combiner", tmp_path)
    host = subprocess.Popen([sys.executable, scripts[0], "--address", address])
    driver = f"""
import mmimo, array_combiner
top = array_combiner.array_combiner({address!r})
mmimo.run(top, timeout=60, poll=lambda: top.probe.frames > 300)
"""
    try:
        result = python("-c", driver, cwd=tmp_path)
        host.send_signal(signal.SIGINT)
        assert host.wait(30) == 0
    finally:
        host.kill()
    assert float(re.search(r"bit error rate (\S+),", result.stdout)[1]) < 0.03


LIVE_DRIVER = """
import time
from PyQt5 import Qt
import live

application = Qt.QApplication([])
top = live.live()
top.start()
if hasattr(top, "flowgraph_started"):  # the Function Probes of later GNU Radios wait for it
    top.flowgraph_started.set()
top.show()

def until(done):
    deadline = time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.02)

def error():
    until(lambda start=top.probe.seen: top.probe.seen > start + 700)
    top.probe.clear()
    until(lambda: top.probe.frames > 100)
    return top.probe.wsmse

assert error() < 0.03
top.set_overflow(10)
until(lambda: top.lost == 10)
top.set_method("lmmse")
assert error() > 0.35
top.set_snr_db(5)
until(lambda: top.station.controller.plan.noise_var > 0.2)
top.stop()
top.wait()
"""


def test_the_live_flowgraph_follows_its_controls(tmp_path):
    script("live", tmp_path)
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    result = python("-c", LIVE_DRIVER, cwd=tmp_path, env=env)
    assert result.returncode == 0, result.stderr


NEEDED = {
    "variable_mmimo_plan": {"gains": "[1, 0.5]", "n_pilots": "2"},
    "variable_mmimo_frame": {"n_uplink": "8", "n_downlink": "8", "guard": "2", "beacon": "True"},
    "mmimo_array_host": {"address": "tcp://127.0.0.1:*"},
    "mmimo_array_combiner": {"addresses": "['ipc://@mmimo-test-nobody']"},
    "mmimo_sigmf_sink": {"path": "new"},
    "mmimo_sigmf_source": {"path": str(ROOT / "tests/samples/recording_v1")},
    "mmimo_estimate_sink": {"path": "H.npy"},
}


@pytest.mark.parametrize("one_wire", ["none", "all"])
def test_each_blocks_description_makes_it_with_the_ports_that_it_shows(tmp_path, one_wire):
    described = [yaml.safe_load(path.read_text()) for path in (ROOT / "grc").rglob("*.yml")]
    blocks = {path.stem for path in (ROOT / "python/mmimo/blocks").rglob("*.py")} & set(dir(mmimo))
    blocks.remove("editor")
    assert {f"mmimo_{name}" for name in blocks} == {d["id"] for d in described if "value" not in d}
    assert all(block["asserts"] and block["documentation"] for block in described)
    result = python(
        ROOT / "tests/grc_blocks.py",
        yaml.safe_dump(NEEDED),
        one_wire,
        cwd=tmp_path,
        env={"HOME": str(tmp_path)},
    )
    assert result.stdout.count("made") == len(blocks), result.stdout + result.stderr
