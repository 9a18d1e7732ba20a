import dataclasses
import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given

import mmimo
from helpers import ROOT
from mmimo import PAPER_GAINS, FrameFormat, PilotPlan, design_pilots, reference
from mmimo.plan import plan_from_json, plan_to_json
from mmimo.waveform.uplink import uplink_frames
from multipath import bins, covariances, small_plans

LTE = FrameFormat(1, 13, fft_size=2048, cp_len=144, n_subcarriers=1200)
SMALL = FrameFormat(2, fft_size=64, cp_len=16)


@given(small_plans())
def test_any_plan_has_its_energy_and_error_and_survives_its_file(setting):
    plan, frame = setting
    X = plan.pilots_at(5)
    assert X.shape == (frame.n_carriers, plan.n_pilots, plan.n_users)
    np.testing.assert_allclose(abs(X) ** 2, np.broadcast_to(plan.data_powers, X.shape))
    assert 0 < plan.bound <= plan.wsmse <= 1
    text = plan_to_json(plan)
    assert json.loads(text)["version"] == 2
    assert np.array_equal(plan_from_json(text).pilots_at(5), X)


@given(small_plans())
def test_no_random_pilots_beat_the_bound(setting):
    plan, rng = setting[0], np.random.default_rng(0)
    X = plan.pilots_at(0) * np.exp(2j * np.pi * rng.random(plan.pilots_at(0).shape))
    errors = reference.wideband_error(X, plan.gains, covariances(plan), plan.noise_var) / plan.gains
    assert errors[:, plan.active].mean() >= plan.bound


def test_on_flat_channels_the_bound_is_the_papers_and_the_plan_comes_close():
    frame = FrameFormat(4, fft_size=8, n_subcarriers=4)
    plan = design_pilots(PAPER_GAINS, 4, 0.4, frame=frame, profiles=[1])
    assert plan.bound == pytest.approx(0.548423, abs=1e-6)  # the paper's N = 16 at 10 dB
    assert plan.wsmse < 1.1 * plan.bound


def test_gains_and_profiles_decide_who_lies_where():
    spreads = np.random.default_rng(0).choice([1, 4, 15], 32)
    profiles = np.exp(-np.arange(100) / spreads[:, None])
    errors = {
        method: design_pilots(PAPER_GAINS, 1, 0.1, method=method, frame=LTE, profiles=profiles)
        for method in ("optimal", "reuse")
    }
    assert errors["optimal"].wsmse < 0.7 * errors["reuse"].wsmse
    assert errors["optimal"].wsmse < 1.1 * errors["optimal"].bound


def test_users_send_the_conjugate_pilots_with_low_peaks():
    frame = dataclasses.replace(LTE, n_uplink=0)
    plan = design_pilots(PAPER_GAINS, 1, 0.1, frame=frame, hopping=True)
    chirp = np.exp(1j * np.pi * bins(frame) ** 2 / 1201)
    for user in range(0, 32, 5):
        samples = uplink_frames(plan, frame, user, 21, np.empty((2, 0)))[1]
        spectrum = np.fft.fft(samples[144:], norm="ortho")[bins(frame)] / chirp
        np.testing.assert_allclose(spectrum, plan.pilots_at(22)[:, 0, user].conj(), atol=1e-4)
        assert (abs(samples) ** 2).max() < 2 * (abs(samples) ** 2).mean()


def test_hopping_gives_every_user_new_neighbours():
    shifts = design_pilots(PAPER_GAINS, 1, 0.1, frame=LTE, hopping=True).band.shifts
    orders = np.argsort(shifts, axis=1)
    for user in range(32):
        assert len(set(np.roll(orders, -1, axis=1)[orders == user])) >= 5


