"""Describes where the returned rules fall short of what their class allows."""

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import counted
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows


def shortcomings(problem: Problem, values: Floats, is_refined: bool) -> str:
    """A phrase whose subject is the rules; empty if there is nothing to say."""
    rules = problem.rules.given(values)
    seen = _memory(problem, rules.only(abs(rules.coefficient) > tolerances.LP_LAST_RESORT))
    allowed, faults = _memory(problem, problem.rules), []
    if seen < allowed:
        used = counted(seen, "stage") if seen else "no parameter"
        faults.append(f"see {used}, where the class allows {counted(allowed, 'stage')}")
    if allowed and not is_refined:
        faults.append("were not refined, so an ordinary day may cost more than it must")
    return ", and ".join(faults)


def _memory(problem: Problem, rules: Rows) -> int:
    """The most stages of parameters that any of these rules looks back over, counting its own."""
    slopes = rules.only(rules.parameter != ONE)
    return int((problem.columns.stage[slopes.row] - problem.uncertainty.stage[slopes.parameter] + 1).max(initial=0))
