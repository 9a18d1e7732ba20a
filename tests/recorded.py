"""Files for the tests of recordings. Nothing here imports GNU Radio, or uses our writer."""

import io
import json
import tarfile

import numpy as np

import mmimo
from helpers import gaussian, qpsk
from mmimo.waveform.uplink import uplink_frames


def write_sigmf(base, samples, captures=({},), datatype="cf32_le", **fields):
    """``samples`` is (M, n) or bytes. Names of fields get ``core:`` before them."""

    def core(named):
        return {name if ":" in name else f"core:{name}": value for name, value in named.items()}

    if not isinstance(samples, bytes):
        fields.setdefault("num_channels", len(samples))
        samples = samples.T.astype("<c8").tobytes()
    document = {
        "global": core({"datatype": datatype, "version": "1.2.0", **fields}),
        "captures": [core({"sample_start": 0, **capture}) for capture in captures],
        "annotations": [],
    }
    base.with_suffix(".sigmf-data").write_bytes(samples)
    base.with_suffix(".sigmf-meta").write_text(json.dumps(document, indent=1))
    return base.with_suffix(".sigmf-meta")


def write_collection(path, streams):
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}}))
    return path


def write_tar(path, members, mode="w", form=tarfile.PAX_FORMAT):
    """``members`` maps names to bytes, or to a ``TarInfo``'s attributes."""
    with tarfile.open(path, mode, format=form) as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, dict):
                for attribute, value in content.items():
                    setattr(info, attribute, value)
                content = b""
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return path


def small_plan(seed=0, hopping=True):
    gains = np.random.default_rng(seed).uniform(0.2, 1.0, 5)
    return mmimo.design_pilots(gains, 4, 0.01, hopping=hopping, seed=seed)


def received(plans, frame, n_antennas, first, n_frames, seed=0):
    """(M, samples) over a fixed channel. ``plans`` maps each plan's first frame to it."""
    rng = np.random.default_rng(seed)
    h = gaussian(rng, n_antennas, 5)
    frames = []
    for index in range(first, first + n_frames):
        plan = plans[max(start for start in plans if start <= index)]
        data = qpsk(rng, 5, 1, frame.n_uplink * frame.n_carriers)
        sent = np.array([uplink_frames(plan, frame, k, index, data[k])[0] for k in range(5)])
        frames.append(h @ sent + 0.1 * gaussian(rng, n_antennas, frame.n_samples))
    return np.concatenate(frames, axis=1).astype("c8")


def lmmse(plan, index, y):
    """Y A^-1 X G, straight from the model."""
    x = plan.pilots_at(index)
    a = (x * plan.gains) @ x.conj().T + plan.noise_var * np.eye(len(x))
    return y @ np.linalg.solve(a, x * plan.gains)


def estimates(recording, *settings, **options):
    batches = list(mmimo.estimate_recording(recording, *settings, **options))
    return np.concatenate([b.frames for b in batches]), np.concatenate([b.h for b in batches])