def test_a_user_that_joins_moves_nobody_and_finds_room():
    fewer = design_pilots(PAPER_GAINS[:7], 2, 0.1, frame=SMALL, hopping=True, active=[1] * 6 + [0])
    more = mmimo.update_user(fewer, 6, active=True)
    assert np.array_equal(more.pilots_at(3)[..., :6], fewer.pilots_at(3)[..., :6])
    assert more.wsmse < 1.6 * design_pilots(PAPER_GAINS[:7], 2, 0.1, frame=SMALL).wsmse
    assert not mmimo.update_user(more, 2, active=False).pilots_at(3)[..., 2].any()


def test_power_control_lowers_the_worst_error():
    plain, fair = (
        design_pilots(PAPER_GAINS, 2, 0.01, frame=SMALL, power_control=on) for on in (False, True)
    )
    assert fair.nmse.max() < 0.8 * plain.nmse.max()
    assert fair.powers.max() == 1


def test_the_fewest_symbols_for_an_error():
    needed = mmimo.pilots_needed(PAPER_GAINS, 0.1, 0.01, frame=SMALL)
    errors = [
        design_pilots(PAPER_GAINS, n, 0.01, frame=dataclasses.replace(SMALL, n_pilots=n)).wsmse
        for n in (needed - 1, needed)
    ]
    assert errors[0] > 0.1 >= errors[1]


def test_exports_hold_the_pilots_of_every_subcarrier(tmp_path):
    plan = design_pilots([1, 0.5, 0.2], 2, 0.1, frame=SMALL, hopping=True)
    for name in ("x.npy", "x.mat", "x.csv"):
        mmimo.export_plan(plan, tmp_path / name)
    assert np.array_equal(np.load(tmp_path / "x.npy")[3], plan.pilots_at(3))
    assert np.array_equal(scipy.io.loadmat(tmp_path / "x.mat")["pilots"][3], plan.pilots_at(3))


def test_the_sample_of_version_2_gives_the_documented_pilots():
    path = ROOT / "tests/samples/plan_v2.json"
    stored = json.loads(path.read_text())
    codes, shifts, hops = (np.array(stored[name])[5] for name in ("codes", "shifts", "hops"))
    cycles = (
        np.arange(2)[:, None] * codes / 2 + bins(SMALL)[:, None, None] * shifts / stored["grid"]
    )
    wanted = np.sqrt(np.array(stored["powers"]) / 2) * np.exp(2j * np.pi * cycles + 1j * hops)
    np.testing.assert_allclose(PilotPlan.load(path).pilots_at(21), wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("grid", 40, "grid is 40"),
        ("grid", 1e9, "grid is"),
        ("shifts", [[0.5, 0, 0]] * 16, "whole numbers"),
        ("codes", [[0, 1, 2]] * 16, "codes from 0 to 1"),
        ("codes", [[0, 1, 0]], "shifts has shape"),
        ("profiles", [[0.5, 0.4]], "sum to 1"),
        ("first_tap", 3, "damaged"),
        ("version", 3, "update gr-mmimo"),
    ],
)
def test_a_damaged_plan_is_refused(field, value, words):
    stored = json.loads((ROOT / "tests/samples/plan_v2.json").read_text())
    with pytest.raises(ValueError, match=words):
        plan_from_json(json.dumps(stored | {field: value}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frame": LTE}, "n_pilots is 2, but the frame's is 1"),
        ({"profiles": [1]}, "give a frame"),
        ({"frame": SMALL, "profiles": [0, -3]}, "not dB"),
        ({"frame": SMALL, "profiles": [1, 1], "delays": [0, 99]}, "within the FFT size"),
        ({"frame": SMALL, "delays": [0]}, "give profiles"),
        ({"frame": SMALL, "method": "sdp"}, "sdp makes no wideband plan"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(ValueError, match=words):
        design_pilots([1, 1, 1], 2, 0.1, **options)


def test_a_frame_without_ofdm_gives_the_released_plan():
    assert design_pilots([1, 2], 1, 0.1, frame=FrameFormat(1, 9)) == design_pilots([1, 2], 1, 0.1)
