"""The best policy and bound of column-and-constraint generation, with the scenarios that it has found."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.display import Display
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.options import Options

# A difference in cost is negligible if it is below both this fraction of the present gap, and this fraction of the
# guarantee. No proof is continued for so little.
_NEGLIGIBLE_SHARE, _MOST_NEGLIGIBLE = 0.02, 1e-3


class Refined(Enum):
    """How far refining got. `FULLY` means that nothing cut it short."""

    NOT = auto()
    IN_PART = auto()
    FULLY = auto()


@dataclass(frozen=True)
class Incumbent(Guaranteed):
    """A proved policy. Its first-stage values, which include the rules' coefficients, determine it."""

    values: Floats
    # Under a risk measure, `cost` and `attained` are the measure's, and this is the proved worst case.
    worst_cost: float = math.inf

    def by_worst_case(self) -> "Incumbent":
        """The same policy, with its guarantee on the worst case as its cost."""
        return (
            self
            if self.worst_cost == math.inf
            else Incumbent(self.worst_cost, -math.inf, self.worst_point, self.values)
        )


class Progress(BestSoFar[Incumbent]):
    """The incumbent and the bound, plus what the result's notes, a diagnosis and a later solve need to know."""

    def __init__(self, options: Options, cost_unit: float, clock: Clock, display: Display | None = None) -> None:
        super().__init__(options, cost_unit, clock, display)
        # The first scenario, and then the worst point of each candidate that gave the master a new one.
        self.paths: list[Floats] = []
        # The latest point at which a candidate had no feasible recourse.
        self.last_infeasible: Floats | None = None
        # At the end: the least worst-case cost that a search has found for any candidate; the scenarios in the main
        # loop's master; and that loop's work by step.
        self.estimate = math.inf
        self.master_scenarios: list[Floats] = []
        self.loop_work: Counter[str] = Counter()
        # By label, the guarantee of each simplification that was solved to its gap.
        self.solved: dict[str, float] = {}
        self.refined = Refined.NOT

    @property
    def negligible(self) -> float:
        """A difference in cost that is not worth pursuing while the gap is as wide as it is."""
        return min(_NEGLIGIBLE_SHARE * self.open_gap, _MOST_NEGLIGIBLE) * abs(self.cost) if self.incumbent else 0.0
