"""Known data, by which a link's errors are counted."""

import math

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_BYTES, MAX_USERS
from mmimo.core.randomness import Stream, generator
from mmimo.frame import FrameFormat
from mmimo.link.constellations import bits_per_symbol, points

DIRECTIONS = ("uplink", "downlink")
# A prime, so that it shares no period with a hopping schedule.
LONGEST_PERIOD = 251
PATTERN_SYMBOLS = 1 << 21


class Pattern:
    """Seeded symbols for each user. Frame f carries ``symbols[f % period]``, (K, length)."""

    def __init__(
        self, frame: FrameFormat, n_users: int, direction: str, constellation: str, seed: int
    ) -> None:
        checks.instance("frame", frame, FrameFormat)
        self.n_users = checks.integer("n_users", n_users, 1, MAX_USERS)
        number = DIRECTIONS.index(checks.choice("direction", direction, DIRECTIONS))
        n_symbols = (frame.n_uplink, frame.n_downlink_data)[number]
        self.length = n_symbols * frame.n_carriers
        if not 0 < 8 * self.n_users * self.length <= MAX_FRAME_BYTES:
            raise InputError(
                f"the frame has {self.length} {direction} data symbols for each of {n_users} "
                f"users; together they must be from 1 to {MAX_FRAME_BYTES // 8}"
            )
        # The share of all symbol times, on the subcarriers in use, that carries this data.
        self.share = n_symbols / frame.n_samples * (frame.fft_size or 1)
        self.bits_per_symbol = bits_per_symbol(constellation)
        self.period = min(max(PATTERN_SYMBOLS // (self.n_users * self.length), 1), LONGEST_PERIOD)
        stream = (Stream.UPLINK_PATTERN, Stream.DOWNLINK_PATTERN)[number]
        alphabet = points(constellation)
        shape = self.period, self.n_users, self.length
        self.symbols = alphabet[generator(seed, stream).integers(len(alphabet), size=shape)]

    def score(self, first: int, received: np.ndarray) -> tuple[np.ndarray, ...]:
        return score(received, self.symbols, self.bits_per_symbol, first % self.period)


def score(
    got: np.ndarray, symbols: np.ndarray, bits: int, first: int = 0
) -> tuple[np.ndarray, ...]:
    """Wrong bits, mean squared error and rate of ``got``, (F, K, length); each (F, K).

    The rate is -log2(1 - |rho|^2), in bits per symbol, where rho is the correlation between
    what was sent and received. That of ``length`` symbols is 1 / (length - 1) nats too high.
    """
    sums, length = native.score_symbols(got, symbols, first, bits), got.shape[-1]
    wrong_bits, error, sent, real, imag = np.moveaxis(sums, -1, 0)
    unexplained = np.maximum(error - (real**2 + imag**2) / sent, 1e-12 * sent)
    explained = ((sent + real) ** 2 + imag**2) / sent
    heard = explained > 1e-9 * sent
    bias = 1 / (length - 1) if length > 1 else math.nan
    rate = (np.log1p(explained / unexplained) - bias * heard) / math.log(2)
    return wrong_bits, error / length, rate
