"""gr-fec's convolutional code, punctured, as a ``Codec``."""

import ctypes
import logging
import os
from functools import cache
from typing import Any

import numpy as np

from mmimo.core.kernel import native

CONSTRAINT_LENGTH = 7
# 133 and 171 in octal, as in IEEE 802.11. gr-fec writes their bits in reverse.
POLYNOMIALS = [109, 79]
# Which of the encoder's outputs are sent. These too are the patterns of IEEE 802.11.
PUNCTURING = {"1/2": [1], "2/3": [1, 1, 1, 0], "3/4": [1, 1, 1, 0, 0, 1]}
# How far from "unknown" a typical soft bit lies, of at most 127. The decoder's 8-bit metrics round
# weak ones away, and its input clips strong ones. These lost the fewest packets, flat and faded.
TYPICAL_LEVELS = {"1/2": 64.0, "2/3": 88.0, "3/4": 110.0}
# gr::fec::code::cc_encoder::make and cc_decoder::make. The names spell out the arguments' types.
FACTORIES = {
    "encoder": "_ZN2gr3fec4code10cc_encoder4makeEiiiSt6vectorIiSaIiEEi10_cc_mode_tb",
    "decoder": "_ZN2gr3fec4code10cc_decoder4makeEiiiSt6vectorIiSaIiEEii10_cc_mode_tb",
}
# Where the trellis starts and, for the decoder, ends.
STATES = {"encoder": (0,), "decoder": (0, 0)}

log = logging.getLogger("mmimo")


class ConvolutionalCodec:
    """The terminated code of constraint length 7, with a Viterbi decoder.

    The kernel calls gr-fec's C++ objects itself, so workers share the code words without the
    interpreter lock. Where that fails its check, or with MMIMO_DIRECT_FEC=0, it calls gr-fec's
    Python bindings, which give the same results on one core.

    Args:
        fec: the module ``gnuradio.fec``.
    """

    def __init__(self, fec: Any) -> None:
        self._fec = fec
        self.direct = os.environ.get("MMIMO_DIRECT_FEC") != "0" and _direct_calls_work(fec)
        self._coders: dict[tuple[str, int], list[Any]] = {}

    def coded_bits(self, n_bytes: int, rate: str) -> int:
        kept = PUNCTURING[rate]
        periods, rest = divmod(_mother_bits(n_bytes), len(kept))
        return periods * sum(kept) + sum(kept[:rest])

    def encode(self, data: np.ndarray, rate: str) -> np.ndarray:
        n_words, n_bytes = data.shape
        coded = np.empty((n_words, self.coded_bits(n_bytes, rate)), np.uint8)
        encoders = self._one_for_each_worker("encoder", n_bytes, n_words)
        native.encode_punctured(encoders, _mother_bits(n_bytes), PUNCTURING[rate], data, coded)
        return coded

    def decode(self, soft: np.ndarray, n_bytes: int, rate: str) -> np.ndarray:
        data = np.empty((len(soft), n_bytes), np.uint8)
        decoders = self._one_for_each_worker("decoder", n_bytes, len(soft))
        code = _mother_bits(n_bytes), PUNCTURING[rate], TYPICAL_LEVELS[rate]
        native.decode_punctured(decoders, *code, soft, data)
        return data

    def _one_for_each_worker(self, kind: str, n_bytes: int, n_words: int) -> list[Any]:
        coders = self._coders.setdefault((kind, n_bytes), [])
        wanted = max(min(native.workers(), n_words), 1) if self.direct else 1
        make = _direct_coder if self.direct else _python_coder
        coders += [make(self._fec, kind, n_bytes) for _ in range(wanted - len(coders))]
        return coders[:wanted]


def _mother_bits(n_bytes: int) -> int:
    return len(POLYNOMIALS) * (8 * n_bytes + CONSTRAINT_LENGTH - 1)


def _python_coder(fec: Any, kind: str, n_bytes: int) -> Any:
    shape = 8 * n_bytes, CONSTRAINT_LENGTH, len(POLYNOMIALS), POLYNOMIALS
    coder = getattr(fec, f"cc_{kind}").make(*shape, *STATES[kind], fec.CC_TERMINATED, False)
    return native.Coder(coder.generic_work)


def _direct_coder(fec: Any, kind: str, n_bytes: int) -> Any:
    factory = getattr(ctypes.CDLL(fec.fec_python.__file__), FACTORIES[kind])
    address = ctypes.cast(factory, ctypes.c_void_p).value
    shape = 8 * n_bytes, CONSTRAINT_LENGTH, POLYNOMIALS, int(fec.CC_TERMINATED)
    return getattr(native.Coder, f"fec_{kind}")(address, *shape, *STATES[kind])


@cache
def _direct_calls_work(fec: Any) -> bool:
    """Whether a direct encoder and decoder each agree with their partner in gr-fec's bindings."""
    data = np.frombuffer(b"gr-mmimo", np.uint8)[None]
    n_bytes, n_bits = data.size, _mother_bits(data.size)
    try:
        for sender, receiver in ((_direct_coder, _python_coder), (_python_coder, _direct_coder)):
            coded, decoded = np.zeros((1, n_bits), np.uint8), np.zeros_like(data)
            native.encode_punctured([sender(fec, "encoder", n_bytes)], n_bits, [1], data, coded)
            decoders, soft = [receiver(fec, "decoder", n_bytes)], coded - np.float32(0.5)
            native.decode_punctured(decoders, n_bits, [1], TYPICAL_LEVELS["1/2"], soft, decoded)
            if not np.array_equal(decoded, data):
                raise OSError("a test word came back wrong")
    except (OSError, AttributeError) as error:
        log.warning("gr-fec cannot be called directly (%s), so decoding uses one core", error)
        return False
    return True
