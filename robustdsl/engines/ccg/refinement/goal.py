"""What one refinement seeks, and the best policy that it has."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.refinement.response import Response
from robustdsl.linear.blocks import Decomposition


class Cap(NamedTuple):
    """The master keeps the worst case below `claimed`, and a proof must keep it below `proved`."""

    claimed: float
    proved: float
    # The gap to which a candidate is examined.
    room: float
    # Whether a new policy must close the solve's gap, as the old one did.
    stays_closed: bool


class Goal:
    """The least mean cost on the days, which are members of the set. The incumbent of `progress` has it so far."""

    def __init__(self, whole: Decomposition, progress: Progress, days: Floats, cap: Cap) -> None:
        self.whole, self.progress, self.days, self.cap = whole, progress, days, cap
        self._response, self._tried = self._responding(self.best), set[bytes]()

    @property
    def best(self) -> Incumbent:
        assert self.progress.incumbent is not None
        return self.progress.incumbent

    @cached_property
    def mean(self) -> float:
        return self._response.mean_cost(self.days)

    def worst_choices(self) -> Floats:
        return self._response.choices(self.best.worst_point)

    def could_improve(self, mean: float) -> bool:
        return mean + max(tolerances.ROUNDING * abs(mean), self.progress.abs_gap) < self.mean

    def offer(self, found: Incumbent, is_restricted: bool) -> bool:
        """False if it is no policy to return. That of a restricted class can only cost less with free recourse."""
        response, progress = self._responding(found), self.progress
        decided = response.values[self.whole.problem.columns.stage == 0]
        if (key := (decided.round(9) + 0.0).tobytes()) in self._tried:
            return True
        if is_restricted:
            points = (self.best.worst_point, found.worst_point)
            costs = [response.mean_cost(point[None, :]) for point in points]
            if max(costs) > found.cost + self.cap.room + progress.options.feasibility_tol * max(abs(found.cost), 1.0):
                return False
            found = Incumbent(found.cost, min(max(costs), found.cost), points[np.argmax(costs)], response.values)
        if self.cap.stays_closed and not progress.meets(progress.bound, found):
            return False
        mean, unit = response.mean_cost(self.days), progress.cost_unit
        progress.display.say(f"refine: {mean * unit:.8g} on ordinary days, and {found.cost * unit:.8g} at worst")
        self._tried.add(key)
        if self.could_improve(mean):
            self.mean, self._response = mean, response
            progress.replace_incumbent(found)
        return True

    def _responding(self, found: Incumbent) -> Response:
        return Response(self.whole, found.values, self.progress.options.feasibility_tol, self.progress.clock)
