import csv
import json
import re

import numpy as np
import pytest
from scipy.io import loadmat

import mmimo
from damage import full_disk
from mmimo.cli import main


@pytest.fixture(autouse=True)
def gain_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.csv").write_text("user,gain\n=1+1,1\n007,0.5\nfar,0.01\n$x$,0.3\n")


def design(words):
    return main(["design", *words.split()])


pytestmark = pytest.mark.filterwarnings("ignore:.*estimated")
BASIC = "--gains g.csv --snr-db 10"


def test_every_output_holds_the_same_plan(tmp_path):
    assert design(f"{BASIC} --pilots 2 -o p.json -o p.npy -o p.mat -o p.csv --plot p.png") == 0
    plan = mmimo.PilotPlan.load("p.json")
    assert plan == mmimo.design_pilots([1, 0.5, 0.01, 0.3], 2, 0.1)
    assert np.array_equal(np.load("p.npy"), plan.pilots)
    assert np.array_equal(loadmat("p.mat")["pilots"], plan.pilots)
    rows = list(csv.reader((tmp_path / "p.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:3]] == ["'=1+1", "'007"]
    assert mmimo.load_gains("p.csv").names == plan.names == ("=1+1", "007", "far", "$x$")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_it_warns_of_users_that_are_in_effect_not_estimated():
    with pytest.warns(UserWarning, match="far"):
        design(f"{BASIC} --pilots 2")


def test_it_finds_the_fewest_pilots_for_an_error():
    assert design(f"{BASIC} --target-error 0.4 -o p.json") == 0
    plan = mmimo.PilotPlan.load("p.json")
    assert plan.wsmse <= 0.4 < mmimo.design_pilots(plan.gains, plan.n_pilots - 1, 0.1).bound


def test_a_user_leaves_a_saved_plan(capsys):
    design(f"{BASIC} --pilots 2 -o p.json")
    capsys.readouterr()
    assert design("--plan p.json --off far -o q.json --json") == 0
    after = mmimo.PilotPlan.load("q.json")
    assert after.active.tolist() == [1, 1, 0, 1]
    assert json.loads(capsys.readouterr().out)["wsmse"] == after.wsmse


def test_a_full_disk_leaves_the_earlier_plan(tmp_path, capsys):
    design(f"{BASIC} --pilots 2 -o p.json")
    before = (tmp_path / "p.json").read_bytes()
    with full_disk(100):
        assert design(f"{BASIC} --pilots 3 -o p.json") == 1
    assert "p.json: " in capsys.readouterr().err
    assert (tmp_path / "p.json").read_bytes() == before and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"{BASIC} --pilots 0", "n_pilots is 0"),
        (f"{BASIC} --pilots 2 -o g.csv", "overwrite the gain file"),
        ("--gains none.csv --snr-db 10 --pilots 2", "none.csv"),
        ("--plan later.json", "later.json.*version"),
        (f"{BASIC} --target-error 0.001", "0.001"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(tmp_path, capsys, words, cause):
    (tmp_path / "later.json").write_text('{"format": "gr-mmimo plan", "version": 99}')
    assert design(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(cause, line)


def test_a_wideband_plan_is_shown_with_its_error_and_bound_and_saved(tmp_path, capsys):
    (tmp_path / "four.txt").write_text("1\n0.5\n0.2\n0.1\n")
    words = ["design", "--gains", str(tmp_path / "four.txt"), "--snr-db", "10", "--hopping"]
    words += ["--fft-size", "64", "--cp-len", "8", "--subcarriers", "40", "--multipath", "1", "0.3"]
    outputs = ["-o", str(tmp_path / "plan.json"), "--plot", str(tmp_path / "plan.png")]
    assert main([*words, "--pilots", "1", *outputs]) == 0
    frame = mmimo.FrameFormat(1, fft_size=64, cp_len=8, n_subcarriers=40)
    plan = mmimo.design_pilots(
        [1, 0.5, 0.2, 0.1], 1, 0.1, hopping=True, frame=frame, profiles=[1, 0.3]
    )
    assert mmimo.PilotPlan.load(tmp_path / "plan.json") == plan
    shown = capsys.readouterr().out
    assert f"{plan.wsmse:.6g}" in shown
    assert f"{plan.bound:.6g}" in shown
    assert main([*words, "--target-error", "0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_pilots"] == 1
    assert main([*words[:6], "--pilots", "1", "--cp-len", "8"]) == 2
    assert "--cp-len is for a wideband plan" in capsys.readouterr().err
