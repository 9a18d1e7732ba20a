"""Another system's pilot symbols: from a file, as a waveform, and back from samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE, MAX_FRAME_SAMPLES, MAX_HOPS, MAX_PILOTS, MAX_USERS
from mmimo.files.arrays.containers import read_container
from mmimo.files.text import path_name

BIN_ORDERS = ("fft", "centred")
MAX_FILE_BYTES = 256 << 20
AXES = "([frames,] subcarriers, [symbols, [users]])"


@dataclass(frozen=True)
class ForeignPilots:
    """In frame f, user k sends ``values[f % P, s, n, k]`` on FFT bin ``bins[s]`` of symbol n.

    Attributes:
        bins: signed and rising, (S,). They are those on which anything is sent.
        prefixes: the samples before each symbol, (N,).
    """

    values: np.ndarray
    bins: np.ndarray
    fft_size: int
    prefixes: np.ndarray

    @property
    def n_samples(self) -> int:
        return int(self.prefixes.sum()) + self.fft_size * len(self.prefixes)

    def waveform(self, frame_index: int, user: int) -> np.ndarray:
        """(n_samples,), by a unitary inverse FFT."""
        grid = np.zeros((len(self.prefixes), self.fft_size), complex)
        grid[:, self.bins] = self.values[frame_index % len(self.values), :, :, user].T
        bodies = scipy.fft.ifft(grid, norm="ortho")
        places = (np.arange(-prefix, self.fft_size) % self.fft_size for prefix in self.prefixes)
        return np.concatenate([body[where] for body, where in zip(bodies, places, strict=True)])

    def spectra(self, samples: np.ndarray) -> np.ndarray:
        """(..., n_samples) samples become (..., N, fft_size), from the end of each prefix."""
        starts = np.cumsum(self.prefixes + self.fft_size) - self.fft_size
        windows = samples[..., starts[:, None] + np.arange(self.fft_size)]
        return np.asarray(scipy.fft.fft(windows, norm="ortho"))


def load_pilots(
    path: str,
    fft_size: int | None,
    prefixes: Sequence[int],
    *,
    variable: str | None = None,
    bin_order: str | None = None,
) -> ForeignPilots:
    """``prefixes`` has one length for all symbols, or one for each.

    The file has either all FFT bins, in ``bin_order``, or the subcarriers around DC from the
    lowest up. An odd number of those includes DC.
    """
    with checks.blaming(path):
        values = _with_all_axes(_read(path, variable))
    count, n_symbols = values.shape[1:3]
    size = checks.integer("fft_size", count if fft_size is None else fft_size, 2, MAX_FFT_SIZE)
    if count > size:
        raise InputError(
            f"fft_size is {size}, but {path} has {count} subcarriers; it is read as {AXES}"
        )
    if len(prefixes) not in (1, n_symbols):
        raise InputError(
            f"cp_len has {len(prefixes)} lengths, but {path} has {n_symbols} symbols; "
            f"it is read as {AXES}"
        )
    lengths = [checks.integer("cp_len", n, 0, MAX_FRAME_SAMPLES // n_symbols) for n in prefixes]
    used = values.any(axis=(0, 2, 3))
    bins = _bins(used, size, bin_order)
    order = np.flatnonzero(used)[np.argsort(bins[used])]
    return ForeignPilots(values[:, order], bins[order], size, np.resize(lengths, n_symbols))


def _read(path: str, variable: str | None) -> np.ndarray:
    arrays = read_container(path_name(path), MAX_FILE_BYTES, variable or "").arrays
    if variable is None:
        names = [name for name, array in arrays.items() if array.size > 1]
        variable = names[0] if len(names) == 1 else None
    if variable not in arrays:
        raise InputError(
            f"it has the arrays {checks.shown(sorted(arrays))}; name one by --variable"
        )
    return checks.numeric_array("its array", arrays[variable]).astype(complex)


def _with_all_axes(values: np.ndarray) -> np.ndarray:
    shape = values.shape
    if values.ndim == 2 and len(values) == 1:  # a MATLAB row
        values = values[0]
    if 1 <= values.ndim <= 3:
        values = values.reshape((1, *values.shape, 1, 1)[:4])
    limits = MAX_HOPS, MAX_FFT_SIZE, MAX_PILOTS, MAX_USERS
    if values.ndim != 4 or not values.size or any(np.greater(values.shape, limits)):
        raise InputError(f"its array has shape {shape}; it must be {AXES}, within {limits}")
    if not np.isfinite(values).all():
        raise InputError("its array holds a NaN or an infinity")
    if len(silent := np.flatnonzero(~values.any(axis=(1, 2)).all(axis=0))):
        raise InputError(f"user {silent[0]} has no pilot; the array is read as {AXES}")
    return values


def _bins(used: np.ndarray, size: int, order: str | None) -> np.ndarray:
    count = len(used)
    centred = np.arange(count) - count // 2
    if count < size:
        if order == "fft":
            raise InputError(f"bin_order is 'fft', which needs all {size} bins, and not {count}")
        return centred if count % 2 else centred + (centred >= 0)
    if order is None:
        # The band's edges are empty. They lie in the middle, or at the ends.
        reach = max(count // 16, 1)
        middle = used[count // 2 - reach : count // 2 + reach + 1].sum()
        ends = np.roll(used, count // 2)[count // 2 - reach : count // 2 + reach + 1].sum()
        if abs(middle - ends) < 2:
            raise InputError(f"the order of the {count} bins is not plain; give --bin-order")
        order = "fft" if middle < ends else "centred"
    return (
        np.fft.ifftshift(centred)
        if checks.choice("bin_order", order, BIN_ORDERS) == "fft"
        else centred
    )
