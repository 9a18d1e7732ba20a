import numpy as np
import pytest
from scipy.special import erfc

import mmimo
from helpers import gaussian
from mmimo.link.constellations import points
from mmimo.link.patterns import Pattern


def noisy(constellation, length, snr, first=0):
    pattern = Pattern(mmimo.FrameFormat(1, length), 4, "uplink", constellation, 0)
    sent = pattern.symbols[(first + np.arange(400)) % pattern.period]
    return (
        pattern,
        sent,
        sent + gaussian(np.random.default_rng(0), *sent.shape) / np.float32(snr**0.5),
    )


@pytest.mark.parametrize("constellation", ["qpsk", "16qam", "64qam"])
def test_wrong_bits_are_those_of_the_nearest_labels(constellation):
    pattern, sent, received = noisy(
        constellation, 43 if constellation == "64qam" else 301, 5, first=1 << 40
    )
    nearest = abs(np.array([sent, received])[..., None] - points(constellation)).argmin(axis=-1)
    flipped = (nearest[0] ^ nearest[1]).astype(np.uint8)
    wrong, error, _ = pattern.score(1 << 40, received)
    assert np.array_equal(wrong, np.unpackbits(flipped, axis=2).sum(axis=2))
    np.testing.assert_allclose(error, (abs(received - sent) ** 2).mean(axis=2), rtol=1e-5)


@pytest.mark.parametrize("snr", [0.05, 4])
def test_short_frames_give_the_closed_forms_at_any_gain(snr):
    pattern, _, received = noisy("qpsk", 32, snr)
    assert pattern.score(0, received)[0].mean() / 64 == pytest.approx(
        erfc((snr / 2) ** 0.5) / 2, rel=0.06
    )
    assert pattern.score(0, received * np.complex64(0.3j))[2].mean() == pytest.approx(
        np.log2(1 + snr), abs=0.025
    )


def test_silence_has_no_rate():
    pattern, sent, _ = noisy("qpsk", 32, 1)
    assert abs(pattern.score(0, 0 * sent)[2]).max() < 1e-6
