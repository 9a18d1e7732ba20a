"""The shipped user and station with their Samples set to complex int16, on the virtual radio."""

from contextlib import closing

import numpy as np
import yaml

import air
import mmimo
from grc_tools import compile_grc
from helpers import ROOT
from virtual_radio import Radio, build_plugin, isolation

FRAME = mmimo.FrameFormat(1, 8, guard=2, fft_size=64, cp_len=16, beacon=True)
PLAN = mmimo.design_pilots([1e-2], 1, 1e-5)
EPOCH = 1_800_000_000 * air.RATE // FRAME.n_samples * FRAME.n_samples


def with_integers(app, folder):
    graph = yaml.safe_load((ROOT / f"apps/{app}.grc").read_text())
    for block in graph["blocks"]:
        if block["name"] in ("radios", "beacon", "sender", "receiver"):
            block["parameters"]["sample_format"] = "sc16"
        elif block["id"] == "blocks_head":
            block["parameters"] |= {"type": "short", "vlen": "2 * antennas"}
    (folder / f"{app}.grc").write_text(yaml.safe_dump(graph))
    return compile_grc(folder / f"{app}.grc", folder)


def test_a_file_crosses_the_link(tmp_path):
    isolation()
    build_plugin(tmp_path)
    rng = np.random.default_rng(0)
    PLAN.save(tmp_path / "plan.json")
    (tmp_path / "sent").write_bytes(rng.bytes(1000))
    link = "--plan-file", tmp_path / "plan.json", "--frames", 60
    sending = with_integers("usrp_user", tmp_path), tmp_path / "user", EPOCH, *link
    with closing(Radio(*sending, "--send", tmp_path / "sent")) as user:
        assert user.wait() == 0, user.log
    start = user.bursts(0)[0][0]
    stream = air.lay_out(user.bursts(start), 62 * FRAME.n_samples)
    scale = mmimo.pilot_injector(PLAN, FRAME, 0, sample_format="sc16").scale
    heard = air.uplink([stream], air.rayleigh_taps(rng, 4, PLAN.gains) / scale)

    receiving = with_integers("usrp_station", tmp_path), tmp_path / "station", EPOCH, *link
    with closing(Radio(*receiving, "--antennas", 4, "--save-to", "got", channels=4)) as station:
        station.wait_until(station.bursts)
        station.receive(air.noisy(rng, heard, PLAN.noise_var), epoch=start)
        assert station.wait() == 0, station.log
    assert (station.folder / "got").read_bytes() == (tmp_path / "sent").read_bytes()
    assert abs(station.bursts()[0][1]).max() > 0.1
