"""The closer look: from quiet samples and a snapshot to a ``Whitening`` and named faults."""

from collections.abc import Mapping

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding, decibels
from mmimo.receiving.interference import MAX_RANK, Spikes, cancel_residual, find_spikes
from mmimo.receiving.levels import LEVEL_OVER, planned_signal
from mmimo.receiving.ports import PortCheck, SingleFrameEstimate
from mmimo.receiving.quiet import MOST_SAMPLES, QuietSamples
from mmimo.receiving.snapshot import Snapshot
from mmimo.receiving.whitening import Whitening

# A port is noisy from 9 dB over the median port and over the plan.
NOISY_PORT = 8.0
# What shows only in the residual might be the estimate's error, so it must be 6 dB over the
# expected, and more than the users' -20 dB. So must a DC offset under OFDM, which avoids it.
RESIDUAL_EXCESS, SIGNAL_SHARE = 4.0, 0.01
# A direction with this share of its power on one port is that port's fault.
ONE_PORT = 0.8
# An older whitening stays while it leaves at most 0.3 dB more: each change disturbs a tracker.
STILL_GOOD = 1.07


class Diagnosis:
    """Call ``listen`` and then ``examine``, as far as there is something to give them.

    Args:
        level: the received power over the plan's.

    Attributes:
        left_out: the ports that do not fit the others, each with its cause.
        noise: the quiet samples' noise floor, without interferers and noisy ports.
        excess: the residual over its expected power that ``whitening`` leaves in the median band.
    """

    def __init__(
        self, plan: PilotPlan, frame: FrameFormat, n_antennas: int, bands: np.ndarray, level: float
    ) -> None:
        self._plan, self._frame, self._level = plan, frame, level
        self._planned_noise = plan.noise_var * np.clip(level, 1e-20, 1)
        self.whitening = Whitening.of_ports(np.ones(n_antennas), bands)
        self.findings: list[Finding] = []
        self.left_out: dict[int, str] = {}
        self.noise: float | None = None
        self.excess: float | None = None
        self._own_noise = np.zeros(n_antennas)
        self._evidence: list[tuple[int, np.ndarray]] = []

    def listen(self, quiet: QuietSamples, has_residual: bool) -> None:
        """Noisy ports, DC and interferers that are there while no user sends."""
        by_band, planned = quiet.by_band(), self._planned_noise
        pooled = np.concatenate(by_band, axis=1)
        pooled = pooled[:, :: -(-pooled.shape[1] // MOST_SAMPLES)]
        spikes = find_spikes(pooled, 2 * planned, 2 * MAX_RANK)
        own, weights = spikes.own_noise(), np.ones(len(pooled))
        self._own_noise = own
        usual = max(np.median(own), planned)
        trusted = quiet.in_band or not has_residual
        # The users themselves leak onto empty subcarriers, as their channels move.
        leaked = 0 if quiet.in_band else SIGNAL_SHARE * self._signal
        for port in np.flatnonzero(trusted & (own > max(NOISY_PORT * usual, leaked))).tolist():
            weights[port] = np.sqrt(usual / own[port])
            self.findings.append(Finding("noisy_port", port, excess_db=decibels(own[port] / usual)))
        self.whitening = Whitening.of_ports(weights, self.whitening.bands)

        offset, floors, strongest = weights * quiet.offset(), [], 0.0
        for band, samples in enumerate(by_band):
            spikes = find_spikes(weights[:, None] * samples, 2 * planned)
            floors.append(spikes.floor)
            if quiet.in_band:
                self._evidence.append((band, samples))
                self._null(band, spikes)
            if self._frame.fft_size is None and len(spikes.powers):
                spikes = find_spikes(weights[:, None] * samples - offset[:, None], 2 * planned)
            if trusted:
                spread = (abs(spikes.directions) ** 2).max(axis=0, initial=0) < ONE_PORT
                strongest = max(strongest, spikes.powers[spread].sum() / len(weights))
        self.noise = float(np.median(floors))
        least, dc = max(self.noise, planned), np.mean(abs(offset) ** 2)
        if strongest > max(least, leaked):
            self.findings.append(Finding("interference", excess_db=decibels(strongest / least)))
        harmless = 0 if self._frame.fft_size is None else SIGNAL_SHARE * self._signal
        # Few samples of an interferer have a mean too, and so has a tone near DC.
        if dc > max(least, harmless, strongest * max(0.01, 10 / pooled.shape[1])):
            self.findings.append(Finding("dc", excess_db=decibels(dc / least)))

    def examine(
        self,
        snapshot: Snapshot,
        bits: int | None,
        estimate: SingleFrameEstimate,
        known: Mapping[int, str],
        doubt: float,
    ) -> None:
        """Ports and interferers that show only in what detection leaves of the data.

        ``known`` and ``doubt`` are ``PortCheck.faults``'s.
        """
        check = PortCheck(snapshot, self.whitening, self._plan, self._frame, estimate)
        faults = check.faults(known, doubt, self._own_noise)
        before = self.whitening, self.findings[:], self._evidence[:]
        self._leave_out({port: fault for port, fault in faults.items() if port in known})
        named = self._cancel(snapshot, bits)
        fresh = faults.keys() - known.keys()
        if fresh and {"dc", "interference"} & named:
            # In a small array, a few ports can pass for an interferer's residual. A port that is
            # really at fault is one that the nulls have removed as well.
            fresh = {port for port in fresh if self._passed(port) < 1 - ONE_PORT}
        if fresh:
            self.whitening, self.findings, self._evidence = before
            self._leave_out({port: faults[port] for port in faults if port in {*known, *fresh}})
            self._cancel(snapshot, bits)

    def _passed(self, port: int) -> float:
        """The share of a port's own noise that the whitening lets through, in the median band."""
        alone = (np.arange(len(self.whitening.weights)) == port)[:, None]
        bands = range(len(self.whitening.ranks))
        return float(np.median([np.sum(abs(self.whitening.in_band(b, alone)) ** 2) for b in bands]))

    def _leave_out(self, faults: dict[int, tuple[str, float]]) -> None:
        if not faults:
            return
        before, weights = self.whitening, self.whitening.weights.copy()
        for port, (cause, ratio) in faults.items():
            self.left_out[port], weights[port] = cause, 0
            self.findings.append(Finding(cause, port, excess_db=decibels(ratio)))
        # The guard's interferers have other directions without these ports.
        self.whitening = Whitening.of_ports(weights, before.bands)
        for band, samples in self._evidence:
            if before.ranks[band]:
                self._null(band, find_spikes(weights[:, None] * samples, 2 * self._planned_noise))

    def _cancel(self, snapshot: Snapshot, bits: int | None) -> set[str]:
        """Returns the causes that it has added to the findings."""
        excesses, n_findings = [], len(self.findings)
        level = self._level if self._level > LEVEL_OVER else 1
        for band in range(len(self.whitening.ranks)):
            expected = snapshot.noise[snapshot.bands == band].mean()
            scale = max(level, (self.noise or 0) / expected)
            found = cancel_residual(snapshot, band, self.whitening, bits, scale)
            # With few pilots the estimate's error is most of the residual, and fades as users do.
            ordinary = not found.cured and found.before < RESIDUAL_EXCESS * scale * expected
            excesses.append((found.before if ordinary else found.after) / expected)
            if found.samples is None or ordinary:
                continue
            self._evidence.append((band, found.samples))
            heard, self.whitening = self.whitening.in_band(band, found.samples), found.whitening
            if found.before > max(RESIDUAL_EXCESS * found.after, SIGNAL_SHARE * self._signal):
                finding = self._name_residual(heard) if found.cured else Finding("poor_fit")
                excess_db = decibels(found.before / found.after)
                self.findings.append(finding._replace(excess_db=excess_db))
        self.excess = float(np.median(excesses))
        return {finding.cause for finding in self.findings[n_findings:]}

    def served_by(self, older: Whitening) -> bool:
        """Whether ``older`` does the same as ``whitening``, within the doubt of the samples."""
        newer = self.whitening
        alike = np.allclose(older.weights, newer.weights, rtol=0.3, atol=0)
        return (alike and np.array_equal(older.ranks, newer.ranks)) and all(
            np.linalg.norm(older.in_band(band, samples)) ** 2
            < STILL_GOOD * np.linalg.norm(newer.in_band(band, samples)) ** 2
            for band, samples in self._evidence
        )

    @property
    def _signal(self) -> float:
        return self._level * planned_signal(self._plan)

    def _null(self, band: int, spikes: Spikes) -> None:
        for power, direction in zip(spikes.powers, spikes.directions.T, strict=True):
            gain = np.sqrt(max(spikes.floor, self._planned_noise / 100) / power)
            self.whitening = self.whitening.suppressing(band, direction, gain)

    def _name_residual(self, samples: np.ndarray) -> Finding:
        powers = (abs(samples) ** 2).mean(axis=1)
        if powers.max() > ONE_PORT * powers.sum():
            return Finding("noisy_port", int(powers.argmax()))
        # Through the pilots, as much of an offset again comes back spread over the symbols.
        steady = (abs(samples.mean(axis=1)) ** 2).sum() > 0.2 * powers.sum()
        return Finding("dc" if steady and self._frame.fft_size is None else "interference")
