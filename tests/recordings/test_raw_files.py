"""A container is never taken for raw samples, and a wrong datatype is noticed."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import mmimo
from helpers import gaussian
from recorded import write_tar

AIR = gaussian(np.random.default_rng(0), 3000).astype("c8")
PARTS = {"cf32_le": "<f4", "cf32_be": ">f4", "cf64_le": "<f8", "ci32_le": "<i4", "ci16_le": "<i2"}
PARTS |= {"ci16_be": ">i2", "ci8": "i1", "cu8": "u1"}


def write_hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["rx"] = AIR


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (lambda file: np.save(file, AIR), "NumPy"),
        (lambda file: np.savez(file, AIR), "npz"),
        (lambda file: scipy.io.savemat(file, {"rx": AIR}), "MATLAB"),
        (write_hdf5, "HDF5"),
        (lambda file: scipy.io.wavfile.write(file, 8000, AIR.view("f4").reshape(-1, 2)), "WAV"),
        (lambda file: file.write(gzip.compress(AIR.tobytes())), "compressed"),
        (lambda file: write_tar(file.name, {"rx": AIR.tobytes()}), "tar"),
        (lambda file: np.savetxt(file, AIR), "text"),
    ],
)
def test_a_container_is_refused_whatever_its_name(tmp_path, write, kind):
    with (tmp_path / "rx.cf32").open("w+b") as file:
        write(file)
    with pytest.raises(ValueError, match=f"{kind}.*not raw samples"):
        mmimo.open_recording(tmp_path / "rx.cf32", datatype="cf32_le")


def test_gnu_radios_file_with_headers_is_refused(tmp_path):
    pytest.importorskip("gnuradio.gr")
    from flows import run, source
    from gnuradio import blocks, gr

    top, sink = gr.top_block(), blocks.file_meta_sink(8, str(tmp_path / "rx.dat"))
    top.connect(source(AIR), sink)
    run(top)
    sink.close()
    with pytest.raises(ValueError, match="File Meta Sink"):
        mmimo.open_recording(tmp_path / "rx.dat", datatype="cf32_le")


def stored(values, datatype):
    part = np.dtype(PARTS[datatype])
    if part.kind != "f":
        full_scale = 2 ** (8 * part.itemsize - 1)
        values = np.rint(values * full_scale).clip(-full_scale, full_scale - 1)
        values += full_scale * (part.kind == "u")
    return values.astype(part)


@pytest.mark.parametrize("level", [0.02, 0.1])
@pytest.mark.parametrize("true", PARTS)
def test_every_wrong_datatype_is_noticed(tmp_path, true, level):
    stored(level * AIR.view("f4").astype(float), true).tofile(tmp_path / "rx.dat")
    for given in PARTS:
        warnings = mmimo.open_recording(tmp_path / "rx.dat", datatype=given).warnings
        assert [f"looks like {true}" in text for text in warnings] == [True] * (given != true), (
            given
        )


@pytest.mark.parametrize("datatype", PARTS)
def test_odd_signals_of_the_right_datatype_pass(tmp_path, datatype):
    noise = AIR.view("f4").astype(float)
    bursts = noise * np.resize(np.repeat([0.2, 1e-4, 0], 500), len(noise))
    converted = np.rint(20 * noise) / 2048
    for values in (
        bursts,
        converted,
        0.7 * noise,
        0.5 * np.sign(noise),
        0 * noise,
        0.01 * noise + 0.3,
    ):
        stored(values, datatype).tofile(tmp_path / "rx.dat")
        assert mmimo.open_recording(tmp_path / "rx.dat", datatype=datatype).warnings == []
