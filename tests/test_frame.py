import dataclasses

import pytest

from mmimo import FrameFormat


def edges(frame):
    names = "pilot_start uplink_start uplink_end beacon_start downlink_start downlink_end n_samples"
    return [getattr(frame, name) for name in names.split()]


def test_the_parts_of_a_frame_follow_each_other():
    assert edges(FrameFormat(16)) == [0, 16, 16, 16, 16, 16, 16]
    assert edges(FrameFormat(16, 100, 50, 5)) == [0, 16, 116, 121, 121, 171, 176]
    ofdm = FrameFormat(4, 3, 2, 1, True, 64, 16, beacon=True)
    assert edges(ofdm) == [256, 576, 816, 896, 1152, 1312, 1392]


def test_only_ofdm_has_a_subcarrier_axis():
    assert FrameFormat(4).shape(8, 4) == (8, 4)
    assert FrameFormat(4, fft_size=64).shape(8, 4) == (48, 8, 4)
    assert FrameFormat(4, fft_size=64, n_subcarriers=1).shape(8, 4) == (1, 8, 4)


def test_a_frame_format_is_a_value():
    assert {FrameFormat(4.0, fft_size=64)} == {FrameFormat(4, fft_size=64, n_subcarriers=48)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        FrameFormat(4).guard = 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_pilots": 0}, "n_pilots is 0"),
        ({"n_uplink": -1}, "n_uplink is -1"),
        ({"guard": 1.5}, "guard is 1.5"),
        ({"preamble": "yes"}, "preamble is 'yes'"),
        ({"cp_len": 4}, "need an fft_size"),
        ({"fft_size": 64, "cp_len": 65}, "cp_len is 65"),
        ({"fft_size": 64, "n_subcarriers": 64}, "n_subcarriers is 64"),
        ({"fft_size": 8192, "n_uplink": 1000}, "the limit is"),
    ],
)
def test_a_bad_format_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        FrameFormat(**{"n_pilots": 4, **options})
