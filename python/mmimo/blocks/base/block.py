"""The base of every block: nothing it raises reaches GNU Radio, where it would hang the run."""

import contextlib
import functools
import inspect
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from gnuradio import gr
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.lifetime import free_old_buffers, keep_alive
from mmimo.blocks.base.messages import to_message
from mmimo.blocks.base.outbox import Outbox
from mmimo.blocks.base.retries import RetryStopper
from mmimo.blocks.base.supervision import BlockError, block_error, claim
from mmimo.blocks.base.thread_state import hold_thread_state, release_thread_state
from mmimo.blocks.base.wires import LaneGateway, Wiring, work_on_ports
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.threads import checked_workers

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2
LOG_INTERVAL_SECONDS = 5.0
LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}

log = logging.getLogger("mmimo")
_port_name = functools.cache(pmt.intern)


def _raw_buffers_usable() -> bool:
    """Whether the gateway's ``handle_general_work``, which is not documented, is as we know it.

    It hands over raw pointers. The documented ``general_work`` first wraps each port in an array,
    which takes milliseconds at 128 ports. MMIMO_RAW_BUFFERS=0 chooses that way all the same.
    """
    handler = getattr(gr.basic_block, "handle_general_work", None)
    known = ["self", "noutput_items", "ninput_items", "input_items", "output_items"]
    wanted = os.environ.get("MMIMO_RAW_BUFFERS") != "0"
    return wanted and handler is not None and list(inspect.signature(handler).parameters) == known


