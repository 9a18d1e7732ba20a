"""Every command's errors name the flag, and its own help."""

import pytest

from helpers import ROOT
from mmimo.cli import COMMANDS, main

DESIGN = "design --gains gains.txt --snr-db 10"
ESTIMATE = f"estimate {ROOT}/tests/samples/recording_v1 -o H.npy"


@pytest.mark.parametrize(
    "line",
    [
        f"{DESIGN} --pilots 0",
        f"{DESIGN} --pilots 2 --power -1",
        f"{DESIGN} --target-error 7",
        f"{DESIGN} --pilots 2 --seed -1",
        f"{ESTIMATE} --uplink -1",
        f"{ESTIMATE} --offset -1",
        f"{ESTIMATE} --channels 0",
        f"{ESTIMATE} --constellation 7psk",
        "simulate --antennas 0",
        "figures -o out --seed -1",
        "soak --seed -1",
        "bench --pilots 0",
    ],
)
def test_a_bad_value(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gains.txt").write_text("1\n0.5\n")
    words = line.split()
    assert main(words) == 2
    error = capsys.readouterr().err
    assert words[-2] in error
    assert error.endswith(f"(see mmimo {words[0]} --help)\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_an_unknown_flag(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--nonsense"])
    assert capsys.readouterr().err.endswith(f"(see mmimo {name} --help)\n")
