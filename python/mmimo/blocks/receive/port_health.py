"""Names what is wrong with a receiver's ports on ``status``."""

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.core.kernel import native

# A converter's largest code is a little under full scale: 127 / 128 at 8 bits.
CLIP_LEVEL = 0.99
SILENT_SHARE = 1e-6
SILENCE_INTERVAL_FRAMES = 256
MAX_SPREAD_SECONDS = 30.0
TEXTS = {
    "clipped": "samples reach full scale; lower the receive gain",
    "non_finite": "samples hold a NaN or an infinity",
}


class PortHealth:
    def __init__(self, block: Block, n_ports: int, full_scale: float | None) -> None:
        self._block = block
        self._clip_level = np.inf if full_scale is None else CLIP_LEVEL * full_scale
        self._flagged: dict[str, set[int]] = {event: set() for event in TEXTS}
        self._silent = np.zeros(n_ports, dtype=bool)
        self._until_silence_check = 0
        self._stalled: list[int] = []
        self._apart = False

    def check_samples(self, first: int, samples: np.ndarray, peaks: np.ndarray) -> None:
        """``samples`` is one part of consecutive frames, (F, M, L). A frame counts only once.

        ``peaks`` has the largest parts of each frame along its first axis.
        """
        if native.all_below(peaks, self._clip_level):
            return
        peaks = peaks.reshape(len(peaks), -1).max(axis=1)
        finite = np.isfinite(peaks)
        for event, hit in (
            ("non_finite", ~finite),
            ("clipped", finite & (peaks >= self._clip_level)),
        ):
            flagged = self._flagged[event] = {f for f in self._flagged[event] if f >= first}
            frames = np.array([f for f in np.flatnonzero(hit).tolist() if first + f not in flagged])
            flagged.update(first + f for f in frames.tolist())
            for run in (
                np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1) if frames.size else ()
            ):
                port = int(abs(samples[run[0]].view(np.float32)).max(axis=1).argmax())
                where = {"frame_index": first + int(run[0]), "port": port, "count": len(run)}
                self._block.report(event, "warning", TEXTS[event], **where)

    def check_silence(self, first: int, samples: np.ndarray) -> None:
        self._until_silence_check -= len(samples)
        if self._until_silence_check >= 0:
            return
        self._until_silence_check = SILENCE_INTERVAL_FRAMES
        peaks = abs(samples[-4:].view(np.float32)).max(axis=(0, 2))
        silent = peaks <= SILENT_SHARE**0.5 * np.sort(peaks)[len(peaks) // 2]
        for port in np.flatnonzero(silent & ~self._silent).tolist():
            text = "a port is silent; check its cable and gain"
            self._block.report("silent", "warning", text, frame_index=first, port=port)
        self._silent = silent

    def check_flow(self, work: Work, clocks: PortClocks) -> None:
        """Call before ``clocks.open``."""
        starved = clocks.starved_ports(work) if self._block.stalled else []
        if starved and starved != self._stalled:
            if len(starved) < len(work.available):
                for port in starved:
                    text = "a port has stalled while the others have samples waiting"
                    self._block.report("stalled", "warning", text, port=port)
            elif clocks.timed:
                self._block.report("stalled", "warning", "no port delivers samples")
        self._stalled = starved

    def check_clocks(self, clocks: PortClocks) -> None:
        if clocks.timed and clocks.rate and clocks.hi < clocks.lo:
            port, spread = clocks.spread()
            apart = spread > MAX_SPREAD_SECONDS * clocks.rate
            if apart and not self._apart:
                text = "a port's time is far behind another's; set one time on all radios"
                self._block.report("clocks_apart", "warning", text, port=port)
            self._apart = apart
