"""Known data for all users."""

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work, samples_per_buffer
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.frame import FrameFormat
from mmimo.link.patterns import Pattern


class symbol_source(Block):
    """K endless streams of seeded symbols, which a ``symbol_probe`` with the same arguments knows.

    The probe goes by frame index, so the sender must start at frame 0 and skip none.
    """

    def __init__(
        self,
        frame: FrameFormat,
        n_users: int,
        direction: str = "uplink",
        constellation: str = "qpsk",
        *,
        seed: int = 0,
        one_wire: OneWire = False,
    ) -> None:
        self._pattern = Pattern(frame, n_users, direction, constellation, seed)
        super().__init__([], user_ports(self._pattern.n_users, one_wire))
        self.reserve_output(samples_per_buffer(self._pattern.n_users))

    def begin(self) -> None:
        self._writer = SampleWriter(self.gateway, self._pattern.n_users)

    def process(self, work: Work) -> None:
        if not self._writer.pending:
            self._writer.queue(self._pattern.symbols)
        self._writer.flush(work)
