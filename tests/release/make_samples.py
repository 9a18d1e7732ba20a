"""Writes samples/ from an export of the release, commit f46ed84, with its kernel built:

    PYTHONPATH=EXPORT/python:tests python tests/release/make_samples.py

Run it to add a pin. Samples from any later code would pin nothing.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import mmimo
from mmimo.cli import main
from release import interface, signals
from release.signals import GAINS, OFDM, SAMPLES, SWEEP, M, plan

EXPORT = Path(mmimo.__file__).resolve().parents[2]
# Members without an underscore that serve GNU Radio or the package's own code.
INTERNAL = """
    begin check_fits close_inputs drain end fail finish forecast frames_of_data gateway general_work
    handle_general_work keeps_blocks limit listen make_frames make_readers mark_jump msg_handlers
    n_paired n_symbols needs open_data open_inputs patience_seconds process process_frames report
    reserve_input reserve_output retuned share_input share_status stalled start stop take_next
    to_basic_block withholds
"""


def write_recording():
    """Three frames, a gap of two, and three more under another plan."""
    settings = {"plan": plan("hopping"), "frame": OFDM, "sample_rate": 1e6, "overwrite": True}
    samples = signals.air(OFDM, "hopping", multipath=[1.0, 0.5])
    with mmimo.RecordingWriter(SAMPLES / "ofdm", M, **settings) as writer:
        writer.write(samples, time=(0, 100 * OFDM.n_samples / 1e6), frequency=3.5e9)
        writer.add_plan(plan(), 105, 1)
        writer.write(signals.air(OFDM), time=(0, 105 * OFDM.n_samples / 1e6))
    batches = mmimo.estimate_recording(mmimo.open_recording(SAMPLES / "ofdm"))
    frames, h, error_var = map(np.concatenate, zip(*batches, strict=True))
    return {"recorded_frames": frames, "recorded_h": h, "recorded_error_var": error_var}


def public(facts):
    internal = set(INTERNAL.split())
    return {
        owner: [fact for fact in found if not (owner.endswith(" object") and fact in internal)]
        for owner, found in facts.items()
        if owner.removesuffix("()").partition(".")[2] not in internal
        or owner.startswith(("mmimo.", "reference."))
    }


def write_facts(name, facts):
    lines = [f"{json.dumps(owner)}: {json.dumps(found)}" for owner, found in facts.items()]
    (SAMPLES / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_all(scratch):
    mmimo.design_pilots(GAINS, 2, 0.1, [1.0, 2.0, 1.5]).save(SAMPLES / "fixed.json")
    mmimo.design_pilots(GAINS, 2, 0.1, hopping=True).save(SAMPLES / "hopping.json")
    arrays = {name: make() for name, make in signals.SIGNALS.items()} | write_recording()
    record = signals.host_record(f"ipc://{scratch}/a")[: signals.RECORD_BYTES]
    (SAMPLES / "host_record.bin").write_bytes(record)
    arrays["combined"] = signals.combined(f"ipc://{scratch}/b", record)
    np.savez_compressed(SAMPLES / "signals.npz", **arrays)

    write_facts("python", public(interface.python_facts(scratch)))
    write_facts("commands", interface.command_facts())
    write_facts("grc", interface.grc_facts(EXPORT))
    shutil.copytree(EXPORT / "apps", SAMPLES / "apps", dirs_exist_ok=True, ignore=_all_but_grc)

    assert main([*SWEEP, "-o", str(scratch)]) == 0
    shutil.copy(scratch / "sweep.jsonl", SAMPLES)


def _all_but_grc(folder, names):
    return [name for name in names if not name.endswith(".grc")]


if __name__ == "__main__":
    if SAMPLES.is_relative_to(EXPORT):
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        write_all(Path(folder))
