"""Transmit and receive chains that differ, as real ones do."""

import numpy as np

from mmimo.channels.fading import Fading
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.core.randomness import Stream, generator


class ChainMismatch:
    """A random complex gain for each antenna's transmitter and receiver.

    The uplink meets diag(receive) H, and the downlink H^T diag(transmit).

    Args:
        gain_db: the gains lie evenly within plus and minus this.
        phase_deg: and the phases within plus and minus this.
    """

    def __init__(
        self, n_antennas: int, gain_db: float = 1.0, phase_deg: float = 180.0, *, seed: int = 0
    ) -> None:
        self.n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
        self._seed = seed
        gains, phases = generator(seed, Stream.CHAIN_GAINS).uniform(-1, 1, (2, 2, self.n_antennas))
        gains *= checks.number("gain_db", gain_db, 0, 40)
        phases *= np.radians(checks.number("phase_deg", phase_deg, 0, 180))
        self.transmit, self.receive = 10 ** (gains / 20) * np.exp(1j * phases)

    def coupling(self) -> Fading:
        """The channel from the station's antennas to themselves, through both chains, (M, M).

        Neighbours in a line couple at -10 dB, and the power falls with the square of the distance.
        """
        places = np.arange(self.n_antennas)
        distances = abs(places[:, None] - places)
        phases = generator(self._seed, Stream.ANTENNA_COUPLING).uniform(
            -np.pi, np.pi, distances.shape
        )
        air = 0.1**0.5 / np.maximum(distances, 0.5) * np.exp(1j * (phases + phases.T))
        return _Fixed(self.receive[:, None] * air * self.transmit)


def checked_mismatch(mismatch: ChainMismatch | None, n_antennas: int) -> ChainMismatch:
    """None stands for perfect chains."""
    if mismatch is None:
        return ChainMismatch(n_antennas, 0, 0)
    checks.instance("mismatch", mismatch, ChainMismatch)
    if mismatch.n_antennas != n_antennas:
        raise InputError(f"mismatch has {mismatch.n_antennas} antennas; it must have {n_antennas}")
    return mismatch


class _Fixed(Fading):
    def __init__(self, h: np.ndarray) -> None:
        super().__init__((abs(h) ** 2).mean(axis=0), len(h))
        self._h = h.astype(np.complex64)

    def draw(self, count: int) -> np.ndarray:
        return np.repeat(self._h[None], count, axis=0)

    def rewind(self) -> None:
        pass
