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
    program = script("simulation", tmp_path)
    result = python(program, env={"DISPLAY": ""})
    theory = mmimo.design_pilots([0.7, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1], 4, 0.1).wsmse
    assert float(re.search(r"WSMSE (\S+) over 2000", result.stdout)[1]) == pytest.approx(
        theory, rel=0.02
    )
    sizes = "--antennas 128 --users 32 --pilots 32 --frames 20 --snr-db 20"
    result = python(program, *sizes.split(), env={"DISPLAY": ""})
    errors = np.array(re.search(r"\[(.*)\]", result.stdout, re.DOTALL)[1].split(), float)
    assert (result.returncode, len(errors)) == (0, 32)
    assert errors[[0, -1]] == pytest.approx([0.01 / 0.71, 0.01 / 0.11], rel=0.1)


def test_the_replay_equals_the_command(tmp_path):
    plans, frame = {0: small_plan(), 9: small_plan(1)}, mmimo.FrameFormat(4, 6)
    with mmimo.RecordingWriter(tmp_path / "a", 5, plan=plans[0], frame=frame) as writer:
        writer.add_plan(plans[9], 9)
        writer.write(received(plans, frame, 5, 0, 20))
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


WINDOW_DRIVER = """
import time
from PyQt5 import Qt
from {0} import {0}

application = Qt.QApplication([])
top = {0}()
top.start()
top.show()
plots = top.plots.widget

def until(done):
    deadline = time.monotonic() + 80
    while not done():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.02)

def settled():
    until(lambda start=top.plots.read().frames: top.plots.read().frames > start + 130)
    plots.refresh()
    return top.plots.read()
{1}
top.stop()
top.wait()
"""
LIVE_STEPS = """
top.pace.set_sample_rate(1e7)
good = settled()
assert good.error.mean() < 0.01 and good.profiles.shape[0] == 8 and not good.warnings
coded = 0.5 * 4 * 11 * 72 / top.frame.n_samples  # 16-QAM at rate 1/2, without headers
assert (0.75 * coded < good.goodput).all() and (good.goodput < 1.1 * coded).all()
assert "Mbit/s" in plots.summary.text()
top.set_overflow(10)
until(lambda: any("lost" in warned.text for warned in top.plots.read().warnings))
top.set_snr_db(0)
top.set_method("lmmse")
settled(), settled()
bad = settled()
assert bad.error.mean() > 0.05 and bad.goodput.sum() < good.goodput.sum() / 2
assert "noise" in " ".join(plots.warnings.item(n).text() for n in range(plots.warnings.count()))
"""
TUTORIAL_STEPS = """
assert settled().sinr.min() > 10 and "16 antennas, 8 users" in plots.summary.text()
assert [name for name, bars in plots.bars.items() if bars.plot.isVisible()] == ["sinr", "error"]
assert top.width() >= min(plots.width(), top.screen().availableGeometry().width())
"""


@pytest.mark.parametrize(
    ("name", "steps"),
    [("live", LIVE_STEPS), ("tutorial", TUTORIAL_STEPS)],
    ids=["live", "tutorial"],
)
def test_the_window_shows_the_link_and_follows_its_controls(tmp_path, name, steps):
    script(name, tmp_path)
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    result = python("-c", WINDOW_DRIVER.format(name, steps), cwd=tmp_path, env=env)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr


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
    assert all(
        len(block["asserts"]) > ("name_the_cause" in block["asserts"][0]) and block["documentation"]
        for block in described
    )
    result = python(
        ROOT / "tests/grc_blocks.py",
        yaml.safe_dump(NEEDED),
        one_wire,
        cwd=tmp_path,
        env={"HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"},
    )
    assert result.stdout.count("made") == len(blocks), result.stdout + result.stderr
