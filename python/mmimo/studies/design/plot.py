"""A plan at a glance."""

from typing import Any

import numpy as np

from mmimo.core.band import Band
from mmimo.plan import PilotPlan
from mmimo.studies.canvas import COLOURS, literal, new_figure

MAX_NAMED_USERS = 40
# Taps further under the noise are not shown.
DEPTH_DB = 10


def plan_picture(plan: PilotPlan) -> Any:
    """The correlations of the pilots, or where the users lie in delay, and each user's error."""
    figure, (left, right) = new_figure(
        1, 2, (11, 4.4), width_ratios=(1.4 if plan.wideband else 1, 1.4)
    )
    figure.suptitle(literal(f"{plan.method}: N = {plan.n_pilots}, K = {plan.n_users}"))
    if plan.band is None:
        _draw_correlations(left, plan)
    else:
        _draw_delays(left, plan, plan.band)

    users = np.flatnonzero(plan.active)
    lost = np.isin(users, plan.unestimated)
    for chosen, colour, label in (
        (users[~lost], COLOURS[0], None),
        (users[lost], COLOURS[1], "in effect not estimated"),
    ):
        if chosen.size:
            right.bar(chosen, plan.nmse[chosen], color=colour, label=label)
    alone = plan.noise_var / (plan.noise_var + plan.gains * plan.powers)
    if plan.wideband:
        right.axhline(plan.bound, color="k", linestyle=":", label=f"bound {plan.bound:.4g}")
    else:
        right.plot(users, alone[users], "k_", label="with orthogonal pilots")
    right.axhline(plan.wsmse, color="k", linestyle="--", label=f"mean {plan.wsmse:.4g}")
    right.set(title="Error per user", xlabel="user", ylabel="normalised MSE")
    right.set(xlim=(-0.8, plan.n_users - 0.2), ylim=(0, 1.15 * plan.nmse[users].max(initial=1e-30)))
    right.locator_params(axis="x", integer=True)
    right.legend(ncols=3, loc="upper center", fontsize="small", frameon=False)
    if plan.names and plan.n_users <= MAX_NAMED_USERS:
        labels = [literal(name if len(name) <= 16 else name[:15] + "…") for name in plan.names]
        right.set_xticks(range(plan.n_users), labels, rotation=90, fontsize="small")
    return figure


def _draw_correlations(axes: Any, plan: PilotPlan) -> None:
    unit = (plan.pilots / np.sqrt(plan.powers)).astype(np.complex64)
    image = axes.imshow(abs(unit.conj().T @ unit), vmin=0, vmax=1, cmap="Blues")
    axes.figure.colorbar(image, ax=axes)
    axes.grid(False)
    axes.set(title="Pilot correlation, magnitude", xlabel="user", ylabel="user")
    axes.locator_params(integer=True)


def _draw_delays(axes: Any, plan: PilotPlan, band: Band) -> None:
    """The profiles on one code's circle in frame 0, as they are received."""
    code = band.codes[0, plan.active.argmax()]
    users = np.flatnonzero(plan.active & (band.codes[0] == code))
    for turn, user in enumerate(users[np.argsort(band.shifts[0, users])]):
        powers = np.zeros(band.grid)
        places = band.shifts[0, user] + band.first_tap + np.arange(band.profiles.shape[1])
        powers[places % band.grid] = band.profiles[user] * plan.gains[user] * plan.powers[user]
        levels = 10 * np.log10(np.maximum(powers * band.grid / plan.noise_var, 1e-30))
        levels, delays = np.maximum(levels, -DEPTH_DB), np.arange(band.grid) * band.samples_per_tap
        axes.fill_between(delays, -DEPTH_DB, levels, color=COLOURS[turn % 3], alpha=0.6, lw=0)
    axes.set(xlim=(0, band.fft_size), ylim=(-DEPTH_DB, max(axes.dataLim.y1 + 3, 3)))
    axes.set(xlabel="delay in samples", ylabel="tap power over the noise, dB")
    axes.set_title(f"The {users.size} users of code {code}, in frame 0")
