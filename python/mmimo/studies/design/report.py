"""What ``mmimo design`` prints."""

import sys
from typing import Any

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import UNESTIMATED_NMSE, PilotPlan
from mmimo.waveform.ofdm import modulate

MAX_ROWS = 32
WORST_ROWS = 10


def as_fields(plan: PilotPlan, relaxed: float | None) -> dict[str, Any]:
    plain = ("id", "method", "n_pilots", "n_users", "noise_var", "wsmse", "bound", "gap", "names")
    arrays = ("gains", "powers", "active", "nmse", "papr_db", "unestimated")
    fields = {name: getattr(plan, name) for name in plain}
    fields |= {name: getattr(plan, name).tolist() for name in arrays}
    if plan.band is not None:
        fields |= {
            name: getattr(plan.band, name) for name in ("fft_size", "cp_len", "n_subcarriers")
        }
    return fields if relaxed is None else {**fields, "relaxed_bound": relaxed}


def show(plan: PilotPlan, relaxed: float | None, target: float | None, written: list[str]) -> None:
    users = np.flatnonzero(plan.active)
    limits = plan.powers if plan.power_limits is None else plan.power_limits
    facts = {
        "method": plan.method
        + ", hopping" * plan.hopping
        + ", power control" * (plan.power_limits is not None),
        "users": f"{users.size}" + f" of {plan.n_users}" * (users.size < plan.n_users),
        "pilot symbols": f"{plan.n_pilots}"
        + ("" if target is None else f", the fewest for an error of {target:g}"),
        "SNR": f"{10 * np.log10(limits.mean() / plan.noise_var):.4g} dB",
        "WSMSE": f"{plan.wsmse:.6g}",
        "bound": f"{plan.bound:.6g} (gap {plan.gap if plan.gap > 1e-12 else 0:.2g})",
    }
    if (band := plan.band) is not None:
        facts["WSMSE"] += " with lmmse, if the plan's delay profiles hold; auto learns them"
        facts["wideband"] = (
            f"{band.n_subcarriers} of {band.fft_size} subcarriers, prefix {band.cp_len}"
        )
    if relaxed is not None:
        facts["SDP relaxation"] = f"{relaxed:.6g}"
    if users.size:
        worst = int(users[plan.nmse[users].argmax()])
        facts["worst error"] = f"{plan.nmse[worst]:.6g} (user {_label(plan, worst)})"
    facts["peak to mean"] = f"{_peaks_db(plan).max():.1f} dB"
    if written:
        facts["saved"] = ", ".join(written)
    text = "\n".join([*_table(plan), "", *(f"{name:<15}{value}" for name, value in facts.items())])
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def unestimated_warning(plan: PilotPlan) -> str:
    users = plan.unestimated
    listed = ", ".join(_label(plan, user) for user in users[:8]) + ", ..." * (users.size > 8)
    remedies = "more pilot symbols or a higher SNR"
    alone = plan.noise_var / (plan.noise_var + (plan.gains * plan.powers)[users])
    if not plan.wideband and (alone > UNESTIMATED_NMSE).all():
        remedies = "a higher SNR (--snr-db is before the path gain)"
    elif plan.power_limits is None:
        remedies = "--power-control, " + remedies
    return (
        f"{users.size} of {plan.active.sum()} users are in effect not estimated, with an error "
        f"over {UNESTIMATED_NMSE}: {listed}. Try {remedies}"
    )


def _peaks_db(plan: PilotPlan) -> np.ndarray:
    """Each pilot's peak over its mean. A wideband one is the OFDM chirp, shifted in time."""
    if (band := plan.band) is None:
        return plan.papr_db
    frame = FrameFormat(1, fft_size=band.fft_size, n_subcarriers=band.n_subcarriers)
    symbols = band.ramps(band.shifts[0]).T.conj()[None, ..., None].astype(np.complex64)
    powers = abs(modulate(frame, symbols)[0]) ** 2
    return 10 * np.log10(powers.max(axis=1) / powers.mean(axis=1)) * plan.active


def _label(plan: PilotPlan, user: int) -> str:
    return plan.names[user] if plan.names and plan.names[user] else str(user)


def _table(plan: PilotPlan) -> list[str]:
    users = np.arange(plan.n_users)
    if plan.n_users > MAX_ROWS:
        users = np.argsort(-plan.nmse * plan.active, kind="stable")[:WORST_ROWS]
    peaks = _peaks_db(plan)
    lines = ["user  gain dB      power      error  peak dB" + "  name" * bool(plan.names)]
    for user in users:
        error = f"{plan.nmse[user]:.4g}" if plan.active[user] else "idle"
        lines.append(
            f"{user:4}  {10 * np.log10(plan.gains[user]):7.2f}  {plan.powers[user]:9.4g}  "
            f"{error:>9}  {peaks[user]:7.1f}" + (f"  {plan.names[user]}" if plan.names else "")
        )
    if users.size < plan.n_users:
        lines.append(f"These are the {users.size} worst; -o users.csv lists all {plan.n_users}.")
    return lines
