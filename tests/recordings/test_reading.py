"""Recordings as other tools write them."""

import gzip
import tarfile
import tracemalloc

import numpy as np
import pytest
import sigmf

import mmimo
from damage import memory_cap
from helpers import ROOT, gaussian, relative_error, shared_data
from mmimo.plan import plan_from_json
from recorded import estimates, lmmse, small_plan, write_collection, write_sigmf, write_tar

AIR = gaussian(np.random.default_rng(0), 3, 40)
SAMPLE = ROOT / "tests/samples/recording_v1"


def test_the_sample_of_version_1_opens_whole():
    recording = mmimo.open_recording(SAMPLE)
    assert (recording.frame, recording.timing) == (mmimo.FrameFormat(4, 2), "clock")
    assert recording.frequencies(recording.segments[1]) == [3.5e9] * 2 and not recording.warnings
    frames, h = estimates(recording)
    assert frames.tolist() == [10, 11, 12, 14, 15]
    stored = np.fromfile(f"{SAMPLE}.sigmf-data", "<c8").reshape(5, 6, 2)
    later = plan_from_json(recording.plan_changes[0].text)
    for index, samples, estimate in zip(frames.tolist(), stored, h, strict=True):
        plan = recording.plan if index < 12 else later
        assert relative_error(estimate, lmmse(plan, index, samples[:4].T)) < 1e-5


def test_the_sigmf_package_accepts_what_we_write(tmp_path):
    with mmimo.RecordingWriter(tmp_path / "a", 3, plan=small_plan(), sample_rate=1e6) as writer:
        writer.write(AIR[:, :10], time=(5, 0.5))
        writer.write(AIR[:, 10:], time=(6, 0.5))
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    assert np.array_equal(theirs.read_samples().T, AIR)
    assert np.diff([c["core:global_index"] for c in theirs.get_captures()]).tolist() == [10**6]


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8"])
def test_every_complex_type_is_scaled_to_full_scale(tmp_path, kind, order):
    bits, parts = int(kind[1:]), np.array([-1, 0.5, 0.25, -0.125])
    stored = parts if kind[0] == "f" else (parts + (kind[0] == "u")) * 2 ** (bits - 1)
    dtype = f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}"
    name = f"c{kind}" + (f"_{order}" if bits > 8 else "")
    path = write_sigmf(tmp_path / "a", stored.astype(dtype).tobytes(), datatype=name)
    assert np.allclose(mmimo.open_recording(path).read(), [[-1 + 0.5j, 0.25 - 0.125j]], atol=0.005)


@pytest.mark.parametrize("name", ["V16-beacon-NB-IoT-uplink", "rx-waveform-td-rec-0"])
def test_files_of_other_tools_equal_the_sigmf_packages_reading(name):
    path = next(shared_data("sigmf").glob(f"{name}*.sigmf-meta"))
    theirs = sigmf.fromfile(path, skip_checksum=True).read_samples()
    assert relative_error(mmimo.open_recording(path).read()[0], theirs) < 1e-6


def test_a_real_valued_file_is_refused():
    with pytest.raises(ValueError, match="real"):
        mmimo.open_recording(shared_data("sigmf/sigmf_logo.sigmf-meta"))


def test_gaps_and_header_bytes(tmp_path):
    rows = AIR.T.copy()
    content = b"head" + rows[:10].tobytes() + b"second" + rows[10:].tobytes()
    captures = [
        {"header_bytes": 4, "global_index": 100},
        {"sample_start": 10, "header_bytes": 6, "global_index": 150},
    ]
    recording = mmimo.open_recording(write_sigmf(tmp_path / "a", content, captures, num_channels=3))
    assert np.array_equal(recording.read(), AIR)
    assert [segment[:3] for segment in recording.segments] == [(0, 10, 100), (10, 30, 150)]


def per_antenna(folder):
    for antenna in range(3):
        write_sigmf(folder / f"rx{antenna}", AIR[antenna : antenna + 1])
    return write_collection(
        folder / "all.sigmf-collection", [{"name": f"rx{m}"} for m in (2, 0, 1)]
    )


