"""Lets a problem with piecewise rules choose which of its breakpoints to use."""

from dataclasses import dataclass, replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.intervals import implied_bounds
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.sets.factor import Factor, PointList
from robustdsl.sets.uncertainty import Uncertainty


@dataclass(frozen=True)
class Selection:
    # Its last columns say, for each indicator in turn, whether it is used.
    problem: Problem
    # Whether its optimum bounds that of the same number of breakpoints, placed anywhere.
    is_relaxation: bool

    def chosen(self, values: Floats) -> dict[str, list[float]]:
        uncertainty, cuts = self.problem.uncertainty, dict[str, list[float]]()
        for step, used in zip(uncertainty.user_steps, values[len(values) - len(uncertainty.steps) :], strict=True):
            if used:
                cuts.setdefault(uncertainty.names[step.source], []).append(step.breakpoint)
        return cuts


def select_breakpoints(problem: Problem, counts: dict[str, int], to_beat: float, on_grid: bool) -> Selection:
    """Add a binary w per indicator, with  |jump| <= M w,  and at most `counts` of them for each parameter.

    On a box a Var stays within its range on both sides of a breakpoint, so no jump exceeds that range, and M is
    the range times the count. The range is that of policies that cost at most `to_beat`. A Var with no finite
    range may jump anywhere, which only relaxes the problem. With `on_grid`, a parameter that is independent of
    the others takes only its breakpoints and its least value.
    """
    uncertainty = problem.uncertainty
    more, added = len(uncertainty.steps), _limits(problem, counts, to_beat)
    extended = replace(
        problem.with_columns(np.zeros(more), np.ones(more), np.ones(more, dtype=bool)),
        uncertainty=_on_grid(uncertainty) if on_grid else uncertainty,
        rows=Rows.stack([problem.rows, added]),
        row_names=problem.row_names + ["the number of pieces"] * len(added),
    )
    return Selection(extended, on_grid and all(_is_alone(factor) for factor in uncertainty.factors if factor.steps))


def _limits(problem: Problem, counts: dict[str, int], to_beat: float) -> Rows:
    uncertainty, columns, steps = problem.uncertainty, problem.columns, problem.uncertainty.steps
    used, step_of = len(columns) + np.arange(len(steps)), np.full(len(uncertainty), -1)
    step_of[[step.indicator for step in steps]] = np.arange(len(steps))
    sources, source_of = np.unique([step.source for step in steps], return_inverse=True)
    most = np.array([counts[uncertainty.names[source]] for source in sources], dtype=float)

    rows = Rows.stack([problem.rows, replace(problem.cost, lower=np.array([-np.inf]), upper=np.array([to_beat]))])
    box = implied_bounds(rows, columns.box, problem.parameter_box)
    reach, rules = np.maximum(box.upper - box.lower, 0.0), problem.rules
    jumps = rules.only((padded(step_of, -1)[rules.parameter] >= 0) & np.isfinite(reach)[rules.row])
    step, each = step_of[jumps.parameter], np.tile(np.arange(len(jumps.row)), 2)
    big_m = reach[jumps.row] * np.where(columns.integer[jumps.row], 1.0, most[source_of[step]])
    both, zeros = np.append(jumps.column, used[step]), np.zeros(len(step))
    links = [Rows.of(each, both, ONE, np.append(sign * jumps.coefficient, -big_m), -np.inf, zeros) for sign in (1, -1)]
    return Rows.stack([*links, Rows.of(source_of, used, ONE, 1.0, -np.inf, most)])


def _is_alone(factor: Factor) -> bool:
    return len(factor.parameters) == 1 + len(factor.steps) and not factor.lists


def _on_grid(uncertainty: Uncertainty) -> Uncertainty:
    factors, nominal = list(uncertainty.factors), uncertainty.nominal.copy()
    for number, factor in enumerate(factors):
        if factor.steps and _is_alone(factor):
            values = np.array([factor.lower[0], *(step.breakpoint for step in factor.steps)])
            listed = PointList(np.zeros(1, dtype=np.intp), values[:, None])
            factors[number] = replace(factor, lists=[listed], pieces=None, exceeds=0)
            nominal[factor.parameters[0]] = factor.lower[0]
    return replace(uncertainty, factors=factors, nominal=uncertainty.with_indicators(nominal))
