"""What was measured over a whole recording."""

from typing import Any

import numpy as np

from mmimo.receiving.detector import Reception
from mmimo.receiving.findings import Finding, decibels
from mmimo.receiving.monitor import Monitor

MOST_FINDINGS = 100


class Figures:
    """Means in dB over the frames, so that a few spoilt ones do not decide them.

    Attributes:
        findings: the first warning of each kind, as on a live receiver's ``status``.
    """

    def __init__(self, n_users: int) -> None:
        self.findings: list[Finding] = []
        sizes = {"sinr_db": n_users, "nmse_db": n_users, "level_db": 1, "noise_db": 1}
        self._sums = {name: np.zeros((2, size)) for name, size in sizes.items()}

    def add(self, reception: Reception, monitor: Monitor) -> None:
        plan, n_frames = monitor.plan, len(reception.h)
        self.note(reception.findings)
        with np.errstate(all="ignore"):
            self._add("nmse_db", reception.error_var.mean(axis=1) / plan.gains * plan.active)
            if reception.sinr is not None:
                self._add("sinr_db", 1 / (1 / reception.sinr).mean(axis=2))
            if monitor.n_checks:
                self._add("level_db", np.full((n_frames, 1), monitor.level))
            if monitor.noise is not None:
                self._add("noise_db", np.full((n_frames, 1), monitor.noise / plan.noise_var))

    def note(self, findings: list[Finding]) -> None:
        for finding in findings:
            fresh = all(finding[:3] != earlier[:3] for earlier in self.findings)
            if fresh and len(self.findings) < MOST_FINDINGS:
                self.findings.append(finding)

    def summary(self) -> dict[str, Any]:
        """Plain values. What could not be measured is None.

        ``sinr_db`` and ``nmse_db`` are by user. ``level_db`` and ``noise_db`` are over the plan's.
        """
        means = {
            name: [decibels(np.exp(total / count)) if count else None for total, count in sums.T]
            for name, sums in self._sums.items()
        }
        warnings = [{"event": f.event, "text": f.text, **f.fields} for f in self.findings]
        levels = {name: means[name][0] for name in ("level_db", "noise_db")}
        return {**means, **levels, "warnings": warnings}

    def _add(self, name: str, values: np.ndarray) -> None:
        logs = np.log(values)
        usable = np.isfinite(logs)
        self._sums[name] += [np.where(usable, logs, 0).sum(axis=0), usable.sum(axis=0)]
