"""One solve of the study."""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

import robustdsl as rd

from ..day import operate
from ..model import Wind, build_model
from ..system import Case
from .outcome import Outcome
from .settings import Settings


class Solved(NamedTuple):
    outcome: Outcome
    policy: rd.Policy | None
    # What can still be refined.
    result: rd.Result | None


@dataclass(frozen=True)
class Trial:
    """What sets one solve apart from the others. The defaults are the paper's method, which does not refine."""

    delta: float
    wind: Wind = "common"
    policy: str = "partially_affine"
    method: str = "m-nccg"
    refine: bool = False

    @property
    def name(self) -> str:
        return f"{self.policy}-{self.method}-{self.wind}-{self.delta}" + "-refined" * self.refine

    def model(self, case: Case) -> pyo.ConcreteModel:
        return build_model(case, self.delta, self.wind)

    def solve(self, case: Case, settings: Settings, start: rd.Policy | None) -> Solved:
        model = self.model(case)
        try:
            result = rd.solve(model, tee=True, start=start, **self._options(settings))
        except rd.ModelError as error:
            # One policy class may be too large for a case, which is no reason to give up the others.
            return Solved(Outcome("refused", notes=[str(error)]), None, None)
        if result.policy is None or result.worst_case is None or result.status == rd.Status.INTERRUPTED:
            return Solved(Outcome.of(result, None), result.policy, None)
        return Solved(Outcome.of(result, operate(case, model, result.policy, result.worst_case)), result.policy, result)

    def refined(self, case: Case, settings: Settings, solved: Solved) -> Solved:
        """On days drawn from the set, which are the same for every class."""
        outcome, policy, result = solved
        if policy is None or result is None or result.worst_case is None:
            return solved
        start = time.perf_counter()
        policy = result.refine(policy.sample(settings.refining_days, seed=0), time_limit=settings.time_limit)
        seconds = outcome.seconds | {"total": outcome.total_seconds + time.perf_counter() - start}
        gap = (policy.objective - outcome.bound) / (abs(policy.objective) or 1.0)
        day = operate(case, self.model(case), policy, result.worst_case)
        outcome = replace(outcome, objective=policy.objective, gap=gap, seconds=seconds, worst_day=day)
        return Solved(outcome, policy, None)

    def _options(self, settings: Settings) -> dict[str, Any]:
        gap = settings.gap if self.policy == Trial.policy else settings.rival_gap
        return {
            "policy": self.policy,
            "method": self.method,
            "refine": self.refine,
            "memory": settings.memory,
            "rel_gap": gap if self.wind == "common" else settings.independent_gap,
            "time_limit": settings.time_limit,
        } | ({"pieces": settings.pieces} if self.policy.endswith("piecewise") else {})
