"""The figures and warnings on spoilt samples, against the true errors."""

import json
from functools import cache

import numpy as np
import pytest

import mmimo
from helpers import ROOT
from mmimo.cli import main
from mmimo.receiving.findings import CAUSES
from mmimo.receiving.receiver import Receiver
from spoilt import GAINS, Uplink, gaussian, named, uplink

EVENTS = {
    "clean": [],
    "noise": [("noise",)],
    "dc": [("dc",)],
    "tone": [("interference",)],
    "neighbour": [("interference",)],
    "skewed": [("skewed_port", 3)],
    "swapped": [("iq_swapped", 3)],
    "noisy": [("noisy_port", 3)],
    "unplugged": [("silent", 3)],
    "int16": [("level",)],
    "faint": [("level",)],
    "nobody": [("no_signal",)],
}
CURABLE = ["dc", "tone", "neighbour", "skewed", "swapped", "noisy"]
KINDS = ["flat", "flat_bare", "ofdm", "wideband_bare"]


@cache
def link(kind):
    return uplink(kind, 140 if kind.startswith(("flat", "short")) else 28)


@pytest.mark.parametrize("fault", EVENTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_cause_is_named_and_the_sinr_is_true(kind, fault):
    got = link(kind).receive(fault, constellation="qpsk")
    assert named(got) == EVENTS[fault]
    true = link(kind).true_sinr_db(got)
    assert true < 5 or link(kind).claimed_sinr_db(got) == pytest.approx(true, abs=2.5)


@pytest.mark.parametrize("detector", ["mmse", "zf", "mrc"])
@pytest.mark.parametrize("fault", ["noise", "dc", "noisy", "int16"])
def test_the_residual_alone_gives_the_sinr(fault, detector):
    got = link("flat_bare").receive(fault, "lmmse", detector)
    true = link("flat_bare").true_sinr_db(got)
    assert link("flat_bare").claimed_sinr_db(got) == pytest.approx(true, abs=3)


@pytest.mark.parametrize("fault", ["clean", "noise", "dc", "jammer", "noisy"])
@pytest.mark.parametrize("kind", ["flat", "short", "ofdm"])
def test_the_error_variance_is_measured(kind, fault):
    assert abs(link(kind).understated_db(link(kind).receive(fault))) < 3


def test_noise_that_the_estimator_has_measured_is_not_counted_twice():
    air = link("wideband_bare")
    assert abs(air.understated_db(air.receive("noise", "auto"))) < 4


@pytest.mark.parametrize("fault", CURABLE)
@pytest.mark.parametrize(
    ("kind", "estimator"),
    [*((kind, "lmmse") for kind in KINDS), ("flat", "auto"), ("wideband_bare", "auto")],
)
def test_irc_survives(kind, estimator, fault):
    clean = link(kind).true_sinr_db(link(kind).receive("clean", estimator))
    got = link(kind).receive(fault, estimator, "irc")
    assert link(kind).true_sinr_db(got) > clean - 2.5
    assert link(kind).claimed_sinr_db(got) == pytest.approx(link(kind).true_sinr_db(got), abs=2)
    assert named(got) == EVENTS[fault]


def test_a_fade_near_the_noise_is_not_taken_for_silence():
    plan = mmimo.design_pilots([1], 1, 0.9)
    air = Uplink(plan, mmimo.FrameFormat(1, 40), 4, 200, port_gains=0.02)
    assert not air.receive().findings


def test_one_user_with_a_frequency_offset_is_named():
    got = uplink("flat", 40, turns=[0, 0, 0.3, 0, 0, 0]).receive(constellation="qpsk")
    assert [(finding.event, finding.user) for finding in got.findings] == [("poor_fit", 2)]


@pytest.mark.parametrize("seed", range(6))
def test_in_a_small_array_without_a_guard_an_interferer_is_not_blamed_on_ports(seed):
    plan = mmimo.design_pilots(GAINS[:4], 4, 1e-4, hopping=True)
    air = Uplink(plan, mmimo.FrameFormat(4, 21), 8, 100, memory=1, seed=seed)
    got = air.receive(["tone", "jammer"][seed % 2], "auto", "irc", constellation="qpsk")
    assert named(got) == [("interference",)] and air.true_sinr_db(got) > 25


def test_a_step_of_the_gain_is_named_once():
    assert named(link("flat").receive("gain", "auto")) == [("level",)]


def test_irc_takes_a_port_back_and_follows_a_new_interferer():
    air = uplink("flat", 750, n_antennas=8)
    faults = ["clean", "swapped", "jammer", "clean", "clean"]  # the guard's memory, and then a look
    samples = np.concatenate([air.spoilt(f)[150 * i :][:150] for i, f in enumerate(faults)])
    got, clean = air.receive(samples, "lmmse", "irc"), air.receive()
    assert named(got) == [("interference",), ("iq_swapped", 3)]
    errors = [np.mean(abs(each.symbols - air.sent) ** 2, axis=(1, 2, 3)) for each in (got, clean)]
    for end in (300, 450):
        assert np.median((errors[0] / errors[1])[end - 50 : end]) < 4
    assert np.array_equal(got.symbols[-10:], clean.symbols[-10:])


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize("fault", ["all_swapped", "all_late"])
def test_symbols_that_are_all_wrong_are_not_passed_in_silence(fault, track_phase):
    got = link("flat").receive(fault, constellation="qpsk", track_phase=track_phase)
    assert {event for event, *_ in named(got)} == {"poor_fit"}


def test_another_constellation_is_named_and_not_held_against_the_sinr():
    air = uplink("flat", 40, constellation="16qam")
    got = air.receive(constellation="qpsk")
    assert named(got) == [("wrong_constellation",)]
    assert air.claimed_sinr_db(got) == pytest.approx(air.true_sinr_db(got), abs=1)


def test_with_no_more_antennas_than_users_the_guard_gives_the_noise():
    air = uplink("flat", 60, n_antennas=6, noise_var=1e-5)
    got = air.receive("noise")
    assert named(got) == [("noise",)] and abs(air.understated_db(got)) < 1
    assert air.claimed_sinr_db(got) == pytest.approx(air.true_sinr_db(got), abs=2)


@pytest.mark.parametrize("snr_db", [20, 40, 70])
def test_an_unplugged_port_is_told_from_a_weak_one(snr_db):
    plan = mmimo.design_pilots(GAINS[:4], 4, 10 ** (-snr_db / 10))
    weak = [1, 1 / 32, 1, 1, 1, 1, 1, 1]
    air = Uplink(plan, mmimo.FrameFormat(4, 40, guard=4), 8, 400, memory=1, port_gains=weak)
    assert named(air.receive("unplugged")) == [("silent", 3)]


@pytest.mark.parametrize("seed", range(12))
def test_a_healthy_link_gives_no_warning(seed):
    rng = np.random.default_rng(seed)
    n_users, n_antennas = rng.choice([1, 2, 6]), rng.choice([2, 8, 24])
    n_pilots = max(n_users // rng.choice([1, 2]), 1)
    plan = mmimo.design_pilots(GAINS[:n_users], n_pilots, 10 ** -rng.uniform(0, 4), hopping=True)
    ofdm = {"fft_size": 32, "cp_len": 4} if seed % 4 == 3 else {}
    frame = mmimo.FrameFormat(n_pilots, 12 if ofdm else 30, guard=seed % 3, **ofdm)
    gains = np.where(rng.random(n_antennas) < 0.25, 1 / 32, 1)
    memory = rng.choice([0, 0.99, 1])
    air = Uplink(plan, frame, n_antennas, 60 if ofdm else 200, memory=memory, port_gains=gains)
    assert not air.receive(
        "clean", ["lmmse", "auto"][seed % 2], "irc", constellation="qpsk"
    ).findings


@pytest.mark.parametrize("kind", ["flat", "short", "ofdm"])
def test_clean_input_gives_the_plain_estimate_and_symbols(kind):
    air = link(kind)
    pilots, data, _ = air.parts(air.samples)
    plain = mmimo.make_estimator(air.plan, 16).estimate(pilots, 0)
    symbols = mmimo.detect(plain.h, data, air.plan, plain.error_var).symbols
    got = air.receive(constellation="qpsk")
    assert np.array_equal(got.h, plain.h) and np.array_equal(got.error_var, plain.error_var)
    np.testing.assert_allclose(got.symbols, symbols.transpose(0, 2, 3, 1), atol=1e-4)


@pytest.mark.parametrize("kind", ["flat", "ofdm"])
def test_results_depend_neither_on_the_cuts_nor_on_the_scale(kind):
    air, options = link(kind), {"constellation": "qpsk", "track_phase": True}
    samples = air.spoilt("tone") + air.spoilt("swapped") - air.samples
    samples[5, 2, 7] = np.nan
    whole = air.receive(samples, "lmmse", "irc", **options)
    plan, scale = air.plan, 2.0**12
    louder = mmimo.PilotPlan(
        plan.pilots, plan.gains * scale**2, plan.powers, plan.noise_var * scale**2, hops=plan.hops
    )
    receiver = Receiver(louder, air.frame, 16, "lmmse", "irc", **options)
    pieces = [
        receiver.receive(first, *air.parts(scale * samples[first : first + 3]))
        for first in range(0, len(samples), 3)
    ]
    assert [finding for piece in pieces for finding in piece.findings] == whole.findings
    assert named(whole) == [("interference",), ("iq_swapped", 3)]
    for name in ("symbols", "sinr"):
        joined = np.concatenate([getattr(piece, name) for piece in pieces])
        np.testing.assert_allclose(joined, getattr(whole, name), rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("fill", [0, np.nan, np.inf, 1e30, 1e-30])
@pytest.mark.parametrize("kind", ["flat", "ofdm"])
def test_no_samples_end_the_receiver(kind, fill):
    air = link(kind)
    samples = air.spoilt("tone")[:28].copy()
    samples[3:13] *= fill if np.isfinite(fill) else 1
    samples[3:13, ::2] += 0 if np.isfinite(fill) else fill
    with np.errstate(all="ignore"):
        parts = air.parts(samples)
    got = Receiver(air.plan, air.frame, 16, "lmmse", "irc", track_phase=True).receive(0, *parts)
    assert np.isfinite(got.symbols[13:]).all() and np.isfinite(got.sinr[13:]).all()


@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
@pytest.mark.parametrize(
    ("kind", "estimator"), [("flat", "lmmse"), ("ofdm", "lmmse"), ("ofdm", "auto")]
)
def test_tracking_holds_a_tenth_of_a_turn_to_under_a_decibel(kind, estimator, constellation):
    sinr = []
    for turns in (0, [0.1, -0.1, 0.1, 0.05, -0.1, 0.1]):
        air = uplink(kind, 24, noise_var=1.5e-3, constellation=constellation, turns=turns)
        got = air.receive("clean", estimator, constellation=constellation, track_phase=turns != 0)
        sinr.append(air.true_sinr_db(got))
        assert not got.findings
    # With OFDM, auto removes nearly all of the estimate's error, which is half of the noise.
    assert sinr[0] == pytest.approx(25 + 2.5 * (estimator == "auto"), abs=1.5)
    assert sinr[1] > sinr[0] - 1


def test_the_whitening_kernel_and_its_twin_agree():
    from mmimo.receiving.whitening import Whitening

    rng, bands = np.random.default_rng(0), np.array([0, 0, 1, 2, 2])
    whitening, matrices = Whitening.of_ports(rng.random(7), bands), []
    for band, rank in enumerate([2, 0, 1]):
        matrices.append(np.diag(whitening.weights))
        for direction in gaussian(rng, rank, 7):
            unit = direction / np.linalg.norm(direction)
            whitening = whitening.suppressing(band, unit, 0.1)
            matrices[band] = (np.eye(7) - 0.9 * np.outer(unit, unit.conj())) @ matrices[band]
    values = gaussian(rng, 2, 5, 7, 3).astype("c8")
    expected = np.array(matrices)[bands] @ values
    np.testing.assert_allclose(whitening.apply(values), expected, atol=1e-5)
    np.testing.assert_allclose(whitening.in_band(0, values[:, :2]), expected[:, :2], atol=1e-5)


def test_the_command_reports_what_it_measures(tmp_path, capsys, caplog):
    air = link("flat")
    writer = mmimo.RecordingWriter(tmp_path / "air", 16, plan=air.plan, frame=air.frame)
    samples = air.spoilt("swapped") + 9 * air.noise
    writer.write(samples.swapaxes(0, 1).reshape(16, -1).astype("c8"))
    writer.close()
    assert main(["estimate", str(tmp_path / "air"), "-o", str(tmp_path / "H.npy"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    true = air.true_sinr_db(air.receive(samples))
    assert np.median(summary["sinr_db"]) == pytest.approx(true, abs=1.5)
    assert summary["noise_db"] == pytest.approx(20, abs=1)
    assert {(w["event"], w.get("port")) for w in summary["warnings"]} == {
        ("noise", None),
        ("iq_swapped", 3),
    }
    assert "I and Q swapped" in caplog.text


def test_every_event_is_in_the_manual():
    manual = (ROOT / "docs/blocks.md").read_text()
    assert not [event for event, _ in CAUSES.values() if f"`{event}`" not in manual]
