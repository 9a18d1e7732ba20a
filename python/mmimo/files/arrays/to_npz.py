"""A program that writes the numbers of a ``.mat`` or HDF5 file to standard output, as ``.npz``.

It runs as a script under a memory cap, and imports nothing from gr-mmimo. A struct's or group's
fields are named "outer/inner". Cells of equal shape are stacked along a new first axis. MATLAB's
and Octave's arrays get the axes that they have there, which HDF5 stores in reverse.
"""

import contextlib
import resource
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

SPARE_BYTES = 1 << 30
Variables = Iterator[tuple[str, np.ndarray]]


def stacked(name: str, cells: list[np.ndarray]) -> Variables:
    if len({cell.shape for cell in cells}) == 1 and not any(c.dtype.hasobject for c in cells):
        yield name, np.stack(cells)


def fields(name: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.dtype.hasobject:
        for field in value.dtype.names:
            yield from fields(f"{name}/{field}", value[field])
    elif not value.dtype.hasobject:
        yield name, value
    elif value.size == 1:
        yield from fields(name, value.item())
    elif value.size == max(value.shape):
        yield from stacked(name, [np.asarray(cell) for cell in value.flat])


def read_mat(path: str, wanted: str, small_bytes: int) -> Variables:
    from scipy.io import loadmat, whosmat

    with Path(path).open("rb") as file:
        names = [name for name, _, _ in whosmat(file)]
        for name in names:
            for full_name, array in fields(name, loadmat(file, variable_names=[name]).get(name)):
                if wanted in full_name or array.nbytes <= small_bytes:
                    yield full_name, array


def read_hdf5(path: str, wanted: str, small_bytes: int, max_bytes: int) -> Variables:
    import h5py

    def array_of(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            sys.exit(f"{dataset.name} keeps its data in other files")
        if dataset.size * dataset.dtype.itemsize > max_bytes:
            sys.exit(f"{dataset.name} of shape {dataset.shape} is over {max_bytes >> 20} MiB")
        reverse = "MATLAB_class" in dataset.attrs or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
        return np.asarray(dataset[()]).T if reverse else np.asarray(dataset[()])

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # it follows no links to other files
        for name in names:
            item = file[name]
            if name.startswith("#") or not isinstance(item, h5py.Dataset) or not item.size:
                continue
            if wanted not in name and item.size * item.dtype.itemsize > small_bytes:
                continue
            if "OCTAVE_NEW_FORMAT" in item.parent.attrs:
                name = name.replace("/value", "")
            if h5py.check_ref_dtype(item.dtype) and item.size == max(item.shape, default=0):
                cells = [file[reference] for reference in array_of(item).flat]
                if all(isinstance(cell, h5py.Dataset) for cell in cells):
                    yield from stacked(name, [array_of(cell) for cell in cells])
            elif not item.dtype.hasobject and item.attrs.get("MATLAB_class") != b"char":
                yield name, array_of(item)
        for name, value in file.attrs.items():
            if name in ("frame_rate", "array_shape") and name not in file:
                yield name, np.asarray(value)


def cap_memory(n_bytes: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError):  # a lower cap already holds
        resource.setrlimit(resource.RLIMIT_DATA, (n_bytes, n_bytes))


def main(path: str, kind: str, wanted: str, *limits: str) -> None:
    max_bytes, small_bytes, max_variables = map(int, limits)
    cap_memory(2 * max_bytes + SPARE_BYTES)
    if kind == "HDF5":
        variables = read_hdf5(path, wanted, small_bytes, max_bytes)
    else:
        variables = read_mat(path, wanted, small_bytes)
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for count, (name, array) in enumerate(variables):
            max_bytes -= array.nbytes
            if max_bytes < 0 or count >= max_variables:
                sys.exit("its variables are too many or too large together; name the one to read")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
