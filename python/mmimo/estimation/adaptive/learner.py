"""From a filter's observations to its next model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.doppler import DopplerLearner
from mmimo.estimation.adaptive.filter import ChannelFilter, Observations, joined
from mmimo.estimation.adaptive.model import ChannelModel, correlation
from mmimo.estimation.adaptive.noise import NoiseFinding, find_noise
from mmimo.estimation.adaptive.powers import PowerLearner

# A NIS from here (-4 dB) to 1 is put down to cautious powers, and not to less noise.
MIN_CAUTIOUS_NIS = 0.4
# A low NIS lowers the reported error by 13 dB at most.
MIN_ERROR_SCALE = 0.05


class ModelUpdate(NamedTuple):
    """A new model, and how the frames that it was learned from fitted the old one.

    Attributes:
        nis, user_nis: their median NIS and each user's, (K,), and at least 1. Change detection is
            relative to these.
        error_scale: how much larger the filter's errors were than it thought.
    """

    model: ChannelModel
    nis: float
    user_nis: np.ndarray
    error_scale: float
    noise: NoiseFinding


class Learner:
    """Learns each user's powers and Doppler spectrum, and the noise, for ``filter_``.

    Args:
        shape: the array's, or None to take all antennas as alike and independent.
        has_memory: whether the models have. The spectra are fitted in any case, as they say how
            many independent observations there were.
    """

    def __init__(
        self, filter_: ChannelFilter, shape: tuple[int, int] | None, has_memory: bool
    ) -> None:
        self._shape, self._has_memory = shape, has_memory
        self._doppler = DopplerLearner(filter_.plan.n_users)
        self._raised = False
        self.use_cells(filter_)

    def use_cells(self, filter_: ChannelFilter) -> None:
        """Learns the powers anew, for a filter with other cells."""
        self._weights = filter_.observed_weights
        self._powers = PowerLearner(filter_.plan.n_users, filter_.prior, self._shape)

    def interrupt(self) -> None:
        """Later observations do not go on from the earlier ones."""
        self._doppler.window, self._raised = None, False

    def forget(self, users: np.ndarray) -> None:
        self._powers.forget(users)
        self._doppler.forget(users)

    def learn(
        self,
        pieces: list[Observations],
        model: ChannelModel,
        snr: np.ndarray,
        age: int,
        separable: bool,
    ) -> ModelUpdate:
        """The model that follows ``model``, under which ``pieces`` were observed.

        Args:
            snr: each user's gain times its pilot energy, over the noise; (K,).
            age: the number of frames since learning began, which sets how much is kept.
            separable: whether successive frames can tell all users apart.
        """
        cell_nis = joined([piece.nis for piece in pieces])
        user_nis = joined([piece.user_nis for piece in pieces])
        nis, expected = cell_nis.mean(axis=0), native.mean_of_pieces([p.noise_var for p in pieces])
        scale = np.maximum(nis, np.clip(nis / MIN_CAUTIOUS_NIS, 1e-3, 1))
        power = model.power.astype(np.float32)
        self._powers.add(pieces, scale, power, age)
        observed = self._observed(power), self._observed(expected * scale)
        periodogram = self._doppler.add(pieces, *observed, age, separable)
        fitted = self._doppler.fit(model)

        learned = self._powers.fit(model.power, self._fading_variance(fitted), separable)
        if separable:
            # Noise can hide a weak user for good: once its power is thought low, another user's
            # model takes up its signal, and that counts as noise. Its correlation still shows.
            least = np.minimum(self._doppler.coherent_power(fitted.rotation), 1)
            learned *= np.maximum(least / self._observed(learned).mean(axis=1), 1)[:, None]
        noise = NoiseFinding()
        if self._has_memory and separable:
            model = dataclasses.replace(fitted, power=learned)
            if len(self._weights) == 1:  # a basis across subcarriers measures it better
                noise = find_noise(periodogram, expected, snr)
            # A filter that is still settling has errors that pass for noise, but not twice.
            raised, self._raised = self._raised, noise.factor > 1
            if self._raised and not raised:
                noise = NoiseFinding(suspected=noise.factor - 1)
        else:
            model = ChannelModel.memoryless(learned)
        return ModelUpdate(
            model=model,
            nis=max(float(np.median(cell_nis.mean(axis=1))), 1.0),
            user_nis=np.maximum(np.median(user_nis, axis=0), 1),
            error_scale=_error_scale(self._by_error(cell_nis, power, expected)),
            noise=noise,
        )

    def _by_error(self, nis: np.ndarray, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The mean over the vectors across subcarriers, each by its share of the error; (F, M)."""
        error = (power * noise / (power + noise)).reshape(len(power), len(self._weights), -1)
        shares = error.sum(axis=(0, 2)) / error.sum()
        return np.asarray(shares @ nis.reshape(len(nis), len(shares), -1))

    def _observed(self, variance: np.ndarray) -> np.ndarray:
        """From the cells, (K, C), to the beams of the observed subcarriers, (K, M)."""
        by_vector = variance.reshape(len(variance), len(self._weights), -1)
        return np.asarray(self._weights.astype(variance.dtype) @ by_vector)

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
