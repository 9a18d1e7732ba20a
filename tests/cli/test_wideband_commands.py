"""``simulate``, ``compare`` and ``sweep`` with OFDM, wideband channels and impairments."""

import json

import numpy as np
import pytest
from scipy.io import savemat

import mmimo
from helpers import gaussian
from mmimo.cli import main

SMALL = "--fft-size 128 --cp-len 32 --users 3 --antennas 6"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        assert main([*line.split(), "--json"]) == 0
        printed = capsys.readouterr()
        assert "\r" not in printed.err  # no progress bar, as this is no terminal
        return json.loads(printed.out)

    return call


def test_taps_meet_the_plans_error_in_both_simulators(run):
    setting = "--multipath 1 0.5 0 0.2 --users 4 --antennas 16 --frames 60"
    streamed = run(f"simulate {setting} --downlink 8")
    (row,) = run(f"sweep -o out {setting} --runs 2 --workers 1 --detector mmse")
    assert (streamed["pilots"], row["subcarriers"], row["wideband"]) == (1, 48, 1)
    for result in (streamed, row):
        assert result["wsmse"] == pytest.approx(result["wsmse_theory"], rel=0.08)
    assert streamed["uplink"]["bit_error_rate"] == pytest.approx(row["bit_error_rate"], rel=0.15)
    assert streamed["downlink"]["bit_error_rate"] < 0.2


def test_both_simulators_lose_the_same_to_ageing(run):
    channel = f"{SMALL} --channel clustered --doppler 0.1 --pilots 2 --frames 30"
    rates = []
    for ageing in ("", "--no-ageing"):
        streamed = run(f"simulate {channel} --snr-db 28 --uplink 12 --hopping --skip 15 {ageing}")
        compared = run(
            f"compare {channel} --symbol-snr-db 25 --symbols 14 --estimator lmmse {ageing}"
        )
        rates.append(streamed["uplink"]["spectral_efficiency"])
        assert rates[-1] == pytest.approx(compared["clustered"][0]["spectral_efficiency"], rel=0.05)
    assert rates[0] < 0.8 * rates[1]


def test_a_files_subcarriers_choose_the_format(run):
    h = gaussian(np.random.default_rng(0), 20, 52, 4, 3)
    savemat("h.mat", {"G": h.transpose(2, 3, 1, 0)})
    file = "--channel h.mat --axes antennas,users,subcarriers,frames --no-wideband --users 2"
    streamed, (row,) = run(f"simulate {file}"), run(f"sweep -o out {file} --runs 2 --workers 1")
    assert [*streamed["ofdm"].values()][:3] == [64, 16, 52] and row["subcarriers"] == 52
    for result in (streamed, row):
        assert (result["frames"], result["antennas"], result["users"]) == (20, 4, 2)
        assert result["wsmse"] == pytest.approx(0.1 / 1.1, rel=0.05)


def test_a_saved_wideband_plan_brings_its_format(run):
    frame = mmimo.FrameFormat(1, fft_size=32, cp_len=4, n_subcarriers=20)
    mmimo.design_pilots([1, 1], 1, 0.01, frame=frame).save("plan.json")
    result = run("simulate --plan plan.json --antennas 4 --frames 3")
    assert [*result["ofdm"].values()][:3] == [32, 4, 20] and result["wsmse"] < 0.02


def test_a_sweep_of_paths_resumes_only_for_the_same_delays(run, tmp_path):
    a, line = gaussian(np.random.default_rng(0), 3, 2, 2, 2), "sweep -o out --channel p.npz"
    for tau, lines in (([0, 1e-7], 3), ([0, 1e-7], 3), ([0, 2e-7], 5)):
        np.savez("p.npz", a=a, tau=tau)
        run(f"{line} --fft-size 64 --runs 2 --workers 1")
        journal = (tmp_path / "out/sweep.jsonl").read_text().splitlines()
        assert len(journal) == lines and json.loads(journal[0])["version"] == 1


