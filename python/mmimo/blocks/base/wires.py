"""Many sample ports on one wire: a vector with one sample of each, as ``streams_to_vector`` gives.

A block declares its ports with ``antenna_ports`` and ``user_ports``, and is written as if each had
its own wire. Ports that share one are its *lanes*. This module translates the block's port numbers,
buffers and tags to those of the wires, which are all that GNU Radio sees.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pmt

from mmimo.blocks.base.buffers import SAMPLES, Port, Work, view
from mmimo.core.checks import InputError, shown

OneWire = bool | Literal["antennas", "users"]

_OURS = pmt.intern("mmimo_wire")  # the source of the tags that are written here
_RX_TIME = pmt.intern("rx_time")
_APART = (
    "the streams that were joined into one wire {}, so they are taken as not in step. Join them "
    "with an Antenna Joiner, which aligns them, or give each its own wire"
)


def shares_wire(one_wire: OneWire, group: str) -> bool:
    """Whether the option ``one_wire`` covers ``group``, which is "antennas" or "users"."""
    if isinstance(one_wire, str) and one_wire in ("antennas", "users"):
        return one_wire == group
    if not isinstance(one_wire, (bool, np.bool_)):
        allowed = "True, False, 'antennas' or 'users'"
        raise InputError(f"one_wire is {shown(one_wire)}; it must be {allowed}")
    return bool(one_wire)


def antenna_ports(count: int, one_wire: OneWire, port: Port = SAMPLES) -> list[Port]:
    return lanes_of(port, count) if shares_wire(one_wire, "antennas") else [port] * count


def user_ports(count: int, one_wire: OneWire, port: Port = SAMPLES) -> list[Port]:
    return lanes_of(port, count) if shares_wire(one_wire, "users") else [port] * count


def lanes_of(port: Port, count: int) -> list[Port]:
    return [replace(port, lane=lane, n_lanes=count) for lane in range(count)]


class Wiring:
    """The inputs or the outputs of a block.

    Attributes:
        ports: as the block declares them.
        wires: as GNU Radio sees them.
        wire_of: each port's wire.
        first_port: each wire's first port, and last the number of ports.
    """

    def __init__(self, ports: Sequence[Port]) -> None:
        self.ports = list(ports)
        self.wires: list[Port] = []
        self.wire_of: list[int] = []
        self.first_port: list[int] = []
        for index, port in enumerate(self.ports):
            if port.lane == 0:
                shared = port.n_lanes > 1
                self.wires.append(Port((port.n_lanes, *port.shape), port.dtype) if shared else port)
                self.first_port.append(index)
            self.wire_of.append(len(self.wires) - 1)
        self.first_port.append(len(self.ports))
        self.has_lanes = len(self.wires) < len(self.ports)

    def n_wires(self, n_ports: int) -> int:
        """How many wires the first ``n_ports`` take."""
        return self.wire_of[n_ports - 1] + 1 if n_ports else 0

    def most_on_each_wire(self, counts: list[int]) -> list[int]:
        edges = self.first_port[: self.n_wires(len(counts)) + 1]
        return [max(counts[edges[wire] : edges[wire + 1]]) for wire in range(len(edges) - 1)]

    def buffers_of_ports(self, buffers: list[Any], counts: list[int]) -> list[Any]:
        """A lane's buffer is a strided array, which the kernel takes as it is."""
        found: list[Any] = []
        for wire, (buffer, count) in enumerate(zip(buffers, counts, strict=True)):
            if self.ports[self.first_port[wire]].n_lanes > 1:
                found.extend(view(buffer, self.wires[wire], count).swapaxes(0, 1))
            else:
                found.append(buffer)
        return found


def work_on_ports(
    inputs: Wiring,
    outputs: Wiring,
    available: list[int],
    space: int,
    input_buffers: list[Any],
    output_buffers: list[Any],
) -> Work:
    """The block's view of a work call that GNU Radio makes on the wires."""
    if inputs.has_lanes:
        input_buffers = inputs.buffers_of_ports(input_buffers, available)
        available = [available[wire] for wire in inputs.wire_of[: len(input_buffers)]]
    if outputs.has_lanes:
        output_buffers = outputs.buffers_of_ports(output_buffers, [space] * len(output_buffers))
    return Work((inputs.ports, outputs.ports), available, space, input_buffers, output_buffers)


