"""What the release sent, drew and stored is still sent, drawn and read."""

import json
import struct
import zlib

import numpy as np
import pytest

import mmimo
from mmimo.cli import main
from release import signals
from release.signals import SAMPLES, SIGNALS, SWEEP


def assert_released(name, values):
    """Each value, to within the rounding that differs between processors."""
    with np.load(SAMPLES / "signals.npz") as arrays:
        expected = arrays[name]
    assert (values.shape, values.dtype) == (expected.shape, expected.dtype)
    assert abs(values - expected).max() < 1e-5 * abs(expected).max()


@pytest.mark.parametrize("name", SIGNALS)
def test_every_value_is_as_released(name):
    assert_released(name, SIGNALS[name]())


def test_a_released_combiner_could_read_a_host(tmp_path):
    old = (SAMPLES / "host_record.bin").read_bytes()
    message = signals.host_record(f"ipc://{tmp_path}/host")
    new = message[: len(old)]
    assert len(message) % len(old) == 0
    assert struct.unpack_from("<I", new, 8)[0] == zlib.crc32(new[12:])
    for part in (slice(8), slice(12, 32), slice(40, 56)):  # all but the CRC and the frame index
        assert new[part] == old[part]
    end = 56 + 8 * signals.ODD.n_carriers
    for part, dtype in ((slice(56, end), "<f8"), (slice(end, None), "<c8")):
        actual, expected = (np.frombuffer(record[part], dtype) for record in (new, old))
        assert abs(actual - expected).max() < 1e-5 * abs(expected).max()


def test_the_combiner_reads_a_released_host(tmp_path):
    record = (SAMPLES / "host_record.bin").read_bytes()
    assert_released("combined", signals.combined(f"ipc://{tmp_path}/host", record))


def test_a_released_ofdm_recording_gives_the_released_estimates():
    recording = mmimo.open_recording(SAMPLES / "ofdm")
    assert (recording.plan, recording.frame) == (signals.plan("hopping"), signals.OFDM)
    assert (recording.timing, recording.sample_rate, recording.warnings) == ("clock", 1e6, [])
    assert_released("air_ofdm_multipath", recording.read(0, recording.segments[0].n_samples))
    batches = list(mmimo.estimate_recording(recording))
    assert np.concatenate([b.frames for b in batches]).tolist() == [100, 101, 102, 105, 106, 107]
    assert_released("recorded_h", np.concatenate([b.h for b in batches]))
    assert_released("recorded_error_var", np.concatenate([b.error_var for b in batches]))


def test_a_released_journal_is_resumed_with_the_same_draws(tmp_path):
    journal = tmp_path / "sweep.jsonl"
    old = (SAMPLES / journal.name).read_text().splitlines(keepends=True)
    kept = [line for line in old if json.loads(line).get("run") != 1]
    journal.write_text("".join(kept))
    assert main([*SWEEP, "-o", str(tmp_path)]) == 0
    new = journal.read_text().splitlines(keepends=True)
    assert new[: len(kept)] == kept and len(new) == len(old) > len(kept)
    runs = {(run["point"], run["run"]): run for run in map(json.loads, new[1:])}
    for run in map(json.loads, old[1:]):
        again = runs[run.pop("point"), run["run"]]
        assert {name: again[name] for name in run} == pytest.approx(run, rel=1e-4)
