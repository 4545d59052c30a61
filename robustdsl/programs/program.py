"""A program together with the solvers that can take it."""

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.programs.clarabel_solver import ClarabelSolver, linearised
from robustdsl.programs.highs_solver import HighsSolver
from robustdsl.programs.model import Model
from robustdsl.programs.pyomo_solver import PyomoSolver
from robustdsl.programs.solution import EXACT, Accuracy, Outcome, Review, Solution

_CLARABEL, _HIGHS = ClarabelSolver(), HighsSolver()


class Program(Model):
    """A model that can be solved. Its `preferred` solver goes first, Clarabel takes cones, and HiGHS all the rest."""

    def solve(self, accuracy: Accuracy = EXACT, start: Floats | None = None, review: Review | None = None) -> Solution:
        for solver in (_CLARABEL,) if self.preferred is None else (self.preferred, _CLARABEL):
            if (solution := solver.solve(self, accuracy, start, review)) is not None:
                return solution
        return _HIGHS.solve(self, accuracy, start, review)

    def is_infeasible(self) -> bool:
        return self.finish().outcome is Outcome.INFEASIBLE and self.confirms_infeasibility()

    def confirms_infeasibility(self) -> bool:
        """Solve again without presolve and costs, since presolve has been seen to report false infeasibility."""
        linear = linearised(self).program if self.is_conic else self
        with linear.runner.afresh_without_presolve(), linear.runner.without_costs():
            return linear.finish().outcome is Outcome.INFEASIBLE


def program_for(solver: str, clock: Clock) -> Program:
    """An empty program whose MILPs go to the solver named by the option `solver`."""
    return Program(clock, None if solver == "highs" else PyomoSolver(solver))
