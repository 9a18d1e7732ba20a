"""The conventional assignment: N orthogonal pilots, handed out again and again."""

import numpy as np

from mmimo.design.problem import Design, Problem


def dft_columns(n_rows: int, n_columns: int, size: int) -> np.ndarray:
    """exp(-2 pi j n k / size), (n_rows, n_columns)."""
    roots = np.exp(-2j * np.pi / size * np.arange(size))
    return roots[np.arange(n_rows)[:, None] * np.arange(n_columns) % size]


def design_reuse(problem: Problem) -> Design:
    """User k gets column k mod N of the DFT."""
    columns = dft_columns(problem.n_pilots, problem.n_users, problem.n_pilots)
    return Design(problem.at_full_power(columns))
