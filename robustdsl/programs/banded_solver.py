"""A fast heuristic solver for large LPs that are chains of small stages. The caller must check its answers.

Clarabel's sparse factorisation suits such banded matrices, and can be several times as fast as HiGHS on them.
"""

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.programs.clarabel_solver import interior_point
from robustdsl.programs.model import Model
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution

# The fewest rows for which it is used. On smaller LPs HiGHS is quick too, and its vertices keep round numbers round.
MANY_ROWS = 1_000
# Costs are perturbed by up to this fraction, so that the optimum is a vertex. An interior point method otherwise ends
# in the middle of the optimal face, where relaxed integers are fractional and make a poor guide.
_TILT = 1e-4


class BandedSolver:
    """A `Solver` whose "infeasible" means only that no solution was found. It gives no bound and no duals."""

    def solve(self, model: Model, accuracy: Accuracy, start: Floats | None, review: Review | None) -> Solution | None:
        if model.is_conic or model.integer.any() or model.height < MANY_ROWS:
            return None
        interior, costs, offset = interior_point(model, (model.lower, model.upper))
        found = interior.minimise(costs * (1 + _TILT * np.random.default_rng(0).random(len(costs))))
        if not found.seems_solved:
            return Solution(Outcome.INFEASIBLE)
        return Solution(Outcome.OPTIMAL, float(costs @ found.values) + offset, values=found.values)
