"""Frames that are built from the formulas of docs/waveform.md and a saved plan's numbers alone."""

import hashlib
import json

import numpy as np
import pytest

import mmimo
from flows import Sink, run, source
from gnuradio import gr
from helpers import qpsk


def shake(z, n):
    return hashlib.shake_128(z).digest(n)


def points(z):
    p, q = np.unpackbits(np.frombuffer(z, "u1")).astype(int).reshape(-1, 2).T
    return ((1 - 2 * p) + 1j * (1 - 2 * q)) / 2**0.5


def marker(name, f):
    known, number = points(shake(f"gr-mmimo {name} 1".encode(), 64)), f.to_bytes(7, "big")
    check = shake(number, 3)
    word = points(check + bytes(x ^ y for x, y in zip(number, shake(check, 7), strict=True)))
    return np.r_[known[:96], known[96:] * word[np.arange(160) % 40] * (1 - 1j) / 2**0.5]


def user_frame(plan, frame, k, f, d):
    N, S, L, C = frame.n_pilots, frame.n_carriers, frame.fft_size, frame.cp_len
    n, b = np.arange(N)[:, None], np.setdiff1d(np.arange(-(S // 2), -(-S // 2) + 1), 0)
    row = f % len(plan["hops"])
    hop, amplitude = plan["hops"][row][k], (plan["powers"][k] / N) ** 0.5
    if "grid" in plan:
        c, u = (plan[table][row][k] for table in ("codes", "shifts"))
        pilots = amplitude * np.exp(1j * hop + 2j * np.pi * (n * c / N + b * u / plan["grid"]))
    else:
        X = np.array(plan["pilots_real"]) + 1j * np.array(plan["pilots_imag"])
        pilots = X[n, k] * np.exp(1j * hop) * np.ones(S)
    x = np.r_[pilots.conj(), amplitude * d.reshape(-1, S)]
    if L:
        turns = b**2 / (S + 1) / 2 + np.outer(np.arange(-C, L), b) / L
        x = x @ np.exp(2j * np.pi * turns).T / L**0.5
    samples = np.r_[amplitude * marker("preamble", f)[: 256 * frame.preamble], x.ravel()]
    return np.pad(samples, (0, frame.n_samples - len(samples)))


@pytest.mark.parametrize(
    ("frame", "wideband"),
    [
        (mmimo.FrameFormat(3, 5, guard=2, preamble=True), False),
        (mmimo.FrameFormat(3, 2, guard=1, fft_size=32, cp_len=5, n_subcarriers=21), False),
        (mmimo.FrameFormat(2, 2, preamble=True, fft_size=64, cp_len=8), True),
    ],
)
def test_the_injector_sends_what_the_formulas_say(tmp_path, frame, wideband):
    options = {"hopping": True, "frame": frame if wideband else None}
    plan = mmimo.design_pilots([1, 0.5, 0.7, 0.2], frame.n_pilots, 0.01, [1, 2, 3, 4], **options)
    plan.save(tmp_path / "plan.json")
    numbers, first = json.loads((tmp_path / "plan.json").read_text()), 10**12 + 5
    data, top = qpsk(np.random.default_rng(0), 3, frame.n_uplink * frame.n_carriers), gr.top_block()
    injector = mmimo.pilot_injector(plan, frame, 2, n_frames=3, first_frame=first)
    top.connect(source(data.ravel()), injector)
    sent = Sink(top, injector)
    run(top)
    expected = [user_frame(numbers, frame, 2, first + f, data[f]) for f in range(3)]
    assert np.allclose(sent.data, np.ravel(expected), atol=1e-5)


def test_the_beacon_is_what_the_formulas_say():
    frame, top = mmimo.FrameFormat(2, 4, guard=3, beacon=True), gr.top_block()
    sent = Sink(top, mmimo.beacon_source(frame, n_frames=1, first_frame=77))
    run(top)
    assert np.allclose(sent.data[frame.beacon_start :][:256], marker("beacon", 77), atol=1e-6)
