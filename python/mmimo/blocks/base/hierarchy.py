"""The base of blocks that are made of other blocks."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from gnuradio import gr
from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.lifetime import keep_alive


class Hierarchy(gr.hier_block2):
    """It lives as long as the flowgraph it is connected in. Outputs may stay unconnected."""

    keeps_blocks = True

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        super().__init__(type(self).__name__, _signature(inputs), _signature(outputs))
        self._reporters: list[Any] = []
        self.message_port_register_hier_out("status")

    @property
    def counts(self) -> Counter[str]:
        """How often each ``status`` event has happened, in all the parts together."""
        return sum((Counter(dict(part.counts)) for part in self._reporters), Counter())

    def count(self, event: str) -> int:
        """One of ``counts``, in the form that GRC's Function Probe can ask for."""
        return self.counts[event]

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
