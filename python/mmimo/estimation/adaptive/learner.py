"""From a filter's looks to its next model."""

from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.filter import Looks
from mmimo.estimation.adaptive.model import ChannelModel, correlation
from mmimo.estimation.adaptive.powers import PowerLearner
from mmimo.estimation.adaptive.speeds import WINDOW, SpeedLearner

# An excess from here to 1 is put down to cautious powers, and not to less noise in the looks.
LEAST_PLAIN_EXCESS = 0.4
LEAST_ERROR_SCALE = 0.05


class Lesson(NamedTuple):
    model: ChannelModel
    usual_excess: float
    # How much larger the filter's errors have lately been than it thought.
    error_scale: float


class Learner:
    """Learns powers and speeds.

    Args:
        shape: the array's, or None to take all antennas as alike and independent.
        in_time: whether the models have memory. Speeds are fitted in any case, as they say how
            many independent looks there were.
    """

    def __init__(
        self, n_users: int, n_beams: int, shape: tuple[int, int] | None, in_time: bool
    ) -> None:
        self._in_time = in_time
        self._powers = PowerLearner(n_users, n_beams, shape)
        self._speeds = SpeedLearner(n_users)
        self._window: tuple[np.ndarray, np.ndarray] | None = None

    def interrupt(self) -> None:
        """Later looks do not go on from the earlier ones."""
        self._window = None

    def forget(self, users: np.ndarray) -> None:
        self._powers.forget(users)
        self._speeds.forget(users)

    def learn(self, pieces: list[Looks], model: ChannelModel, age: int, separable: bool) -> Lesson:
        """``age`` is the number of frames since learning began, and sets how much is kept."""
        frames, values, noise, excess = map(np.concatenate, zip(*pieces, strict=True))
        measured = excess.mean(axis=0)
        noise *= np.maximum(measured, np.clip(measured / LEAST_PLAIN_EXCESS, 1e-3, 1))
        power = model.power.astype(np.float32)
        energy = (values.real**2 + values.imag**2).mean(axis=1)
        self._powers.add(energy, noise, power, age)

        total = power + noise.mean(axis=0)
        share = power / total if separable else np.ones_like(power)
        if self._window is not None:
            frames, values = map(np.concatenate, zip(self._window, (frames, values), strict=True))
        start = np.argmax(frames[-1] - frames < WINDOW)
        self._window = frames, values = frames[start:], values[start:]
        positions = (frames - frames[0]).astype(int)
        unit = values / np.sqrt(total)
        self._speeds.add(positions, unit, share, power.mean(axis=1), len(energy), age)
        steady, log_poles, rotation = self._speeds.fit()

        learned = self._powers.fit(model.power, self._repetition(steady, log_poles), separable)
        if separable:
            # Noise can hide a weak user for good: once its power is thought low, another user's
            # model takes up its signal, and that counts as noise. Its correlation still shows.
            least = np.minimum(self._speeds.least_power(rotation), 1)
            learned *= np.maximum(least / learned.mean(axis=1), 1)[:, None]
        if self._in_time and separable:
            model = ChannelModel(learned, steady, log_poles, rotation)
        else:
            model = ChannelModel.memoryless(learned)
        return Lesson(model, max(float(np.median(excess.mean(axis=1))), 1.0), _error_scale(excess))

    def _repetition(self, steady: np.ndarray, log_poles: np.ndarray) -> np.ndarray:
        """(2 / n) sum_l (1 - l / n) rho(l)^2 over the n frames in the powers' mean."""
        n_frames = self._powers.frames[:, None]
        lags = np.unique(np.geomspace(1, n_frames.max() + 1, 48).round())
        widths = np.diff(lags, append=lags[-1] + 1)
        terms = correlation(log_poles, lags) ** 2 * np.maximum(1 - lags / n_frames, 0)
        return np.minimum(2 * steady**2 * (terms @ widths) / n_frames[:, 0], 1)


def _error_scale(excess: np.ndarray) -> float:
    """The mean excess, brought towards 1 by twice what chance could explain.

    A low excess counts by its root: it is the strong users', while the error is the weak ones'.
    """
    deviation = float(excess.mean()) - 1
    doubt = 2 * max(float(excess.std()), 1 / excess.size) / np.sqrt(excess.size)
    scale = 1 + float(np.sign(deviation)) * max(abs(deviation) - doubt, 0)
    return max(scale, scale**0.5, LEAST_ERROR_SCALE)
