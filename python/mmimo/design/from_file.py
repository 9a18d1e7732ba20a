"""Pilots for the users in a gain file."""

import os
from typing import Any

from numpy.typing import ArrayLike

from mmimo.design.designer import design_pilots
from mmimo.files.gains.reader import READING_OPTIONS, load_gains
from mmimo.plan import PilotPlan


def design_pilots_from_file(
    path: str | os.PathLike[str],
    n_pilots: int,
    noise_var: float,
    powers: ArrayLike = 1.0,
    **options: Any,
) -> PilotPlan:
    """``design_pilots`` for a gain file. ``powers`` serves if the file has none.

    ``options`` are those of ``design_pilots`` and of ``load_gains``.
    """
    reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
    table = load_gains(path, **reading)
    options.setdefault("names", table.names)
    powers = powers if table.powers is None else table.powers
    return design_pilots(table.gains, n_pilots, noise_var, powers, **options)
