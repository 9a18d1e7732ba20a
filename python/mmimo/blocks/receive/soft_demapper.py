"""Detected symbols in, soft bits out."""

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_USERS
from mmimo.frame import FrameFormat
from mmimo.link.constellations import bits_per_symbol, soft_bits


class soft_demapper(Block):
    """Gives ``soft_bits`` as streams, for a decoder of your own. Positive means 1, as in gr-fec.

    Inputs: K symbol streams; the SINR of each subcarrier, as S items of (K,) float a frame. Both
    are outputs of ``uplink_receiver`` and ``uplink_detector``.
    Outputs: K float streams, with each symbol's lowest bit first, and ``frame_index`` tags.
    """

    def __init__(
        self,
        frame: FrameFormat,
        n_users: int,
        constellation: str = "qpsk",
        *,
        one_wire: OneWire = False,
    ) -> None:
        checks.instance("frame", frame, FrameFormat)
        if not frame.n_uplink:
            raise InputError("the frame's n_uplink is 0, so there is no data to demap")
        n_users = self._n_users = checks.integer("n_users", n_users, 1, MAX_USERS)
        self._constellation, self._n_bits = constellation, bits_per_symbol(constellation)
        self._n_carriers, self._length = frame.n_carriers, frame.n_uplink * frame.n_carriers
        super().__init__(
            [*user_ports(n_users, one_wire), Port((n_users,), np.float32)],
            user_ports(n_users, one_wire, Port((), np.float32)),
        )
        self.gateway.set_output_multiple(self._n_bits)

    def begin(self) -> None:
        self._position = 0  # in the frame, whose SINR stays in the buffer until it is done

    def needs(self, n_inputs: int) -> list[int]:
        return [1] * self._n_users + [self._n_carriers]

    def process(self, work: Work) -> None:
        n_users, n_carriers, gateway = self._n_users, self._n_carriers, self.gateway
        with_sinr = work.available[n_users] // n_carriers * self._length - self._position
        count = min(*work.available[:n_users], work.space // self._n_bits, with_sinr)
        frames, places = np.divmod(self._position + np.arange(count), self._length)
        sinr = work.input(n_users)[frames * n_carriers + places % n_carriers]
        start = gateway.nitems_read(0)
        for user in range(n_users):
            ratios = soft_bits(work.input(user)[:count], sinr[:, user], self._constellation)
            work.output(user)[: ratios.size] = ratios.ravel()
            for tag in gateway.get_tags_in_range(user, start, start + count, FRAME_INDEX):
                gateway.add_item_tag(user, tag.offset * self._n_bits, tag.key, tag.value)
        for user in range(n_users):
            gateway.consume(user, count)
            gateway.produce(user, count * self._n_bits)
        n_frames, self._position = divmod(self._position + count, self._length)
        gateway.consume(n_users, n_frames * n_carriers)
