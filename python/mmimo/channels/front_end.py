"""What a receiver adds: noise, and a converter's steps and limits."""

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_LEVEL


class FrontEnd:
    """A frame's noise follows from the seed and the frame's index alone.

    Args:
        bits: the converter's, for each of I and Q. It needs a ``full_scale``.
        purpose: tells apart the noises of one seed.
    """

    def __init__(
        self,
        noise_var: float,
        seed: int,
        purpose: int,
        bits: int | None = None,
        full_scale: float | None = None,
    ) -> None:
        self.set_noise_var(noise_var)
        self._key = int(
            np.random.SeedSequence([checks.seed(seed), purpose]).generate_state(1, "u8")[0]
        )
        self._bits = None if bits is None else checks.integer("bits", bits, 1, 24)
        self._full_scale = None if full_scale is None else checks.level("full_scale", full_scale)
        if bits is not None and full_scale is None:
            raise InputError(f"bits is {bits}, which needs a full_scale")

    def set_noise_var(self, noise_var: float) -> None:
        self._deviation = (checks.number("noise_var", noise_var, 0, MAX_LEVEL) / 2) ** 0.5

    def apply(self, first: int, samples: np.ndarray) -> np.ndarray:
        """Changes ``samples``, (F, ports, n), in place and returns them. So do its two steps."""
        return self.convert(self.add_noise(first, samples))

    def add_noise(self, first: int, samples: np.ndarray) -> np.ndarray:
        if self._deviation:
            native.add_noise(samples.reshape(len(samples), -1), self._deviation, self._key, first)
        return samples

    def convert(self, samples: np.ndarray) -> np.ndarray:
        if self._full_scale is not None:
            parts, limit = samples.view(np.float32), self._full_scale
            if self._bits is not None:
                step = 2 * limit / (1 << self._bits)
                parts[...] = (np.floor(parts / step) + 0.5) * step
                limit -= step / 2
            np.clip(parts, -limit, limit, out=parts)
        return samples