def test_longer_pilots_err_less_and_leave_less_room(run, tmp_path):
    results = run(
        f"compare {SMALL} --estimator lmmse --pilots 1 16 --symbols 28 112 --frames 6 -o c.png"
    )
    assert [row["symbols"] for row in results["30 km/h"]] == [28, 28]
    short, _, long, _ = results["3 km/h"]
    assert long["wsmse"] < short["wsmse"] / 3 and (tmp_path / "c.png").stat().st_size
    assert long["spectral_efficiency"] == pytest.approx(long["rate"] * 12 / 28 * 128 / 160)


def test_compare_takes_fewer_users_without_ofdm(run):
    (row,) = run("compare --users 4 --antennas 64 --estimator lmmse --frames 40")["new each frame"]
    plan = mmimo.design_pilots(mmimo.PAPER_GAINS[:4], 2, 0.1, 2 / 16)
    assert row["short"]["wsmse"] == pytest.approx(plan.wsmse, rel=0.05)


def test_impairments_reach_the_channel(run):
    line = "simulate --users 2 --pilots 2 --antennas 4 --snr-db 40 --frames 50 --downlink 0"
    assert run(f"{line} --phase-jitter-deg 180 --gain-jitter-db 1")["wsmse"] < 0.01
    assert run(f"{line} --swapped 1")["wsmse"] > 0.3
    assert run(f"{line} --swapped 1 --end-frame 20 --skip 20")["wsmse"] < 0.01
    errors = run(f"{line} --leaves 1:25")["uplink"]["bit_error_rates"]
    assert errors[0] < 0.01 and errors[1] == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate --channel clusterd", "rayleigh, time_varying, scattering, clustered"),
        ("compare --channel clusterd", "rayleigh, time_varying, scattering, clustered"),
        ("sweep -o out --channel clusterd", "rayleigh, time_varying, scattering, clustered"),
        ("simulate --channel last.npy", "--axes"),
        ("simulate --channel last.npy --axes users", "axes names 1"),
        ("simulate --channel wide.npy --subcarriers 9", "--subcarriers is 9"),
        ("simulate --channel wide.npy --fft-size 0", "--fft-size is 0"),
        ("simulate --axes users", "--axes needs a file"),
        ("simulate --antennas 0", "--antennas"),
        ("simulate --pilots 0", "--pilots"),
        ("simulate --users 0", "--users"),
        ("simulate --uplink -1", "--uplink"),
        ("simulate --downlink 1", "--downlink"),
        ("simulate --seed -1", "--seed"),
        ("simulate --fft-size 3", "--fft-size"),
        ("simulate --fft-size 64 --cp-len 65", "--cp-len"),
        ("simulate --fft-size 64 --subcarriers 64", "--subcarriers"),
        ("simulate --fft-size 0 --wideband", "--fft-size 0"),
        ("simulate --fft-size 64 --estimator evd", "'evd' cannot serve"),
        ("simulate --channel time_varying --doppler 3", "--doppler"),
        ("simulate --channel clustered --delay-spread 170", "--delay-spread"),
        ("simulate --channel clustered --multipath 1 1", "--multipath needs"),
        ("simulate --multipath 1 -1", "--multipath"),
        ("simulate --estimator auto --array-shape 3 3", "--array-shape"),
        ("simulate --noisy 128", "--noisy"),
        ("simulate --timing-jitter -1", "--timing-jitter"),
        ("simulate --delays 1 2", "--delays"),
        ("simulate --skew 2", "--skew needs --skewed"),
        ("simulate --frequency-offsets 5", "--sample-rate"),
        ("compare --pilots 2", "--wideband"),
        ("compare --wideband --symbols 2 --pilots 4", "--symbols"),
        ("sweep -o out --fft-size 64 --cp-len -1", "--cp-len"),
    ],
)
def test_an_error_is_one_line_that_names_the_flag(run, capsys, line, named):
    np.save("last.npy", np.ones((4, 2, 300), "c8"))
    np.save("wide.npy", np.ones((4, 8, 2, 2), "c8"))
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    assert named in printed.err and printed.err.count("\n") == 1
