"""How fast packets are decoded: 16 users, 13 symbols of 1,200 subcarriers, 1,500 bytes each."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmimo.core.kernel import native
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.frame import FrameFormat
from mmimo.packets.adaptation import THRESHOLDS_DB
from mmimo.packets.codec import Codec
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.encoder import PacketEncoder
from mmimo.packets.schemes import BY_NAME
from mmimo.studies.bench.measuring import DisagreementError

FRAME = FrameFormat(1, 13, fft_size=2048, cp_len=144, n_subcarriers=1200)
N_USERS, N_FRAMES, PACKET_BYTES = 16, 8, 1500
MARGIN_DB = 3.0


class TimedCodec:
    """Notes the CPU ``seconds`` of each call to decode."""

    def __init__(self, codec: Codec) -> None:
        self._codec, self.coded_bits, self.encode = codec, codec.coded_bits, codec.encode
        self.seconds: list[float] = []

    def decode(self, soft: np.ndarray, n_bytes: int, rate: str) -> np.ndarray:
        start = time.thread_time()
        data = self._codec.decode(soft, n_bytes, rate)
        self.seconds.append(time.thread_time() - start)
        return data


def measure_packets(seconds: float) -> Iterator[dict[str, Any]]:
    """In CPU time on one thread, from symbols to PDUs, beside the code's decoder alone.

    The serial share is what no worker could take.
    """
    from mmimo.blocks.streams.codec import fec_codec
    from mmimo.blocks.streams.packet_messages import packet_pdu

    codec, rng = TimedCodec(fec_codec()), generator(0, Stream.BENCH_NOISE)
    for mcs in ("qpsk-1/2", "16qam-2/3", "64qam-3/4"):
        scheme = BY_NAME[mcs]
        encoders = [PacketEncoder(FRAME, user, mcs, codec) for user in range(N_USERS)]
        for encoder in encoders:
            while encoder.queue.n_bytes < N_FRAMES * encoder.bytes_per_frame:
                encoder.put(rng.bytes(PACKET_BYTES))
        symbols = np.stack([encoder.symbols(0, N_FRAMES) for encoder in encoders], axis=1)
        level = 10 ** ((THRESHOLDS_DB[scheme.word] + MARGIN_DB) / 10)
        symbols += complex_normal(rng, symbols.shape, 1 / level)
        sinr = np.full((1, N_USERS, FRAME.n_carriers), level, np.float32)
        n_bytes = encoders[0].superframe.code_word(scheme).n_bytes
        whole: list[float] = []
        serial: list[float] = []
        while sum(whole) < seconds:
            decoder = PacketDecoder(FRAME, range(N_USERS), codec)
            for link in decoder.links:
                link.chooses_schemes = False
            for index in range(N_FRAMES):
                own = symbols[index : index + 1].copy()
                native.time_shared_work(True)
                start = time.thread_time()
                for packet in decoder.decode(index, own, sinr, overwrite=True).packets:
                    packet_pdu(packet)
                whole.append(time.thread_time() - start)
                serial.append(whole[-1] - native.time_shared_work(False) - codec.seconds[-1])
            if [link.n_packets for link in decoder.links] != [e.queue.n_sent for e in encoders]:
                raise DisagreementError(f"{mcs}: not all packets were decoded")
        megabits = 8 * N_USERS * n_bytes / 1e6
        yield {
            "mcs": mcs,
            "megabits_per_second": megabits / float(np.median(whole)),
            "code_megabits_per_second": megabits / float(np.median(codec.seconds[-len(whole) :])),
            "serial_share": float(np.median(serial) / np.median(whole)),
        }
