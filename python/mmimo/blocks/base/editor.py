"""What the blocks' descriptions call in GNU Radio Companion, so that a typo costs nothing.

Companion evaluates a description's expressions without saying for whom. These functions find the
editor's objects among their callers. If it is not as we know it, they leave it to its own ways.
"""

import sys
from itertools import count
from typing import Any

_ENDS = "src_blk_id", "src_port_id", "snk_blk_id", "snk_port_id"


def wired_ports() -> int:
    """The number of ports to show while the value that gives it is faulty.

    Companion would show one, and delete the other ports' wires. This keeps the ports that there
    are, or while a file is being opened those that its wires need.
    """
    try:
        port = _local_of_caller("default_eval_func", "instance")
        loading = _local_of_caller("import_data", "data")
        if loading is None:
            return len(port.clones) + 1
        return _count_in_file(port, loading.get("connections", ()))
    except (AttributeError, KeyError, TypeError, ValueError):
        return 1


def name_the_cause() -> bool:
    """Puts the first faulty value at the top of the error list. Use it as an assertion.

    Companion lists errors by block, so that what follows from a fault often comes before it.
    """
    try:
        block = _local_of_caller("_run_asserts", "self")
        graph = block.parent_flowgraph
        faulty = any(param.get_error_messages() for param in block.params.values())
        faulty |= block.is_variable and block.name not in graph.namespace
        # A stock variable that fails is None.
        faulty |= any(block.namespace.get(name, 0) is None for name in ("plan", "frame"))
        if faulty and not vars(graph)["_error_messages"] and (cause := _first_cause(graph)):
            graph.add_error_message(cause)
    except (AttributeError, KeyError, TypeError):
        pass
    return True


def _local_of_caller(function: str, name: str) -> Any:
    frame = sys._getframe(1).f_back
    while frame is not None:
        if frame.f_code.co_name == function and name in frame.f_locals:
            return frame.f_locals[name]
        frame = frame.f_back
    return None


def _count_in_file(port: Any, connections: Any) -> int:
    """Counted ports come first and must all be connected, but the next may be connected too. So
    each block whose count has the same source gives a bound, and the lowest holds.
    """
    # Later versions may save a wire as a dictionary.
    connections = [[w[end] for end in _ENDS] if isinstance(w, dict) else w for w in connections]
    bounds = []
    for block in port.parent_flowgraph.blocks:
        for ports, (name_at, key_at) in ((block.sources, (0, 1)), (block.sinks, (2, 3))):
            if ports and _source_of_count(ports[0]) == _source_of_count(port):
                wired = {str(wire[key_at]) for wire in connections if wire[name_at] == block.name}
                run = next(index for index in count() if str(index) not in wired)
                later = [p for p in ports[1 + len(ports[0].clones) :] if p.domain == "stream"]
                bound = run - sum(not p.optional for p in later)
                if bound > 1 or ports[0] is port:
                    bounds.append(bound)
    return max(min(bounds), 1)


def _source_of_count(port: Any) -> tuple[str, ...] | None:
    """What the user has typed for the values that a counted port's number is made of."""
    expression, params = vars(port).get("_multiplicity", ""), port.parent_block.params
    if "wired_ports" not in expression:
        return None
    for name in ("n_antennas", "n_users", "n_transmit"):
        if name in expression and name in params:
            return (params[name].value,)
    return (f"{params['plan'].value}.n_users",)


def _first_cause(graph: Any) -> str | None:
    variables = graph.get_variables()  # each after those that it uses
    for block in [*graph.get_parameters(), *variables, *graph.get_enabled_blocks()]:
        for param in block.params.values():
            if errors := param.get_error_messages():
                reason = errors[0].rpartition("cannot be evaluated:")[2]
                return f"{block.name}, {param.name}: {' '.join(reason.split())}"
        if block in variables and block.name not in graph.namespace:
            try:
                eval(block.value, dict(graph.namespace), block.namespace)
            except Exception as error:
                return f"{block.name}: {error}"
    return None
