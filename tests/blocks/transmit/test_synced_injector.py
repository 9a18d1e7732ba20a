import numpy as np
import pytest

import air
import mmimo
from beacon_link import compare
from flows import post, time_tags
from helpers import gaussian, qpsk, relative_error
from mmimo.waveform.marker import BEACON
from mmimo.waveform.ofdm import demodulate, modulate
from mmimo.waveform.uplink import uplink_frames
from transmitters import Sent

PLAN = mmimo.design_pilots([1, 0.5, 0.7], 2, 0.1, hopping=True)
FRAME = mmimo.FrameFormat(2, 0, 2, 1, fft_size=64, cp_len=16, beacon=True)
PERIOD = FRAME.n_samples
FIRST, EPOCH = 1 << 41, 1_800_000_000 * air.RATE
CLOCK = air.Oscillator(2.0, 123.4, 1.0)


def station(count, first=FIRST, frame=FRAME):
    frames = np.zeros((count, frame.n_samples), "c8")
    frames[:, frame.beacon_start : frame.downlink_start] = BEACON.samples(first, count)
    return frames


def hear(frames, clock=CLOCK, noise_var=0.01):
    return air.noisy(np.random.default_rng(0), clock.receive(frames.ravel()), noise_var)


def follow(heard, *data, frame=FRAME, plan=PLAN, tags=None, run=None, **options):
    block = mmimo.synced_injector(plan, frame, 1, **{"burst": True, "lead": 0.003, **options})
    tags = time_tags(0, EPOCH) if tags is None else tags
    return Sent(block, heard, *data, tags=tags, **(run or {}))


def one_phase_off(heard, perfect):
    """One phase for the whole run is part of the channel: no receiver can tell them apart."""
    return heard * np.exp(1j * np.angle(np.vdot(heard, perfect)))


def errors(sent, frame=FRAME, clock=CLOCK, data=None, delay=0):
    """Of each frame as the station hears it, against what a perfect user sends."""
    indices = np.array(sent.indices) - FIRST
    length = (indices[-1] + 2) * frame.n_samples
    stream = clock.send(air.lay_out(sent.bursts(EPOCH), length), length)
    heard = np.roll(stream, -delay).reshape(-1, frame.n_samples)[indices, : frame.uplink_end]
    data = np.zeros((len(indices), 0)) if data is None else data
    perfect = [uplink_frames(PLAN, frame, 1, f, data[[i]])[0] for i, f in enumerate(sent.indices)]
    heard, perfect = (
        demodulate(frame, np.array(x)[:, None, : frame.uplink_end]) for x in (heard, perfect)
    )
    pairs = zip(one_phase_off(heard, perfect), perfect, strict=True)
    return np.array([relative_error(*pair) for pair in pairs])


def events(sent):
    return [e["event"] for e in sent.status.all()]


@pytest.mark.parametrize(("seed", "n_pilots"), [(1, 4), (4, 4), (9, 2)])
def test_users_2_ppm_off_lose_under_half_a_db_over_multipath_at_10_db(seed, n_pilots):
    result = compare(seed, n_pilots=n_pilots)
    assert result.n_frames > 90
    assert result.perfect == pytest.approx(result.theory, rel=0.1)
    assert result.loss_db < 0.5


def test_four_such_users_share_one_pilot_symbol_of_a_wideband_plan():
    result = compare(1, 100, n_pilots=1, wideband=True)
    assert result.n_frames > 40 and result.perfect < result.theory
    assert result.loss_db < 0.5


@pytest.mark.parametrize("ppm", [0, 2, -8])
def test_time_frequency_and_phase_are_measured_and_corrected(ppm):
    clock = air.Oscillator(ppm, 123.4, 1.0)
    sent = follow(hear(station(150), clock))
    assert sent.indices == list(range(FIRST + 12, FIRST + 155))
    wrong = errors(sent, clock=clock)
    assert wrong[0] < 0.1 and wrong[1:].max() < 0.06  # the first rests on the fewest beacons
    (locked,) = sent.status.events("locked")
    assert locked["frequency_offset"] == pytest.approx(3500 * ppm, abs=2)
    assert locked["snr_db"] == pytest.approx(20, abs=2)
    late = (EPOCH - FIRST * PERIOD + 123.4) / air.RATE
    assert locked["time_offset"] == pytest.approx(late, abs=1e-6)


def test_a_wandering_oscillator_is_followed_and_its_offsets_are_reported():
    clock = air.Oscillator(2.0, 5.5, ramp=50)
    sent = follow(hear(station(1400), clock))
    assert events(sent) == ["locked", "offsets"]
    (offsets,) = sent.status.events("offsets")
    assert offsets["frequency_offset"] == pytest.approx(7050, abs=5)
    assert offsets["clock_ppm"] == pytest.approx(2, abs=0.05)
    assert errors(sent, clock=clock).max() < 0.25


def test_long_frames_get_the_right_turns_a_frame_and_the_clock_within_a_burst():
    frame = mmimo.FrameFormat(2, 250, guard=1, fft_size=64, cp_len=16, beacon=True)
    clock, data = air.Oscillator(8.0, 0.7), qpsk(np.random.default_rng(1), 4, 250 * 48)
    heard = hear(station(20, frame=frame), clock)
    sent = follow(heard, data.ravel(), frame=frame, n_frames=4)
    assert len(sent.indices) == 4
    assert errors(sent, frame, clock, data).max() < 0.06


def test_single_carrier_frames_with_a_preamble_arrive_on_their_samples():
    frame = mmimo.FrameFormat(2, 100, guard=40, preamble=True, beacon=True)
    data = qpsk(np.random.default_rng(1), 60, 100)
    sent = follow(hear(station(90, frame=frame)), data.ravel(), frame=frame, run={"chunk": 97})
    assert len(sent.indices) == 60
    # Half a sample of delay cannot be made at the very edge of a full band.
    assert errors(sent, frame, data=data).mean() < 0.2


