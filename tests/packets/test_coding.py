"""Soft bits, the code and its workers."""

import itertools

import numpy as np
import pytest

import mmimo
from helpers import gaussian
from mmimo.core.threads import using_workers
from mmimo.link.constellations import bits_per_symbol, points
from mmimo.packets.adaptation import THRESHOLDS_DB, SchemeChooser, best_scheme
from mmimo.packets.schemes import BY_NAME, SCHEMES
from packet_figures import goodput, packet_loss


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam"])
def test_soft_bits_are_the_differences_of_the_nearest_distances(name):
    rng, alphabet, n_bits = np.random.default_rng(0), points(name), bits_per_symbol(name)
    symbols, sinr = 1.5 * gaussian(rng, 3, 301), rng.uniform(0.1, 50, (3, 1))
    distances = abs(symbols[..., None] - alphabet) ** 2
    is_set = np.arange(len(alphabet)) >> np.arange(n_bits)[:, None] & 1 > 0
    nearest = [distances[..., ~on].min(-1) - distances[..., on].min(-1) for on in is_set]
    expected = np.stack(nearest, axis=-1) * sinr[..., None]
    np.testing.assert_allclose(mmimo.soft_bits(symbols, sinr, name), expected, atol=1e-3)
    assert np.mean(abs(alphabet) ** 2) == pytest.approx(1)
    gaps = abs(alphabet[:, None] - alphabet)
    for a, b in np.argwhere(np.isclose(gaps, gaps[gaps > 0].min())):
        assert int(a ^ b).bit_count() == 1


def test_soft_bits_of_bad_input():
    assert not mmimo.soft_bits(
        [np.nan * 1j, np.inf + np.inf * 1j, 1], [1, 1, np.nan], "16qam"
    ).any()
    for sinr, cause in (([1, 2, 3], "broadcast"), (-3, "not dB")):
        with pytest.raises(ValueError, match=cause):
            mmimo.soft_bits([1, 1j], sinr)


@pytest.mark.parametrize("sinr_db, loss", [(2.85, 0.1), (3.7, 0.01)])
def test_qpsk_at_rate_one_half_is_within_half_a_db_of_the_bare_code(sinr_db, loss):
    """gr-fec's figures for 1,000 bits. At one bit a symbol the SINR is Eb/N0."""
    assert packet_loss("qpsk-1/2", sinr_db + 0.5, 125, 2000) < loss
    assert packet_loss("qpsk-1/2", sinr_db - 0.5, 125, 1000) > loss


@pytest.mark.parametrize("mcs, sinr_db", list(zip(BY_NAME, THRESHOLDS_DB, strict=True)))
def test_each_scheme_starts_to_work_at_its_threshold(mcs, sinr_db):
    assert packet_loss(mcs, sinr_db, 1500, 60) < 0.07 < packet_loss(mcs, sinr_db - 1.5, 1500, 60)
    assert best_scheme(np.full((4, 1), 10 ** (sinr_db / 10 + 0.01)), 0).word >= BY_NAME[mcs].word
    if mcs != "qpsk-1/2":
        assert best_scheme(np.full((4, 1), 10 ** (sinr_db / 10 - 0.01)), 0).word < BY_NAME[mcs].word


@pytest.mark.parametrize("mcs, sinr_db", [("qpsk-1/2", 9), ("64qam-2/3", 26)])
def test_weights_and_interleaving_bridge_a_notch(mcs, sinr_db):
    shape = np.where(abs(np.arange(300) - 100) < 20, 1e-3, 1).astype(np.float32)
    assert packet_loss(mcs, sinr_db, 300, 100, shape=shape) == 0
    assert packet_loss(mcs, sinr_db, 300, 100, shape=shape, known=False) > 0.9


def test_losses_that_the_sinr_does_not_explain_lower_the_choice_unless_frames_were_lost():
    choices = []
    for excused in (False, True):
        chooser, sinr = SchemeChooser(), np.full(12, 10**2.1)
        for _ in range(16):
            choice = chooser.observe(sinr, SCHEMES[0], 0, 1)
        for _ in range(16):
            if excused:
                chooser.excuse_next_loss()
            last = chooser.observe(sinr, choice, 1, 1)
        choices.append(last.name)
    assert choices == ["16qam-2/3", "64qam-3/4"]


def test_results_depend_on_neither_workers_nor_the_way_to_gr_fec_nor_the_batches(monkeypatch):
    frame, rng = mmimo.FrameFormat(2, 50), np.random.default_rng(0)
    encoders = [mmimo.PacketEncoder(frame, k, "16qam-2/3", mmimo.fec_codec()) for k in range(5)]
    for encoder, _ in itertools.product(encoders, range(40)):
        encoder.put(rng.bytes(30))
    symbols = np.stack([encoder.symbols(0, 150) for encoder in encoders], axis=1)
    symbols += gaussian(rng, *symbols.shape) / np.float32(10**0.5)
    results = []
    for direct, workers, step in (("1", 1, 150), ("1", 3, 150), ("1", 2, 7), ("0", 3, 1)):
        monkeypatch.setenv("MMIMO_DIRECT_FEC", direct)
        codec = mmimo.fec_codec()
        assert codec.direct == (direct == "1")
        decoder, packets = mmimo.PacketDecoder(frame, range(5), codec), []
        with using_workers(workers):
            for first in range(0, 150, step):
                part = symbols[first : first + step]
                packets += decoder.decode(first, part, np.full((len(part), 5, 1), 10.0)).packets
        results.append(packets)
    assert 20 < len(results[0]) < 190
    assert all(result == results[0] for result in results)


class Uncoded:
    def coded_bits(self, n_bytes, rate):
        return 8 * n_bytes

    def encode(self, data, rate):
        return np.unpackbits(data, axis=1)

    def decode(self, soft, n_bytes, rate):
        return np.packbits(soft > 0, axis=1)


def test_another_codec_takes_the_place_of_gr_fec():
    frame = mmimo.FrameFormat(1, 416)
    encoder = mmimo.PacketEncoder(frame, 3, "16qam-1/2", Uncoded())
    assert encoder.bytes_per_frame == 200 and encoder.put(bytes(range(256)))
    decoder = mmimo.PacketDecoder(frame, [3], Uncoded())
    decoded = decoder.decode(0, encoder.symbols(0, 3)[:, None], np.full((3, 1, 1), np.inf))
    assert [(p.data, p.frame_index) for p in decoded.packets] == [(bytes(range(256)), 1)]
    with pytest.raises(ValueError, match="codec is"):
        mmimo.PacketDecoder(frame, [3], "ldpc")


def test_one_pilot_symbol_keeps_most_of_the_goodput_of_the_true_channel():
    options = {"schemes": ["qpsk-3/4"], "n_carriers": 300, "counted": range(4, 12)}
    assert goodput(1, False, **options)[0] > 0.8 * goodput(1, True, **options)[0] > 0.8 * 12
