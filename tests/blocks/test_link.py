"""Data through the blocks, in both directions."""

import numpy as np
import pmt
import pytest

import mmimo
from flows import Messages, Sink, feed, index_tags, post, run, source
from gnuradio import blocks, digital, gr
from helpers import gaussian, qpsk, relative_error
from mmimo.blocks.streams.calibration_message import calibration_message, read_calibration


def connect_all(top, sender, receiver, count):
    for port in range(count):
        top.connect((sender, port), (receiver, port))


def sound(mismatch, frame, path=None):
    """Each antenna sends in turn while the others listen."""
    top, n_antennas = gr.top_block(), mismatch.n_antennas
    plan = mmimo.sounding_plan(n_antennas)
    air = mmimo.array_channel(plan, frame, n_antennas, mismatch.coupling(), noise_var=1e-5)
    gatherer = mmimo.frame_gatherer(frame, n_antennas)
    calibrator = mmimo.reciprocity_calibrator(frame, n_antennas, 20, path=path)
    connect_all(top, mmimo.simulated_users(plan, frame, n_frames=30), air, n_antennas)
    connect_all(top, air, gatherer, n_antennas)
    top.connect(gatherer, calibrator)
    published = blocks.message_debug()
    top.msg_connect(calibrator, "calibration", published, "store")
    run(top)
    return calibrator.calibration, read_calibration(published.get_message(0))


def echo(frame, payloads, mismatch, calibration):
    """The station decodes each user's bytes and sends them back. Returns what both ends got."""
    top, n_users, n_antennas = gr.top_block(), len(payloads), mismatch.n_antennas
    plan = mmimo.design_pilots(np.linspace(0.3, 1, n_users), n_users, 1e-3)
    setting, alphabet = (plan, frame, n_antennas), digital.constellation_qpsk()
    points = np.array(alphabet.points()) / abs(alphabet.points()[0])

    def encode(stream, destination):
        top.connect(
            stream, blocks.repack_bits_bb(8, 2), digital.chunks_to_symbols_bc(points), destination
        )

    def decode(stream):
        packer, sink = blocks.repack_bits_bb(2, 8), blocks.vector_sink_b()
        top.connect(stream, digital.constellation_decoder_cb(alphabet.base()), packer, sink)
        return packer, sink

    air = mmimo.array_channel(*setting, mismatch=mismatch)
    station = mmimo.uplink_receiver(*setting)
    precoder = mmimo.downlink_precoder(*setting, calibration=calibration)
    back = mmimo.downlink_channel(*setting, mismatch=mismatch)
    connect_all(top, air, station, n_antennas)
    connect_all(top, precoder, back, n_antennas)
    top.connect((station, n_users + 1), (precoder, n_users))
    top.connect((air, n_antennas), (back, n_antennas))
    sinks = []
    for user, payload in enumerate(payloads):
        injector, receiver = (
            mmimo.pilot_injector(plan, frame, user),
            mmimo.downlink_receiver(frame, user),
        )
        encode(blocks.vector_source_b(payload.tolist()), injector)
        top.connect(injector, (air, user))
        decoded, at_station = decode((station, user))
        encode(decoded, (precoder, user))
        top.connect((back, user), receiver)
        sinks.append((at_station, decode(receiver)[1]))
    run(top)
    return [np.array([pair[end].data() for pair in sinks]) for end in range(2)]


def test_bytes_go_up_and_come_back_only_with_calibration(tmp_path):
    mismatch, frame = mmimo.ChainMismatch(64, seed=1), mmimo.FrameFormat(8, 64, 72, guard=4)
    payloads = np.random.default_rng(0).integers(256, size=(8, 16 * 40))
    sound(mismatch, mmimo.FrameFormat(64), tmp_path / "calibration.json")
    at_station, at_users = echo(frame, payloads, mismatch, tmp_path / "calibration.json")
    assert np.array_equal(at_station, payloads)
    assert np.array_equal(at_users, payloads)
    at_station, at_users = echo(frame, payloads, mismatch, None)
    assert np.array_equal(at_station, payloads)
    assert (at_users != payloads).mean() > 0.5


def test_the_same_with_ofdm_and_a_beacon():
    ofdm = {"fft_size": 16, "cp_len": 4}
    mismatch = mmimo.ChainMismatch(12, seed=2)
    kept, published = sound(mismatch, mmimo.FrameFormat(12, **ofdm))
    assert np.array_equal(kept.coefficients, published.coefficients)
    frame = mmimo.FrameFormat(3, 6, 8, guard=1, beacon=True, **ofdm)
    payloads = np.random.default_rng(1).integers(256, size=(3, 18 * 10))
    for received in echo(frame, payloads, mismatch, published):
        assert np.array_equal(received, payloads)


def test_the_detector_pairs_its_inputs_by_frame_index():
    rng, top = np.random.default_rng(2), gr.top_block()
    plan, frame = mmimo.design_pilots([1, 0.5, 0.2], 2, 0.1), mmimo.FrameFormat(2, 5)
    inputs = gaussian(rng, 12, 6, 3), gaussian(rng, 12, 6, 5), rng.random((12, 3), "f4")
    present = np.r_[0:4, 6:12], np.r_[1:12], np.r_[0:9, 10:12]
    detector = mmimo.uplink_detector(plan, frame, 6)
    for port, (items, kept) in enumerate(zip(inputs, present, strict=True)):
        top.connect(source(items[kept], index_tags(kept), chunk=port + 1), (detector, port))
    users = [Sink(top, (detector, user), length=5) for user in range(3)]
    sinr = Sink(top, (detector, 3), (3,), real=True)
    run(top)
    common = [1, 2, 3, 6, 7, 8, 10, 11]
    expected = mmimo.detect(inputs[0][common], inputs[1][common], plan, inputs[2][common])
    assert users[2].indices.tolist() == sinr.indices.tolist() == common
    assert np.array_equal(
        np.stack([user.data.reshape(-1, 5) for user in users], 1), expected.symbols
    )
    assert np.array_equal(sinr.data, expected.sinr)


