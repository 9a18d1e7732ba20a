"""How fast packets are decoded: 16 users, 13 symbols of 1,200 subcarriers, 1,500 bytes each."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.frame import FrameFormat
from mmimo.packets.adaptation import THRESHOLDS_DB
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.encoder import PacketEncoder
from mmimo.packets.schemes import BY_NAME
from mmimo.studies.bench.measuring import DisagreementError

FRAME = FrameFormat(1, 13, fft_size=2048, cp_len=144, n_subcarriers=1200)
N_USERS, N_FRAMES, PACKET_BYTES = 16, 8, 1500
MARGIN_DB = 3.0


def measure_packets(seconds: float) -> Iterator[dict[str, Any]]:
    """In CPU time on one thread, from symbols to packets, beside the code's decoder alone."""
    from mmimo.blocks.streams.codec import fec_codec

    codec, rng = fec_codec(), generator(0, Stream.BENCH_NOISE)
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
        n_bytes, n_bits, _ = encoders[0].superframe.code_word(scheme)
        soft = rng.standard_normal((N_USERS, n_bits), np.float32)
        whole: list[float] = []
        code: list[float] = []
        while sum(whole) + sum(code) < seconds:
            decoder = PacketDecoder(FRAME, range(N_USERS), codec)
            for index in range(N_FRAMES):
                start = time.thread_time()
                decoder.decode(index, symbols[index : index + 1], sinr)
                middle = time.thread_time()
                codec.decode(soft, n_bytes, scheme.rate)
                whole.append(middle - start)
                code.append(time.thread_time() - middle)
            if [link.n_packets for link in decoder.links] != [e.queue.n_sent for e in encoders]:
                raise DisagreementError(f"{mcs}: not all packets were decoded")
        megabits = 8 * N_USERS * n_bytes / 1e6
        yield {
            "mcs": mcs,
            "megabits_per_second": megabits / float(np.median(whole)),
            "code_megabits_per_second": megabits / float(np.median(code)),
        }
