"""The release's flowgraphs, as a user may have kept them, with today's blocks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from release.signals import SAMPLES

APPS = sorted((SAMPLES / "apps").glob("*.grc"))
HOSTS = """
import mmimo, array_host, array_combiner
host, top = array_host.array_host("ipc://link"), array_combiner.array_combiner("ipc://link")
host.start()
mmimo.run(top, timeout=30, poll=lambda: top.probe.frames > 50)
host.stop()
host.wait()
"""
LIVE = """
from PyQt5 import Qt
import mmimo, live
application = Qt.QApplication([])
top = live.live()
mmimo.run(top, timeout=30, poll=lambda: application.processEvents() or top.probe.frames > 20)
print("error", top.probe.wsmse)
"""


def python(folder, *words):
    env = {
        "GRC_BLOCKS_PATH": str(Path(__file__).resolve().parents[2] / "grc"),
        "HOME": str(folder),
        "XDG_CACHE_HOME": str(folder),
        "QT_QPA_PLATFORM": "offscreen",
    }
    options = {"cwd": folder, "env": os.environ | env, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, *words], timeout=60, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apps")
    python(folder, shutil.which("grcc"), "-o", folder, *APPS)
    return folder


def test_all_compile(built):
    assert len(APPS) == 8
    assert [app.stem for app in APPS if not (built / f"{app.stem}.py").exists()] == []


def test_the_simulation_prints_the_released_error(built):
    printed = python(built, "simulation.py")
    assert float(re.search(r"WSMSE (\S+) over 2000", printed)[1]) == pytest.approx(
        0.56419, abs=2e-4
    )


def test_the_replay_gives_the_released_estimates(built):
    python(built, "replay.py", "--recording", SAMPLES / "ofdm")
    with np.load(SAMPLES / "signals.npz") as arrays:
        np.testing.assert_allclose(np.load(built / "H.npy"), arrays["recorded_h"], atol=1e-5)


def test_the_host_feeds_the_combiner(built):
    assert float(re.search(r"bit error rate (\S+),", python(built, "-c", HOSTS))[1]) < 0.03


def test_the_live_flowgraph_estimates(built):
    assert 0 < float(re.search(r"^error (\S+)", python(built, "-c", LIVE), re.M)[1]) < 0.6
