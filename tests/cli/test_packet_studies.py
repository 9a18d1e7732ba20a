"""Packet error rate and goodput, from ``simulate`` and ``sweep``."""

import json
import shutil

import numpy as np
import pytest

from helpers import ROOT
from mmimo.cli import main

SAMPLE = "--users 2 --pilots 2 --antennas 4 --frames 20 --runs 2 --workers 1"
PACKETS = "--mcs qpsk-1/2 --packet-bytes 50"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return call


def test_a_clean_link_carries_its_schemes_rates_less_the_overhead(run):
    line = "simulate --fft-size 256 --users 2 --antennas 8 --snr-db 45 --frames 30 --skip 5"
    packets = run(f"{line} --mcs qpsk-1/2 64qam-3/4")["packets"]
    assert packets["delivered"] == packets["sent"] > 20 and packets["packet_error_rate"] == 0
    shares = np.array(packets["goodputs"]) / (np.array([1, 4.5]) * 13 / 14 * 256 / 320)
    assert ((shares > 0.9) & (shares < 1)).all()
    assert packets["goodput_bits_per_second"] == pytest.approx(packets["goodput"] * 192 * 15e3)


def test_a_user_that_leaves_loses_the_rest_of_its_packets(run):
    line = "simulate --users 2 --pilots 2 --antennas 8 --snr-db 30 --frames 100 --downlink 0"
    errors = run(f"{line} {PACKETS} --leaves 1:50")["packets"]["packet_error_rates"]
    assert errors == pytest.approx([0, 0.5], abs=0.07)


def test_both_simulators_lose_the_same_share(run, tmp_path):
    setting = f"--users 4 --pilots 4 --antennas 8 {PACKETS} --frames 400"
    streamed = run(f"simulate {setting} --snr-db 14 --downlink 0")["packets"]
    lossy, clean = run(f"sweep -o out {setting} --snr-db 14 35 --runs 2 --workers 1")
    assert 0.1 < lossy["packet_error_rate"] < 0.9 and clean["packet_error_rate"] == 0
    assert streamed["packet_error_rate"] == pytest.approx(lossy["packet_error_rate"], abs=0.06)
    assert streamed["goodput"] == pytest.approx(lossy["goodput"], rel=0.12)
    assert (tmp_path / "out/sweep_goodput.png").stat().st_size


def test_a_journal_becomes_version_2_only_with_packets(run, tmp_path):
    journal = tmp_path / "out/sweep.jsonl"
    run(f"sweep -o out {SAMPLE}")
    before = journal.read_text()
    assert '"version": 1' in before and "goodput" not in before
    run(f"sweep -o out {SAMPLE} {PACKETS}")
    assert journal.read_text().startswith(before.replace('"version": 1', '"version": 2'))


def test_the_sample_of_version_2_resumes(run, tmp_path):
    sample = ROOT / "tests/samples/sweep_v2.jsonl"
    shutil.copy(sample, tmp_path / "old.jsonl")
    (row,) = run(f"sweep -o old.csv {SAMPLE} {PACKETS}")
    runs = [json.loads(line) for line in sample.read_text().splitlines()[1:]]
    assert (tmp_path / "old.jsonl").read_text() == sample.read_text()
    assert row["goodput"] == pytest.approx(np.mean([line["goodput"] for line in runs]))


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate --users 2 --frames 5 --mcs qpsk-1/2", "more --frames"),
        ("simulate --users 3 --mcs qpsk-1/2 qpsk-3/4", "--mcs has 2"),
        ("simulate --users 2 --mcs qpsk-1/2 --uplink 0", "--uplink"),
        ("simulate --packet-bytes 10", "--packet-bytes needs --mcs"),
        ("sweep -o out --mcs qpsk-1/2 --packet-bytes 0", "--packet-bytes is 0"),
    ],
)
def test_errors_name_the_flag(run, capsys, line, named):
    assert main(line.split()) == 2
    assert named in capsys.readouterr().err
