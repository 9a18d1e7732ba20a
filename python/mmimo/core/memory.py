"""Arrays that lie well for the kernel's loops."""

import math

import numpy as np

LINE_BYTES, PAGE_BYTES = 64, 4096
# A loop may walk through twenty planes in step. Each starts so many lines further into its page
# than the last, or they would all compete for the same sets of the cache.
STAGGER_LINES = 5


def aligned_bytes(count: int) -> np.ndarray:
    """Empty, and starting on a cache line, which NumPy's own arrays do not."""
    memory = np.empty(count + LINE_BYTES, np.uint8)
    return memory[-memory.ctypes.data % LINE_BYTES :][:count]


def planes(shape: tuple[int, ...], *counts: int) -> list[np.ndarray]:
    """Float32 zeros: for a count of 1 of ``shape``, and else (count, *shape).

    They share one block, since NumPy gives large blocks huge pages, which are read faster.
    """
    sizes = [4 * count * math.prod(shape) for count in counts]
    steps = [-(-size // PAGE_BYTES) * PAGE_BYTES + STAGGER_LINES * LINE_BYTES for size in sizes]
    memory = aligned_bytes(sum(steps))
    memory.fill(0)
    parts = np.split(memory, np.cumsum(steps[:-1], dtype=int))
    return [
        part[:size].view(np.float32).reshape(shape if count == 1 else (count, *shape))
        for part, size, count in zip(parts, sizes, counts, strict=True)
    ]
