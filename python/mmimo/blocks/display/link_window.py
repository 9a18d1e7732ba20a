"""A window on a running link."""

from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.display.link_meter import link_meter
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan


class link_window(link_meter):
    """Shows constellations, SINR, delay profiles, estimation error, goodput and warnings.

    Inputs: the K users' symbols; then, each optional, SINR, H, and an ``error_probe``'s error.
    Message inputs: ``pdus`` of a packet decoder, and ``events``, for any blocks' ``status``.

    Args:
        sample_rate: in Hz, for goodput in Mbit/s. Without it that is in bits a sample.

    Attributes:
        widget: the Qt widget. It needs a ``QApplication`` to exist first.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        sample_rate: float | None = None,
        one_wire: OneWire = True,
    ) -> None:
        from mmimo.blocks.display.link_plots import LinkPlots  # only a window needs Qt

        rate = None if sample_rate is None else checks.level("sample_rate", sample_rate)
        super().__init__(plan, frame, n_antennas, one_wire=one_wire)
        self.widget = LinkPlots(self, rate)
