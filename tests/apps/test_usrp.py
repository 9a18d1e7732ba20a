"""The USRP flowgraphs with the first release's options and plans, on the virtual radio."""

import numpy as np
import pytest

import air
import mmimo

pytestmark = pytest.mark.timeout(600)  # many processes, perhaps on a busy machine
FRAME = mmimo.FrameFormat(4, 8, guard=2, fft_size=64, cp_len=16, beacon=True)
PERIOD = FRAME.n_samples
GAINS = np.array([1.0, 0.8, 0.6, 0.4]) * 1e-2
PLAN = mmimo.design_pilots(GAINS, 4, 1e-5, hopping=True)
FIRST = 1_800_000_000 * air.RATE // PERIOD
EPOCH = FIRST * PERIOD
N_ANTENNAS = 8


@pytest.fixture(autouse=True)
def plan_file(tmp_path):
    PLAN.save(tmp_path / "plan.json")


def hear(rng, streams, taps):
    """The plan's gains include the users' back-off."""
    scale = mmimo.pilot_injector(PLAN, FRAME, 0, full_scale=1.0).scale
    return air.noisy(rng, air.uplink(streams, taps / scale), PLAN.noise_var)


def results(folder):
    return np.load(folder / "H.npy"), np.load(folder / "H.frames.npy").astype(int) - FIRST


def test_users_on_a_shared_clock_are_estimated_before_and_after_an_overflow(start, tmp_path):
    rng = np.random.default_rng(1)
    station = start("usrp_station", "station", EPOCH, "--frames", 100, channels=N_ANTENNAS)
    users = [
        start("usrp_user", f"user{k}", EPOCH + 3000 * k, "--user", k, "--frames", 150, stall=stall)
        for k, stall in enumerate([2, -1, -1, -1])
    ]
    for user in users:
        assert user.wait() == 0, user.log
    assert ["after its time" in user.log for user in users] == [True, False, False, False]
    assert [len(user.bursts()) for user in users] == [149, 150, 150, 150]
    for user in users:
        assert {(t % PERIOD, len(burst)) for t, burst in user.bursts(EPOCH)} == {
            (0, FRAME.uplink_end + 64)
        }
        assert max(abs(burst.view("f4")).max() for _, burst in user.bursts()) <= 1

    taps = air.rayleigh_taps(rng, N_ANTENNAS, GAINS)
    heard = hear(rng, [air.lay_out(user.bursts(EPOCH), 200 * PERIOD) for user in users], taps)
    overflow = (130 * PERIOD + 100, 133 * PERIOD + 7)
    station.receive(heard, (80 * PERIOD - 500, overflow[0]), (overflow[1], 200 * PERIOD))
    assert station.wait() == 0, station.log

    estimates, frames = results(tmp_path / "station")
    assert frames.tolist() == [*range(80, 130), *range(134, 184)]
    assert f"frame_index {FIRST + 130}, count 4" in station.log
    errors = [air.wsmse(h, air.response(FRAME, taps), GAINS) for h in estimates]
    print(f"before {np.mean(errors[:50]):.6f}, after {np.mean(errors[50:]):.6f}, {PLAN.wsmse:.6f}")
    assert np.mean(errors[:50]) == pytest.approx(PLAN.wsmse, rel=0.03)
    assert np.mean(errors[50:]) == pytest.approx(PLAN.wsmse, rel=0.03)
    assert max(errors) < 1.2 * PLAN.wsmse


def test_users_with_clocks_of_their_own_follow_the_beacon(start, tmp_path):
    rng = np.random.default_rng(2)
    taps = air.rayleigh_taps(rng, N_ANTENNAS, GAINS)
    station = start("usrp_station", "station", EPOCH, "--frames", 140, channels=N_ANTENNAS)
    users = [
        start("usrp_beacon_user", f"user{k}", EPOCH + 10**9 * k + 77, "--user", k, "--frames", 80)
        for k in range(4)
    ]
    station.wait_until(lambda: len(station.bursts()) == 140)
    length = 260 * PERIOD
    beacon = air.lay_out(station.bursts(), length)
    clocks = [air.Oscillator(ppm, *rng.uniform(0, 900, 2)) for ppm in (2, -2, 2, -2)]
    for k, (user, clock) in enumerate(zip(users, clocks, strict=True)):
        heard = air.noisy(rng, clock.receive(air.downlink(beacon, taps[0, k])), PLAN.noise_var)
        user.receive(heard[None], (60 * PERIOD, length))
    for user in users:
        assert user.wait() == 0 and "locked to the beacon" in user.log, user.log

    streams = [
        clock.send(air.lay_out(user.bursts(), length), length)
        for user, clock in zip(users, clocks, strict=True)
    ]
    overflow = (140 * PERIOD + 100, 143 * PERIOD + 7)
    station.receive(hear(rng, streams, taps), (100 * PERIOD, overflow[0]), (overflow[1], length))
    assert station.wait() == 0, station.log

    estimates, frames = results(tmp_path / "station")
    sent = [[round(tick / PERIOD - 0.3) for tick, _ in user.bursts()] for user in users]
    all_send = np.isin(frames, list(set.intersection(*map(set, sent))))
    estimates, frames = estimates[all_send], frames[all_send]
    truth, _ = air.as_seen(FRAME, air.response(FRAME, taps), estimates)
    for part in (frames < 140, frames > 140):
        assert part.sum() >= 20
        loss_db = 10 * np.log10(air.wsmse(estimates[part], truth, GAINS) / PLAN.wsmse)
        print(f"{loss_db:.2f} dB over theory")
        assert loss_db < 1


def test_a_failure_ends_the_station_with_an_error(start, tmp_path):
    station = start("usrp_station", "station", EPOCH, channels=N_ANTENNAS)
    station.wait_until(station.bursts)
    (tmp_path / "station" / "H.npy").mkdir()
    station.receive(np.zeros((N_ANTENNAS, 10 * PERIOD)))
    assert station.wait() == 1
    assert "H.npy" in station.log
