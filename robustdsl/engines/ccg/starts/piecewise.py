"""A start whose recourse jumps at the middle of each parameter's range, as with `policy="piecewise"`."""

import numpy as np

from robustdsl.engines.ccg.starts.simplification import by_memory, recourse, solve_in_turn, visible_parameters
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_form, with_static
from robustdsl.linear.rules import Breakpoint, RuleForm

# The most integer coefficients in the rules. A larger master is too hard to improve on static integers in time.
_MOST_JUMPS = 1_000


def applies(shared: SharedState) -> bool:
    uncertainty = shared.whole.problem.uncertainty
    return bool(recourse(shared.whole)[1].any()) and not uncertainty.steps and not uncertainty.in_round.any()


def run(task: Task) -> None:
    solve_in_turn(task, list(by_memory(task.shared, "piecewise", _piecewise, 1, None)))


def _piecewise(unrestricted: Decomposition) -> Problem | None:
    uncertainty, columns, (continuous, integer) = (
        unrestricted.problem.uncertainty,
        unrestricted.problem.columns,
        recourse(unrestricted),
    )
    seen = visible_parameters(unrestricted, continuous | integer)
    if seen is None or not 0 < sum(len(own) for column, own in seen.items() if integer[column]) <= _MOST_JUMPS:
        return None
    middle = (uncertainty.lower + uncertainty.upper) / 2
    middle = np.where(uncertainty.integer, np.ceil(middle), middle)
    cuts = [Breakpoint(k, float(middle[k])) for k in sorted(set[int]().union(*seen.values()))]
    indicator = {cut.parameter: place for place, cut in enumerate(cuts, len(uncertainty))}
    jumps = {column: [indicator[k] for k in own] for column, own in seen.items()}
    # Limit each integer's jump to its range. This can only narrow the class, which is harmless in a start.
    limits = {(j, k): float(columns.upper[j] - columns.lower[j]) for j in seen if integer[j] for k in jumps[j]}
    form = RuleForm({j: ([] if integer[j] else seen[j]) + jumps[j] for j in seen}, cuts, limits)
    problem = with_form(unrestricted.problem, form)
    return with_static(problem, problem.free)
