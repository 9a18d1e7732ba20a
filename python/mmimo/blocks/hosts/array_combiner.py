"""Detection for an array that is spread over several hosts."""

from collections.abc import Sequence

from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.hosts.record_combiner import record_combiner
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import checked_workers
from mmimo.frame import FrameFormat
from mmimo.hosts.records import RecordFormat, record_shape
from mmimo.link.detection import DETECTORS
from mmimo.plan import PilotPlan

MAX_HOSTS = 256


class array_combiner(Hierarchy):
    """Sums what each ``array_host`` sends, frame by frame, and detects. It runs until stopped.

    Outputs: K streams of unit-power data symbols; optionally each frame's SINR, (K,) float;
    optionally each subcarrier's, as S items of (K,) float for each frame.

    Args:
        addresses: the hosts', such as "tcp://127.0.0.1:5555".
        deadline: seconds for which a frame waits for a host. Later ones do not, until it is back.
        subcarriers: (first, count), to take only that range of each OFDM symbol. The hosts send
            each combiner what it asks for.
        workers: threads. None takes the cores that the process may use.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        addresses: Sequence[str],
        detector: str = "mmse",
        *,
        deadline: float = 0.1,
        subcarriers: tuple[int, int] | None = None,
        workers: int | None = None,
        one_wire: OneWire = False,
    ) -> None:
        addresses = _checked_addresses(addresses)
        checks.choice("detector", detector, DETECTORS)
        deadline = checks.number("deadline", deadline, 1e-3, 3600)
        shape = record_shape(plan, frame)
        if subcarriers is None and plan.wideband:
            subcarriers = 0, frame.n_carriers
        layout = RecordFormat(*shape, _checked_range(subcarriers, frame))
        combiner = record_combiner(
            plan, layout, addresses, detector, deadline, checked_workers(workers), one_wire
        )
        super().__init__([], combiner.output_wiring.ports)
        for port in range(plan.n_users + 2):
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


def _checked_range(subcarriers: tuple[int, int] | None, frame: FrameFormat) -> range | None:
    if subcarriers is None:
        return None
    if (
        frame.fft_size is None
        or not isinstance(subcarriers, (list, tuple))
        or len(subcarriers) != 2
    ):
        raise InputError(
            f"subcarriers is {checks.shown(subcarriers)}; it must be None, or with OFDM a pair: "
            "the first subcarrier and their number"
        )
    first = checks.integer("the first of subcarriers", subcarriers[0], 0, frame.n_carriers - 1)
    count = checks.integer("the number of subcarriers", subcarriers[1], 1, frame.n_carriers - first)
    return range(first, first + count)
