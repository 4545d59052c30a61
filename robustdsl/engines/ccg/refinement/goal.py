"""The objective and the cap of one refinement, and the test that a new policy must pass."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.measures.summands import Summands
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.refinement.evaluator import PolicyEvaluator
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.measure import Measure
from robustdsl.linear.prices import at_any_prices

# The share of the mean cost from which on a gain is worth a long step.
USEFUL_GAIN = 1e-3


class WorstCaseCap(NamedTuple):
    """Limits on the worst-case cost: `claimed` in the master, and the slightly higher `proved` for the guarantee."""

    claimed: float
    proved: float
    # The absolute gap to which the adversary examines a candidate.
    room: float
    # Whether a new policy must close the solve's gap, as the old one did.
    stays_closed: bool


class RefinementGoal:
    """Seeks the least mean cost on the samples, which are points of the set, within the cap.

    The best policy so far is the incumbent of `progress`, and `offer` replaces it.
    """

    def __init__(self, whole: Decomposition, progress: Progress, samples: Floats, cap: WorstCaseCap) -> None:
        self.whole, self.progress, self.samples, self.cap = whole, progress, samples, cap
        # At each sample's own prices, where the worst case has them dualized.
        self._summands = Summands(at_any_prices(whole), Measure.mean_of(samples))
        self._evaluator, self._tried = self._evaluator_of(self.best), set[bytes]()
        # By how much the mean cost has been lowered so far.
        self.gained = 0.0

    @property
    def best(self) -> Incumbent:
        assert self.progress.incumbent is not None
        return self.progress.incumbent

    @cached_property
    def mean(self) -> float:
        return self._evaluator.mean_cost(self._summands)

    def worst_choices(self) -> Floats:
        return self._evaluator.choices(self.best.worst_point)

    def could_improve(self, mean: float) -> bool:
        return mean + max(tolerances.ROUNDING * abs(mean), self.progress.abs_gap) < self.mean

    def offer(self, found: Incumbent, is_restricted: bool) -> bool:
        """Make a proved policy the incumbent if its mean cost is lower. False if it is not acceptable at all.

        A guarantee from a restricted class also holds with free recourse, which can only cost less. That is checked at
        two points.
        """
        evaluator, progress = self._evaluator_of(found), self.progress
        decided = evaluator.values[self.whole.problem.columns.stage == 0]
        if (key := (decided.round(9) + 0.0).tobytes()) in self._tried:
            return True
        if is_restricted:
            points = (self.best.worst_point, found.worst_point)
            costs = [evaluator.mean_cost(Summands(self.whole, Measure.mean_of(point[None, :]))) for point in points]
            if max(costs) > found.cost + self.cap.room + progress.options.feasibility_tol * max(abs(found.cost), 1.0):
                return False
            found = Incumbent(found.cost, min(max(costs), found.cost), points[np.argmax(costs)], evaluator.values)
        if self.cap.stays_closed and not progress.meets(progress.bound, found):
            return False
        mean, unit = evaluator.mean_cost(self._summands), progress.cost_unit
        progress.display.say(f"refine: {mean * unit:.8g} on ordinary days, and {found.cost * unit:.8g} at worst")
        self._tried.add(key)
        if self.could_improve(mean):
            self.gained += self.mean - mean if self.mean < math.inf else 0.0
            self.mean, self._evaluator = mean, evaluator
            progress.replace_incumbent(found)
        return True

    def _evaluator_of(self, found: Incumbent) -> PolicyEvaluator:
        return PolicyEvaluator(self.whole, found.values, self.progress.options, self.progress.clock)
