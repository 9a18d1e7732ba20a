"""A damaged file is read or refused by name, never a crash. MMIMO_FUZZ=100 runs longer."""

import json
import os
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from damage import mutations, saved
from helpers import ROOT, gaussian
from mmimo import Calibration, InputError, PilotPlan, load_channel, load_gains, open_recording
from mmimo.hosts.records import Record, RecordFormat, RecordParser
from recorded import write_sigmf, write_tar

EFFORT = int(os.environ.get("MMIMO_FUZZ", "1"))
PLAN = (ROOT / "tests/samples/plan_v1.json").read_bytes()
CHANNEL = gaussian(np.random.default_rng(0), 2, 3, 2)
GAIN_FILES = {
    "list.txt": b"# gains\n0.5\n0.25\n1e-3\n",
    "row.txt": b"gain 0.5 0.25 0.125\npower 1 2 3\n",
    "table.csv": b'Site A\n\nuser,gain,power\n"a, b",0.5,1\nc,0.25,2\ntotal,0.75,3\n',
    "german.csv": "Name;Path loss\n;dB\nJürgen;91,5\nb;88\n".encode("cp1252"),
    "wide.tsv": "user\tgain_db\n1\t-3\n2\t-6\n".encode("utf-16"),
    "records.json": b'{"users": [{"name": "a", "gain": 0.5, "power": 1}, {"gain": 1, "power": 2}]}',
    "fields.json": b'{"unit": "dB", "gains": [-3, -6], "names": ["a", "b"], "x": [[1, 2], [3, 4]]}',
    "array.npy": saved(np.save, [0.5, 0.25]),
    "records.npy": saved(np.save, np.array([("a", 0.5)], [("name", "U1"), ("gain", "f4")])),
    "arrays.npz": saved(np.savez_compressed, gains=[0.5, 0.25], powers=[1, 2]),
}


def survivors(read, path, content, count):
    for damaged in mutations(content, count * EFFORT):
        path.write_bytes(damaged)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                yield read(path)
        except InputError as error:
            assert str(path) in str(error) and "\n" not in str(error), damaged


@pytest.mark.parametrize("name", GAIN_FILES)
def test_gain_files(tmp_path, name):
    for table in survivors(load_gains, tmp_path / name, GAIN_FILES[name], 300):
        assert table.gains.size and np.isfinite(np.log(table.gains)).all()
        assert all(part is None or len(part) == table.gains.size for part in table)


def test_matlab_files(tmp_path):
    content = saved(savemat, {"gains": [0.5, 0.25]}, do_compression=True)
    for table in survivors(load_gains, tmp_path / "g.mat", content, 3):
        assert table.gains.tolist() == [0.5, 0.25]


def test_a_plan_that_still_loads_has_its_pilots(tmp_path):
    whole = PilotPlan.load(ROOT / "tests/samples/plan_v1.json")
    path = tmp_path / "plan.json"
    for plan in survivors(PilotPlan.load, path, PLAN, 1500):
        assert (
            plan == whole
            or whole.id.encode() not in path.read_bytes()
            or b'"id"' not in path.read_bytes()
        )


@pytest.mark.parametrize("field", json.loads(PLAN))
def test_a_plan_with_a_field_of_another_type(tmp_path, field):
    path, fields = tmp_path / "plan.json", json.loads(PLAN)
    del fields["id"]
    for value in ({"a": 1}, [[]], [[[1.0]]], [None] * 4, [[1.0], "x"], [{}] * 4):
        path.write_text(json.dumps({**fields, field: value}))
        with pytest.raises(InputError, match=field.split("_")[0]):
            PilotPlan.load(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_channel_archive_that_still_loads_is_whole(tmp_path, save):
    for channel in survivors(load_channel, tmp_path / "h.npz", saved(save, h=CHANNEL), 700):
        assert np.array_equal(channel.h, CHANNEL)


def test_bare_channel_arrays(tmp_path):
    for channel in survivors(load_channel, tmp_path / "h.npy", saved(np.save, CHANNEL), 700):
        assert np.isfinite(channel.draw(1)).all()


def test_calibrations(tmp_path):
    content = (ROOT / "tests/samples/calibration_v1.json").read_bytes()
    for calibration in survivors(Calibration.load, tmp_path / "c.json", content, 500):
        assert np.isfinite(calibration.coefficients).all()


def read_all(path):
    return open_recording(path).read()


@pytest.mark.parametrize("ours", [True, False])
def test_recording_metadata(tmp_path, ours):
    captures = [{"global_index": 7, "frequency": 1e9}, {"sample_start": 9, "header_bytes": 16}]
    path = write_sigmf(tmp_path / "a", np.ones((2, 30)), captures, sample_rate=1e6)
    content = (ROOT / "tests/samples/recording_v1.sigmf-meta" if ours else path).read_bytes()
    for samples in survivors(read_all, path, content, 700):
        assert samples.nbytes <= 2 * 30 * 8 * 8


def test_archives(tmp_path):
    write_sigmf(tmp_path / "a", np.ones((2, 30)))
    members = {file.name: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    content = write_tar(tmp_path / "a.sigmf", members).read_bytes()[:3072]
    for samples in survivors(read_all, tmp_path / "a.sigmf", content, 700):
        assert samples.size <= 400


def test_no_damaged_record_between_hosts_gets_through_and_the_next_is_found():
    layout, content = RecordFormat(1, 2, 3), np.empty(512, np.uint8)
    layout.pack(
        Record(5, "a" * 16, np.ones(1), CHANNEL[:1, :2], CHANNEL[:1].swapaxes(1, 2)), content
    )
    for damaged in mutations(content.tobytes(), 2000 * EFFORT):
        items = list(RecordParser(layout).feed(damaged + content.tobytes() * 2))
        records = [item for item in items if isinstance(item, Record)]
        assert records and len(records) + any(isinstance(item, str) for item in items) >= 2
        assert all(r.frame == 5 and np.array_equal(r.gram, CHANNEL[:1, :2]) for r in records)
