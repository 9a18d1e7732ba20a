"""Detection for an array that is spread over several hosts."""

from collections.abc import Sequence

from gnuradio import zeromq
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.hosts.host_link import open_socket, record_combiner, record_reader
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link.detection import DETECTORS
from mmimo.plan import PilotPlan

MAX_HOSTS = 256
BUFFER_BYTES = 1 << 20


class array_combiner(Hierarchy):
    """Sums what each ``array_host`` sends, frame by frame, and detects. It runs until stopped.

    Outputs: K streams of unit-power data symbols; optionally each frame's SINR, (K,) float.

    Args:
        addresses: the hosts', such as "tcp://127.0.0.1:5555".
        deadline: seconds for which a frame waits for a host. Later ones do not, until it is back.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        addresses: Sequence[str],
        detector: str = "mmse",
        *,
        deadline: float = 0.1,
        one_wire: OneWire = False,
    ) -> None:
        addresses = _checked_addresses(addresses)
        checks.choice("detector", detector, DETECTORS)
        deadline = checks.number("deadline", deadline, 1e-3, 3600)
        combiner = record_combiner(plan, frame, addresses, detector, deadline, one_wire)
        sources = [open_socket(zeromq.sub_source, 1, address) for address in addresses]
        super().__init__([], combiner.output_wiring.ports)
        for host, source in enumerate(sources):
            source.set_min_output_buffer(0, BUFFER_BYTES)
            source.set_blkd_input_timer_value(1)  # or it is deaf for 250 ms after each pause
            self.connect(source, record_reader(combiner, host))
        for port in range(plan.n_users + 1):
            self.connect((combiner, port), (self, port))
        self.share_status(combiner)
        self.share_input("plan", combiner)


def _checked_addresses(addresses: Sequence[str]) -> list[str]:
    listed = list(addresses) if isinstance(addresses, (list, tuple)) else []
    if not 1 <= len(listed) == len(set(map(str, listed))) <= MAX_HOSTS:
        raise InputError(
            f"addresses is {checks.shown(addresses)}; it must be a list of 1 to {MAX_HOSTS} "
            "different addresses"
        )
    return listed
