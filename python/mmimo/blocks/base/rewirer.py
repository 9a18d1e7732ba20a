"""Between separate ports and one wire, inside a hierarchical block."""

from collections.abc import Iterator, Sequence

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.sample_formats import holds_integers
from mmimo.core.kernel import native

# Of all ports together, so that a piece stays in the cache between its two copies.
PIECE_SAMPLES = 1 << 16


def pieces(n_ports: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """Cuts ``count`` samples of each port: where a piece starts, and room for it, (1, P, any)."""
    length = max(PIECE_SAMPLES // n_ports, 64)
    room = np.empty(n_ports * min(length, count), np.complex64)
    for done in range(0, count, length):
        yield done, room[: n_ports * min(length, count - done)].reshape(1, n_ports, -1)


class rewirer(Block):
    """Copies each port's samples and tags. The stock blocks would move one sample at a time."""

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        super().__init__(inputs, outputs)
        self._integers = holds_integers(inputs[0])
        self.reserve_output(samples_per_buffer(len(outputs)))

    def process(self, work: Work) -> None:
        count, gateway = min(*work.available, work.space), self.gateway
        ports, start = range(len(work.inputs)), gateway.nitems_read(0)
        for port in ports:
            for tag in gateway.get_tags_in_range(port, start, start + count):
                gateway.add_item_tag(port, tag.offset, tag.key, tag.value)
        available, outputs = np.array(work.available), [work.output(port) for port in ports]
        for done, piece in pieces(len(ports), count):
            where = available, np.zeros_like(available), np.array([done])
            native.gather(work.inputs, *where, piece, self._integers)
            rest = [output[done:] for output in outputs]
            native.scatter(piece, 0, piece.shape[2], rest, self._integers)
        gateway.consume_each(count)
        for port in ports:
            gateway.produce(port, count)
