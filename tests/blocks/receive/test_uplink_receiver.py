"""The receiver's measurements, warnings and fall-backs, in flowgraphs."""

import numpy as np
import pytest

import mmimo
from flows import Messages, Sink, feed, run, source
from gnuradio import gr
from mmimo.link.downlink import downlink_frames, with_training
from spoilt import db, gaussian, qam, uplink


def streams(samples):
    return samples.swapaxes(0, 1).reshape(samples.shape[1], -1)


def user_sinks(top, block, air):
    return [Sink(top, (block, user)) for user in range(air.plan.n_users)]


def symbols_of(sinks, air):
    return np.stack([sink.data.reshape(-1, *air.sent.shape[2:]) for sink in sinks], axis=1)


@pytest.mark.parametrize("kind", ["flat", "wideband_bare"])
def test_the_block_gives_what_the_receiver_gives_without_gnu_radio(kind):
    air, top = uplink(kind, 60 if kind == "flat" else 14, n_antennas=10), gr.top_block()
    samples, options = air.spoilt("swapped"), {"constellation": "qpsk", "track_phase": True}
    station = mmimo.uplink_receiver(air.plan, air.frame, 10, "lmmse", "irc", **options)
    feed(top, station, streams(samples), chunks=[97 + 300 * m for m in range(10)])
    users, status = user_sinks(top, station, air), Messages(top, station)
    n_carriers = air.frame.n_carriers
    sinr, carriers = (Sink(top, (station, port), (6,), real=True) for port in (6, 10))
    run(top)
    expected = air.receive(samples, "lmmse", "irc", **options)
    by_carrier = carriers.data.reshape(-1, n_carriers, 6)
    assert abs(symbols_of(users, air) - expected.symbols)[4:].mean() < 0.01
    assert np.median(abs(db(by_carrier / expected.sinr.transpose(0, 2, 1)))) < 0.2
    np.testing.assert_allclose(sinr.data, 1 / (1 / by_carrier).mean(axis=1), rtol=1e-4)
    assert carriers.tags("frame_index") == [(0, 0)]
    [message] = [message for message in status.all() if message["level"] == "warning"]
    assert (message["event"], message["port"]) == ("iq_swapped", 3) and message["excess_db"] > 20


def test_a_dead_port_is_named_once():
    air, top = uplink("flat", 40), gr.top_block()
    station = mmimo.uplink_receiver(air.plan, air.frame, 16)
    feed(top, station, streams(air.samples * (np.arange(16) != 5)[:, None]))
    user_sinks(top, station, air)
    run(top)
    assert station.counts == {"silent": 1}


def test_the_separate_blocks_measure_and_reject_too():
    air, top = uplink("flat", 100), gr.top_block()
    estimator = mmimo.channel_estimator(air.plan, air.frame, 16)
    detector = mmimo.uplink_detector(air.plan, air.frame, 16, "irc", constellation="qpsk")
    pilots, data, quiet = map(source, air.parts(air.spoilt("jammer")))
    for port, feeder in enumerate((pilots, data, quiet)):
        top.connect(feeder, (estimator, port))
    for port, feeder in enumerate(((estimator, 0), data, (estimator, 1))):
        top.connect(feeder, (detector, port))
    users, sinr = user_sinks(top, detector, air), Sink(top, (detector, 6), (6,), real=True)
    run(top)
    true = np.median(-db((abs(symbols_of(users, air) - air.sent)[50:] ** 2).mean(axis=(2, 3))))
    assert true > air.true_sinr_db(air.receive()) - 3
    assert np.median(db(sinr.data[50:])) == pytest.approx(true, abs=2)
    assert estimator.counts == {"interference": 1}


@pytest.mark.parametrize("estimator", ["auto", "tracking"])
def test_zero_forcing_outlives_the_first_frames_of_short_pilots(estimator):
    air, top = uplink("short", 120), gr.top_block()
    station = mmimo.uplink_receiver(air.plan, air.frame, 16, estimator, "zf")
    feed(top, station, streams(air.samples))
    users, status = user_sinks(top, station, air), Messages(top, station)
    run(top)
    assert np.mean(abs(symbols_of(users, air) - air.sent)[60:] ** 2) < 0.02
    assert status.events("rank_deficient")[0]["frame_index"] == 0
    assert 1 <= station.counts["rank_deficient"] < 20


def test_the_zero_forcing_precoder_regularises_only_the_frame_that_needs_it():
    rng, top = np.random.default_rng(0), gr.top_block()
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.1), mmimo.FrameFormat(2, 0, 8, n_training=2)
    h, data = gaussian(rng, 3, 4, 2), qam(rng, 2, (2, 18))
    h[1, :, 1] = h[1, :, 0]
    precoder = mmimo.downlink_precoder(plan, frame, 4, "zf")
    feed(top, precoder, data)
    top.connect(source(h), (precoder, 2))
    antennas, status = [Sink(top, (precoder, m)) for m in range(4)], Messages(top, precoder)
    run(top)
    sent = np.stack([antenna.data.reshape(3, 10)[:, 4:] for antenna in antennas], axis=1)
    for f, method in enumerate(["zf", "rzf", "zf"]):
        expected = mmimo.precode(h[f : f + 1], data[None, :, 6 * f :][..., :6], plan, method)
        np.testing.assert_allclose(sent[f], expected[0], atol=1e-4)
    assert [message["frame_index"] for message in status.events("rank_deficient")] == [1]


@pytest.mark.parametrize("constellation", ["16qam", None])
@pytest.mark.parametrize("ofdm", [{}, {"fft_size": 32, "cp_len": 2}])
def test_the_downlink_receiver_tracks_phase(ofdm, constellation):
    rng, frame = np.random.default_rng(1), mmimo.FrameFormat(1, 0, 16 if ofdm else 64, **ofdm)
    data = qam(rng, 4, (30, 1, frame.n_downlink_data * frame.n_carriers))
    samples = downlink_frames(frame, with_training(frame, data)).ravel()
    samples = 0.3j * (samples + gaussian(rng, len(samples)) * 10 ** (-25 / 20))
    turns = 0.1 * np.arange(len(samples)) / (frame.n_downlink_data * frame.symbol_samples)

    def error_db(heard, **options):
        top, receiver = gr.top_block(), mmimo.downlink_receiver(frame, 0, **options)
        top.connect(source(heard), receiver)
        sink = Sink(top, receiver)
        run(top)
        return db(np.mean(abs(sink.data - data.ravel()) ** 2))

    turned = samples * np.exp(2j * np.pi * turns)
    assert error_db(turned, constellation=constellation, track_phase=True) < error_db(samples) + 0.5
    assert error_db(turned) > -10
