"""How the antennas' streams come, and how they are to be cut into frames."""

from dataclasses import dataclass

from mmimo.blocks.base.buffers import Port, samples_per_buffer
from mmimo.blocks.base.sample_formats import SAMPLE_FORMATS
from mmimo.blocks.base.wires import OneWire, antenna_ports
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import checked_workers
from mmimo.frame import FrameFormat
from mmimo.setting import check_antennas

TIME_TAGS = {"start": "ignored", "clock": "required", "preamble": "optional"}
# In seconds. A busy host stalls a thread for some tens of milliseconds, which should lose nothing.
MAX_DELAY = 0.1
# What the ports' buffers hold together behind a source that is said to be live, so that a short
# stall of the host loses nothing.
LIVE_BUFFER_BYTES, MOST_LIVE_SAMPLES = 256 << 20, 1 << 22
# At this rate, a fifth of the source's time goes into the first writes to its buffers.
FAST_BYTES_PER_SECOND = 100e6


@dataclass
class Framing:
    """The arguments of ``frame_gatherer``, checked."""

    frame: FrameFormat
    n_antennas: int
    timing: str
    full_scale: float | None
    sample_rate: float | None
    sample_format: str
    live: bool | None
    max_delay: float
    workers: int | None
    one_wire: OneWire

    def __post_init__(self) -> None:
        self.n_antennas = check_antennas(self.n_antennas, self.frame)
        checks.choice("timing", self.timing, TIME_TAGS)
        if self.timing == "preamble" and not self.frame.preamble:
            raise InputError("timing is 'preamble', but the frame has none; set preamble=True")
        for name in ("full_scale", "sample_rate"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, checks.level(name, value))
        checks.choice("sample_format", self.sample_format, SAMPLE_FORMATS)
        self.live = None if self.live is None else checks.flag("live", self.live)
        self.max_delay = checks.number("max_delay", self.max_delay, 1e-3, 3600)
        self.workers = checked_workers(self.workers)

    @property
    def ports(self) -> list[Port]:
        return antenna_ports(self.n_antennas, self.one_wire, SAMPLE_FORMATS[self.sample_format])

    @property
    def is_fast(self) -> bool:
        """Whether the samples are known to come too fast for buffers that are not yet paged in."""
        item_bytes = SAMPLE_FORMATS[self.sample_format].item_bytes
        return (self.sample_rate or 0) * self.n_antennas * item_bytes > FAST_BYTES_PER_SECOND

    @property
    def half_buffer(self) -> int:
        """In samples of each port."""
        least = max(samples_per_buffer(self.n_antennas) // 2, 2 * self.frame.n_samples)
        deep = LIVE_BUFFER_BYTES // (
            self.n_antennas * SAMPLE_FORMATS[self.sample_format].item_bytes
        )
        return max(least, min(deep, MOST_LIVE_SAMPLES) // 2) if self.live else least
