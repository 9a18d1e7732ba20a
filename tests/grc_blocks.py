"""Makes every block from its GRC description and the given parameters, and compares the ports."""

import sys
import types
from pathlib import Path

import yaml
from gnuradio.grc.core.platform import Platform
from PyQt5 import QtWidgets

from gnuradio import gr

application = QtWidgets.QApplication([])
platform = Platform(version=gr.version(), prefs=gr.prefs())
platform.build_library([*platform.config.block_paths, str(Path(__file__).parent.parent / "grc")])
graph, needed = platform.make_flow_graph(), yaml.safe_load(sys.argv[1])
graph.new_block("variable").params["id"].set_value("samp_rate")
graph.blocks[-1].params["value"].set_value("1e6")
for key in sorted((key for key in platform.blocks if "mmimo" in key), reverse=True):
    block = graph.new_block(key)
    for name, value in {
        "id": key.split("mmimo_")[1],
        "n_antennas": "2",
        "one_wire": sys.argv[2],
        "sample_format": "sc16" if sys.argv[2] == "all" else "fc32",
        **needed.get(key, {}),
    }.items():
        if name in block.params:
            block.params[name].set_value(value)
graph.options_block.params["generate_options"].set_value("qt_gui")
graph.rewrite()
graph.validate()

scope = {**graph.namespace, "self": types.SimpleNamespace()}
for block in graph.blocks:
    if block.key.startswith("mmimo_"):
        assert not [m for _, m in block.iter_error_messages() if "not connected" not in m], block
        if block.key == "mmimo_usrp_array":  # it opens a radio; test_usrp.py makes it
            print("made elsewhere", block.key)
            continue
        made = eval(block.templates.render("make").partition("\nself.top_")[0], scope)
        basic = made.to_basic_block()
        for ports, signature, messages in (
            (block.active_sinks, basic.input_signature(), "in"),
            (block.active_sources, basic.output_signature(), "out"),
        ):
            shown = [port for port in ports if port.domain == "stream"]
            sizes = [
                port.vlen * {"complex": 8, "float": 4, "sc16": 4}[port.dtype] for port in shown
            ]
            actual = [signature.sizeof_stream_item(i) for i in range(signature.max_streams())]
            assert sizes == actual, (block.key, sizes, actual)
            for port in set(ports) - set(shown):
                other = gr.hier_block2("other", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
                getattr(other, f"message_port_register_hier_{'out' if messages == 'in' else 'in'}")(
                    "x"
                )
                ends = [(other, "x"), (made, port.key)]
                gr.top_block().msg_connect(*(ends if messages == "in" else ends[::-1]))
        scope["self"].__dict__[block.name] = made
        for callback in block.get_callbacks():
            eval(callback, scope)
        print("made", block.key)