class LaneGateway:
    """GNU Radio's gateway, for a block with lanes. The first lane moves the whole wire.

    A tag on a wire holds for all of its lanes. Where they differ, as radios do in frequency and
    in fractions of a sample, the wire has one tag for each lane, in their order. That is also what
    ``streams_to_vector`` leaves.
    """

    def __init__(self, gateway: Any, inputs: Wiring, outputs: Wiring) -> None:
        self._gateway, self._inputs, self._outputs = gateway, inputs, outputs
        self.rewind()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._gateway, name)

    def rewind(self) -> None:
        """Call when the streams start."""
        self._consumed: Counter[int] = Counter()
        self._unwritten: dict[tuple[int, int, str], dict[int, Any]] = defaultdict(dict)
        self._asked: tuple[Any, ...] = ()
        self._answer: list[list[Any]] = []
        self._time_copies = 0

    def end_call(self) -> None:
        """Call after each work call."""
        self._write_tags()
        self._asked = ()
        consumed, self._consumed = self._consumed, Counter()
        ports = self._inputs.ports
        if any(count != consumed[port - ports[port].lane] for port, count in consumed.items()):
            raise InputError(_APART.format("have different times"))

    def nitems_read(self, port: int) -> int:
        return self._gateway.nitems_read(self._inputs.wire_of[port])

    def nitems_written(self, port: int) -> int:
        return self._gateway.nitems_written(self._outputs.wire_of[port])

    def consume(self, port: int, count: int) -> None:
        self._consumed[port] += count
        if self._inputs.ports[port].lane == 0:
            self._gateway.consume(self._inputs.wire_of[port], count)

    def produce(self, port: int, count: int) -> None:
        self._write_tags()
        if self._outputs.ports[port].lane == 0:
            self._gateway.produce(self._outputs.wire_of[port], count)

    def add_item_tag(self, port: int, offset: int, key: Any, value: Any) -> None:
        declared, wire = self._outputs.ports[port], self._outputs.wire_of[port]
        if declared.n_lanes == 1 or not pmt.is_symbol(key):
            self._gateway.add_item_tag(wire, offset, key, value)
        else:
            self._unwritten[wire, offset, pmt.symbol_to_string(key)][declared.lane] = value

    def get_tags_in_range(self, port: int, start: int, end: int, *key: Any) -> list[Any]:
        declared, wire = self._inputs.ports[port], self._inputs.wire_of[port]
        if declared.n_lanes == 1:
            return self._gateway.get_tags_in_range(wire, start, end, *key)
        asked = (wire, start, end, *map(id, key))
        if asked != self._asked:
            tags = self._gateway.get_tags_in_range(wire, start, end, *key)
            self._asked, self._answer = asked, self._deal(tags, declared.n_lanes)
        return self._answer[declared.lane] if self._answer else []

    def _deal(self, tags: list[Any], n_lanes: int) -> list[list[Any]]:
        """Each lane's tags; or nothing, if there are none."""
        groups: dict[tuple[int, str], list[Any]] = defaultdict(list)
        for tag in tags:
            groups[tag.offset, pmt.write_string(tag.key)].append(tag)
        lanes: list[list[Any]] = [[] for _ in range(n_lanes if tags else 0)]
        for copies in groups.values():
            if pmt.eq(copies[0].key, _RX_TIME) and not pmt.eq(copies[0].srcid, _OURS):
                if len(copies) < self._time_copies:
                    raise InputError(
                        _APART.format("did not all bring a new time tag, as after a gap")
                    )
                self._time_copies = min(len(copies), n_lanes)
            for lane, own in enumerate(lanes):
                own += copies[lane : lane + 1] if len(copies) == n_lanes else copies[-n_lanes:]
        return lanes

    def _write_tags(self) -> None:
        if not self._unwritten:
            return
        unwritten, self._unwritten = self._unwritten, defaultdict(dict)
        for (wire, offset, key), by_lane in unwritten.items():
            values = [by_lane[lane] for lane in sorted(by_lane)]
            same = all(value is values[0] or pmt.equal(value, values[0]) for value in values)
            for value in values[:1] if same else values:
                self._gateway.add_item_tag(wire, offset, pmt.intern(key), value, _OURS)
