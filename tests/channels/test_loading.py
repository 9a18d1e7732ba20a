"""One channel, saved in the ways that researchers save it."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from damage import mutations, saved
from helpers import gaussian
from mmimo import InputError, load_channel

RNG = np.random.default_rng(0)
H, WIDE, A = gaussian(RNG, 6, 5, 3), gaussian(RNG, 6, 4, 5, 3), gaussian(RNG, 6, 5, 3, 4)
TAU = RNG.uniform(0, 1e-6, (3, 4))


def records(array, real="real", imaginary="imag"):
    return np.rec.fromarrays([array.real, array.imag], names=[real, imaginary])


def hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def mat73(path, variables):
    """As MATLAB lays it out: a text header, reversed axes, parts as fields, cells as references."""

    def store(name, value):
        if isinstance(value, list):
            cells = [[store(f"#refs#/{name}{n}", cell).ref] for n, cell in enumerate(value)]
            dataset, kind = file.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            value = np.atleast_2d(value).T
            data = records(value) if np.iscomplexobj(value) else value
            dataset, kind = file.create_dataset(name, data=data, compression="gzip"), "single"
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def npz(path, variables):
    path.write_bytes(saved(np.savez, **variables))


def mat(path, variables, **options):
    path.write_bytes(saved(savemat, variables, **options))


def cells(arrays):
    made = np.empty(len(arrays), object)
    made[:] = list(arrays)
    return made


@pytest.mark.parametrize(
    ("save", "variables", "options"),
    [
        (npz, {"csi": H, "snr": np.ones((3, 3)), "notes": np.array({"by": "x"})}, {}),
        (npz, {"H_re": H.real, "H_im": H.imag}, {}),
        (npz, {"imagCsi": H.imag.astype(">f8"), "realCsi": H.real}, {}),
        (npz, {"h": H.real, "h_imag": H.imag}, {}),
        (npz, {"Q": H.imag, "I": H.real}, {}),
        (npz, {"x": np.stack([H.real, H.imag], -1)}, {}),
        (npz, {"x": np.stack([H.real, H.imag])}, {}),
        (npz, {"x": np.stack([H.real, H.imag], 1)}, {"axes": "frame, parts, antenna, user"}),
        (npz, {"x": H[None, :, None]}, {}),
        (
            npz,
            {"up": H.T[:, None], "down": H},
            {"variable": "up", "axes": ["users", "antennas", "frames"]},
        ),
        (mat, {"Hul": H, "fc": 3.5e9, "site": "roof"}, {}),
        (mat, {"run": {"csi": cells(H), "snr": 10}}, {}),
        (mat73, {"G": H.transpose(1, 2, 0), "fc": 3.5e9}, {"axes": "antennas,users,frames"}),
        (mat73, {"G": list(H)}, {}),
        (hdf5, {"day1/csi": H, "day2/csi": 2 * H, "note": "x"}, {"variable": "/day1/csi"}),
        (hdf5, {"csi/real": H.real, "csi/imag": H.imag}, {}),
    ],
)
def test_each_form_gives_the_same_channel(tmp_path, save, variables, options):
    save(tmp_path / "channel.dat", variables)
    assert np.array_equal(load_channel(tmp_path / "channel.dat", **options).h, H)


def test_version_4_holds_one_frame(tmp_path):
    mat(tmp_path / "h.mat", {"G": H[0]}, format="4")
    channel = load_channel(tmp_path / "h.mat")
    assert np.array_equal(channel.h, H[:1])
    assert channel.description == "G was read as 5 antennas x 3 users"


@pytest.mark.parametrize(
    ("save", "a", "tau", "axes"),
    [
        (mat73, A, TAU, None),
        (npz, A.T, TAU.T, "paths users antennas frames"),
        (npz, np.moveaxis(A, 0, 3)[None, None, :, :, None], TAU[None, None], None),
    ],
)
def test_paths(tmp_path, save, a, tau, axes):
    save(tmp_path / "p", {"gain": a, "tau": tau, "frame_rate": 500.0, "array_shape": [5, 1]})
    channel = load_channel(tmp_path / "p", axes=axes)
    assert np.array_equal(channel.a, A) and np.array_equal(channel.delays, TAU)
    assert (channel.frame_rate, channel.array_shape) == (500, (5, 1))


@pytest.mark.parametrize("h", [WIDE, WIDE.transpose(2, 3, 0, 1)[None, None, :, :, None]])
def test_subcarriers(tmp_path, h):
    np.save(tmp_path / "h.npy", h)
    assert np.array_equal(load_channel(tmp_path / "h.npy").h, WIDE)


def test_frames_last_are_noticed_and_can_be_confirmed(tmp_path):
    h = np.ones((64, 8, 200), "c8")
    mat(tmp_path / "h.mat", {"H": h})
    with pytest.raises(InputError, match=r"200 users on 8 antennas are implausible.*--axes"):
        load_channel(tmp_path / "h.mat")
    np.save(tmp_path / "h.npy", h)
    with pytest.warns(UserWarning, match="implausible"):
        assert load_channel(tmp_path / "h.npy").gains.size == 200
    assert load_channel(tmp_path / "h.npy", axes="frames antennas users").gains.size == 200


@pytest.mark.parametrize(
    ("variables", "options", "named"),
    [
        ({"up": H, "down": H}, {}, r"'up' \(6, 5, 3\), 'down'.*--variable"),
        ({"up": H}, {"variable": "Up"}, "no variable 'Up', but 'up'"),
        ({"gains": np.ones(3)}, {}, "no array with a channel's axes"),
        ({"h": np.ones((2,) * 5, "c8")}, {}, "axes cannot be told"),
        (
            {"h": np.ones((5000, 2, 4097), "i1")},
            {"axes": "frames antennas users"},
            "axes give 4097 users",
        ),
        ({"h": H}, {"axes": "frames,antennas"}, "names 2 axes"),
        ({"h": H}, {"axes": "time,antennas,users"}, "from frames, subcarriers"),
        ({"h": H}, {"axes": "frames,antennas,parts"}, "3 parts"),
        ({"h": A}, {"axes": "frames antennas users paths"}, "no variable tau"),
        ({"a": A, "tau": 1e9 * TAU}, {}, "delays are in seconds"),
        ({"a": A, "tau": TAU[:2]}, {}, "tau has shape"),
    ],
)
def test_what_cannot_be_used_is_explained(tmp_path, variables, options, named):
    npz(tmp_path / "h.npz", variables)
    with pytest.raises(InputError, match=named):
        load_channel(tmp_path / "h.npz", **options)


@pytest.mark.parametrize("save", [mat, mat73])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, save):
    path = tmp_path / "h.mat"
    save(path, {"H": H})
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    with pytest.raises(InputError, match=r"h\.mat: it is not a usable"):
        load_channel(path)
    for damaged in mutations(whole, 2):
        path.write_bytes(damaged)
        try:
            assert np.isfinite(load_channel(path).h).all()
        except InputError as error:
            assert str(path) in str(error)
