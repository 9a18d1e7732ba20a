"""The users' detected symbols in, their packets out."""

from collections.abc import Iterator, Sequence

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_FRAME_INDEX, MAX_USERS
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec
from mmimo.packets.demodulator import Demodulator
from mmimo.packets.schemes import BY_WORD
from mmimo.packets.superframe import Superframe
from mmimo.packets.user_link import Decoded, UserLink

# Soft bits take up to 24 bytes a symbol, so longer batches are decoded in pieces.
PIECE_SYMBOLS = 1 << 19


class PacketDecoder:
    """Give it frames in rising order, in batches of any size and with any gaps.

    Args:
        users: whose symbols it gets, such as ``range(K)``.
        track_phase: whether to take each user's frequency offset out of each frame.

    Attributes:
        links: for each of ``users``, what has arrived and what has not.
    """

    def __init__(
        self,
        frame: FrameFormat,
        users: Sequence[int],
        codec: Codec,
        *,
        direction: str = "uplink",
        track_phase: bool = True,
    ) -> None:
        self.superframe = Superframe(frame, direction, codec)
        if not isinstance(users, Sequence) or not users:
            raise InputError(f"users is {shown(users)}; it must list users, such as range(4)")
        users = [checks.integer("user", user, 0, MAX_USERS - 1) for user in users]
        n_known = frame.n_pilots if self.superframe.uplink else frame.n_training or 0
        lead = (n_known + 1) / 2 if checks.flag("track_phase", track_phase) else None
        self._demodulator = Demodulator(self.superframe, users, lead)
        self.links = [UserLink(user) for user in users]
        # The superframe of which only some frames have come: its start, symbols and SINR.
        self._partial: tuple[int, np.ndarray, np.ndarray] | None = None
        self._next_start: int | None = None

    def decode(
        self, first: int, symbols: np.ndarray, sinr: np.ndarray, *, overwrite: bool = False
    ) -> Decoded:
        """What the frames from index ``first`` on complete.

        Args:
            symbols: (F, K, T * S), unbiased and at unit power, in the order sent.
            sinr: (F, K, S), linear; S is 1 without OFDM. It is 0 for an inactive user.
            overwrite: whether it may change ``symbols``, which can save a copy.
        """
        first = checks.integer("first", first, 0, MAX_FRAME_INDEX)
        shape = len(symbols), len(self.links)
        wanted = (*shape, self.superframe.frame_symbols), (*shape, self.superframe.n_carriers)
        if (symbols.shape, sinr.shape) != wanted:
            raise InputError(
                f"symbols and sinr have shapes {symbols.shape} and {sinr.shape}; they must be "
                f"{wanted[0]} and {wanted[1]}"
            )
        decoded = Decoded([], [], [])
        for superframes in self._whole_superframes(first, symbols, sinr):
            self._read(*superframes, decoded, overwrite)
        return decoded

    def finish(self) -> Decoded:
        """What is left when the frames end. Others may follow, with any index."""
        decoded = Decoded([], [], [])
        last = max((self._next_start or 0) - 1, 0)
        # The rest of an unfinished superframe was never sent, so it says nothing about the link.
        self._partial = self._next_start = None
        for link in self.links:
            link.finish(last, decoded)
        return decoded

    def _whole_superframes(
        self, first: int, symbols: np.ndarray, sinr: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A frame that is missing from one has an SINR of 0; the code may yet fill it."""
        size = self.superframe.n_frames
        most = max(PIECE_SYMBOLS // (len(self.links) * self.superframe.n_symbols), 1)
        while len(symbols):
            offset = first % size
            if self._partial is not None and self._partial[0] != first - offset:
                yield self._partial
                self._partial = None
            if not offset and len(symbols) >= size:
                count = min(len(symbols) // size, most) * size
                yield first, symbols[:count], sinr[:count]
            else:
                count = min(size - offset, len(symbols))
                self._partial = self._partial or (
                    first - offset,
                    np.zeros((size, *symbols.shape[1:]), np.complex64),
                    np.zeros((size, *sinr.shape[1:]), np.float32),
                )
                self._partial[1][offset : offset + count] = symbols[:count]
                self._partial[2][offset : offset + count] = sinr[:count]
                if offset + count == size:
                    yield self._partial
                    self._partial = None
            first, symbols, sinr = first + count, symbols[count:], sinr[count:]

    def _read(
        self, first: int, symbols: np.ndarray, sinr: np.ndarray, decoded: Decoded, overwrite: bool
    ) -> None:
        size = self.superframe.n_frames
        if self._next_start not in (None, first):
            for link in self.links:
                link.interrupt(self._next_start or 0, decoded)
        self._next_start = first + len(symbols)
        words, data, measured = self._demodulator.run(first // size, symbols, sinr, overwrite)
        present = (measured > 0).sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            harmonic = present / np.where(measured > 0, 1 / measured, 0).sum(axis=-1)
            sinr_db = (10 * np.log10(harmonic)).tolist()
        for b, (row, counts) in enumerate(zip(words.tolist(), present.tolist(), strict=True)):
            last = first + (b + 1) * size - 1
            for k, link in enumerate(self.links):
                if (found := data.get(b * len(row) + k)) is not None:
                    link.receive(
                        last, BY_WORD[row[k]], found, sinr_db[b][k], measured[b, k], decoded
                    )
                elif counts[k]:
                    link.miss(last, decoded)
                else:
                    link.interrupt(last, decoded)
