"""What a result keeps of a solve with rules."""

import math
from dataclasses import dataclass, replace

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.display import Display
from robustdsl.engines.ccg.driver import refine_on
from robustdsl.engines.ccg.progress import Progress, Refined
from robustdsl.engines.ccg.refinement.shortcomings import shortcomings
from robustdsl.engines.ccg.starts.warm import Proved
from robustdsl.engines.multistage_bound import multistage_bound
from robustdsl.linear.cost_variables import CostVariables
from robustdsl.linear.prices import as_stated
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.policy.plan import Plan, plan_of


@dataclass(frozen=True, eq=False)
class CcgEvidence:
    """An `Evidence`. It also lets a later solve go on from this one."""

    # In normal form.
    problem: Problem
    options: Options
    aliases: dict[str, str]
    cost_variables: CostVariables
    proved: Proved
    # The worst case comes first, if there is one.
    critical_paths: list[Floats]
    master_scenarios: list[Floats]
    refined: Refined

    def shortcomings(self) -> str:
        # The samples of a measure stand for the ordinary days.
        best, refined = self.proved.incumbent, self.refined if self.problem.measure is None else Refined.FULLY
        return "" if best is None else shortcomings(self.problem, best.values, refined)

    def scenarios(self) -> list[Floats]:
        measure = self.problem.measure
        return self.master_scenarios + self.critical_paths + ([] if measure is None else list(measure.samples))

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        problem, best = replace(as_stated(self.problem), measure=self.problem.measure), self.proved.incumbent
        cost = math.inf if best is None else best.cost
        bound = multistage_bound(problem, self.critical_paths, extra_paths, cost, self.options, clock)
        # Without rules, the class that was solved is that of all policies.
        own = -math.inf if problem.ruled.any() else self.proved.bound
        return float(min(max(bound, own), cost) * problem.cost_unit) + 0.0

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        problem, options = replace(self.problem, measure=None), self.options
        assert self.proved.incumbent is not None
        progress = Progress(options, problem.cost_unit, clock, Display(options.tee, options.progress))
        progress.replace_incumbent(self.proved.incumbent.by_worst_case())
        with progress.display.showing():
            refine_on(problem, progress, problem.uncertainty.frame.coordinates(samples), slack, solve_effort)
        best = progress.incumbent
        assert best is not None
        objective = progress.in_user_units(best.cost)
        return plan_of(problem, best.values, options.feasibility_tol, objective, self.aliases, self.cost_variables)
