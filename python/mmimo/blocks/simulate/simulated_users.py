"""All users of a simulation in one block."""

from collections.abc import Iterator
from typing import Any

from mmimo.blocks.base.buffers import samples_per_buffer
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.simulate.symbol_source import symbol_source
from mmimo.blocks.transmit.packet_sender import packet_sender
from mmimo.blocks.transmit.pilot_injector import pilot_injector
from mmimo.core import checks
from mmimo.core.randomness import Stream, generator
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits

# Short enough that even a narrow band delivers some in each few frames.
PACKET_BYTES = 250


class simulated_users(Hierarchy):
    """K ``pilot_injector`` blocks that send the data of a ``symbol_source``. K sample streams out.

    Args:
        n_frames: how many frames to send; 0 for no end.
        mcs: makes them ``packet_sender`` blocks with this scheme, which send random packets.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        constellation: str = "qpsk",
        *,
        n_frames: int = 0,
        seed: int = 0,
        mcs: str | None = None,
        one_wire: OneWire = False,
    ) -> None:
        check_plan_fits(plan, frame)
        users = range(plan.n_users)
        self._injectors: list[pilot_injector] = []
        for user in users:
            if mcs is None:
                self._injectors.append(pilot_injector(plan, frame, user, n_frames=n_frames))
            else:
                sender = endless_sender(plan, frame, user, mcs, n_frames=n_frames)
                sender.send(_random_packets((checks.seed(seed) + user) % (1 << 64)))
                self._injectors.append(sender)
        super().__init__([], user_ports(plan.n_users, one_wire))
        self.message_port_register_hier_out("ack")
        for user, injector in enumerate(self._injectors):
            injector.reserve_output(samples_per_buffer(plan.n_users))
            self.connect(injector, (self, user))
            self.msg_connect(injector, "ack", self, "ack")
        if frame.n_uplink and mcs is None:
            data = symbol_source(frame, plan.n_users, "uplink", constellation, seed=seed)
            for user, injector in enumerate(self._injectors):
                self.connect((data, user), injector)
        self.share_status(*self._injectors)
        self.share_input("plan", *self._injectors)

    def set_active(self, user: int, on: bool) -> None:
        """Asks the station's controller to let a user join, or leave."""
        self._injectors[checks.integer("user", user, 0, len(self._injectors) - 1)].set_active(on)


class endless_sender(packet_sender):
    """It always stops with packets unsent, which is no news."""

    def report(self, event: str, level: str, text: str, **fields: Any) -> None:
        if event != "unsent_packets":
            super().report(event, level, text, **fields)


def _random_packets(seed: int) -> Iterator[bytes]:
    rng = generator(seed, Stream.PACKET_DATA)
    while True:
        yield rng.bytes(PACKET_BYTES)
