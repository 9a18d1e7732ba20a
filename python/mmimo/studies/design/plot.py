"""A plan at a glance."""

from typing import Any

import numpy as np

from mmimo.plan import PilotPlan
from mmimo.studies.canvas import COLOURS, literal, new_figure

MAX_NAMED_USERS = 40


def plan_picture(plan: PilotPlan) -> Any:
    """The correlations of the pilots, and each user's error."""
    figure, (left, right) = new_figure(1, 2, (11, 4.4), width_ratios=(1, 1.4))
    figure.suptitle(literal(f"{plan.method}: N = {plan.n_pilots}, K = {plan.n_users}"))
    unit = (plan.pilots / np.sqrt(plan.powers)).astype(np.complex64)
    image = left.imshow(abs(unit.conj().T @ unit), vmin=0, vmax=1, cmap="Blues")
    figure.colorbar(image, ax=left)
    left.grid(False)
    left.set(title="Pilot correlation, magnitude", xlabel="user", ylabel="user")
    left.locator_params(integer=True)

    users = np.flatnonzero(plan.active)
    lost = np.isin(users, plan.unestimated)
    for chosen, colour, label in (
        (users[~lost], COLOURS[0], None),
        (users[lost], COLOURS[1], "in effect not estimated"),
    ):
        if chosen.size:
            right.bar(chosen, plan.nmse[chosen], color=colour, label=label)
    alone = plan.noise_var / (plan.noise_var + plan.gains * plan.powers)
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
