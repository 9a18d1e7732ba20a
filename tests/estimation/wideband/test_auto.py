"""``auto`` under a wideband plan, on channels made without the product's simulator."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings

import mmimo
from helpers import shared_data
from mmimo import PAPER_GAINS, FrameFormat, design_pilots, make_estimator
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from multipath import bins, normal, observe, path_channel, small_plans

SMALL = FrameFormat(1, fft_size=64, cp_len=16)
WIDE = FrameFormat(1, fft_size=256, cp_len=18, n_subcarriers=150)
LTE = FrameFormat(1, 13, fft_size=2048, cp_len=144, n_subcarriers=1200)
GAINS = np.array([1, 0.8, 0.6, 0.5, 0.3, 0.2, 0.1, 0.05])


def db(ratio):
    return 10 * np.log10(ratio)


def scene(n_frames=80, doppler=0.01, noise_var=0.05, n_antennas=16, seed=0):
    """Eight users with four fractional paths each, from narrow angles."""
    rng = np.random.default_rng(seed)
    plan = design_pilots(GAINS, 1, noise_var, frame=WIDE, hopping=True)
    paths = rng.random((8, 4)), rng.uniform(0, 14, (8, 4))
    return rng, plan, path_channel(rng, WIDE, GAINS, n_antennas, n_frames, *paths, doppler, 0.05)


def errors(plan, Y, H, method="auto", first=0, **options):
    """The true and the reported error over the gain, each (F, S, K)."""
    h, error_var = make_estimator(plan, H.shape[2], method, **options).estimate(Y, first)
    return (abs(h - H) ** 2).mean(axis=2) / plan.gains, error_var / plan.gains


def steps(rng, frame, n_frames, n_users, jitter_samples=0.0, gain_db=0.0):
    """A new phase, delay and gain for each user in each frame, (F, S, 1, K)."""
    shape = n_frames, 1, 1, n_users
    cycles = bins(frame)[:, None, None] / frame.fft_size * rng.normal(0, jitter_samples, shape)
    gains = 10 ** (rng.normal(0, gain_db, shape) / 20)
    return (gains * np.exp(2j * np.pi * (rng.random(shape) - cycles))).astype("c8")


@pytest.mark.parametrize(
    ("name", "snr_db", "jitter", "most"),
    [("uma", 10, 0, 0.004), ("umi", -2, 30e-9, 0.055)],
)
def test_32_users_from_one_symbol_of_an_urban_channel(name, snr_db, jitter, most):
    data, rng = np.load(shared_data(f"channels/{name}_paths.npz")), np.random.default_rng(0)
    plan = design_pilots(PAPER_GAINS, 1, 10 ** (-snr_db / 10), frame=LTE, hopping=True)
    spectra = np.exp(-2j * np.pi * 15e3 * bins(LTE)[:, None] * data["tau"][:, None])
    spectra = (spectra * np.sqrt(PAPER_GAINS)[:, None, None]).astype("c8")
    estimator, results = make_estimator(plan, 64, "auto", array_shape=(8, 8)), []
    for f, paths in enumerate(data["a"][:34]):
        H = np.moveaxis(spectra @ paths.transpose(1, 2, 0), 0, 2)[None]
        H = H * steps(rng, LTE, 1, 32, jitter * 30.72e6) if jitter else H
        h, error_var = estimator.estimate(observe(rng, plan, H, f))
        if f >= 30:
            results.append([(abs(h - H) ** 2).mean(axis=2)[0], error_var[0]] / PAPER_GAINS)
    true, reported = np.mean(results, axis=(0, 3))
    assert true.mean() < most
    for carriers in (np.s_[:], np.s_[400:800], np.r_[:3, -3:0]):
        assert abs(db(reported[carriers].mean() / true[carriers].mean())) < 2


@pytest.mark.parametrize("doppler", [None, 0.01])
@pytest.mark.parametrize("paths", [([1], [0]), (np.ones(17), np.arange(17))], ids=["flat", "full"])
@pytest.mark.parametrize(
    ("n_users", "n_pilots", "n_antennas", "noise_var", "hopping"),
    [(4, 1, 8, 0.1, True), (32, 4, 8, 0.1, True), (8, 1, 8, 0.1, False), (4, 1, 2, 1e-4, True)],
)
def test_it_is_no_worse_than_lmmse_on_48_subcarriers(
    n_users, n_pilots, n_antennas, noise_var, hopping, paths, doppler
):
    rng, frame = np.random.default_rng(1), dataclasses.replace(SMALL, n_pilots=n_pilots)
    gains = PAPER_GAINS[:n_users]
    plan = design_pilots(gains, n_pilots, noise_var, frame=frame, hopping=hopping)
    H = path_channel(rng, frame, gains, n_antennas, 40, *map(np.array, paths), doppler)
    Y = observe(rng, plan, H)
    auto, lmmse = (errors(plan, Y, H, method)[0] for method in ("auto", "lmmse"))
    assert auto[20:].mean() < 1.05 * lmmse[20:].mean()
    assert auto[0].mean() < 1.1 * lmmse[0].mean()


def test_profiles_time_and_beams_each_help():
    rng, plan, H = scene(n_antennas=32, noise_var=0.5)
    Y, frames, antennas = observe(rng, plan, H), rng.permutation(80), rng.permutation(32)
    everything = errors(plan, Y, H)[0][40:].mean()
    no_beams = errors(plan, Y[:, :, antennas], H[:, :, antennas])[0][40:].mean()
    H = H[frames][:, :, antennas]
    only_profiles = errors(plan, observe(rng, plan, H), H)[0][40:].mean()
    nothing = errors(plan, observe(rng, plan, H), H, "lmmse")[0].mean()
    assert everything < 0.7 * no_beams < 0.5 * only_profiles < 0.4 * nothing


@pytest.mark.parametrize("jitter_samples", [0, 1.0])
def test_it_keeps_its_memory_through_steps_of_phase_gain_and_delay(jitter_samples):
    rng, plan, H = scene()
    steady = errors(plan, observe(rng, plan, H), H)[0][40:].mean()
    H = H * steps(rng, WIDE, 80, 8, jitter_samples, gain_db=0.5)
    true, reported = (part[40:].mean() for part in errors(plan, observe(rng, plan, H), H))
    assert true < (2.2 if jitter_samples else 1.4) * steady
    assert abs(db(reported / true)) < 3


def test_it_follows_a_clock_that_drifts_out_of_the_prefix():
    rng, plan, H = scene(n_frames=200)
    steady = errors(plan, observe(rng, plan, H), H)[0][150:].mean()
    drift = np.arange(200)[:, None] * 0.3 * bins(WIDE) / 256
    H = H * np.exp(-2j * np.pi * drift)[..., None, None]
    assert errors(plan, observe(rng, plan, H), H)[0][150:].mean() < 2.2 * steady


def test_it_predicts_through_offsets_of_up_to_half_a_cycle_a_frame():
    rng, plan, H = scene(n_frames=122, doppler=0.005)
    offsets = np.array([0, 0.02, -0.1, 0.25, -0.3, 0.4, 0.48, -0.48])
    H = H * np.exp(1j * np.pi * np.arange(122)[:, None] * offsets)[:, None, None]  # half frames
    estimator = make_estimator(plan, 16, "auto")
    now = estimator.estimate(observe(rng, plan, H[:120:2]))
    assert np.array_equal(estimator.predict(0).h, now.h[-1])
    for half_frames in (1, 3):
        h, error_var = estimator.predict(half_frames / 2)
        true = (abs(h - H[118 + half_frames]) ** 2).mean(axis=(0, 1)) / GAINS
        assert true.max() < 0.05
        assert abs(db((error_var / GAINS).mean() / true.mean())) < 3, (true, error_var.mean(0))


@pytest.mark.parametrize("absent", [np.s_[:60], np.s_[25:60]], ids=["late", "returning"])
def test_a_user_that_appears_untold_is_found_at_once(absent):
    rng, plan, H = scene(n_frames=100, noise_var=0.01)
    H[absent, ..., 2] = 0
    Y = observe(rng, plan, H)
    true, reported = (part[60:].mean(axis=1) for part in errors(plan, Y, H))
    fresh = errors(plan, Y[60:], H[60:], first=60)[0].mean(axis=1)
    assert (true[20:].mean(axis=0) < 1.5 * fresh[20:].mean(axis=0)).all()
    assert db(true[:20].mean(axis=0) / reported[:20].mean(axis=0)).max() < 3


@pytest.mark.parametrize(
    ("noise", "level", "start"),
    [
        (100, 1, 0),
        (100, 1, 40),
        (0.01, 1, 0),
        (1, 8192, 0),
        (1, 1e-3, 0),
        (1, 2.5, 40),
        (1, 0.3, 40),
    ],
)
def test_the_error_is_honest_where_noise_or_level_is_not_the_plans(noise, level, start):
    rng, plan, H = scene(noise_var=0.01)
    later = (np.arange(80) >= start)[:, None, None, None]
    Y = observe(rng, plan, H, noise_var=0.01 * np.where(later, noise, 1)) * np.where(
        later, level, 1
    )
    true, reported = errors(plan, Y, H * np.where(later, level, 1))
    told = design_pilots(GAINS, 1, 0.01 * noise, frame=WIDE, hopping=True)
    right = errors(told, Y[start:] / level, H[start:], first=start)[0] * level**2
    assert true[60:].mean() < 1.5 * right[-20:].mean()
    assert abs(db(reported[60:].mean() / true[60:].mean())) < 3
    assert db(true[start : start + 10].mean() / reported[start : start + 10].mean()) < 3


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0, 1e30])
def test_a_spoilt_frame_gets_the_prediction_and_spoils_no_other(fault):
    rng, plan, H = scene(n_frames=50)
    Y = observe(rng, plan, H)
    clean = errors(plan, Y, H)[0]
    Y[0] = Y[40] = fault
    true, reported = errors(plan, Y, H)
    assert reported[0].mean() == pytest.approx(1, rel=0.01)
    assert true[40].mean() < 2 * clean[40].mean()
    assert true[41:].mean() < 1.3 * clean[41:].mean()


def test_gaps_and_new_plans_keep_the_memory_and_a_step_back_does_not():
    rng, plan, H = scene()
    other = design_pilots(GAINS, 1, 0.05, 2.0, seed=5, frame=WIDE, hopping=True, active=GAINS < 1)
    estimator = make_estimator(plan, 16, "auto")

    def error(plan, first, count, index):
        truth = H[first : first + count] * plan.active
        h = estimator.estimate(observe(rng, plan, truth, index), index).h
        return ((abs(h - truth) ** 2).mean(axis=(1, 2)) / GAINS).mean(axis=1)

    settled = error(plan, 0, 60, 0)
    assert error(plan, 63, 1, 63)[0] < 0.5 * settled[0]
    estimator.set_plan(other)
    assert error(other, 64, 4, 64).max() < 0.4 * settled[0]
    estimator.set_plan(plan)
    assert error(plan, 68, 4, 68).max() < 0.6 * settled[0]
    assert error(plan, 5, 1, 5)[0] < settled[0]


def test_it_is_causal_and_depends_on_no_cut_thread_path_or_scale():
    rng, plan, H = scene(n_frames=30, n_antennas=4)
    Y = observe(rng, plan, H)
    whole = make_estimator(plan, 4, "auto").estimate(Y)
    estimator = make_estimator(plan, 4, "auto")
    with using_workers(3):
        pieces = [estimator.estimate(piece) for piece in np.split(Y, [1, 7, 8])]
    for ours, parts in zip(whole, zip(*pieces, strict=True), strict=True):
        assert np.array_equal(ours, np.concatenate(parts))
    tiny = design_pilots(GAINS * 1e-20, 1, 0.05e-20, frame=WIDE, hopping=True)
    before = native.simd_path()
    try:
        for path in native.simd_paths():
            native.use_simd_path(path)
            h = make_estimator(tiny, 4, "auto").estimate(Y * 1e-10).h * 1e10
            assert np.linalg.norm(h - whole.h) < 2e-3 * np.linalg.norm(h)
    finally:
        native.use_simd_path(before)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(small_plans())
def test_any_plan_and_any_samples_give_finite_results(setting):
    (plan, frame), rng = setting, np.random.default_rng(0)
    Y = normal(rng, 12, frame.n_carriers, 2, plan.n_pilots)
    Y[4:8], Y[9] = Y[4], 1000 * Y[9]
    estimator = make_estimator(plan, 2, "auto")
    for h, error_var in (estimator.estimate(Y), estimator.predict(0.5), estimator.predict(900)):
        assert np.isfinite(h).all()
        assert not h[..., ~plan.active].any()
        assert (np.isfinite(error_var) & (error_var >= 0)).all()


def test_sizes_beyond_the_limit_are_refused_at_once():
    plan = design_pilots(np.ones(300), 1, 0.1, frame=LTE)
    with pytest.raises(ValueError, match="limit"):
        mmimo.make_estimator(plan, 4096, "auto")


def test_equal_users_are_told_from_their_neighbours_tails_on_a_channel_without_memory():
    rng, gains = np.random.default_rng(0), np.ones(6)
    plan = design_pilots(gains, 1, 0.003, frame=SMALL, hopping=True)
    H = path_channel(rng, SMALL, gains, 16, 40, np.array([0.5, 0.25, 0.15, 0.1]), np.arange(4))
    true, reported = (part[20:].mean() for part in errors(plan, observe(rng, plan, H), H))
    alone = 4 * 0.003 / 48  # four taps, each with the noise of 48 subcarriers' mean
    assert true < 2 * alone
    assert abs(db(reported / true)) < 2


def test_a_copy_goes_on_as_the_original_does():
    rng, plan, H = scene(n_frames=30, n_antennas=4)
    Y, estimator = observe(rng, plan, H), make_estimator(plan, 4, "auto")
    estimator.estimate(Y[:21])
    twins = copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))
    wanted = make_estimator(plan, 4, "auto").estimate(Y).h[21:]
    for each in (estimator, *twins):
        assert np.array_equal(each.estimate(Y[21:]).h, wanted)


def test_asking_for_predictions_changes_no_estimate():
    rng, plan, H = scene(n_frames=30, n_antennas=4)
    Y, estimator = observe(rng, plan, H), make_estimator(plan, 4, "auto")
    wanted = make_estimator(plan, 4, "auto").estimate(Y).h
    for pilots, h in zip(Y, wanted, strict=True):
        assert np.array_equal(estimator.estimate(pilots[None]).h[0], h)
        estimator.predict(0.5)
