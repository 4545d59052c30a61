"""Describes where the returned rules fall short of what their class allows."""

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.progress import Refined
from robustdsl.errors import counted
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows


def shortcomings(problem: Problem, values: Floats, refined: Refined) -> str:
    """A phrase whose subject is the rules; empty if there is nothing to say."""
    rules = problem.rules.given(values)
    seen = _memory(problem, rules.only(abs(rules.coefficient) > tolerances.LP_LAST_RESORT))
    allowed, faults = _memory(problem, problem.rules), []
    if seen < allowed:
        used = counted(seen, "stage") if seen else "no parameter"
        faults.append(f"see {used}, where the class allows {counted(allowed, 'stage')}")
    if allowed and refined is not Refined.FULLY:
        how_far = "were not refined" if refined is Refined.NOT else "were refined only in part"
        faults.append(f"{how_far}, so an ordinary day may cost more than it must")
    return ", and ".join(faults)


def _memory(problem: Problem, rules: Rows) -> int:
    """The most stages of parameters that any of these rules looks back over, counting its own."""
    slopes = rules.only(rules.parameter != ONE)
    return int((problem.columns.stage[slopes.row] - problem.uncertainty.stage[slopes.parameter] + 1).max(initial=0))
