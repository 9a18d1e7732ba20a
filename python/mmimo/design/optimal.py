"""The global optimum of (14), built directly."""

from mmimo.core.kernel import native
from mmimo.design.problem import Design, Problem


def design_optimal(problem: Problem) -> Design:
    """Pilots whose WSMSE equals the bound. They do not depend on the noise."""
    return Design(
        native.optimal_pilots(problem.gains, problem.powers, problem.n_pilots, problem.seed)
    )
