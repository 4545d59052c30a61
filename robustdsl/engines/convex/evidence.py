"""What a result keeps of a solve with convex terms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.convex.pieces import Pieces
from robustdsl.engines.convex.sides import Form
from robustdsl.engines.interface import Evidence, Start
from robustdsl.linear.staged import StagedProblem
from robustdsl.options import Options
from robustdsl.policy.plan import Plan


class Solved(NamedTuple):
    """A linear problem that was solved. Its bounds hold for the true one once `error` is taken off."""

    form: Form
    pieces: Pieces
    plan: Plan | None
    evidence: Evidence
    error: float

    @property
    def start(self) -> Start:
        return Start(self.plan, self.evidence)


@dataclass(frozen=True, eq=False)
class ConvexEvidence:
    """An `Evidence`. It also lets a later solve go on from this one."""

    options: Options
    # The solve with secants that gave the policy, or else the last; the last with tangents; and the one of the bound.
    above: Solved | None
    below: Solved
    bounding: Solved

    @property
    def problem(self) -> StagedProblem:
        return self._main.problem

    def shortcomings(self) -> str:
        return "" if self.above is None else self._main.shortcomings()

    def scenarios(self) -> list[Floats]:
        return self._main.scenarios()

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        bound = self.bounding.evidence.multistage_bound(extra_paths, clock)
        return bound - math.copysign(self.bounding.error, self.problem.cost_unit)

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        return self._main.refine(samples, slack, clock, solve_effort)

    @property
    def _main(self) -> Evidence:
        return (self.above or self.below).evidence
