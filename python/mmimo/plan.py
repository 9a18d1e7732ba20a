"""The pilots of all users, with the gains, powers and noise they were designed for."""

import hashlib
import os
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mmimo.core import checks, plan_checks
from mmimo.core.band import Band, code_book
from mmimo.core.band_error import subcarrier_errors, wideband_bound
from mmimo.core.bound import wsmse_bound
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX, MAX_USERS
from mmimo.files.atomic import replacing
from mmimo.files.plans import MAX_PLAN_BYTES, fields_from_json, fields_to_json
from mmimo.files.text import decode, path_name, read_bytes, warn_of_guessed_names

UNESTIMATED_NMSE = 0.9


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class PilotPlan:
    """An immutable pilot assignment. ``design_pilots`` makes one; your own pilots work too.

    Attributes:
        pilots: the paper's X, (N, K). User k sends ``conj(X[:, k])``. Idle users' columns are 0.
        gains: linear path gains g_k, (K,).
        powers: pilot energies P_k over the N symbols, (K,).
        noise_var: noise variance per sample.
        active: which user slots are in use, (K,).
        method: the name of the design.
        history: the WSMSE at the start and after each step of an iterative design.
        hops: None, or (P, K) phases in radians. Frame f turns pilot k by ``hops[f % P, k]``.
        names: None, or a name for each user.
        power_limits: None, or the energies that power control had to stay within, (K,).
        band: None, or each user's code, cyclic shift and delay profile in a wideband plan.
            ``pilots`` is then the codes of frame 0, and ``pilots_at`` gives what is sent.
    """

    pilots: np.ndarray
    gains: np.ndarray
    powers: np.ndarray
    noise_var: float
    _: KW_ONLY
    active: np.ndarray = None  # type: ignore[assignment]
    method: str = "given"
    history: np.ndarray = field(default_factory=lambda: np.empty(0))
    hops: np.ndarray | None = None
    names: tuple[str, ...] | None = None
    power_limits: np.ndarray | None = None
    band: Band | None = None

    def __post_init__(self) -> None:
        gains = checks.levels("gains", self.gains, MAX_USERS)
        powers = checks.levels("powers", self.powers, gains.size, broadcast=True)
        active = checks.mask("active", self.active, gains.size)
        self._keep(
            gains=gains,
            powers=powers,
            active=active,
            noise_var=checks.level("noise_var", self.noise_var),
            pilots=plan_checks.pilots(self.pilots, powers, active),
            method=plan_checks.label("method", self.method),
            history=plan_checks.history(self.history),
            hops=plan_checks.hops(self.hops, gains.size),
            names=plan_checks.names(self.names, gains.size),
            power_limits=plan_checks.power_limits(self.power_limits, powers),
        )
        plan_checks.band(self.band, self.pilots, powers * active, self.period)

    def _keep(self, **fields: Any) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(fields)

    @classmethod
    def _of_checked(cls, **fields: Any) -> "PilotPlan":
        """Takes over a design's own arrays. Checking them again would cost more than the design."""
        plan = object.__new__(cls)
        plan._keep(**fields)
        return plan

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._keep(**state)

    @property
    def n_pilots(self) -> int:
        return self.pilots.shape[0]

    @property
    def n_users(self) -> int:
        """K, the number of user slots, idle ones included."""
        return self.pilots.shape[1]

    @property
    def hopping(self) -> bool:
        return self.hops is not None

    @property
    def wideband(self) -> bool:
        """Whether the pilots vary across subcarriers."""
        return self.band is not None

    @property
    def period(self) -> int:
        """The number of frames after which the pilots repeat."""
        return 1 if self.hops is None else len(self.hops)

    @cached_property
    def rotations(self) -> np.ndarray:
        """exp(j hops), (period, K); all ones without hopping."""
        return _frozen(
            np.exp(1j * (np.zeros((1, self.n_users)) if self.hops is None else self.hops))
        )

    def rotations_from(self, first_frame: int, count: int) -> np.ndarray:
        """``rotations`` of ``count`` consecutive frames, (count, K)."""
        return self.rotations[(first_frame % self.period + np.arange(count)) % self.period]

    def pilots_at(self, frame_index: int) -> np.ndarray:
        """The pilots of one frame, (N, K); for a wideband plan (S, N, K)."""
        frame_index = checks.integer("frame_index", frame_index, 0, 2 * MAX_FRAME_INDEX + 1)
        if self.band is not None:
            return self._wideband_pilots(self.band, frame_index % self.period, np.s_[:])
        if self.hops is None:
            return self.pilots
        return self.pilots * self.rotations[frame_index % self.period]

    def user_pilots(self, user: int, first_frame: int, count: int) -> np.ndarray:
        """One user's pilots in consecutive frames, (count, S, N). S is 1 unless it is wideband."""
        hops = (first_frame % self.period + np.arange(count)) % self.period
        if self.band is not None:
            return np.moveaxis(self._wideband_pilots(self.band, hops, user), 2, 0)
        return np.outer(self.rotations[hops, user], self.pilots[:, user])[:, None]

    def _wideband_pilots(self, band: Band, hops: Any, users: Any) -> np.ndarray:
        """(S, N, any), for several hops of one user or several users in one hop."""
        amplitudes = np.sqrt(self.powers * self.active)[users] * self.rotations[hops, users]
        codes = code_book(self.n_pilots, band.codes[hops, users]) * amplitudes
        return band.ramps(band.shifts[hops, users]).T[:, None] * codes

    @cached_property
    def _errors_by_place(self) -> dict[bytes, np.ndarray]:
        return {}

    def subcarrier_nmse(self, frame_index: int) -> np.ndarray:
        """The LMMSE error of a wideband plan in one frame, over the gain; (S, K). 1 if idle."""
        band = self.band
        if band is None:
            raise InputError("the plan is not wideband, so nmse holds on every subcarrier")
        codes, shifts = (table[frame_index % self.period] for table in (band.codes, band.shifts))
        if (place := codes.tobytes() + shifts.tobytes()) not in self._errors_by_place:
            energies = (self.gains * self.powers)[:, None]
            variances = band.profiles * energies * self.active[:, None]
            errors = subcarrier_errors(band, variances, codes, shifts, self.noise_var) / energies
            errors = np.where(self.active, np.minimum(errors.T, 1), 1).astype(np.float32)
            self._errors_by_place[place] = _frozen(np.ascontiguousarray(errors))
        return self._errors_by_place[place]

    @cached_property
    def data_powers(self) -> np.ndarray:
        """p_k = P_k / N, the power of a data symbol; 0 for idle users. (K,)."""
        return _frozen(self.powers * self.active / self.n_pilots)

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray]:
        """(12) and (13) from the SVD of X G^(1/2), which stays precise at any SNR."""
        if self.wideband:
            raise InputError("a wideband plan has no combiners or weights; use make_estimator")
        roots = np.sqrt(self.gains)
        left, values, seen = np.linalg.svd(self.pilots * roots, full_matrices=False)
        denominators = values**2 + self.noise_var
        combiners = (left * (values / denominators)) @ seen * (roots * self.active)
        nmse = (self.noise_var / denominators) @ abs(seen) ** 2
        if self.n_users > self.n_pilots:
            nmse += _unseen_share(seen)
        return _frozen(combiners), _frozen(np.where(self.active, np.minimum(nmse, 1.0), 1.0))

    @property
    def combiners(self) -> np.ndarray:
        """u_k = g_k A^-1 x_k as columns, (N, K); equation (12)."""
        return self._solution[0]

    @cached_property
    def weights(self) -> np.ndarray:
        """w_k of (9), (K,). With the combiners of (12) it is 1; it is 0 for idle users."""
        overlap = self.pilots.conj().T @ self.combiners
        noise = self.noise_var * (abs(self.combiners) ** 2).sum(axis=0)
        total = self.gains @ abs(overlap) ** 2 + noise
        wanted = self.gains * overlap.diagonal().real
        return _frozen(np.divide(wanted, total, out=np.zeros(self.n_users), where=total > 0))

    @cached_property
    def nmse(self) -> np.ndarray:
        """Each user's LMMSE error over its gain, 1 - g_k x_k^H A^-1 x_k; (K,). 1 if idle.

        For a wideband plan it is the mean over subcarriers and frames, if the profiles are true.
        """
        if not self.wideband:
            return self._solution[1]
        errors = [self.subcarrier_nmse(f).mean(axis=0, dtype=float) for f in range(self.period)]
        return _frozen(np.mean(errors, axis=0))

    @property
    def wsmse(self) -> float:
        """The mean of ``nmse`` over the active users; 0 if there are none."""
        return float(self.nmse[self.active].mean()) if self.active.any() else 0.0

    @cached_property
    def bound(self) -> float:
        """The lowest ``wsmse`` that any N pilot symbols reach at these gains and powers.

        For a wideband plan no pilots go below it, but none may reach it.
        """
        energies = (self.gains * self.powers)[self.active]
        if self.band is not None and energies.size:
            return wideband_bound(self.band, self.active, energies, self.n_pilots, self.noise_var)
        return wsmse_bound(energies, self.n_pilots, self.noise_var) if energies.size else 0.0

    @property
    def gap(self) -> float:
        """``wsmse - bound``: what the best pilots would gain."""
        return max(self.wsmse - self.bound, 0.0)

    @property
    def unestimated(self) -> np.ndarray:
        """The active users whose ``nmse`` is over 0.9: their estimate is hardly better than 0."""
        return np.flatnonzero(self.active & (self.nmse > UNESTIMATED_NMSE))

    @cached_property
    def papr_db(self) -> np.ndarray:
        """Each pilot's peak power over its mean power, in dB; (K,). 0 for idle users."""
        peaks = (abs(self.pilots) ** 2).max(axis=0) * self.n_pilots
        return _frozen(10 * np.log10(np.maximum(peaks / self.powers, 1.0)))

    @cached_property
    def id(self) -> str:
        """A fingerprint of all that senders and receivers must agree on."""
        digest = hashlib.sha256(str((self.pilots.shape, self.period)).encode())
        hops = np.empty(0) if self.hops is None else self.hops
        parts = [self.pilots.view(float), self.gains, self.powers, self.noise_var, hops]
        for part in parts + ([] if self.band is None else [*self.band.fields().values()]):
            digest.update((np.asarray(part, "<f8") + 0.0).tobytes())  # adding 0 turns -0 into 0
        return digest.hexdigest()[:16]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the plan as JSON. The file is replaced whole or not at all."""
        text = plan_to_json(self)
        with replacing(path_name(path)) as file:
            file.write(text.encode() + b"\n")

    @staticmethod
    def load(path: str | os.PathLike[str], *, encoding: str | None = None) -> "PilotPlan":
        """``encoding`` is the code page, should an editor have saved the plan in one."""
        name = path_name(path)
        with checks.blaming(name):
            text, guessed = decode(read_bytes(name, MAX_PLAN_BYTES), encoding)
            plan = _parse(text)
        if guessed:
            warn_of_guessed_names(name, plan.names)
        return plan

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PilotPlan) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        band = "" if self.band is None else f", S={self.band.n_subcarriers}"
        return f"PilotPlan({self.method}, N={self.n_pilots}, K={self.n_users}{band})"


def plan_to_json(plan: PilotPlan) -> str:
    checks.instance("plan", plan, PilotPlan)
    first = ("id", "method", "noise_var", "names", "gains", "powers", "power_limits", "active")
    fields = {name: getattr(plan, name) for name in first}
    fields |= {"pilots_real": plan.pilots.real, "pilots_imag": plan.pilots.imag}
    return fields_to_json(fields | {"hops": plan.hops, "history": plan.history}, plan.band)


def plan_from_json(text: str, source: str = "the plan") -> PilotPlan:
    """Any text but a whole plan raises ``InputError``, which calls it ``source``."""
    with checks.blaming(source):
        return _parse(text)


def _parse(text: str) -> PilotPlan:
    arguments, stored_id = fields_from_json(text)
    plan = PilotPlan(**arguments)
    if stored_id not in (None, plan.id):
        raise InputError(
            'its numbers do not match its "id", so it is damaged; '
            'if you edited it on purpose, delete the "id"'
        )
    return plan


def _unseen_share(rows: np.ndarray) -> np.ndarray:
    """For each k, the squared distance of unit vector k from the span of orthonormal ``rows``."""
    share = 1 - (abs(rows) ** 2).sum(axis=0)
    near = np.flatnonzero(share < 1e-4)  # here the subtraction has lost its digits
    residuals = rows[:, near].conj().T @ rows
    residuals[np.arange(near.size), near] -= 1
    share[near] = (abs(residuals) ** 2).sum(axis=1)
    return share