class Block(gr.basic_block):
    """A subclass says what input it ``needs`` to make progress, and ``process`` makes it.

    Attributes:
        counts: how often each ``status`` event has happened.
        error: the block's failure, or None.
    """

    gateway: Any
    guards_itself = True
    # After this long without work, ``process`` is called once with whatever input there is.
    patience_seconds: float | None = None

    def __init__(
        self,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        *,
        min_inputs: int | None = None,
        min_outputs: int | None = None,
    ) -> None:
        native.simd_path()  # a missing kernel is an error here, and not later in a thread
        free_old_buffers(len(inputs) + len(outputs))
        wirings = Wiring(inputs), Wiring(outputs)
        super().__init__(type(self).__name__, *map(_signature, wirings, (min_inputs, min_outputs)))
        self.input_wiring, self.output_wiring = wirings
        self._lanes: LaneGateway | None = None
        if any(wiring.has_lanes for wiring in wirings):
            self.gateway = self._lanes = LaneGateway(self.gateway, *wirings)
        self._retries = RetryStopper(self.gateway)
        self.counts: Counter[str] = Counter()
        self.error: BlockError | None = None
        self.stalled = False
        self._reserved = 0
        self._raw_buffers = _raw_buffers_usable()
        self._done = False
        self._last_work = time.monotonic()
        self._last_logged: dict[str, float] = {}
        self._inboxes: list[str] = []
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self._outboxes: list[Outbox] = []
        self._status = self.outbox("status")
        self.set_msg_handler(pmt.intern("system"), self._outlive_message_senders)
        if self.input_wiring.has_lanes and len(self.input_wiring.wires) == 1:
            # A stock block's buffer is 64 KiB, which is a few samples of a wide wire.
            self.reserve_input(samples_per_buffer(len(inputs)) // 2)

    # For subclasses.

    def needs(self, n_inputs: int) -> list[int]:
        """The fewest items on each input with which ``process`` consumes or produces something.

        Too few would spin. When an input ends with fewer than this, the block ends.
        """
        return [1] * n_inputs

    def process(self, work: Work) -> None:
        """Does all that the buffers allow, and calls the gateway's ``consume`` and ``produce``."""
        raise NotImplementedError

    def begin(self) -> None:
        """Called when the streams start from their first item. So they do after a restart, and
        after ``unlock``, which empties the buffers and resets their counters.
        """

    def end(self) -> None:
        """Called when the flowgraph stops."""

    def connected_inputs(self) -> int:
        """How many stream inputs are connected. Known from ``begin`` to ``end``."""
        # The performance counters have one entry for each port, even in a build that never fills
        # them. They are public, whereas ``detail()`` leaves Python after GNU Radio 3.10.
        return self.input_wiring.first_port[len(self.gateway.pc_input_buffers_full())]

    def connected_outputs(self) -> int:
        """How many stream outputs are connected. Known from ``begin`` to ``end``."""
        return self.output_wiring.first_port[len(self.gateway.pc_output_buffers_full())]

    def use_workers(self, workers: int | None) -> None:
        """Call in ``begin``. The kernels of this block's thread then share their work so."""
        native.set_workers(checked_workers(workers))

    def finish(self) -> None:
        """Ends this block once the current call returns."""
        self._done = True

    def reserve_input(self, items: int) -> None:
        """Makes upstream buffers hold twice ``items``."""
        self._reserved = max(items, self._reserved)
        self.gateway.set_relative_rate(1, max(self._reserved - 1, 1))

    def reserve_output(self, items: int, ports: Sequence[int] | None = None) -> None:
        wiring = self.output_wiring
        for wire in set(wiring.wire_of if ports is None else (wiring.wire_of[p] for p in ports)):
            self.gateway.set_min_output_buffer(wire, wiring.wires[wire].buffer_items(items))

    def report(self, event: str, level: str, text: str, **fields: Any) -> None:
        """Publishes on ``status`` and counts. The log gets each event at most every few seconds.

        Numbers that change belong in ``fields``: PMT never frees a text it has seen.
        """
        self.counts[event] += fields.get("count", 1)
        now = time.monotonic()
        if now - self._last_logged.get(event, -LOG_INTERVAL_SECONDS) >= LOG_INTERVAL_SECONDS:
            self._last_logged[event] = now
            details = ", ".join(f"{k} {v}" for k, v in fields.items() if v is not None)
            suffix = f" ({details})" if details else ""
            log.log(LEVELS[level], "%s: %s%s", type(self).__name__, text, suffix)
        self._status.publish(to_message(event=event, level=level, text=text, **fields))

    def outbox(self, port: str) -> Outbox:
        """Adds a message output. Its sinks get all that is published, even in ``end``."""
        self._outboxes.append(Outbox(self.gateway, port))
        return self._outboxes[-1]

    def has_messages(self, port: str) -> bool:
        return bool(self.gateway.nmsgs(_port_name(port)))

    def listen(
        self, port: str, handler: Callable[[Any], None], *, timeless: bool = False
    ) -> Callable[[Any], None]:
        """Adds a message input. A message that raises ``InputError`` is refused on ``status``.

        Only ``timeless`` messages hold over a restart.
        """
        self._inboxes += [] if timeless else [port]

        def guarded(message: Any) -> None:
            try:
                handler(message)
            except InputError as error:
                self.report(f"{port}_refused", "warning", f"refused a message on {port}: {error}")
            except Exception as error:
                self.fail(error)

        guarded.__name__ = f"_on_{port}_message"  # the gateway finds handlers by name
        setattr(self, guarded.__name__, guarded)
        self.gateway.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)
        return guarded

    def drain(self, port: str, handler: Callable[[Any], None]) -> None:
        """Handles what came since the scheduler last looked, and so before the items in hand."""
        name = _port_name(port)
        for _ in range(self.gateway.nmsgs(name)):
            handler(self.gateway.delete_head_nowait(name))

    def fail(self, cause: Exception) -> None:
        if self.error is not None:
            return
        self.error, text = block_error(type(self).__name__, cause)
        self._done = True
        self.report("failure", "error", text)
        log.debug("where it failed:", exc_info=cause)
        claim(self, self.error)

    # For GNU Radio.

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return super().to_basic_block()

    def _outlive_message_senders(self, message: Any) -> None:
        """GNU Radio would end this block when any sender ends, with frames still on their way."""

    def start(self) -> bool:
        try:
            hold_thread_state()
            for outbox in self._outboxes:
                outbox.open()
            self._last_work = time.monotonic()
            if "_running" in vars(self):
                self._drop_old_messages()
            self._done, self.error, self._running = False, None, True
            if self._lanes is not None:
                self._lanes.rewind()
            self._retries.begin(has_outputs=self.connected_outputs() > 0)
            if not self.connected_outputs():
                # The buffers are made. With its rate, a sink would not be called for fewer items.
                self.gateway.set_relative_rate(1, 1)
            self.begin()
        except Exception as error:
            self.fail(error)
        return True

    def _drop_old_messages(self) -> None:
        """Queues outlive a stop, and the frames that they speak of do not."""
        for port in self._inboxes:
            if count := self.gateway.nmsgs(pmt.intern(port)):
                self.drain(port, lambda _: None)
                text = f"dropped messages on {port} from before the restart"
                self.report("old_messages", "warning", text, count=count)

    def stop(self) -> bool:
        try:
            self._retries.reset()
            self.end()
            # GNU Radio has stored each buffer's size as its maximum, and would then ignore the
            # minimum at the next start.
            for wire in range(self.output_wiring.n_wires(self.connected_outputs())):
                self.gateway.set_max_output_buffer(wire, -1)
            self.reserve_input(self._reserved)
        except Exception as error:
            self.fail(error)
        for outbox in self._outboxes:
            outbox.close()
        self._running = False
        release_thread_state()
        return True

    def __del__(self) -> None:
        # A hierarchical block's message connections keep the C++ half for ever. Free its buffers.
        if vars(self).get("_running") is False:
            with contextlib.suppress(TypeError, AttributeError):  # only GNU Radio 3.10 allows it
                self.gateway.set_detail(None)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        try:
            self._retries.asked(noutput_items)
            patience = self.patience_seconds
            if patience is not None and time.monotonic() - self._last_work > patience:
                self.stalled = True
            if not (self._done or self.stalled):
                wiring = self.input_wiring
                needs = self.needs(wiring.first_port[ninputs])
                return wiring.most_on_each_wire(needs) if wiring.has_lanes else needs
        except Exception as error:
            self.fail(error)
        return [0] * ninputs

    def handle_general_work(
        self,
        noutput_items: int,
        ninput_items: list[int],
        input_items: list[Any],
        output_items: list[Any],
    ) -> int:
        if not self._raw_buffers:
            return super().handle_general_work(
                noutput_items, ninput_items, input_items, output_items
            )
        return self._work(ninput_items, noutput_items, input_items, output_items)

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        available = [len(items) for items in input_items]
        space = len(output_items[0]) if output_items else max(available)
        return self._work(available, space, input_items, output_items)

    def _work(self, available: list[int], space: int, inputs: list[Any], outputs: list[Any]) -> int:
        work = None
        try:
            self._retries.reset()
            if not self._done:
                wirings = self.input_wiring, self.output_wiring
                work = work_on_ports(*wirings, available, space, inputs, outputs)
                self.process(work)
                if self._lanes is not None:
                    self._lanes.end_call()
        except Exception as error:
            self.fail(error)
        self.stalled = False
        self._last_work = time.monotonic()
        if work is not None and work.produced:
            if not self._done:
                return work.produced
            for port in range(len(work.outputs)):
                self.gateway.produce(port, work.produced)
        return WORK_DONE if self._done else WORK_CALLED_PRODUCE


def _signature(wiring: Wiring, least: int | None) -> Any:
    types = [wire.signature for wire in wiring.wires]
    fewest = len(types) if least is None else wiring.n_wires(least)
    return gr.py_io_signature(fewest, len(types), types)
