import numpy as np

import mmimo


def test_integers_are_rounded_to_the_nearest_code_and_clipped(tmp_path):
    codes = np.array([[0.4 + 0.6j, -0.6 - 100.7j, 40_000 - 40_000j]])
    with mmimo.RecordingWriter(tmp_path / "a", 1, datatype="ci16_le") as writer:
        writer.write(codes / 32768)
    assert np.fromfile(tmp_path / "a.sigmf-data", "<i2").tolist() == [0, 1, -1, -101, 32767, -32768]
    assert writer.n_clipped == 2
