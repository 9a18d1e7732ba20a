"""One user's receiver of packets."""

import os

from gnuradio import blocks, gr
from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.receive.downlink_equalizer import downlink_equalizer
from mmimo.blocks.receive.packet_decoder import packet_decoder
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec


class downlink_packet_receiver(Hierarchy):
    """Decodes what a ``downlink_packet_sender`` sends to ``user``.

    The input is whole frames, as for ``downlink_receiver``. The messages and the other arguments
    are those of ``packet_receiver``.

    Attributes:
        link: has ``n_packets``, ``n_bytes`` and ``n_lost``.
    """

    def __init__(
        self,
        frame: FrameFormat,
        user: int,
        *,
        track_phase: bool = True,
        save_to: str | os.PathLike[str] | None = None,
        codec: Codec | None = None,
    ) -> None:
        decoder = packet_decoder(
            frame,
            [user],
            direction="downlink",
            track_phase=track_phase,
            save_to=save_to,
            codec=codec,
            workers=1,
        )
        super().__init__([SAMPLES], [])
        self.link = decoder.links[0]
        equalizer = downlink_equalizer(frame, self.link.user)
        self.connect(self, equalizer, decoder)
        self.connect((equalizer, 1), blocks.null_sink(gr.sizeof_float))
        self.connect((equalizer, 2), (decoder, 1))
        self.share_status(equalizer, decoder)
        self.share_outputs(decoder, "pdus", "feedback")
