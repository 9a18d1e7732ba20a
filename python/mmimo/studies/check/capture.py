"""Records a few frames from the station's radios."""

import os
import time
from pathlib import Path
from typing import Any

from gnuradio import gr
from mmimo.blocks.base.supervision import run
from mmimo.blocks.radio.usrp_array import usrp_array
from mmimo.blocks.record.sigmf_sink import sigmf_sink
from mmimo.blocks.transmit.beacon_source import beacon_source
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

# The streams start on a whole second, within a few.
PATIENCE_SECONDS = 20.0
BEACON_AMPLITUDE = 0.5


def capture(
    path: str | os.PathLike[str],
    plan: PilotPlan,
    frame: FrameFormat,
    timing: str,
    n_frames: int,
    **radio: Any,
) -> Path:
    """``radio`` has ``usrp_array``'s arguments. An antenna that transmits sends the beacon.

    Returns the recording, which is shorter if the radios fall silent.
    """
    top, n_antennas = gr.top_block(), radio["n_antennas"]
    sink = sigmf_sink(path, n_antennas, plan=plan, frame=frame, timing=timing)
    array = usrp_array(**radio)
    for antenna in range(n_antennas):
        top.connect((array, antenna), (sink, antenna))
    if radio.get("n_transmit"):
        beacon = beacon_source(
            frame,
            amplitude=BEACON_AMPLITUDE,
            burst=True,
            sample_rate=radio["sample_rate"],
            clock=array.clock,
            pad_bursts=frame.guard > 0,
        )
        top.connect(beacon, array)
    n_seen, seen_at = 0, time.monotonic()

    def has_enough() -> bool:
        nonlocal n_seen, seen_at
        if sink.n_samples > n_seen:
            n_seen, seen_at = sink.n_samples, time.monotonic()
        is_silent = time.monotonic() - seen_at > PATIENCE_SECONDS
        return is_silent or n_seen >= (n_frames + 2) * frame.n_samples

    run(top, poll=has_enough)
    if not sink.n_samples:
        raise OSError(
            f"the radios gave no samples of one time in {PATIENCE_SECONDS:.0f} s; "
            "check their PPS and the network"
        )
    return sink.path