@pytest.mark.parametrize("packing", [None, "w", "w:gz"])
def test_a_collection_keeps_its_order_also_in_an_archive(tmp_path, packing):
    path = per_antenna(tmp_path)
    if packing:
        members = {f"set/{file.name}": file.read_bytes() for file in tmp_path.iterdir()}
        path = write_tar(tmp_path / f"a.sigmf{'.gz' * ('gz' in packing)}", members, packing)
    assert np.array_equal(mmimo.open_recording(path).read(), AIR[[2, 0, 1]])


def test_raw_files_one_for_each_antenna(tmp_path):
    paths = [tmp_path / f"{antenna}.bin" for antenna in range(3)]
    for samples, path in zip(AIR, paths, strict=True):
        samples.tofile(path)
    assert np.array_equal(mmimo.open_recording(paths, datatype="cf32_le").read(), AIR)
    with pytest.raises(ValueError, match="datatype"):
        mmimo.open_recording(paths)


def test_a_file_cut_in_a_row_gives_its_whole_frames_and_a_warning(tmp_path):
    path = write_sigmf(tmp_path / "a", AIR.T.tobytes()[:-13], num_channels=3)
    recording = mmimo.open_recording(path)
    assert recording.warnings and np.array_equal(recording.read(), AIR[:, :39])
    assert len(estimates(recording, small_plan(), mmimo.FrameFormat(4, 6))[0]) == 3


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = write_sigmf(tmp_path / "a", b"", num_channels=8)
    with path.with_suffix(".sigmf-data").open("wb") as file:
        file.truncate(1 << 29)
    job = mmimo.estimate_recording(
        mmimo.open_recording(path), small_plan(), mmimo.FrameFormat(4, 60)
    )
    tracemalloc.start()
    count, peak = sum(len(batch.frames) for batch in job), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == (1 << 29) // (64 * 64) and peak < 1 << 26


@pytest.mark.parametrize("way", ["dataset", "absolute", "stream", "link"])
def test_metadata_cannot_lead_out_of_its_folder(tmp_path, way):
    write_sigmf(tmp_path / "secret", AIR)
    secret, inner = tmp_path / "secret.sigmf-data", tmp_path / "inner"
    inner.mkdir()
    names = {"dataset": "../secret.sigmf-data", "absolute": str(secret)}
    path = write_sigmf(inner / "a", AIR, **({"dataset": names[way]} if way in names else {}))
    if way == "stream":
        path = write_collection(inner / "a.sigmf-collection", [{"name": "../secret"}])
    if way == "link":
        (inner / "a.sigmf-data").unlink()
        (inner / "a.sigmf-data").symlink_to(secret)
    with pytest.raises(ValueError, match=r"out of|outside|folder"):
        mmimo.open_recording(path)


@pytest.mark.parametrize(
    "data",
    [
        {"../a.sigmf-data": b"12345678"},
        {"a.sigmf-data": {"type": tarfile.SYMTYPE, "linkname": "../secret"}},
        {"a.sigmf-data": {"type": tarfile.LNKTYPE, "linkname": "../secret"}},
    ],
)
def test_an_archive_cannot_either(tmp_path, data):
    meta = write_sigmf(tmp_path / "b", AIR[:1]).read_bytes()
    path = write_tar(tmp_path / "a.sigmf", {"a.sigmf-meta": meta, **data})
    before = sorted(tmp_path.parent.rglob("*"))
    with pytest.raises(ValueError, match="archive"):
        mmimo.open_recording(path)
    assert sorted(tmp_path.parent.rglob("*")) == before


def test_sizes_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    huge = write_sigmf(tmp_path / "huge", AIR)
    with huge.open("ab") as file:
        file.truncate(1 << 32)
    header = tarfile.TarInfo("a.sigmf-data")
    header.size = 1 << 32
    zeros = gzip.compress(bytes(1 << 24))
    (tmp_path / "bomb.sigmf.gz").write_bytes(gzip.compress(header.tobuf()) + zeros * 256)
    wide = write_sigmf(tmp_path / "wide", b"", num_channels=10**9)
    with memory_cap(1 << 28):
        for path in (huge, tmp_path / "bomb.sigmf.gz", wide):
            with pytest.raises(ValueError, match=r"limit|4096"):
                mmimo.open_recording(path)
