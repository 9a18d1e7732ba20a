"""How much of the data the channel estimate leaves unexplained, against what it should.

With B = h diag(sqrt(p)) and x the MMSE estimate of the symbols, the residual r = y - B x has
E|r|^2 = v (M - sum_k sinr_k / (1 + sinr_k)), where v is the noise plus the power of the estimate's
error. The ratio of the measured v to the expected one is called the excess.
"""

import math
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.link.carrier_detection import StreamDetection, detection_arguments
from mmimo.link.detection import is_flat
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import Channel, DelayTaps
from mmimo.waveform.ofdm import as_carrier_array

# What is read of one frame, whatever its size.
CARRIER_BUDGET = 64
SAMPLES_PER_CARRIER = 512
SAMPLE_BUDGET = 8192


class Comb:
    """The subcarriers and symbols that are read. The subcarriers move on with each frame.

    Attributes:
        symbols: the first data symbol that is read, and the step to the next.
    """

    def __init__(self, frame: FrameFormat, n_antennas: int) -> None:
        self.step = math.ceil(frame.n_carriers / CARRIER_BUDGET)
        samples = min(SAMPLES_PER_CARRIER, SAMPLE_BUDGET // math.ceil(frame.n_carriers / self.step))
        self.symbols = _spread(frame.n_uplink, max(samples // n_antennas, 2))
        self._pilots = _spread(frame.n_pilots, max(samples // n_antennas, 16))

    def survey(
        self, plan: PilotPlan, first: int, error_var: np.ndarray, pilots: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """What is known of F frames before they are detected.

        That is v, (F, S); the subcarriers to read, (F, C); and each port's power there, (F, M).
        """
        heard = None if pilots is None else as_carrier_array(pilots)
        combs = (first % self.step, self.step), self._pilots
        return native.survey_frames(error_var, plan.data_powers, plan.noise_var, heard, *combs)

    def pick(self, values: Channel, carriers: np.ndarray) -> np.ndarray:
        """(F, S, ...) -> (F, C, ...)."""
        if isinstance(values, DelayTaps):
            return values.at(carriers)
        return values if self.step == 1 else values[np.arange(len(values))[:, None], carriers]


def _spread(length: int, most: int) -> tuple[int, int]:
    step = max(math.ceil(length / most), 1)
    return step // 2, step


class Reading(NamedTuple):
    """Where the residual is read, and against what.

    Attributes:
        noise: v, (F, S).
        carriers, symbols: as a ``Comb`` gives them.
        n_ports: those that are not left out.
    """

    noise: np.ndarray
    carriers: np.ndarray
    symbols: tuple[int, int]
    n_ports: int


class Residual(NamedTuple):
    """Of F frames, on C subcarriers each.

    Attributes:
        excess: (F, C). NaN where it cannot be measured.
        variance: of the excess's logarithm, (F, C).
        port_error: each port's mean |r|^2, (F, M).
        port_signal: each port's mean Re(conj(y) B x), (F, M): its signal power, without noise.
    """

    excess: np.ndarray
    variance: np.ndarray
    port_error: np.ndarray
    port_signal: np.ndarray


def detect_with_residual(
    h: Channel,
    data: np.ndarray,
    plan: PilotPlan,
    assumed: np.ndarray,
    method: str,
    reading: Reading,
    out: np.ndarray | None = None,
) -> tuple[StreamDetection, Residual]:
    """``detect_streams`` for a noise that is ``assumed``, and what it leaves."""
    symbols, sinr, arguments = detection_arguments(h, data, plan, assumed, method, out)
    kernel = native.detect_and_measure_flat if is_flat(h) else native.detect_and_measure
    deficient, measured = kernel(*arguments, reading)
    return StreamDetection(symbols, sinr, deficient), Residual(*measured)


def frame_excess(
    lasting: np.ndarray, residual: Residual, carriers: np.ndarray, n_carriers: int
) -> tuple[np.ndarray, bool]:
    """The excess on every subcarrier, (F, S), and whether it is all 1.

    It is ``lasting``, which is (), (S,) or (F, S), but for what the frames contradict.
    """
    return native.frame_excess(lasting, residual.excess, residual.variance, carriers, n_carriers)


def learn_profile(
    excess: np.ndarray, variance: np.ndarray, carriers: np.ndarray, n_carriers: int
) -> np.ndarray | None:
    """The excess that lasts on each subcarrier, (S,), from (F, C) of each. None without any."""
    return native.learn_profile(excess, variance, carriers, n_carriers)
