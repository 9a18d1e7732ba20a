"""Files go up and down between the shipped flowgraphs, on radios with all their faults.

The virtual air is made of files, so the users run twice: first to send, on the beacon alone, and
then to hear what the station made of that.
"""

import numpy as np
import pytest

import air
import mmimo
from helpers import gaussian
from transmitters import Sent

pytestmark = pytest.mark.timeout(600)  # many processes, perhaps on a busy machine
FRAME = mmimo.FrameFormat(1, 4, 8, guard=2, fft_size=128, cp_len=16, beacon=True)
PERIOD, N_FRAMES, M = FRAME.n_samples, 130, 4
LENGTH = N_FRAMES * PERIOD
GAINS, NOISE_VAR = np.array([1e-2, 5e-3]), 1e-6
SECOND = 1_800_000_000
FIRST = (SECOND + 3) * air.RATE // PERIOD  # the calibration starts in this frame
EPOCH = FIRST * PERIOD
FAULTS = {"delay": 57, "tail": 20, "ppb": 0.78, "forgets": 1}
OPTIONS = "--uplink", 4, "--mcs", "16qam-1/2"
CLOCKS = air.Oscillator(2, 300, 1), air.Oscillator(-2, 700, 2)


def run_users(start, name, heard, rng, *options):
    users = []
    for k, clock in enumerate(CLOCKS):
        words = "--user", k, "--advance", 2 * 57, "--send", f"../up_{k}", *OPTIONS, *options
        users.append(start("usrp_downlink_user", f"{name}{k}", EPOCH + 10**9 * k, *words, **FAULTS))
        users[k].receive(air.noisy(rng, clock.receive(heard[k]), NOISE_VAR)[None])
    for user in users:
        assert user.wait() == 0, user.log
    return users


def test_files_of_unequal_lengths_arrive_up_and_down(start, tmp_path):
    rng = np.random.default_rng(3)
    mmimo.design_pilots(GAINS, 1, NOISE_VAR, frame=FRAME, hopping=True).save(tmp_path / "plan.json")
    lengths = {"up_0": 3001, "up_1": 700, "down_0": 1, "down_1": 4100}
    files = {name: rng.bytes(length) for name, length in lengths.items()}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    taps = air.rayleigh_taps(rng, M, GAINS)
    sending, receiving = rng.uniform(0.7, 1, (2, M, 1)) * np.exp(2j * np.pi * rng.random((2, M, 1)))

    def at_users(sent):
        return air.uplink(sending * sent, taps.swapaxes(0, 1))

    beacon = np.zeros((M, LENGTH), "c8")
    source = mmimo.beacon_source(FRAME, amplitude=0.28, first_frame=FIRST + 30, n_frames=100)
    beacon[0, 30 * PERIOD + 57 :] = Sent(source).samples[:-57]
    users = run_users(start, "sender", at_users(beacon), rng, "--frames", 70)
    uplink = [
        clock.send(air.lay_out(user.bursts(), LENGTH), LENGTH)
        for user, clock in zip(users, CLOCKS, strict=True)
    ]

    words = "--antennas", M, "--frames", 105, "--lag", 2, "--send", "../down_{user}", *OPTIONS
    words += "--save-to", "from_{user}"
    epoch = SECOND * air.RATE + 1000
    station = start("usrp_downlink", "station", epoch, *words, channels=2, boards=2, **FAULTS)

    def bursts():
        return [station.bursts(EPOCH, m % 2, m // 2) for m in range(M)]

    station.wait_until(lambda: all(bursts()))
    soundings = np.array([air.lay_out(of_antenna, LENGTH) for of_antenna in bursts()])
    coupling = 0.1 * gaussian(rng, M, M, 3)
    heard = air.uplink(sending * soundings, coupling + coupling.swapaxes(0, 1))
    for antenna, ((tick, samples),) in enumerate(bursts()):
        heard[antenna, tick : tick + len(samples)] = 0  # its switch is turned to the transmitter
    heard += air.uplink(uplink, taps)
    station.receive(air.noisy(rng, receiving * heard, NOISE_VAR), epoch=EPOCH)
    assert station.wait() == 0, station.log
    for k in range(2):
        assert (station.folder / f"from_{k}").read_bytes() == files[f"up_{k}"], station.log

    downlink = np.array([air.lay_out(of_antenna[1:], LENGTH) for of_antenna in bursts()])
    users = run_users(
        start, "listener", at_users(downlink), rng, "--frames", 85, "--save-to", "got"
    )
    for k, user in enumerate(users):
        assert (user.folder / "got").read_bytes() == files[f"down_{k}"], user.log
