"""The commands that print figures. No speed is judged here."""

import csv
import json
import re

import numpy as np
import pytest

from helpers import command
from mmimo.blocks.receive.port_health import PortHealth
from mmimo.cli import main
from mmimo.studies.bench import wideband, wires
from mmimo.studies.bench.measuring import DisagreementError, require_same
from mmimo.studies.bench.report import PRINTERS
from mmimo.studies.bench.wide_scene import WideScene


def json_of(*words):
    result = command(*words, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.timeout(300)
def test_the_demo_agrees_with_theory_and_breaks_the_floor(tmp_path):
    result = command("demo", "--frames", 200, cwd=tmp_path, timeout=280)
    errors = [float(found) for found in re.findall(r"  (\d\.\d{4}) ", result.stdout)[::2]]
    assert errors[:3] == pytest.approx([1.043617, 0.556559, 0.548423], rel=0.01)
    assert errors[4] < 0.075 and (tmp_path / "out/demo.png").stat().st_size
    comb, wideband = map(float, re.findall(r"\)  +(0\.\d{4}) ", result.stdout)[-2:])
    assert 0.05 < comb < 0.2 and wideband < 0.013


def test_the_figures_draws_agree_with_their_theory(tmp_path):
    assert command("figures", "-o", tmp_path, "--draws", 300).returncode == 0
    assert len(list(tmp_path.glob("*.png"))) == 3
    for path in tmp_path.glob("*.csv"):
        rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["measured"]]
        measured, theory = ([float(row[key]) for row in rows] for key in ("measured", "theory"))
        assert len(rows) > 10 and np.allclose(measured, theory, rtol=0.02)


def test_compare(tmp_path):
    words = "--estimator", "lmmse", "auto", "--frames", 60, "-o", tmp_path / "c.png"
    lmmse, auto = json_of("compare", *words)["3 km/h"]
    assert lmmse["short"]["wsmse"] == pytest.approx(0.548, abs=0.02)
    assert lmmse["pays_below"] < 200 < auto["pays_below"] and (tmp_path / "c.png").stat().st_size


def test_the_benchmark_agrees_with_its_baselines():
    result = json_of(
        "bench", "--seconds", 0.02, "--only", "calls", "streams", "latency", "simulator"
    )
    rows = result["calls"]["rows"] + result["streams"]["rows"]
    assert len(rows) == 7 and result["machine"]["simd"] and len(result["latency"]) == 3
    assert all(row["ratio"] == row["baseline_seconds"] / row["seconds"] for row in rows)
    with pytest.raises(DisagreementError):
        require_same("work", [1, 2], [1, 2.1], 1e-3)


def test_the_benchmark_takes_a_users_own_sizes():
    result = command("bench", "--antennas", 4, "--users", 3, "--pilots", 2, "--seconds", 0.02)
    assert re.search(r"M = 4, K = 3, N = 2.*\n.* MS/s", result.stdout), result.stderr


def test_the_benchmark_of_one_wire_times_both_forms(capsys):
    rows = list(wires.measure_wires([WideScene(8, 4, 3)], 0.001))
    PRINTERS["wires"](rows)
    assert "8 antennas, 4 users" in capsys.readouterr().out
    assert rows[0]["seconds"] > 0 and rows[0]["baseline_seconds"] > 0


def test_a_short_soak_with_100_restarts():
    result = json_of("soak", "--frames", 20_000)
    assert len(result["faults"]) == 7 and result["restarting"]["frames"] > 0
    assert all(count for fate, count in result["fates"].items() if fate != "unaccounted")
    assert result["troubles"] == {"made": 10, "named": 8, "unnamed": 0, "false_alarms": 0}
    assert result["messages_refused"] >= result["faults"]["bad_message"]


def test_the_soak_fails_if_the_receiver_keeps_a_fault_to_itself(monkeypatch, capsys):
    monkeypatch.setattr(PortHealth, "check_samples", lambda *_: None)
    monkeypatch.setattr("logging.Logger.setLevel", lambda *_: None)
    assert main(["soak", "--frames", "6000", "--restarts", "0", "--estimator", "lmmse"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_the_benchmark_of_the_20_mhz_frame_runs_and_loses_nothing_to_numpy():
    scene = WideScene(8, 4, 3)
    for result in wideband.measure_wideband(scene, 0.02):
        stages, flowgraph = result["stages"], result["flowgraph"]
        assert 0 < stages["serial_share"] < 1 and 0 < flowgraph["busiest_share"] <= 1
        assert flowgraph["over_fft_floor"] > 1 and stages["detection_seconds"] > 0
    losses = list(wideband.measure_losses(scene, 0.02))
    for row in losses:
        assert abs(row["lost_to_every_subcarrier_db"]) < 0.01 < row["held_detector_would_lose_db"]
        assert 0 < row["lost_to_true_channel_db"] < 1
    PRINTERS["wideband"]([result])
    PRINTERS["losses"](losses)
