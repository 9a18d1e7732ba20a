"""The beam filter, on the few vectors across subcarriers that hold the channel."""

import dataclasses

import numpy as np

from mmimo.core.band import used_bins
from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.filter import MAX_OBSERVED_CARRIERS, Forecast, Observations
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.adaptive.subbands import Basis, leak_limit, subband_slices
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# The relative error of a long sum in single precision.
ROUNDING = 1e-5


class SubbandFilter(BeamFilter):
    """With a subband's basis U, (B, R), U^H Y = (U^H H) X^H + white noise.

    So each basis vector and beam is a cell of ``BeamFilter``, C = R M in all, and the J subbands
    take the place of its subcarriers. The error on subcarrier s is sum_r |U_sr|^2 error_r, plus
    what lies outside the basis.
    """

    def __init__(
        self, plan: PilotPlan, basis: Basis, n_carriers: int, shape: tuple[int, int]
    ) -> None:
        self._bands = subband_slices(n_carriers)
        self._n_antennas = shape[0] * shape[1]
        antennas = basis.antenna_power
        prior = np.outer(basis.power, np.ones(self._n_antennas) if antennas is None else antennas)
        model = ChannelModel.memoryless(np.tile(prior.ravel(), (plan.n_users, 1)))
        super().__init__(plan, model, len(self._bands), shape if antennas is None else None)
        self.n_carriers, self.prior = n_carriers, prior
        self._vectors = basis.vectors.astype(np.complex64)
        self._adjoint = np.ascontiguousarray(self._vectors.conj().T)
        self.bins = used_bins(n_carriers).astype(np.float32)
        self._tilts = np.array([self._adjoint * self.bins[x] @ self._vectors for x in self._bands])
        # Each subcarrier's subband, and its row of the basis.
        self._band_of, rows = np.empty((2, n_carriers), int)
        for j, band in enumerate(self._bands):
            self._band_of[band], rows[band] = j, np.arange(len(self._vectors))
        self._rows = self._vectors[rows]
        self._weights = abs(self._rows) ** 2
        self.use_basis(basis)

        starts = np.array([band.start for band in self._bands[:: self.carrier_stride]])
        count = MAX_OBSERVED_CARRIERS // len(starts)
        self._observed_rows = (2 * np.arange(count) + 1) * len(self._vectors) // (2 * count)
        self.observed_carriers = np.add.outer(starts, self._observed_rows).ravel()
        self.observed_weights = (abs(self._vectors[self._observed_rows]) ** 2).mean(axis=0)

    def use_basis(self, basis: Basis) -> None:
        """Takes new measurements along the same vectors."""
        outside = np.maximum(1 - self._weights.sum(axis=1, keepdims=True), 1e-6)
        self.basis, self._outside = basis, outside / outside.mean()

    def update(self, Y: np.ndarray, first: int, out: Estimate) -> Observations:
        coefficients = self._project(Y)
        cells = self.to_beams(coefficients)
        channel = np.empty((*cells.shape[:-1], self.plan.n_users), np.complex64)
        flat = len(Y), len(self._bands), self.prior.size, -1
        seen, found = self._run(cells.reshape(flat), first, channel.reshape(flat))
        self._expand(self.to_antennas(channel), out.h)
        out.error_var[...] = self._carrier_variance(found.error_var)
        for received, inside, variance in zip(Y, coefficients, out.error_var, strict=True):
            self._add_leakage(received, inside, variance)
        values = seen.values.reshape(*seen.values.shape[:3], *self.prior.shape)
        values = (self._vectors[self._observed_rows] @ values).swapaxes(2, 3)
        return seen._replace(values=values.reshape(len(Y), -1, *values.shape[3:]))

    def _add_leakage(self, Y: np.ndarray, inside: np.ndarray, error_var: np.ndarray) -> None:
        """Counts what one frame has outside the basis as error, if it is more than usual."""
        length, rank = self._vectors.shape
        samples = len(self._bands) * (length - rank) * Y[0].size
        whole = sum(float(np.vdot(Y[band], Y[band]).real) for band in self._bands)
        outside = whole * (1 - ROUNDING) - float(np.vdot(inside, inside).real)
        if samples and outside > samples * self.basis.outside * leak_limit(samples):
            pilots = self.plan.pilots / np.sqrt(self.plan.powers)
            whole = sum((abs(Y[band] @ pilots) ** 2).sum(axis=(0, 1)) for band in self._bands)
            along = (whole - (abs(inside @ pilots) ** 2).sum(axis=(0, 1, 2))) * Y.shape[2] / samples
            excess = np.maximum(along - self.basis.outside, 0) * (1 - rank / length)
            error_var += self._outside * (excess / self.plan.powers)

    def _project(self, Y: np.ndarray) -> np.ndarray:
        """(F, S, M, N) to (F, J, R, M, N)."""
        flat = Y.reshape(*Y.shape[:2], -1)
        cells = np.empty(
            (len(Y), len(self._bands), len(self._adjoint), flat.shape[2]), np.complex64
        )
        for j, band in enumerate(self._bands):
            np.matmul(self._adjoint, flat[:, band], out=cells[:, j])
        return cells.reshape(*cells.shape[:3], *Y.shape[2:])

    def _expand(self, cells: np.ndarray, h: np.ndarray) -> None:
        """(F, J, R, M, K) to ``h``, (F, S, M, K)."""
        cells, h = cells.reshape(*cells.shape[:3], -1), h.reshape(*h.shape[:2], -1)
        for j, band in enumerate(self._bands):
            np.matmul(self._vectors, cells[:, j], out=h[:, band])

    def _carrier_variance(self, variance: np.ndarray) -> np.ndarray:
        """(..., K, C) to (..., S, K), in the units of the samples."""
        by_vector = variance.reshape(*variance.shape[:-1], *self.prior.shape).mean(axis=-1)
        left_out = self._outside * (self.basis.left_out * self.mean_power)
        return (self._weights @ by_vector.swapaxes(-1, -2) + left_out) * self.gains

    def as_estimate(self, forecast: Forecast) -> Estimate:
        cells = (forecast.mean * self.root_gains).astype(np.complex64, order="C")
        h = np.empty((1, self.n_carriers, self._n_antennas, self.plan.n_users), np.complex64)
        self._expand(self.to_antennas(cells.reshape(1, len(cells), -1, *h.shape[2:])), h)
        return Estimate(h[0], self._carrier_variance(forecast.variance))

    def at_carriers(self, forecast: Forecast, carriers: np.ndarray) -> Forecast:
        cells = forecast.mean.reshape(len(self._bands), len(self.prior), -1)
        mean = np.empty((len(carriers), cells.shape[2]), cells.dtype)
        for j, band in enumerate(cells):
            inside = self._band_of[carriers] == j
            mean[inside] = self._rows[carriers[inside]] @ band
        variance = forecast.variance.reshape(-1, *self.prior.shape)
        return Forecast(
            mean.reshape(len(carriers), self._n_antennas, -1),
            self._weights[carriers].mean(axis=0) @ variance,
        )

    def multiply(self, factors: np.ndarray) -> None:
        """A delay is the matrix U^H diag(factors) U on a subband's coefficients."""
        if len(factors) == 1:
            super().multiply(factors)
            return
        parts = np.array([factors[band].T for band in self._bands], np.complex64)
        matrices = (self._adjoint * parts[:, :, None, :]).reshape(-1, len(self._vectors))
        matrices = (matrices @ self._vectors).reshape(*parts.shape[:2], -1, len(self.prior))
        self._set_coefficients(matrices[:, None] @ self._coefficients())

    def _tilted(self, values: np.ndarray) -> np.ndarray:
        by_vector = values.reshape(*values.shape[:2], *self.prior.shape)
        return np.asarray(self._tilts[:, None] @ by_vector).reshape(values.shape)

    def take_over(self, old: "SubbandFilter") -> None:
        """Goes on from a filter with another basis, and the same beams.

        Means go through T = U^H U_old, and powers and covariances through |T|^2.
        """
        change = self._adjoint @ old._vectors
        shares = abs(change) ** 2

        def carried(variance: np.ndarray) -> np.ndarray:
            by_vector = variance.reshape(*variance.shape[:-1], *old.prior.shape)
            return (shares @ by_vector).reshape(*variance.shape[:-1], -1)

        # What the old basis did not span starts from the prior.
        unseen = np.maximum(1 - shares.sum(axis=1, keepdims=True), 1e-6) * self.prior
        unseen = unseen.ravel() * old.mean_power[:, None]
        power = carried(old.model.power) + unseen
        self.set_model(dataclasses.replace(old.model, power=power))
        covariance = carried(old.covariance[..., : old.prior.size] * old.model.power)
        covariance[::2] += unseen
        self.covariance[..., : self.prior.size] = covariance / power
        self._set_coefficients(change @ old._coefficients())
        latest = change @ old.latest.mean.reshape(len(self._bands), len(old.prior), -1)
        mean = latest.reshape(self.latest.mean.shape)
        self.latest = Forecast(mean, carried(old.latest.variance) + unseen)

    def _coefficients(self) -> np.ndarray:
        """The states times their amplitudes, (J, 2, K, R, M)."""
        values = self._complex_mean() * self._amplitudes[:, : self.prior.size].astype(np.float32)
        return values.reshape(*values.shape[:3], *self.prior.shape)

    def _set_coefficients(self, values: np.ndarray) -> None:
        amplitudes = self._amplitudes[:, : self.prior.size].astype(np.float32)
        self._set_mean(values.reshape(*values.shape[:3], -1) * (1 / amplitudes))
