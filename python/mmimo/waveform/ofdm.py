"""Symbols to samples and back. Without OFDM a symbol is a sample."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.band import used_bins
from mmimo.core.kernel import native
from mmimo.core.memory import aligned_bytes
from mmimo.frame import FrameFormat

COMPLEX64 = np.dtype(np.complex64)


class PortBuffers(NamedTuple):
    """Sample streams where they lie. Tick t of port p is item offsets[p] + t of its buffer, which
    has available[p] items. They are complex64, or with ``integers`` pairs of int16.
    """

    buffers: list[Any]
    available: np.ndarray
    offsets: np.ndarray
    integers: bool = False


def subcarrier_bins(frame: FrameFormat) -> np.ndarray:
    """The signed FFT bins in use, rising, (S,). DC and the band edges stay empty."""
    return used_bins(frame.n_carriers)


def carriers_last(n_frames: int, n_carriers: int, rows: int, columns: int) -> np.ndarray:
    """An empty (F, S, R, C) that lies in memory as (F, R, C, S), which the kernels like best.

    It starts on a cache line, so that a group of subcarriers takes two lines and not three.
    """
    values = aligned_bytes(8 * n_frames * n_carriers * rows * columns).view(np.complex64)
    return values.reshape(n_frames, rows, columns, n_carriers).transpose(0, 3, 1, 2)


def as_carrier_array(array: np.ndarray) -> np.ndarray:
    """(F, S, R, C) as complex64, C-ordered or as from ``carriers_last``; itself if it is so."""
    _, n_carriers, rows, columns = array.shape
    row = 8 * n_carriers  # comparing strides is the quickest, but misses arrays with an axis of 1
    if array.dtype == COMPLEX64 and (
        array.strides == (row * columns * rows, 8, row * columns, row)
        or array.transpose(0, 2, 3, 1).flags.c_contiguous
    ):
        return array
    return np.ascontiguousarray(array, COMPLEX64)


@lru_cache(maxsize=16)
def _cover(frame: FrameFormat) -> np.ndarray:
    """A chirp across the subcarriers. Without it a pilot, equal on them all, is an impulse."""
    bins = subcarrier_bins(frame)
    return np.exp(1j * np.pi * bins**2 / (frame.n_carriers + 1)).astype(np.complex64)


def modulate(
    frame: FrameFormat,
    symbols: np.ndarray,
    out: np.ndarray | None = None,
    *,
    start: int = 0,
    gains: np.ndarray | None = None,
) -> np.ndarray:
    """(F, S, P, T) symbols on P ports -> (F, P, T * symbol_samples) samples.

    The FFT is unitary, so a subcarrier sees the same noise variance as a sample.

    Args:
        out: C-ordered complex64 (F, P, any), to take the samples from ``start`` on.
        gains: (F,), an amplitude for each frame.
    """
    n_frames, _, n_ports, n_symbols = symbols.shape
    if frame.fft_size is None:
        samples = symbols[:, 0] if gains is None else symbols[:, 0] * gains[:, None, None]
        if out is not None:
            out[..., start : start + n_symbols] = samples
        return samples if out is None else out
    if out is None:
        out = np.empty((n_frames, n_ports, n_symbols * frame.symbol_samples), np.complex64)
    factors = _carrier_factors(frame, 0, (0.0,)).conj()
    if gains is not None:
        factors = factors * gains[:, None].astype(np.float32)
    native.modulate(frame, as_carrier_array(symbols), factors, out, start)
    return out


@lru_cache(maxsize=16)
def _carrier_factors(frame: FrameFormat, advance: int, fractions: tuple[float, ...]) -> np.ndarray:
    """What turns a window's unscaled DFT into symbols, (len(fractions), S)."""
    size = frame.fft_size or 1
    turns = np.outer(advance - np.array(fractions), subcarrier_bins(frame)) / size
    return (np.exp(2j * np.pi * turns) * _cover(frame).conj() / np.sqrt(size)).astype(np.complex64)


def demodulate(
    frame: FrameFormat,
    samples: np.ndarray,
    out: np.ndarray | None = None,
    *,
    advance: int = 0,
    fractions: ArrayLike | None = None,
) -> np.ndarray:
    """(F, P, T * symbol_samples) samples -> (F, S, P, T) symbols. The options serve only OFDM.

    Bin b of port p is multiplied by exp(2j pi b (advance - fractions[p]) / fft_size), so that
    neither option changes the channel that is seen.

    Args:
        advance: each FFT window starts so many samples before the prefix's end, 0 to ``cp_len``.
            It is then free of other symbols for delays from -advance to cp_len - advance.
        fractions: (P,), in samples. Port p took its sample n at the time n + fractions[p].
    """
    if frame.fft_size is None:
        return samples[:, None]
    n_frames, n_ports, n_symbols = *samples.shape[:2], samples.shape[2] // frame.symbol_samples
    if out is None:
        out = np.empty((n_frames, frame.n_carriers, n_ports, n_symbols), np.complex64)
    symbols = out.reshape(n_frames, frame.n_carriers, n_ports, n_symbols)
    samples = np.ascontiguousarray(samples, np.complex64)
    native.demodulate(frame, samples, *_window(frame, advance, fractions), symbols)
    return out


def demodulate_ports(
    frame: FrameFormat,
    ports: PortBuffers,
    starts: np.ndarray,
    out: np.ndarray,
    *,
    advance: int = 0,
    fractions: ArrayLike | None = None,
) -> np.ndarray:
    """``demodulate`` without a copy of the samples, for the symbols from each tick in ``starts``.

    Returns each symbol's largest real or imaginary part, (F, P, T). It is not finite if a sample
    is not.
    """
    window = _window(frame, advance, fractions)
    return native.demodulate_buffers(frame, *ports[:3], starts, ports.integers, *window, out)


class UplinkDemodulator:
    """``demodulate_ports`` for pilots and data, of which the workers do the data in the background.

    So they have something to do while the channel is estimated.
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = frame
        self._advance, self._factors = -1, np.empty(0)

    def start(
        self,
        ports: PortBuffers,
        starts: np.ndarray,
        pilots: np.ndarray,
        data: np.ndarray,
        advance: int = 0,
        fractions: ArrayLike | None = None,
    ) -> Any:
        """``starts`` are the pilots'. The result has their ``pilot_peaks``, and ``finish``.

        That waits for the data and returns its peaks. The ports must stay until then.
        """
        if fractions is not None:
            window = _window(self._frame, advance, fractions)
        else:
            if advance != self._advance:
                self._advance, self._factors = _window(self._frame, advance, None)
            window = advance, self._factors
        return native.UplinkDemodulation(self._frame, *ports, starts, *window, pilots, data)


def _window(
    frame: FrameFormat, advance: int, fractions: ArrayLike | None
) -> tuple[int, np.ndarray]:
    advance = checks.integer("advance", advance, 0, frame.cp_len)
    lateness = (0.0,) if fractions is None else tuple(np.ravel(fractions).tolist())
    return advance, _carrier_factors(frame, advance, lateness if any(lateness) else (0.0,))
