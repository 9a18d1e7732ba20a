"""``live=None`` behind the real gr-uhd source, on a virtual radio that keeps real time."""

import pickle
import shutil
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT
from virtual_radio import Radio, build_plugin, isolation


def frames_of(event, status):
    named = [message for message in status if message["event"] == event]
    return [m["frame_index"] + offset for m in named for offset in range(m["count"])]


@pytest.mark.parametrize(
    ("at_unix_time", "options", "faults"),
    [
        (False, {}, {}),
        (True, {"always_slow": True, "one_wire": True, "sample_format": "sc16"}, {"ppb": 0.8}),
    ],
    ids=["by its pace", "by its time, through the rate keeper and the joiner"],
)
def test_the_radio_is_found_to_be_live_and_frames_are_then_dropped(
    tmp_path, at_unix_time, options, faults
):
    isolation()
    build_plugin(tmp_path)
    shutil.copy(ROOT / "tests/flows.py", tmp_path)
    script = Path(shutil.copy(Path(__file__).with_name("live_script.py"), tmp_path))
    words = script, tmp_path / "radio", 10**9, "--options", options
    with closing(Radio(*words, channels=2, paced=1, **faults)) as radio:
        radio.wait_until(lambda: (radio.folder / "events0").exists() and "start" in radio.events())
        radio.receive(np.zeros((2, 100)), epoch=int(time.time()) * 10**6 if at_unix_time else None)
        assert radio.wait() == 0, radio.log
    seen = pickle.loads((radio.folder / "seen.pickle").read_bytes())
    frames, status = seen["frames"], seen["status"]
    events = [message["event"] for message in status]
    assert events.count("live") == 1 and "lost_frames" not in events[: events.index("live")]
    assert frames_of("overload", status) == frames_of("lost_frames", status)
    lost = [frame for frame in frames_of("lost_frames", status) if frame < frames[-1]]
    assert lost and sorted(frames + lost) == list(range(frames[0], frames[-1] + 1))
