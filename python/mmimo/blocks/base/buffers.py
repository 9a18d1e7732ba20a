"""Stream ports, their buffer sizes, and one work call's view of them."""

import math
import mmap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_BUFFER_BYTES

# A Python work call costs the same for one frame as for hundreds, so buffers are deep.
# Depth adds no delay: a block works on whatever has arrived.
FRAME_BUFFER_BYTES = 8 << 20
FRAME_BUFFER_ITEMS = 256
SAMPLE_BUFFER_BYTES = 32 << 20  # of all ports together
SAMPLE_BUFFER_ITEMS = 32768


@dataclass(frozen=True)
class Port:
    """The type of one stream item. A frame's array travels flattened.

    A port that shares its wire is number ``lane`` of ``n_lanes``: see ``wires``.
    """

    shape: tuple[int, ...] = ()
    dtype: type = np.complex64
    lane: int = 0
    n_lanes: int = 1

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def element(self) -> np.dtype:
        return np.dtype(self.dtype)

    @property
    def item_bytes(self) -> int:
        return self.size * self.element.itemsize

    @property
    def signature(self) -> np.dtype:
        return np.dtype((self.dtype, (self.size,))) if self.shape else self.element

    def buffer_items(self, wanted: int) -> int:
        """``wanted`` rounded up to whole pages, as GNU Radio would with a warning."""
        step = mmap.PAGESIZE // math.gcd(self.item_bytes, mmap.PAGESIZE)
        items = -(-wanted // step) * step
        if items * self.item_bytes > MAX_BUFFER_BYTES:
            raise InputError(
                f"frames of shape {self.shape} need a buffer of {items * self.item_bytes >> 20} "
                f"MiB, as it must be whole pages; the limit is {MAX_BUFFER_BYTES >> 20} MiB. "
                "Sizes divisible by 8 need far less"
            )
        return items


SAMPLES = Port()


def frames_per_buffer(ports: list[Port]) -> int:
    largest = max(port.item_bytes for port in ports)
    return min(max(FRAME_BUFFER_BYTES // largest, 4), FRAME_BUFFER_ITEMS)


def samples_per_buffer(n_ports: int) -> int:
    return min(max(SAMPLE_BUFFER_BYTES // (8 * n_ports), 8192), SAMPLE_BUFFER_ITEMS)


class Work:
    """The buffers of one work call. They are valid only until it returns.

    ``inputs`` and ``outputs`` hold one raw buffer for each connected port, for the kernel.
    Setting ``produced`` does for all outputs at once what ``produce`` does for one, at the end.
    """

    __slots__ = ("_in_ports", "_out_ports", "available", "inputs", "outputs", "produced", "space")

    def __init__(
        self,
        ports: tuple[list[Port], list[Port]],
        available: list[int],
        space: int,
        inputs: list[Any],
        outputs: list[Any],
    ) -> None:
        self._in_ports, self._out_ports = ports
        self.available = available
        self.space = space
        self.inputs = inputs
        self.outputs = outputs
        self.produced = 0

    def input(self, index: int) -> np.ndarray:
        """(available, *shape)."""
        return view(self.inputs[index], self._in_ports[index], self.available[index])

    def output(self, index: int) -> np.ndarray:
        """(space, *shape)."""
        return view(self.outputs[index], self._out_ports[index], self.space)


def view(buffer: Any, port: Port, count: int) -> np.ndarray:
    if port.n_lanes > 1:
        return buffer[:count]
    return native.view(buffer, port.element, count * port.size).reshape(count, *port.shape)
