"""Where a superframe's header and coded bits lie among its symbols."""

import bisect
import hashlib
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link.constellations import points
from mmimo.link.downlink import check_downlink
from mmimo.link.patterns import DIRECTIONS
from mmimo.packets.codec import Codec
from mmimo.packets.records import OVERHEAD_BYTES
from mmimo.packets.schemes import IDLE, Scheme

# The fewest symbols that hold a header and an idle record, rounded up to a power of two.
MIN_SYMBOLS = 128
N_HEADER_WORDS = 16
# A header grows from 16 symbols to 64, as long as it takes at most one symbol in this many.
HEADER_SHARE, MAX_HEADER_SYMBOLS = 32, 64
# Multiples of the golden ratio stay far apart, however many of them are taken.
GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


class CodeWord(NamedTuple):
    """What a superframe holds under one scheme."""

    n_bytes: int
    n_bits: int
    sources: np.ndarray  # (symbols, bits a symbol): the coded bit at each place; -1 in the header


class Superframe:
    """One frame's data symbols, or as many frames' as make 128. It holds one code word.

    Superframe j starts with frame j * n_frames. Its symbols are a grid: a row for each symbol
    time in a frame, and a column for each frame and subcarrier. They are numbered row by row.

    Attributes:
        shape: (rows, columns).
        header: the indices of the header's symbols.
        header_words: (16, len(header)), orthogonal rows of +-1.
    """

    def __init__(self, frame: FrameFormat, direction: str, codec: Codec) -> None:
        checks.instance("frame", frame, FrameFormat)
        checks.instance("codec", codec, Codec)
        self.uplink = checks.choice("direction", direction, DIRECTIONS) == "uplink"
        if not self.uplink:
            check_downlink(frame)
        elif not frame.n_uplink:
            raise InputError("the frame's n_uplink is 0, so it has no room for packets")
        n_times = frame.n_uplink if self.uplink else frame.n_downlink_data
        self.codec, self.n_carriers = codec, frame.n_carriers
        self.frame_symbols = n_times * frame.n_carriers
        self.n_frames = -(-MIN_SYMBOLS // self.frame_symbols)
        self.shape = n_times, self.n_frames * frame.n_carriers
        self.n_symbols = self.n_frames * self.frame_symbols
        self.header = self._place_header()
        self.header_words = np.tile(
            hadamard(N_HEADER_WORDS, np.float32), len(self.header) // N_HEADER_WORDS
        )
        self._code_words: dict[Scheme, CodeWord] = {}
        self.code_word(IDLE)

    def code_word(self, scheme: Scheme) -> CodeWord:
        if scheme not in self._code_words:
            room = (self.n_symbols - len(self.header)) * scheme.bits_per_symbol
            sizes = range(1, room // 8 + 1)
            n_bytes = bisect.bisect(
                sizes, room, key=lambda n: self.codec.coded_bits(n, scheme.rate)
            )
            if n_bytes < OVERHEAD_BYTES:
                raise InputError(
                    f"the codec fits {n_bytes} bytes into a superframe at {scheme.name}; it must "
                    f"fit {OVERHEAD_BYTES}, so use frames with more symbols"
                )
            n_bytes = OVERHEAD_BYTES if scheme == IDLE else n_bytes
            n_bits = self.codec.coded_bits(n_bytes, scheme.rate)
            sources = self._interleave(n_bits, scheme.bits_per_symbol)
            self._code_words[scheme] = CodeWord(n_bytes, n_bits, sources)
        return self._code_words[scheme]

    def scrambler(self, user: int) -> np.ndarray:
        """One byte for each symbol, whose low bits are XORed onto its label."""
        stream = hashlib.shake_128(f"gr-mmimo packets {user}".encode())
        return np.frombuffer(stream.digest(self.n_symbols), np.uint8)

    def header_cover(self, scrambler: np.ndarray) -> np.ndarray:
        """The QPSK symbols that a header word multiplies: (..., n_symbols) -> (..., header)."""
        return points("qpsk")[scrambler[..., self.header] & 3]

    def to_frames(self, symbols: np.ndarray) -> np.ndarray:
        """(B, n_symbols) -> (B * n_frames, frame_symbols), in the order sent."""
        grids = symbols.reshape(-1, self.shape[0], self.n_frames, self.n_carriers)
        return grids.swapaxes(1, 2).reshape(-1, self.frame_symbols)

    def from_frames(self, values: np.ndarray, copy: bool = True) -> np.ndarray:
        """(B * n_frames, K, rows * S) -> a C-ordered (B, K, rows, columns), for any rows."""
        n_users, n_rows = values.shape[1], values.shape[2] // self.n_carriers
        grids = values.reshape(-1, self.n_frames, n_users, n_rows, self.n_carriers)
        grids = grids.transpose(0, 2, 3, 1, 4)
        ordered = grids.copy() if copy else np.ascontiguousarray(grids)
        return ordered.reshape(-1, n_users, n_rows, self.shape[1])

    def _place_header(self) -> np.ndarray:
        """Right after the pilots, before the phase drifts, and over all frames and subcarriers."""
        length = N_HEADER_WORDS
        while length < MAX_HEADER_SYMBOLS and 2 * length * HEADER_SHARE <= self.n_symbols:
            length *= 2
        n_columns = self.shape[1]
        n_rows = -(-length // n_columns)
        return np.arange(length) * (n_rows * n_columns) // length

    def _interleave(self, n_bits: int, bits_per_symbol: int) -> np.ndarray:
        """Neighbouring coded bits go to distant subcarriers, and to different bits of a label.

        The code word starts again if there are places left.
        """
        by_column = np.arange(self.n_symbols).reshape(self.shape).T.ravel()
        free = by_column[~np.isin(by_column, self.header)]
        stride = int(len(free) * GOLDEN_SECTION)
        while math.gcd(stride, len(free)) > 1:
            stride += 1
        counter = np.arange(len(free) * bits_per_symbol)
        lap, step = np.divmod(counter, len(free))
        sources = np.full((self.n_symbols, bits_per_symbol), -1, np.int32)
        sources[free[step * stride % len(free)], (step + lap) % bits_per_symbol] = counter % n_bits
        return sources
