"""What a solver is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import NumericalTroubleError


class Outcome(Enum):
    """How a solve ended. `OPTIMAL` is within the gap asked for, and `STOPPED` is at a limit or by a review."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class Accuracy:
    """When a MILP solver may stop, and how far from an integer it may leave an integer column."""

    rel_gap: float = 0.0
    abs_gap: float = 0.0
    integrality: float = tolerances.STRICT_INTEGRALITY
    nodes: int = 2**31 - 1
    # A MILP looks only for solutions below this, and may be reported infeasible if it has none.
    cutoff: float = math.inf


EXACT = Accuracy()


@dataclass(frozen=True)
class Solution:
    """The end or the present state of a solve: the best solution, if there is one, and a lower bound."""

    outcome: Outcome
    objective: float = math.inf
    bound: float = -math.inf
    values: Floats | None = None

    def found(self) -> Floats:
        """The values of a program that always has a solution."""
        if self.values is None:
            raise NumericalTroubleError("a subproblem that always has a solution had none")
        return self.values


# Called repeatedly with the state of a running MILP. Returns whether to stop it.
Review = Callable[[Solution], bool]