def test_timing_advance_moves_the_bursts():
    sent = follow(hear(station(40), air.Oscillator()), timing_advance=7.0)
    assert errors(sent, clock=air.Oscillator(), delay=-7).max() < 0.06


def test_the_stations_correction_adds_to_the_timing_advance():
    block = mmimo.synced_injector(PLAN, FRAME, 1, burst=True, lead=0.003, timing_advance=7.0)
    post(block, "plan", mmimo.plan_message(PLAN, 0, timing_corrections=[0, 50, 0]))
    sent = Sent(block, hear(station(40), air.Oscillator()), tags=time_tags(0, EPOCH))
    assert errors(sent, clock=air.Oscillator(), delay=-57).max() < 0.06


def test_continuous_output_is_the_bursts_in_step_with_the_input():
    heard = hear(station(60))
    stream = follow(heard, burst=False, tags=(), run={"chunk": 501}).samples
    assert relative_error(stream, air.lay_out(follow(heard).bursts(EPOCH), len(stream))) < 0.02
    assert len(stream) > len(heard)


def test_received_frames_come_out_aligned_and_corrected_around_an_overflow():
    symbols = qpsk(np.random.default_rng(2), 100, 48, 1, 2)
    frames, part = station(100), slice(FRAME.downlink_start, FRAME.downlink_end)
    frames[:, part] = modulate(FRAME, symbols)[:, 0]
    gap = (50 * PERIOD + 200, 80 * PERIOD + 300)
    heard = np.delete(hear(frames, noise_var=1e-4), slice(*gap))
    tags = time_tags(0, EPOCH) + time_tags(gap[0], EPOCH + gap[1])
    sent = follow(heard, tags=tags, run={"frames_of": FRAME})
    indices = sent.received.indices - FIRST
    assert indices.tolist() == [*range(8, 50), *range(81, 99)]
    received = demodulate(FRAME, sent.received.data.reshape(-1, 1, PERIOD)[..., part])
    assert relative_error(one_phase_off(received, symbols[indices]), symbols[indices]) < 0.05
    assert events(sent) == ["locked", "skipped_frames"]
    assert sent.indices == [FIRST + f for f in (*range(12, 55), *range(85, 105))]
    assert errors(sent).max() < 0.06


def test_it_stops_when_the_beacon_goes_and_follows_a_station_that_restarts():
    frames = np.r_[station(40), 0 * station(40), station(40, first=5)]
    frames[20:23] = np.nan
    heard = np.where(np.isnan(frames).ravel(), np.nan, hear(np.nan_to_num(frames)))
    sent = follow(heard.astype("c8"))
    assert events(sent) == ["locked", "lock_lost", "locked"]
    before = [f - FIRST for f in sent.indices if f > FIRST]
    assert before == list(range(12, before[-1] + 1)) and 45 <= before[-1] <= 60
    assert sent.indices[len(before) :] == list(range(17, 50))
    assert np.isfinite(sent.samples).all()


def test_another_frame_number_in_the_same_place_is_not_followed_blindly():
    sent = follow(hear(np.r_[station(30), station(60, first=1000)]))
    assert events(sent) == ["locked", "lock_lost", "locked"]
    assert sent.indices[-1] == 1000 + 64


@pytest.mark.parametrize(("tick", "frequency"), [(EPOCH + 30 * PERIOD, 2e9), (1000, 3.5e9)])
def test_a_retune_or_a_new_time_starts_a_new_lock(tick, frequency):
    tags = time_tags(0, EPOCH) + time_tags(30 * PERIOD, tick, frequency=frequency)
    sent = follow(hear(station(70)), tags=tags)
    assert events(sent) == ["locked", "lock_lost", "locked"]
    assert abs(sent.ticks()[-1] - (tick + 44 * PERIOD + 123 - 16)) <= 1


@pytest.mark.parametrize("burst", [True, False])
def test_it_sends_nothing_on_noise_or_silence_and_says_why(burst):
    heard = gaussian(np.random.default_rng(3), 120_000) * (np.arange(120_000) > 20_000)
    tags = time_tags(0, 0, rate=100_000)
    sent = follow(heard, burst=burst, tags=tags, sample_rate=1e5, max_offset=1e3)
    assert not sent.samples.any() and (len(sent.samples) == 0) == burst
    assert events(sent) == ["no_beacon"]


def test_the_level_of_the_beacon_does_not_matter():
    heard = hear(station(30))
    assert relative_error(follow(heard * 1e-12).samples, follow(heard * 1e6).samples) < 0.02


def test_an_idle_user_listens_but_sends_no_burst():
    plan = mmimo.design_pilots(PLAN.gains, 2, 0.1, active=[1, 0, 1])
    sent = follow(hear(station(30)), plan=plan, run={"frames_of": FRAME})
    assert len(sent.samples) == 0 and len(sent.received.indices) == 21


def test_a_wrong_rate_or_missing_time_is_named():
    with pytest.raises(mmimo.BlockError, match="rx_rate is 2000000"):
        follow(hear(station(4)), tags=time_tags(0, EPOCH, rate=2_000_000))
    assert events(follow(hear(station(4)), tags=())) == ["missing_time"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frame": mmimo.FrameFormat(2)}, "beacon=True"),
        ({"max_offset": 3e5}, "max_offset is 300000"),
        ({"lead": 0}, "lead is 0"),
        ({"averaging": -1}, "averaging is -1"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        mmimo.synced_injector(**{"plan": PLAN, "frame": FRAME, "user": 0, **options})
