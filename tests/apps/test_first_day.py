"""A first day in the lab: the shipped station and users, on radios with all their faults.

Nothing is known at the start, and only what ``mmimo check`` prints is changed.
"""

import re
import shutil

import numpy as np
import pytest

import air
import mmimo
from helpers import command

pytestmark = pytest.mark.timeout(600)  # many processes, perhaps on a busy machine
FRAME = mmimo.FrameFormat(1, 8, guard=2, fft_size=128, cp_len=16, beacon=True)
PERIOD, M = FRAME.n_samples, 4
GAINS, NOISE_VAR = np.array([2e-2, 5e-3]), 1e-5
EPOCH = 1_800_000_000 * air.RATE // PERIOD * PERIOD
FAULTS = {"delay": 57, "tail": 20, "ppb": 0.78, "forgets": 1}
N_FRAMES, OVERFLOW = 60, 30 * PERIOD + 100
TAPS = air.rayleigh_taps(np.random.default_rng(4), M, GAINS)


def design(gains, noise_var):
    return mmimo.design_pilots(gains, 1, noise_var, frame=FRAME, hopping=True)


def run_link(start, name, advances, faults):
    """Returns the station, and its error before and after an overflow."""
    early = EPOCH - 100_000  # by the users' lead
    users = [
        start(
            "usrp_user", f"{name}{k}", early, "--user", k, "--advance", a, "--frames", 75, **faults
        )
        for k, a in enumerate(advances)
    ]
    options = "--antennas", M, "--frames", N_FRAMES, "--record", "run"
    station = start("usrp_station", name, EPOCH, *options, channels=2, boards=2, **faults)
    for user in users:
        assert user.wait() == 0, user.log
    streams = [air.lay_out(user.bursts(EPOCH - PERIOD), 75 * PERIOD)[PERIOD:] for user in users]
    scale = mmimo.pilot_injector(design(GAINS, NOISE_VAR), FRAME, 0, full_scale=1.0).scale
    heard = air.noisy(np.random.default_rng(5), air.uplink(streams, TAPS / scale), NOISE_VAR)
    restart = OVERFLOW + 2 * PERIOD + (0.3 if faults else 0)
    station.receive(heard, (2 * PERIOD, OVERFLOW), (restart, heard.shape[1]))
    assert station.wait() == 0, station.log

    # What is left of a user's delay is part of its channel.
    left = faults.get("delay", 0) - np.array(advances)
    truth = air.response(FRAME, TAPS) * np.exp(-1j * np.outer(air.tones(FRAME), left))[:, None]
    halves = np.split(np.load(station.folder / "H.npy"), [OVERFLOW // PERIOD - 2])
    return station, np.array([air.wsmse(half, truth, GAINS) for half in halves])


def test_following_the_check_leads_within_1_db_of_the_ideal_radio(start, tmp_path):
    plan_file = tmp_path / "plan.json"
    design(GAINS, NOISE_VAR).save(plan_file)
    _, ideal = run_link(start, "ideal", [0] * len(GAINS), {})

    design(np.ones(len(GAINS)), 1e-3).save(plan_file)
    advances, losses_db, codes = [0] * len(GAINS), [], []
    for attempt in range(4):
        station, errors = run_link(start, f"attempt{attempt}_", advances, FAULTS)
        losses_db.append(10 * np.log10(errors / ideal).max())
        words = "check", "run", "--frames", 50, "--save-plan", "measured.json"
        checked = command(*words, cwd=station.folder)
        codes.append(checked.returncode)
        printed = " ".join(checked.stdout.split())
        print(checked.stdout, f"{losses_db[-1]:.2f} dB over the ideal radio")
        assert "pad_bursts" not in printed
        changes = re.findall(r"Add (-?\d+) to the timing_advance of users? ([\d, ]+):", printed)
        for samples, users in changes:
            for user in users.split(","):
                advances[int(user)] += int(samples)
        if "Use measured.json as the plan" in printed:
            shutil.copy(station.folder / "measured.json", plan_file)
        elif not changes:
            break
    assert codes[0] == 1 and losses_db[0] > 20
    assert codes[-1] == 0 and losses_db[-1] < 1
