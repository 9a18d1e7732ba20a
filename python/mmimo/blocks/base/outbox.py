"""Message outputs whose sinks get everything, up to the last word.

GNU Radio tells a sink "done" when any one of its senders ends, before that sender's ``stop``, and a
stock sink then ends at once. So our blocks publish through a stand-in, which says "done" only when
the last of them has stopped.
"""

import threading
import time
from collections import Counter
from typing import Any

import pmt

from gnuradio import gr

SYSTEM = pmt.intern("system")
# A sink empties its queues one after another, and could pass over a message that comes together
# with "done". It is given this long.
HANDOVER_SECONDS = 0.05

_lock = threading.Lock()
_running_senders: Counter[str] = Counter()  # by the sink's name
_last_published = 0.0


class Outbox:
    """Serves one message output of a block. Call ``open`` when it starts and ``close`` last."""

    def __init__(self, gateway: Any, port: str) -> None:
        self._gateway, self._port = gateway, pmt.intern(port)
        self._stand_in: Any = None
        self._targets: list[Any] = []
        gateway.message_port_register_out(self._port)

    @property
    def connected(self) -> bool:
        return bool(self._targets)

    def publish(self, message: Any) -> None:
        global _last_published
        if stand_in := self._stand_in:
            _last_published = time.monotonic()
            stand_in.gateway.message_port_pub(self._port, message)
        else:
            self._gateway.message_port_pub(self._port, message)

    def open(self) -> None:
        subscribers = self._gateway.message_subscribers(self._port)
        if pmt.is_null(subscribers):
            return
        self._targets = [pmt.nth(index, subscribers) for index in range(pmt.length(subscribers))]
        stand_in = gr.basic_block("outbox", None, None)
        stand_in.gateway.message_port_register_out(self._port)
        for target in self._targets:
            stand_in.gateway.message_port_sub(self._port, target)
        self._stand_in = stand_in
        for target in self._targets:
            self._gateway.message_port_unsub(self._port, target)
        # The stand-in gets the block's own "done", which tells an end from a stop or a lock.
        self._itself = pmt.cons(stand_in.gateway.alias_pmt(), SYSTEM)
        self._gateway.message_port_sub(self._port, self._itself)
        with _lock:
            _running_senders.update(map(_name_of, self._targets))

    def close(self) -> None:
        """The flowgraph subscribes the sinks again if it restarts."""
        if self._stand_in is None:
            return
        stand_in, targets = self._stand_in, self._targets
        self._gateway.message_port_unsub(self._port, self._itself)
        self._stand_in, self._targets = None, []
        with _lock:
            for name in map(_name_of, targets):
                _running_senders[name] -= 1
                if not _running_senders[name]:
                    del _running_senders[name]
            still_fed = [target for target in targets if _name_of(target) in _running_senders]
        if stand_in.gateway.nmsgs(SYSTEM) and len(still_fed) < len(targets):
            for target in still_fed:
                stand_in.gateway.message_port_unsub(self._port, target)
            time.sleep(max(_last_published + HANDOVER_SECONDS - time.monotonic(), 0))
            stand_in.gateway.notify_msg_neighbors()


def _name_of(target: Any) -> str:
    return str(pmt.symbol_to_string(pmt.car(target)))
