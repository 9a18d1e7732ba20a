"""Mistypes values in Companion's own model, and prints what that cost. No display is needed.

HOME must be an empty folder.
"""

import copy
import json
import logging
import shutil
import sys
from pathlib import Path

from gnuradio.grc.core.platform import Platform

from gnuradio import gr

logging.disable()
platform = Platform(version=gr.version(), prefs=gr.prefs())
# Only the stock blocks that are used here, since reading all takes seconds.
STOCK = "options variable parameter import snippet virtual_s* blocks_null_s* blocks_throttle"
STOCK += " blocks_head blocks_probe_signal_vx stream message"
for folder in map(Path, platform.config.block_paths):
    for path in (path for name in STOCK.split() for path in folder.glob(f"{name}.*.yml")):
        shutil.copy(path, Path.home())
platform.build_library([str(Path.home()), str(Path(__file__).parent.parent / "grc")])
# Block, parameter, the typo, and a word of its cause.
TYPOS = [
    ("plan", "n_pilots", "0", "n_pilots is 0"),
    ("plan", "gains", "[0, -3, -6]", "not dB"),
    ("plan", "gains", "[1, 0.5", "Path gains"),
    ("frame", "n_uplink", "-8", "n_uplink is -8"),
    ("frame", "n_uplink", "eight", "eight"),
    ("n_antennas", "value", "4x", "n_antennas, Value"),
    ("uplink", "value", "-8", "frame_format, Value: n_uplink is -8"),
]


def opened(data):
    graph = platform.make_flow_graph()
    graph.import_data(copy.deepcopy(data))
    return graph


def wires(graph):
    return sorted(connection.export_data() for connection in graph.connections)


def enter(graph, name, key, value):
    param = graph.get_block(name).params[key]
    before = param.value
    param.set_value(value)
    graph.rewrite()
    graph.validate()
    return before


def every_block():
    """All our blocks, with a wire on each counted or required port, and on each last stream."""
    graph = platform.make_flow_graph()
    values = {"gains": "[1, 0.5, 0.2]", "n_pilots": "3", "n_uplink": "8", "n_downlink": "8"}
    values |= {"guard": "2", "n_antennas": "n_antennas", "n_transmit": "n_antennas"}
    for name, value in (("samp_rate", "1e6"), ("n_antennas", "4")):
        graph.new_block("variable").import_data(name, {}, {"value": value})
    for key in (key for key in platform.blocks if "mmimo" in key):
        graph.new_block(key).import_data(key.split("mmimo_")[1], {}, values)
    graph.rewrite()
    ours = [block for block in graph.blocks if "mmimo" in block.key]
    ends = [graph.new_block(key) for key in ("blocks_null_source", "blocks_null_sink")]
    for end in ends:
        end.params["id"].set_value(end.key)
    for block in ours:
        for ports in (block.active_sinks, block.active_sources):
            streams = [port for port in ports if port.domain == "stream"]
            for port in streams:
                if not port.optional or port is streams[-1]:
                    graph.connect(port, ends[0].sources[0] if port.is_sink else ends[1].sinks[0])
    return graph.export_data()


faults, n_tried = [], 0
for data in [every_block(), *map(platform.parse_flow_graph, sys.argv[1:])]:
    graph = opened(data)
    right, names = wires(graph), {block.name: block for block in graph.blocks}
    for name, key, typo, cause in TYPOS:
        if name not in names or key not in names[name].params:
            continue
        n_tried += 1
        before = enter(graph, name, key, typo)
        first = graph.get_error_messages()[0]
        reopened = opened(graph.export_data())
        for how, mended in (("typing", graph), ("opening", reopened)):
            enter(mended, name, key, before)
            if lost := [wire for wire in right if wire not in wires(mended)]:
                faults.append(f"{how} {typo} for {key} loses {lost}")
        if cause not in first or len(first) > 200:
            faults.append(f"after {typo} for {key} the first error is {first}")
print(json.dumps({"tried": n_tried, "faults": faults}))
