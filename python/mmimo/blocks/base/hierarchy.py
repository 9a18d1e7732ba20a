"""The base of blocks that are made of other blocks."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gnuradio import gr
from mmimo.blocks.base.buffers import SAMPLES, Port
from mmimo.blocks.base.lifetime import keep_alive
from mmimo.blocks.base.rewirer import rewirer
from mmimo.blocks.base.wires import Wiring, lanes_of


class Hierarchy(gr.hier_block2):
    """It lives as long as the flowgraph it is connected in. Outputs may stay unconnected."""

    keeps_blocks = True

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        wirings = Wiring(inputs), Wiring(outputs)
        super().__init__(type(self).__name__, *(_signature(wiring.wires) for wiring in wirings))
        self.input_wiring, self.output_wiring = wirings
        self._rewirers: dict[tuple[int, int, bool], rewirer] = {}
        self._reporters: list[Any] = []
        self.message_port_register_hier_out("status")

    @property
    def counts(self) -> Counter[str]:
        """How often each ``status`` event has happened, in all the parts together."""
        return sum((Counter(dict(part.counts)) for part in self._reporters), Counter())

    def count(self, event: str) -> int:
        """One of ``counts``, in the form that GRC's Function Probe can ask for."""
        return self.counts[event]

    def connect(self, *points: Any) -> None:
        """As GNU Radio's, but with port numbers as the blocks declare them: one for each lane.

        Where only one side has lanes, a ``rewirer`` comes between.
        """
        if len(points) < 2:
            super().connect(*points)
        ends = [point if isinstance(point, tuple) else (point, 0) for point in points]
        for (source, output), (sink, input_) in pairwise(ends):
            sends, out_wire = self._wire(source, output, sending=True)
            takes, in_wire = self._wire(sink, input_, sending=False)
            if sends.n_lanes == takes.n_lanes:
                if sends.lane == 0:
                    super().connect((source, out_wire), (sink, in_wire))
            else:
                joins = takes.n_lanes > 1
                owner, port, lane = (sink, input_, takes) if joins else (source, output, sends)
                between = self._rewirer(owner, port - lane.lane, lane, joins)
                self.connect((source, output), (between, lane.lane), (sink, input_))

    def _wire(self, block: Any, port: int, *, sending: bool) -> tuple[Port, int]:
        side = "output_wiring" if sending != (block is self) else "input_wiring"
        wiring = getattr(block, "__dict__", {}).get(side)
        return (SAMPLES, port) if wiring is None else (wiring.ports[port], wiring.wire_of[port])

    def _rewirer(self, owner: Any, first_port: int, lane: Port, joins: bool) -> rewirer:
        key = id(owner), first_port, joins
        if key not in self._rewirers:
            alone = Port(lane.shape, lane.dtype)
            sides = [alone] * lane.n_lanes, lanes_of(alone, lane.n_lanes)
            self._rewirers[key] = rewirer(*(sides if joins else sides[::-1]))
            self.share_status(self._rewirers[key])
        return self._rewirers[key]

    def share_status(self, *parts: Any) -> None:
        self._reporters += parts
        for part in parts:
            self.msg_connect(part, "status", self, "status")

    def share_input(self, port: str, *parts: Any) -> None:
        """Adds a message input that reaches all of ``parts``."""
        self.message_port_register_hier_in(port)
        for part in parts:
            self.msg_connect(self, port, part, port)

    def share_outputs(self, part: Any, *ports: str) -> None:
        """Adds message outputs that pass on those of ``part``."""
        for port in ports:
            self.message_port_register_hier_out(port)
            self.msg_connect(part, port, self, port)

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return self._impl.to_basic_block()

    def __del__(self) -> None:
        # Its message connections refer to itself in C++, so its parts would never be freed.
        if "_impl" in vars(self):
            self._impl.disconnect_all()


def _signature(ports: Sequence[Port]) -> Any:
    sizes = [port.item_bytes for port in ports]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])
