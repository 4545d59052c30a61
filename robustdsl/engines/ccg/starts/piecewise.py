"""Integer recourse that switches at the middle of each parameter's range, as with `policy="piecewise"`."""

import numpy as np

from robustdsl.engines.ccg.starts.simplification import by_memory, recourse, sight, solve_in_turn
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_indicators, with_rules, with_static

# A master with more whole coefficients than this finds no solution that static integers lack.
_MOST_JUMPS = 1_000


def applies(shared: SharedState) -> bool:
    uncertainty = shared.whole.problem.uncertainty
    return bool(recourse(shared.whole)[1].any()) and not uncertainty.steps and not uncertainty.in_round.any()


def run(task: Task) -> None:
    solve_in_turn(task, list(by_memory(task.shared, "piecewise", _piecewise, 1, None)))


def _piecewise(freed: Decomposition) -> Problem | None:
    uncertainty, (continuous, integer) = freed.problem.uncertainty, recourse(freed)
    slopes, jumps = sight(freed, continuous), sight(freed, continuous | integer)
    if slopes is None or jumps is None or not 0 < integer[jumps[0]].sum() <= _MOST_JUMPS:
        return None
    sources, indicator = np.unique(jumps[1], return_inverse=True)
    middle = (uncertainty.lower + uncertainty.upper)[sources] / 2
    problem = with_indicators(freed.problem, sources, np.where(uncertainty.integer[sources], np.ceil(middle), middle))
    problem = with_rules(problem, np.append(slopes[0], jumps[0]), np.append(slopes[1], len(uncertainty) + indicator))
    return with_static(problem, problem.free)
