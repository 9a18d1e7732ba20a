"""From a filter's observations to its next model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.doppler import DopplerLearner
from mmimo.estimation.adaptive.filter import Observations
from mmimo.estimation.adaptive.model import ChannelModel, correlation
from mmimo.estimation.adaptive.powers import PowerLearner

# A NIS from here (-4 dB) to 1 is put down to cautious powers, and not to less noise.
MIN_CAUTIOUS_NIS = 0.4
# A low NIS lowers the reported error by 13 dB at most.
MIN_ERROR_SCALE = 0.05


class ModelUpdate(NamedTuple):
    """A new model, and how the frames that it was learned from fitted the old one.

    Attributes:
        usual_nis: their median NIS, and at least 1. Change detection is relative to it.
        error_scale: how much larger the filter's errors were than it thought.
    """

    model: ChannelModel
    usual_nis: float
    error_scale: float


class Learner:
    """Learns each user's powers and Doppler spectrum.

    Args:
        shape: the array's, or None to take all antennas as alike and independent.
        has_memory: whether the models have. The spectra are fitted in any case, as they say how
            many independent observations there were.
    """

    def __init__(
        self, n_users: int, n_beams: int, shape: tuple[int, int] | None, has_memory: bool
    ) -> None:
        self._has_memory = has_memory
        self._powers = PowerLearner(n_users, n_beams, shape)
        self._doppler = DopplerLearner(n_users)

    def interrupt(self) -> None:
        """Later observations do not go on from the earlier ones."""
        self._doppler.window = None

    def forget(self, users: np.ndarray) -> None:
        self._powers.forget(users)
        self._doppler.forget(users)

    def learn(
        self, pieces: list[Observations], model: ChannelModel, age: int, separable: bool
    ) -> ModelUpdate:
        """The model that follows ``model``, under which ``pieces`` were observed.

        Args:
            age: the number of frames since learning began, which sets how much is kept.
            separable: whether successive frames can tell all users apart.
        """
        seen = Observations(*map(np.concatenate, zip(*pieces, strict=True)))
        nis = seen.nis.mean(axis=0)
        seen.noise_var[...] *= np.maximum(nis, np.clip(nis / MIN_CAUTIOUS_NIS, 1e-3, 1))
        power = model.power.astype(np.float32)
        self._powers.add(seen, power, age)
        self._doppler.add(seen, power, age, separable)
        fitted = self._doppler.fit(model)

        learned = self._powers.fit(model.power, self._fading_variance(fitted), separable)
        if separable:
            # Noise can hide a weak user for good: once its power is thought low, another user's
            # model takes up its signal, and that counts as noise. Its correlation still shows.
            least = np.minimum(self._doppler.coherent_power(fitted.rotation), 1)
            learned *= np.maximum(least / learned.mean(axis=1), 1)[:, None]
        if self._has_memory and separable:
            model = dataclasses.replace(fitted, power=learned)
        else:
            model = ChannelModel.memoryless(learned)
        usual_nis = max(float(np.median(seen.nis.mean(axis=1))), 1.0)
        return ModelUpdate(model, usual_nis, _error_scale(seen.nis))

    def _fading_variance(self, model: ChannelModel) -> np.ndarray:
        """The relative variance that a mean power over n frames has from their being alike, (K,).

        It is (2 / n) sum_l (1 - l / n) rho(l)^2, summed here over 48 geometrically spaced lags.
        """
        n_frames = self._powers.frames[:, None]
        lags = np.unique(np.geomspace(1, n_frames.max() + 1, 48).round())
        widths = np.diff(lags, append=lags[-1] + 1)
        terms = correlation(model.log_poles, lags) ** 2 * np.maximum(1 - lags / n_frames, 0)
        return np.minimum(2 * model.correlated_share**2 * (terms @ widths) / n_frames[:, 0], 1)


def _error_scale(nis: np.ndarray) -> float:
    """The mean NIS, brought towards 1 by two standard errors.

    A low NIS counts by its root: it is the strong users', while the error is the weak ones'.
    """
    deviation = float(nis.mean()) - 1
    margin = 2 * max(float(nis.std()), 1 / nis.size) / np.sqrt(nis.size)
    scale = 1 + float(np.sign(deviation)) * max(abs(deviation) - margin, 0)
    return max(scale, scale**0.5, MIN_ERROR_SCALE)
