"""A start from the user's `start=`: an earlier solve of this problem, or of one with other data."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.progress import Incumbent
from robustdsl.engines.ccg.starts.simplification import Simplification
from robustdsl.engines.ccg.task import SharedState
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem

# How far, relatively, a continuous value may move from its hint in the second attempt. It exceeds a MILP's tolerance,
# or presolve would fix the column at one end of its range and might find no solution.
_ROOM = 10 * tolerances.MASTER_INTEGRALITY


@dataclass(frozen=True)
class Proved:
    """The guarantee and the bound of an earlier solve. They hold only for the same problem in normal form."""

    incumbent: Incumbent | None
    bound: float


@dataclass(frozen=True)
class WarmStart:
    """What a solve takes over from an earlier one."""

    # A hint for each here-and-now column, or NaN; and points of the set for the master.
    values: Floats
    scenarios: list[Floats] = field(default_factory=list)
    # Only if the problem is the very same.
    proved: Proved | None = None
    # Whether the problem is what is left of the earlier one, and whether the earlier policy is known to suit it.
    is_remainder: bool = False
    is_inherited: bool = False


def ladder(earlier: WarmStart, shared: SharedState) -> list[Simplification]:
    """The earlier first stage as it is, then with a little room for rounding, and then its integers alone.

    For a remainder that first stage guards against a worse case than is left, so only its memory and its integers are
    likely to be of use. They come first, and an inherited policy is not proved again.
    """
    problem, short = shared.whole.problem, shared.whole.problem.with_memory(1)
    values = np.where(problem.columns.lower < problem.columns.upper, earlier.values, np.nan)
    memory = None if _leaves_bounds(short, values) else 1
    whole = np.where(problem.columns.integer, values, np.nan)
    exact = [] if np.array_equal(values, whole, equal_nan=True) else [(values, 0.0), (values, _ROOM)]
    is_narrower = not np.isnan(whole).all() or (earlier.is_remainder and memory == 1 and short is not problem)
    loose = [(whole, 0.0)] * is_narrower
    hints = loose + exact[: not earlier.is_inherited] if earlier.is_remainder else exact + loose
    return [Simplification("start", memory, partial(_fixing, *hint)) for hint in hints]


def _leaves_bounds(problem: Problem, values: Floats) -> bool:
    return bool(((values < problem.columns.lower) | (values > problem.columns.upper)).any())


def _fixing(values: Floats, share: float, unrestricted: Decomposition) -> Problem:
    """The problem with each column within the relative distance `share` of its hint, and integers exactly at it."""
    columns = unrestricted.problem.columns
    room = np.where(columns.integer, 0.0, share * (1 + abs(values)))
    fixed = np.clip(np.where(columns.integer, np.round(values), values), *columns.box)
    fixed = np.where(columns.integer, np.clip(fixed, np.ceil(columns.lower), np.floor(columns.upper)), fixed)
    lower, upper = np.fmax(columns.lower, fixed - room), np.fmin(columns.upper, fixed + room)
    return replace(unrestricted.problem, columns=replace(columns, lower=lower, upper=upper))
