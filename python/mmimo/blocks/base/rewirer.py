"""Between separate ports and one wire, inside a hierarchical block."""

from collections.abc import Sequence

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.core.kernel import native


class rewirer(Block):
    """Copies each port's samples and tags. The stock blocks would move one sample at a time."""

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        super().__init__(inputs, outputs)
        self.reserve_output(samples_per_buffer(len(outputs)))

    def process(self, work: Work) -> None:
        count, gateway = min(*work.available, work.space), self.gateway
        ports, start = range(len(work.inputs)), gateway.nitems_read(0)
        for port in ports:
            for tag in gateway.get_tags_in_range(port, start, start + count):
                gateway.add_item_tag(port, tag.offset, tag.key, tag.value)
        samples = np.empty((1, len(ports), count), np.complex64)
        available = np.array(work.available)
        native.gather(work.inputs, available, np.zeros_like(available), np.zeros(1, int), samples)
        native.scatter(samples, 0, count, work.outputs)
        gateway.consume_each(count)
        for port in ports:
            gateway.produce(port, count)
