import signal

import numpy as np
import pytest

import mmimo
from damage import full_disk
from helpers import ROOT, python, relative_error
from mmimo.cli import main
from recorded import lmmse, received, small_plan

PLAN, FRAME = small_plan(), mmimo.FrameFormat(4, 6)
AIR = received({0: PLAN}, FRAME, 3, 0, 20)


@pytest.fixture(autouse=True)
def raw_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.save("plan.json")
    for antenna, samples in enumerate(AIR):
        samples[:-3].tofile(f"rx{antenna}.cf32")


def estimate(output):
    words = "estimate rx0.cf32 rx1.cf32 rx2.cf32 --datatype cf32_le --plan plan.json --uplink 6 -o"
    return main([*words.split(), output])


def test_raw_files_that_are_cut_short(caplog):
    assert estimate("H.npy") == 0
    expected = [lmmse(PLAN, f, AIR[:, 10 * f :][:, :4]) for f in range(19)]
    assert relative_error(np.load("H.npy"), expected) < 1e-5 and "cut short" in caplog.text


@pytest.mark.parametrize("name", ["rx1.cf32", "plan.json"])
def test_an_input_is_never_overwritten(tmp_path, name):
    before = (tmp_path / name).read_bytes()
    assert estimate(name) == 2 and (tmp_path / name).read_bytes() == before


def test_a_full_disk_leaves_the_earlier_result(tmp_path, capsys):
    np.save("H.npy", [1, 2])
    with full_disk(1000):
        assert estimate("H.npy") == 1
    assert "H.npy" in capsys.readouterr().err and np.load("H.npy").tolist() == [1, 2]


def test_a_recording_whose_writer_was_killed(caplog):
    script = """
import os, mmimo, recorded
plan, frame = recorded.small_plan(), mmimo.FrameFormat(4, 6)
writer = mmimo.RecordingWriter("killed", 3, plan=plan, frame=frame)
writer.write(recorded.received({0: plan}, frame, 3, 0, 20))
os.kill(os.getpid(), 9)
"""
    assert (
        python("-c", script, env={"PYTHONPATH": str(ROOT / "tests")}).returncode == -signal.SIGKILL
    )
    assert main(["estimate", "killed", "-o", "H.npy"]) == 0
    assert np.load("H.npy").shape == (20, 3, 5) and "warning" in caplog.text
