import json

import numpy as np
import pytest
from scipy.special import erfc

import mmimo
from helpers import gaussian, shared_data
from mmimo.cli import main


@pytest.fixture
def simulate(capsys):
    def call(*words):
        assert main(["simulate", "--json", *map(str, words)]) == 0
        return json.loads(capsys.readouterr().out)

    return call


@pytest.mark.parametrize(
    ("method", "estimator", "theory"),
    [
        ("reuse", "conventional", 1.043617),
        ("reuse", "lmmse", 0.556559),
        ("iterative", "lmmse", 0.548423),
    ],
)
def test_the_papers_setting_meets_its_theory(simulate, method, estimator, theory):
    words = "--frames", 300, "--uplink", 0, "--downlink", 0
    result = simulate("--method", method, "--estimator", estimator, *words)
    assert result["frames"] == 300
    assert result["wsmse_theory"] == pytest.approx(theory, abs=2e-6)
    assert result["bound"] == pytest.approx(0.548423, abs=1e-6)
    assert abs(result["wsmse"] - theory) < 4 * result["standard_error"] < 0.01


def test_both_directions_meet_the_zero_forcing_rates(simulate, tmp_path):
    mmimo.design_pilots(np.ones(4), 4, 0.5).save(tmp_path / "plan.json")
    result = simulate(
        *("--plan", tmp_path / "plan.json", "--antennas", 12, "--frames", 600),
        *("--uplink", 96, "--downlink", 100, "--detector", "zf", "--precoder", "zf"),
    )
    h, noise = gaussian(np.random.default_rng(0), 2, 5000, 12, 4)
    filters = np.linalg.pinv(h + noise * 0.5**0.5)
    powers = abs(filters / np.linalg.norm(filters, axis=2, keepdims=True) @ h) ** 2 / 4
    wanted = np.einsum("fkk->fk", powers)
    for direction, axis, share in (("uplink", 2, 96 / 200), ("downlink", 1, 92 / 200)):
        sinr = wanted / (powers.sum(axis) - wanted + 0.5)
        expected = share * 4 * np.log2(1 + sinr).mean()
        assert result[direction]["spectral_efficiency"] == pytest.approx(expected, rel=0.025)
        knowing_the_gain = erfc(np.sqrt(sinr / 2)).mean() / 2
        assert 1 < result[direction]["bit_error_rate"] / knowing_the_gain < 1.25


def test_the_rate_is_compares_once_the_downlinks_share_is_counted(simulate, capsys):
    uplink = simulate("--frames", 20)["uplink"]
    assert main(["compare", "--json", "--estimator", "lmmse", "--frames", "20"]) == 0
    compared = json.loads(capsys.readouterr().out)["new each frame"][0]["short"]
    assert uplink["share"] == pytest.approx(184 / 240)
    alone = uplink["spectral_efficiency"] * 240 / 200
    assert alone == pytest.approx(compared["spectral_efficiency"], rel=0.02)


def test_only_a_closed_form_is_called_theory(capsys):
    assert main(["simulate", "--antennas", "2", "--frames", "5", "--estimator", "auto"]) == 0
    printed = capsys.readouterr().out
    assert "reported" in printed and "theory" not in printed


def test_a_seed_fixes_the_result(simulate):
    words = "--antennas", 4, "--frames", 30, "--downlink", 0, "--seed"
    first, again, other = (simulate(*words, seed)["wsmse"] for seed in (1, 1, 2))
    assert first == pytest.approx(again, rel=1e-12)
    assert abs(first - other) > 1e-5


def test_a_channel_file_gives_sizes_and_gains(simulate, tmp_path):
    h = gaussian(np.random.default_rng(0), 50, 40, 3) * [1e-6, 2e-6, 4e-6]
    np.savez(tmp_path / "h.npz", h=h)
    result = simulate("--channel", tmp_path / "h.npz", "--pilots", 3)
    gains = (abs(h) ** 2).mean(axis=(0, 1))
    assert (result["frames"], result["antennas"], result["users"]) == (50, 40, 3)
    np.testing.assert_allclose(result["nmse"], 0.1 / (0.1 + gains / gains.max()), rtol=0.1)


def test_measured_channels(simulate):
    result = simulate("--channel", shared_data("channels/techtile_42x8.npz"), "--pilots", 4)
    assert result["frames"] == 200
    assert result["wsmse_theory"] == pytest.approx(0.532, abs=1e-3)
    assert 0.45 < result["wsmse"] < 0.62


def test_the_table_has_a_line_for_each_user(capsys):
    assert main(["simulate", "--antennas", "2", "--frames", "5"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[3:35]] == [str(user) for user in range(32)]
    assert "theory 0.5484" in lines[36]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--antennas 0", "n_antennas is 0"),
        ("--antennas 100000", "100000"),
        ("--frames -1", "--frames is -1"),
        ("--noise-var nan", "nan"),
        ("--pilots 99999", "99999"),
        ("--channel absent.npz", "absent.npz"),
        ("--plan absent.json --pilots 3", "--pilots cannot be used"),
        ("--doppler 0.1", "needs --channel time_varying"),
        ("--detector zf", "Use mmse"),
        ("--downlink 1", "n_downlink = 1"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, words, named):
    assert main(["simulate", *words.split()]) == 2
    printed = capsys.readouterr()
    assert named in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
