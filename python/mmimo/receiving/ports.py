"""Ports whose data does not fit the other ports', and why."""

from collections.abc import Callable, Mapping

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.snapshot import Snapshot, fit, loaded_gram
from mmimo.receiving.whitening import Whitening
from mmimo.waveform.ofdm import demodulate, modulate

# A port's misfit over the median port's. An interferer's power differs from port to port as
# Rayleigh fading does, and passes the last figure at one port in a million.
SET_ASIDE, SUSPECT, FAULTY = 2.0, 3.0, 20.0
MOST_SET_ASIDE = 8
MOST_MATRICES = 48
MOST_SKEW = 16
# A cause is taken once undoing it halves the misfit.
EXPLAINED = 0.5
# Noise on a port is in its misfit twice, by the data and by the pilots. Beyond this it is no noise.
NOT_NOISE = 5.0

# (frame index, pilots (S, M, N)) -> h (S, M, K), from that frame alone and for any M.
SingleFrameEstimate = Callable[[int, np.ndarray], np.ndarray]


class PortCheck:
    """``whitening`` holds what is known from the guard: interferers, and ports to ignore."""

    def __init__(
        self,
        snapshot: Snapshot,
        whitening: Whitening,
        plan: PilotPlan,
        frame: FrameFormat,
        estimate: SingleFrameEstimate,
    ) -> None:
        self._snapshot, self._plan, self._frame, self._estimate = snapshot, plan, frame, estimate
        self._chosen = chosen = slice(None, None, -(-len(snapshot.rows) // MOST_MATRICES))
        self._data, self._noise = snapshot.data[chosen], snapshot.noise[chosen]
        # An interferer is fitted as one more user, so that the ports stay unmixed.
        strength = np.sqrt(1e6 * self._noise)[:, None, None]
        interferers = strength * whitening.left[snapshot.bands[chosen]]
        self._channel = np.concatenate([snapshot.channel[chosen], interferers], axis=2)
        self._power = (abs(self._data) ** 2).mean(axis=(0, 2))
        self._usable = (whitening.weights == 1) & (self._power > 0)

    def faults(
        self, known: Mapping[int, str], doubt: float, heard: np.ndarray
    ) -> dict[int, tuple[str, float]]:
        """Each faulty port's cause, and its misfit over the others'.

        A ``known`` fault stands until its port fits again, within ``doubt`` of its power. With a
        negative ``doubt`` it stands anyway. ``heard`` is each port's own noise when no user sends.
        """
        kept = self._usable.copy()
        kept[list(known)] = False
        if not kept.any():
            return {}
        # A bad port spoils the fit of all, so the worst are set aside one by one.
        for count in range(min(MOST_SET_ASIDE, len(kept) // 4) + 1):
            misfit, symbols, free = self._misfit(kept)
            if not count and not known and free < 1.5:
                return {}
            usual, worst = np.median(misfit[kept]), np.where(kept, misfit, 0).argmax()
            last = count == min(MOST_SET_ASIDE, len(kept) // 4) or free < 1.5
            if last or misfit[worst] <= SET_ASIDE * usual:
                break
            kept[worst] = False
        # Errors of the estimate grow with a port's power, and a strong port is no fault.
        ratios = misfit / max(usual, self._noise.mean() / 100)
        ratios /= np.maximum(self._own_power(symbols) / np.median(self._power[kept]), 1)
        # With fewer pilots than users the others' misfit may by chance be far under what is due.
        plan, faults = self._plan, {}
        short = not plan.wideband and plan.active.sum() > plan.n_pilots
        leaked = (self._noise.mean() - plan.noise_var) / 2
        leaked *= short and leaked > (plan.nmse * plan.gains) @ plan.data_powers / 4
        control = int(worst)  # the worst port that is kept
        for port in np.flatnonzero(self._usable & ~kept).tolist():
            fits = doubt >= 0 and misfit[port] <= SUSPECT * usual + doubt * self._power[port]
            if port in known and fits:
                continue
            if port in known or ratios[port] > SUSPECT:
                cause = known.get(port, "noisy_port")
                if cause == "noisy_port" and misfit[port] > NOT_NOISE * heard[port]:
                    cause = self._cause(port, control, symbols)
                if (
                    port in known
                    or cause != "noisy_port"
                    or (ratios[port] > FAULTY and misfit[port] > FAULTY * leaked)
                ):
                    faults[port] = cause, float(ratios[port])
        return faults

    def _misfit(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each port's noise by a fit to the ``kept`` ones; the symbols; free dimensions."""
        found = fit(self._channel[:, kept], self._data[:, kept], self._noise)
        error = (abs(self._data - self._channel @ found.symbols) ** 2).mean(axis=2)
        # A port in the fit pulls it towards itself. One outside suffers the fit's own noise.
        spread = np.empty(error.shape)
        spread[:, kept] = np.maximum(1 - found.leverage, 1e-9)
        gram, outside = loaded_gram(self._channel[:, kept], self._noise), self._channel[:, ~kept]
        solved = np.linalg.solve(gram, outside.conj().transpose(0, 2, 1))
        spread[:, ~kept] = 1 + np.einsum("nmk,nkm->nm", outside, solved).real
        free = kept.sum() - found.shares.sum(axis=1).mean()
        return (error / spread).mean(axis=0), found.symbols[:, : self._plan.active.sum()], free

    def _own_power(self, symbols: np.ndarray) -> np.ndarray:
        """Each port's power as far as the estimate explains it, (M,)."""
        explained = self._snapshot.channel[self._chosen] @ symbols
        return np.asarray((explained.conj() * self._data).real.mean(axis=(0, 2)))

    def _cause(self, port: int, control: int, symbols: np.ndarray) -> str:
        """What explains the ``control`` port as well is no fault of a port, as with a tone."""
        if self._swapped(port, symbols):
            return "iq_swapped"
        if self._frame.fft_size is None:
            skewed = self._shifted(port, symbols) and not self._shifted(control, symbols)
        else:
            skewed = self._delayed(port)
        return "skewed_port" if skewed else "noisy_port"

    def _swapped(self, port: int, symbols: np.ndarray) -> bool:
        """Whether the port's pilots predict its data better once both are conjugated."""
        rows, carriers = self._snapshot.rows[self._chosen], self._snapshot.carriers[self._chosen]
        misfits, plan = np.zeros(2), self._plan
        for row, kept in enumerate(self._snapshot.frames):
            if kept.pilots is None:
                return False
            pilots, data = (
                np.stack([part[:, port], self._conjugated(part[:, port])], axis=1)
                for part in (kept.pilots, kept.data[..., : symbols.shape[-1]])
            )
            here = carriers[rows == row]
            channel = self._estimate(kept.frame_index, pilots)[here] * np.sqrt(plan.data_powers)
            error = data[here] - channel[..., plan.active] @ symbols[rows == row]
            misfits += (abs(error) ** 2).sum(axis=(0, 2))
        return bool(misfits[1] < EXPLAINED * misfits[0])

    def _conjugated(self, symbols: np.ndarray) -> np.ndarray:
        """One port's (S, n) symbols, had its samples been conjugated."""
        samples = modulate(self._frame, np.ascontiguousarray(symbols)[None, :, None])
        return demodulate(self._frame, samples.conj())[0, :, 0]

    def _shifted(self, port: int, symbols: np.ndarray) -> bool:
        """Whether the symbols before or after each one explain a flat frame's data."""
        n_users, n_symbols = symbols.shape[1:]
        reach = min(MOST_SKEW, (n_symbols - 2 * n_users) // 4)
        if reach < 1:
            return False
        middle = np.arange(reach, n_symbols - reach)
        data = self._data[:, port, middle, None]

        def misfit(*shifts: int) -> float:
            basis = np.concatenate([symbols[..., middle - shift] for shift in shifts], axis=1)
            noise = np.full(len(data), 1e-9)
            residual = fit(basis.transpose(0, 2, 1), data, noise).residual
            return float((abs(residual) ** 2).sum() / (len(middle) - basis.shape[1]))

        limit = EXPLAINED * misfit(0)
        return any(misfit(0, s * size) < limit for size in range(1, reach + 1) for s in (1, -1))

    def _delayed(self, port: int) -> bool:
        """Whether the port's channel turns across the subcarriers unlike the others'."""
        h = self._snapshot.frames[-1].h
        turns = np.einsum("smk,smk->m", h[1:], h[:-1].conj())
        if abs(turns[port]) < 0.25 * np.vdot(h[:, port], h[:, port]).real:
            return False
        angles = np.angle(turns * turns[self._usable].sum().conj())
        angles -= np.median(angles[self._usable])
        # An estimate that works in beams pulls a port towards the others, so half a sample counts.
        least = np.pi / (self._frame.fft_size or 1)
        return bool(abs(angles[port]) > max(least, 7 * np.median(abs(angles[self._usable]))))
