"""``mmimo estimate --pilot-symbols`` on signals that no code of ours has made."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from helpers import gaussian, qpsk
from mmimo.cli import main

M, NOISE = 3, 1e-4


class Capture:
    """``grid`` is (frames of the pattern, L, N, K) in FFT order. Random data follows the pilots."""

    def __init__(self, grid, prefixes, period, offset, n_frames, n_taps=4):
        rng, size = np.random.default_rng(0), grid.shape[1]
        taps = gaussian(rng, M, grid.shape[3], n_taps) * 0.6 ** np.arange(n_taps)
        air = NOISE**0.5 * gaussian(rng, M, offset + n_frames * period)
        for k in range(grid.shape[3]):
            sent = [np.zeros(offset)]
            for f in range(n_frames):
                bodies = np.fft.ifft(grid[f % len(grid), :, :, k].T, norm="ortho")
                pilots = np.concatenate(
                    [np.r_[x[size - c :], x] for x, c in zip(bodies, prefixes, strict=True)]
                )
                sent += [pilots, 0.5 * gaussian(rng, period - len(pilots))]
            air += [np.convolve(np.concatenate(sent), row)[: air.shape[1]] for row in taps[:, k]]
        air.T.astype("c8").tofile("rx.cf32")
        self._response = np.moveaxis(np.fft.fft(taps, size), 2, 0)

    def error(self, summary, delay=0):
        bins, h = np.array(summary["subcarriers"]), np.load("H.npy")
        turn = np.exp(-2j * np.pi * bins * delay / len(self._response))[:, None, None]
        return np.mean(abs(h - self._response[bins] * turn) ** 2)


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        given = f"estimate rx.cf32 --channels {M} -o H.npy --error-var v.npy --json {words}"
        assert main(given.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else json.loads(captured.out)

    return run


def training():
    """Two equal BPSK symbols on 52 of 64 subcarriers, as in Wi-Fi."""
    values = np.random.default_rng(1).choice([-1.0, 1.0], 53) * (np.arange(53) != 26)
    grid = np.zeros((1, 64, 2, 1))
    grid[0, np.arange(-26, 27)] = values[:, None, None]
    return grid


@pytest.mark.parametrize("form", ["fft", "centred", "with DC", "without DC", "mat"])
def test_the_pilots_are_read_as_people_save_them(estimate, form, caplog):
    grid = training()
    capture, centred = Capture(grid, [32, 0], 400, 123, 20), np.fft.fftshift(grid[0, ..., 0], 0)
    forms = {"fft": grid[0], "with DC": centred[6:59], "without DC": centred[centred[:, 0] != 0]}
    if form == "mat":
        scipy.io.savemat("p", {"fs": 20e6, "ltf": centred}, appendmat=False)
    else:
        with Path("p").open("wb") as file:
            np.save(file, forms.get(form, centred))
    summary = estimate(
        "--pilot-symbols p --fft-size 64 --cp-len 32,0 --frame-samples 400 --offset 123"
    )
    assert summary["shape"] == [20, 52, M, 1] and not caplog.records
    assert capture.error(summary) == pytest.approx(NOISE / 2, rel=0.1)
    assert np.load("v.npy").mean() == pytest.approx(NOISE / 2, rel=0.1)


def test_a_single_burst_is_found_and_a_wrong_offset_is_noticed(estimate, caplog):
    capture = Capture(training(), [32, 0], 3000, 5000, 1, n_taps=1)
    np.save("p.npy", training()[0])
    summary = estimate("--pilot-symbols p.npy --cp-len 32,0 --find-start")
    assert summary["offset"] == 5000 - 8 and capture.error(summary, delay=8) < NOISE
    estimate("--pilot-symbols p.npy --cp-len 32,0 --offset 4900")
    assert "match best from sample 5000" in caplog.text


@pytest.mark.parametrize("kind", ["codes", "comb", "shifts"])
def test_users_are_separated_by_pilots_that_change_from_frame_to_frame(estimate, kind, caplog):
    bins, users = np.r_[-72:0, 1:73][:, None], np.arange(2)
    pattern = {
        "codes": np.array([[1, 1], [1, -1]]) * np.ones((144, 1, 1)),
        "comb": (bins % 2 == users)[:, None],
        "shifts": np.exp(1j * np.pi * bins * users)[:, None],
    }[kind]
    grid = np.zeros((3, 256, *pattern.shape[1:]), complex)
    grid[:, bins[:, 0]] = pattern * qpsk(np.random.default_rng(2), 3, 144, 1, 1)
    prefixes = [20, 18][: grid.shape[2]]
    capture = Capture(grid, prefixes, 1921, 0, 7, n_taps=12)
    np.save("p.npy", grid)
    summary = estimate(
        f"--pilot-symbols p.npy --cp-len {','.join(map(str, prefixes))} --frame-samples 1921"
    )
    assert summary["shape"] == [7, 144, M, 2] and not caplog.records
    assert capture.error(summary) < 0.6 * NOISE
    assert capture.error(summary) == pytest.approx(np.load("v.npy").mean(), rel=0.25)


@pytest.mark.parametrize(
    ("array", "words", "message"),
    [
        (np.ones(64), "--cp-len 16", "give --bin-order"),
        (np.ones(80), "--cp-len 16 --fft-size 64", "has 80 subcarriers"),
        (np.ones(52), "--cp-len 16,16 --fft-size 64", "has 1 symbols"),
        (np.ones(52), "--fft-size 64", "needs --cp-len"),
        (np.ones(52), "--fft-size 64 --cp-len 16 --guard 2", "--guard does not go with"),
        (np.ones(52), "--fft-size 64 --cp-len 16 --offset 999999", "no whole pilots"),
        (np.ones(52), "--fft-size 64 --cp-len 16 --frame-samples 70", "frame_samples is 70"),
        (np.full(52, np.nan), "--fft-size 64 --cp-len 16", "NaN"),
        (np.zeros(52), "--fft-size 64 --cp-len 16", "has no pilot"),
    ],
)
def test_what_cannot_be_used_is_named(estimate, array, words, message):
    Capture(training(), [32, 0], 400, 0, 2)
    np.save("p.npy", array)
    assert message in estimate(f"--pilot-symbols p.npy {words}", status=2)
