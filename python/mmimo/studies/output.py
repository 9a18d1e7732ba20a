"""Results on standard output."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def print_table(
    titles: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """The first ``text_columns`` are set to the left, and the others to the right."""
    lines = [titles, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(titles))]
    for line in lines:
        cells = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_json(result: Any) -> None:
    """Strict JSON: what could not be measured is null."""
    print(json.dumps(_plain(result), indent=1))


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
