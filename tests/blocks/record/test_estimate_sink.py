import numpy as np
import pytest

import mmimo
from flows import index_tags, run, source
from gnuradio import gr
from helpers import gaussian

PLAN = mmimo.design_pilots([1, 0.5, 0.7], 2, 0.1)
FRAME = mmimo.FrameFormat(2, fft_size=8)
INDICES = [*range(1 << 62, (1 << 62) + 5), 3, 4, 9]


@pytest.mark.parametrize(("n_frames", "kept"), [(0, 8), (6, 6)])
def test_estimates_are_saved_with_their_frame_indices(tmp_path, n_frames, kept):
    h = gaussian(np.random.default_rng(0), 8, 6, 4, 3)
    (tmp_path / "H.npy").write_bytes(b"earlier")
    sink = mmimo.estimate_sink(PLAN, FRAME, 4, tmp_path / "H.npy", n_frames=n_frames)
    assert (tmp_path / "H.npy").read_bytes() == b"earlier"
    top = gr.top_block()
    top.connect(source(h, index_tags(INDICES), chunk=3), sink)
    run(top)
    assert np.array_equal(np.load(tmp_path / "H.npy"), h[:kept])
    assert np.load(tmp_path / "H.frames.npy").tolist() == INDICES[:kept]


@pytest.mark.parametrize("name", ["", "missing/H.npy"])
def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path, name):
    with pytest.raises(ValueError, match="plain file in a folder that exists"):
        mmimo.estimate_sink(PLAN, FRAME, 4, tmp_path / name)
