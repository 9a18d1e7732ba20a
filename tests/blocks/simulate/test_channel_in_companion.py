"""The Array Channel's wideband and impairment parameters, compiled by Companion and run."""

import re

import yaml

from grc_tools import compile_grc
from helpers import python

STATES = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}


def block(name, kind, **parameters):
    return {"name": name, "id": kind, "parameters": parameters, "states": STATES}


def test_one_unplugged_port_of_four_takes_a_quarter_of_a_still_clustered_channel(tmp_path):
    """The probe compares the spoilt channel's downlink H with the true H of a clean twin."""
    shared = {"n_antennas": "4", "one_wire": "all", "model": "clustered", "doppler": "0"}
    shared |= {"spread_deg": "0", "delay_spread": "1e-6", "array_shape": "(2, 2)"}
    troubles = {"unplugged": "[2]", "joins": "{1: 0}", "tone_db": "3", "downlink_h": "True"}
    frame = "mmimo.FrameFormat(2, 1, 2, fft_size=2048, cp_len=144)"
    options = {"id": "spoilt", "generate_options": "no_gui", "run_options": "run"}
    graph = {
        "options": {"parameters": options, "states": STATES},
        "blocks": [
            block("imports", "import", imports="from gnuradio import mmimo"),
            block("plan", "variable", value="mmimo.design_pilots([1, 1], 2, 0.1)"),
            block("frame", "variable", value=frame),
            block("users", "mmimo_simulated_users", n_frames="3", one_wire="all"),
            block("clean", "mmimo_array_channel", **shared),
            block("air", "mmimo_array_channel", **shared, **troubles),
            block("sink", "blocks_null_sink", vlen="4", num_inputs="2"),
            block("probe", "mmimo_error_probe", n_antennas="4", print_result="True"),
        ],
        "connections": [
            *(["users", "0", name, "0"] for name in ("clean", "air")),
            *([name, "0", "sink", port] for name, port in (("clean", "0"), ("air", "1"))),
            ["air", "2", "probe", "0"],
            ["clean", "1", "probe", "1"],
        ],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "spoilt.grc").write_text(yaml.safe_dump(graph, sort_keys=False))
    result = python(compile_grc(tmp_path / "spoilt.grc", tmp_path))
    found = re.search(r"WSMSE (\S+) over 3 frames", result.stdout)
    assert found and 0.15 < float(found[1]) < 0.35, result.stdout + result.stderr