def test_the_receiver_refuses_zero_forcing_on_short_pilots():
    plan, frame = mmimo.design_pilots(mmimo.PAPER_GAINS, 16, 0.1), mmimo.FrameFormat(16, 8)
    with pytest.raises(ValueError, match=r"rank 32.*Use mmse"):
        mmimo.uplink_receiver(plan, frame, 128, detector="zf")


def test_downlink_bursts_are_timed_lagged_limited_and_never_nan():
    rng, top = np.random.default_rng(3), gr.top_block()
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.1), mmimo.FrameFormat(2, 8, 8, guard=1)
    h, data, indices = gaussian(rng, 3, 4, 2), qpsk(rng, 2, 18), [100, 101, 105]
    h[1, 0, 0] = np.nan
    calibration = mmimo.Calibration(np.exp(1j * np.arange(4)))
    precoder = mmimo.downlink_precoder(
        plan, frame, 4, "zf", antenna_power=0.1, lag=2, burst=True, sample_rate=1000
    )
    post(precoder, "calibration", calibration_message(calibration))
    post(precoder, "calibration", calibration_message(mmimo.Calibration(np.ones(5))))
    post(precoder, "calibration", pmt.intern("nonsense"))
    feed(top, precoder, data)
    top.connect(source(h, index_tags(indices)), (precoder, 2))
    antennas, status = [Sink(top, (precoder, m)) for m in range(4)], Messages(top, precoder)
    run(top)
    times = [sum(value) for _, value in antennas[0].tags("tx_time")]
    assert times == pytest.approx([((f + 2) * 20 + 11) / 1000 for f in indices])
    sent = np.stack([antenna.data.reshape(3, 8) for antenna in antennas], axis=1)
    expected = mmimo.precode(
        h[2:], data[None, :, 12:], plan, "zf", antenna_power=0.1, calibration=calibration
    )
    assert relative_error(sent[2:, :, 2:], expected) < 1e-5
    assert not sent[1].any()
    assert [message["frame_index"] for message in status.events("non_finite")] == [103]
    assert len(status.events("calibration_refused")) == 2


def test_with_ofdm_the_sinr_is_one_over_the_mean_error_of_the_subcarriers():
    rng, top = np.random.default_rng(4), gr.top_block()
    plan, frame = mmimo.design_pilots([1], 1, 0.1), mmimo.FrameFormat(1, 2, fft_size=8)
    h = gaussian(rng, 3, frame.n_carriers, 2, 1)
    detector = mmimo.uplink_detector(plan, frame, 2, "zf")
    top.connect(source(h), detector)
    top.connect(source(h + 0.1**0.5 * gaussian(rng, 3, frame.n_carriers, 2, 2)), (detector, 1))
    Sink(top, detector)
    sinr = Sink(top, (detector, 1), (1,), real=True)
    run(top)
    errors = plan.noise_var / (abs(h) ** 2).sum(axis=2)
    np.testing.assert_allclose(sinr.data, 1 / errors.mean(axis=1), rtol=1e-4)


def test_the_precoder_is_loaded_by_the_users_noise_and_the_estimates_error():
    rng, top = np.random.default_rng(5), gr.top_block()
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.1), mmimo.FrameFormat(2, 0, 8)
    h, data = gaussian(rng, 1, 3, 2), qpsk(rng, 2, 6)
    precoder = mmimo.downlink_precoder(plan, frame, 3, noise_var=0.7)
    feed(top, precoder, data)
    top.connect(source(h), (precoder, 2))
    top.connect(source(np.array([[0.5, 0.25]])), (precoder, 3))
    antennas = [Sink(top, (precoder, m)) for m in range(3)]
    run(top)
    weights = h[0].conj() @ np.linalg.inv(h[0].T @ h[0].conj() + (2 * 0.7 + 0.75) * np.eye(2))
    weights /= 2**0.5 * np.linalg.norm(weights, axis=0)
    assert relative_error([antenna.data[-6:] for antenna in antennas], weights @ data) < 1e-5


def test_without_noise_users_get_their_symbols_and_the_beacon_at_one_antennas_power():
    rng, top = np.random.default_rng(6), gr.top_block()
    plan = mmimo.design_pilots([1, 0.5], 2, 0.1)
    frame = mmimo.FrameFormat(2, 0, 8, fft_size=8, cp_len=2, beacon=True)
    h, data = gaussian(rng, 1, frame.n_carriers, 4, 2), gaussian(rng, 2, 6 * frame.n_carriers)
    precoder = mmimo.downlink_precoder(plan, frame, 4, "zf", antenna_power=0.09)
    back = mmimo.downlink_channel(plan, frame, 4, noise_var=0)
    feed(top, precoder, data)
    connect_all(top, precoder, back, 4)
    top.connect(source(h), (precoder, 2))
    top.connect(source(h), (back, 4))
    heard, received = [Sink(top, (back, user)) for user in range(2)], []
    for user in range(2):
        receiver = mmimo.downlink_receiver(frame, user)
        top.connect((back, user), receiver)
        received.append(Sink(top, receiver))
    run(top)
    assert relative_error([sink.data for sink in received], data) < 1e-4
    for user, sink in enumerate(heard):
        beacon = sink.data[frame.beacon_start : frame.downlink_start]
        np.testing.assert_allclose(abs(beacon), 0.3 * abs(h[0, :, 0, user].mean()), rtol=1e-4)
