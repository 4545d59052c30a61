"""Large LPs that are chains of small stages, and on whose answers nothing rests until it has been checked.

Clarabel factorises such an LP directly, and solves hydro's affine counterpart five times as fast as HiGHS.
"""

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.programs.clarabel_solver import interior_point
from robustdsl.programs.model import Model
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution

# With fewer, HiGHS is quick too, and its vertices keep round numbers round. The hourly microgrid has more.
MANY_ROWS = 1_000
# Costs are changed by up to this share, so that the optimum is a vertex. In the middle of a face, relaxed integers are
# fractional, and hydro's policy costs 3% more.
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
