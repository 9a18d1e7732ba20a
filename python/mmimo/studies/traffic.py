"""Packets that keep a simulated uplink full, and what becomes of them. The code is GNU Radio's."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.randomness import Stream, generator
from mmimo.frame import FrameFormat
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.encoder import PacketEncoder
from mmimo.packets.records import DELIMITER_BYTES, MAX_PACKET_BYTES, OVERHEAD_BYTES
from mmimo.packets.user_link import UserLink

# Ethernet's longest.
PACKET_BYTES = 1500


class Load(NamedTuple):
    """Each user sends as many packets, back to back, as the counted frames hold.

    ``schemes`` has each user's mcs.
    """

    schemes: Sequence[str]
    packet_bytes: int = PACKET_BYTES

    def packets(self, encoder: PacketEncoder, counted: range, seed: int) -> Iterator[bytes]:
        length = checks.integer("packet_bytes", self.packet_bytes, 1, MAX_PACKET_BYTES)
        room = len(_whole_superframes(encoder, counted)) * encoder.bytes_per_frame
        # A packet's delimiter is never cut, so fewer bytes than its own may stay empty before it.
        if not (count := int(room // (length + OVERHEAD_BYTES + DELIMITER_BYTES - 1))):
            raise InputError(
                f"the counted frames hold {room:.0f} bytes at {encoder.scheme.name}, which is no "
                f"whole packet; give more --frames, or fewer --packet-bytes than {length}"
            )
        rng = generator((seed + encoder.user) % (1 << 64), Stream.PACKET_DATA)
        return (rng.bytes(length) for _ in range(count))


def _whole_superframes(encoder: PacketEncoder, frames: range) -> range:
    size = encoder.superframe.n_frames
    return range(-(-frames.start // size) * size, frames.stop // size * size)


def packet_results(
    frame: FrameFormat, encoders: Sequence[PacketEncoder], links: Sequence[UserLink], counted: range
) -> dict[str, Any]:
    """Of all users together, and of each, (K,).

    Goodput is the bits delivered, over the time that the user's packets took and the subcarriers in
    use, in bit/s/Hz. So it is net of pilots, prefix, downlink, code, headers and lost packets.
    """
    sent = np.array([encoder.queue.n_begun for encoder in encoders])
    delivered, n_bytes = np.array([(link.n_packets, link.n_bytes) for link in links]).T
    frames = np.array([e.busy_until - _whole_superframes(e, counted).start for e in encoders])
    values_per_frame = frame.n_samples * frame.n_carriers / (frame.fft_size or 1)
    goodputs = 8 * n_bytes / (np.maximum(frames, 1) * values_per_frame)
    return {
        "sent": int(sent.sum()),
        "delivered": int(delivered.sum()),
        "packet_error_rate": float(1 - delivered.sum() / (sent.sum() or np.nan)),
        "goodput": float(goodputs.sum()),
        "packet_error_rates": 1 - delivered / np.where(sent, sent, np.nan),
        "goodputs": goodputs,
    }


class Traffic:
    """A ``Load`` on arrays, for the NumPy uplink."""

    def __init__(self, load: Load, frame: FrameFormat, counted: range, seed: int) -> None:
        from mmimo.blocks.streams.codec import fec_codec

        self._frame, self._counted, codec = frame, counted, fec_codec()
        self._encoders = [PacketEncoder(frame, k, mcs, codec) for k, mcs in enumerate(load.schemes)]
        self._packets = [load.packets(encoder, counted, seed) for encoder in self._encoders]
        self._decoder = PacketDecoder(frame, range(len(self._encoders)), codec)

    def symbols(self, first: int, count: int) -> np.ndarray:
        """(count, S, K, T)."""
        streams = np.empty(
            (count, len(self._encoders), self._frame.n_uplink, self._frame.n_carriers), "c8"
        )
        for user, encoder in enumerate(self._encoders):
            for row in range(count):  # frame by frame, so that the queue stays short
                wanted = encoder.superframe.n_frames * encoder.bytes_per_frame
                while encoder.queue.n_bytes < wanted and (
                    packet := next(self._packets[user], None)
                ):
                    encoder.put(packet)
                symbols = encoder.symbols(first + row, 1, self._counted)
                streams[row, user] = symbols.reshape(streams.shape[2:])
        return streams.transpose(0, 3, 1, 2)

    def receive(self, first: int, symbols: np.ndarray, sinr: np.ndarray) -> None:
        """``symbols`` is (F, K, T S) in the order sent, and ``sinr`` (F, K, S)."""
        self._decoder.decode(first, symbols, sinr)

    def results(self) -> dict[str, Any]:
        self._decoder.finish()
        return packet_results(self._frame, self._encoders, self._decoder.links, self._counted)
