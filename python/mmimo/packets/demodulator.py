"""Whole superframes of detected symbols in, their bytes out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.link import decisions
from mmimo.packets.schemes import BY_WORD
from mmimo.packets.superframe import Superframe

NO_HEADER = -1
# The share of a header's energy that the best word must explain: an SINR of -6 dB. That is 9 dB
# below what packets need, and saves decoding most noise.
MIN_HEADER_MATCH = 0.2
# A link without noise may claim an infinite one.
MAX_SINR = 1e12
# By header word. The last serves NO_HEADER.
BITS_PER_SYMBOL = np.array([scheme.bits_per_symbol for scheme in BY_WORD] + [0], np.uint8)


class Demodulated(NamedTuple):
    """B superframes of K users."""

    words: np.ndarray  # (B, K): each header's word, or NO_HEADER
    data: dict[int, bytes]  # at b * K + k, for each that has a header
    sinr: np.ndarray  # (B, K, columns): as measured on the symbols


class Demodulator:
    """Reads each header, follows the phase with the constellation that it names, and decodes.

    Args:
        lead: as in ``track_phase``; None leaves the phase alone.
    """

    def __init__(self, superframe: Superframe, users: Sequence[int], lead: float | None) -> None:
        self._superframe, self._lead = superframe, lead
        self._scramblers = np.array([superframe.scrambler(user) for user in users])
        self._uncover = superframe.header_cover(self._scramblers).conj()

    def run(
        self, number: int, symbols: np.ndarray, sinr: np.ndarray, overwrite: bool = False
    ) -> Demodulated:
        """Superframes from ``number`` on, as frames: (F, K, T * S), and their SINR, (F, K, S).

        The frames of a superframe share one fit of phase and SINR, as each alone is too short.
        """
        superframe = self._superframe
        grid = superframe.from_frames(symbols.astype(np.complex64, copy=False), not overwrite)
        sinr = superframe.from_frames(np.where(sinr > 0, np.minimum(sinr, MAX_SINR), 0), False)
        sinr = sinr[:, :, 0].astype(np.float32, copy=False)
        symbols = grid.reshape(*grid.shape[:2], -1)
        words = self._read_headers(symbols, sinr)
        bits = np.empty(symbols.shape, np.uint8)
        bits[...] = BITS_PER_SYMBOL[words][..., None]
        bits[..., superframe.header] = np.minimum(bits[..., :1], 2)
        if self._lead is not None:
            decisions.track_phase(grid, sinr, bits.reshape(grid.shape), self._lead)
        sinr = decisions.measure_sinr(grid, sinr, bits.reshape(grid.shape), number)
        return Demodulated(words, self._decode(words.ravel(), symbols, sinr), sinr)

    def _read_headers(self, symbols: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        """The word c with the largest |sum w y conj(c)|^2, where w is each symbol's SINR."""
        superframe = self._superframe
        weights = sinr[..., superframe.header % superframe.shape[1]]
        header = symbols[..., superframe.header].astype(complex)
        header = np.where(np.isfinite(header), header, 0) * self._uncover
        match = abs((weights * header) @ superframe.header_words[: len(BY_WORD)].T) ** 2
        perfect = weights.sum(axis=-1) * (weights * abs(header) ** 2).sum(axis=-1)
        heard = match.max(axis=-1) > MIN_HEADER_MATCH * perfect
        return np.where(heard, match.argmax(axis=-1), NO_HEADER)

    def _decode(self, words: np.ndarray, symbols: np.ndarray, sinr: np.ndarray) -> dict[int, bytes]:
        superframe = self._superframe
        data: dict[int, bytes] = {}
        received = symbols.reshape(len(words), -1), sinr.reshape(len(words), -1)
        for word in set(words.tolist()) - {NO_HEADER}:
            scheme, rows = BY_WORD[word], np.flatnonzero(words == word)
            n_bytes, n_bits, sources = superframe.code_word(scheme)
            soft = np.empty((len(rows), n_bits), np.float32)
            native.demap_bits(*received, rows, sources, self._scramblers, soft)
            decoded = superframe.codec.decode(soft, n_bytes, scheme.rate)
            data.update(zip(rows.tolist(), map(np.ndarray.tobytes, decoded), strict=True))
        return data
