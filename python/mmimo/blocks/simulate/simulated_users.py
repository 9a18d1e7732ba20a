"""All users of a simulation in one block."""

from mmimo.blocks.base.buffers import samples_per_buffer
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.simulate.symbol_source import symbol_source
from mmimo.blocks.transmit.pilot_injector import pilot_injector
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits


class simulated_users(Hierarchy):
    """K ``pilot_injector`` blocks that send the data of a ``symbol_source``. K sample streams out.

    Args:
        n_frames: how many frames to send; 0 for no end.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        constellation: str = "qpsk",
        *,
        n_frames: int = 0,
        seed: int = 0,
        one_wire: OneWire = False,
    ) -> None:
        check_plan_fits(plan, frame)
        users = range(plan.n_users)
        self._injectors = [pilot_injector(plan, frame, k, n_frames=n_frames) for k in users]
        super().__init__([], user_ports(plan.n_users, one_wire))
        self.message_port_register_hier_out("ack")
        for user, injector in enumerate(self._injectors):
            injector.reserve_output(samples_per_buffer(plan.n_users))
            self.connect(injector, (self, user))
            self.msg_connect(injector, "ack", self, "ack")
        if frame.n_uplink:
            data = symbol_source(frame, plan.n_users, "uplink", constellation, seed=seed)
            for user, injector in enumerate(self._injectors):
                self.connect((data, user), injector)
        self.share_status(*self._injectors)
        self.share_input("plan", *self._injectors)

    def set_active(self, user: int, on: bool) -> None:
        """Asks the station's controller to let a user join, or leave."""
        self._injectors[checks.integer("user", user, 0, len(self._injectors) - 1)].set_active(on)
