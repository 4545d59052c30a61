"""The values that a parameter's bounds and Pyomo domain leave it."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core.base.range import AnyRange, NumericRange
from pyomo.core.base.set import Reals, SetDifference, SetIntersection, SetSymmetricDifference, SetUnion

from robustdsl import tolerances
from robustdsl.errors import ModelError
from robustdsl.modeling.quantities import tidy

_MOST_MEMBERS = 10_000
_OPERATIONS = (SetUnion, SetIntersection, SetDifference, SetSymmetricDifference)


class Values(NamedTuple):
    """An interval, the whole numbers in it, or only its listed `members`."""

    lower: float
    upper: float
    integer: bool = False
    members: tuple[float, ...] = ()

    def default_nominal(self) -> float:
        """NaN if there is none."""
        if self.integer and (self.lower, self.upper) == (0, 1) and not self.members:
            return 0.0
        middle = (self.lower + self.upper) / 2 if math.isfinite(self.upper - self.lower) else math.nan
        return min(self.members, key=lambda member: abs(member - middle), default=middle)


class _Run(NamedTuple):
    """From `first` to `last` in steps. A step of 0 is an interval, or a single value."""

    first: float
    last: float
    step: float
    whole: bool

    @property
    def is_interval(self) -> bool:
        return self.step == 0 and self.first < self.last

    @property
    def is_consecutive(self) -> bool:
        return self.whole and self.step <= 1

    @property
    def size(self) -> float:
        return (self.last - self.first) / self.step + 1 if self.step else 1

    def members(self) -> list[float]:
        return [self.first + k * self.step for k in range(round(self.size))]


_NONE = _Run(math.inf, -math.inf, 0, False)


def values_within(domain: Any, lower: float, upper: float, owner: Any) -> Values:
    """An open end counts as closed, as the worst case comes arbitrarily close to it."""
    if math.isnan(lower) or math.isnan(upper) or lower > upper:
        return Values(lower, upper)
    if domain is Reals and lower < upper:
        return Values(float(lower), float(upper))
    least, most = _hull(domain, owner)
    lower, upper = float(max(lower, least)), float(min(upper, most))
    runs = [_clipped(part, lower, upper) for part in _ranges(domain, owner)]
    runs = [run for run in runs if run.first <= run.last]
    runs = sorted(_sifted(domain, runs, owner) if isinstance(domain, _OPERATIONS) else runs)
    if not runs:
        return Values(math.inf, -math.inf)
    if lower == upper:
        return Values(lower, upper, runs[0].whole)
    first, last = runs[0].first, max(run.last for run in runs)
    if any(run.is_interval for run in runs):
        if not _covered([run for run in runs if run.is_interval], first, last, 0):
            raise ModelError(
                f"The domain of {owner} has a gap beside an interval. Give bounds that leave the gap out, or "
                "declare it real and tie it to a binary rd.Uncertain by an rd.UncertaintySet."
            )
        return Values(first, last)
    if _covered([run for run in runs if run.is_consecutive], first, last, 1) and all(run.whole for run in runs):
        # A budget measures the way to the declared bound, so that stays wherever it can.
        return Values(lower if first - lower < 1 else first, upper if upper - last < 1 else last, True)
    members = sorted({value if value.is_integer() else tidy(value) for value in _members(runs, owner)})
    whole = all(member.is_integer() for member in members)
    return Values(min(lower, members[0]), max(upper, members[-1]), whole, tuple(members))


def _ranges(domain: Any, owner: Any) -> list[Any]:
    """The ranges of a set, or those of all the sets in an operation."""
    if isinstance(domain, _OPERATIONS):
        return [part for operand in domain._sets for part in _ranges(operand, owner)]
    ranges = [NumericRange(None, None, 0) if isinstance(part, AnyRange) else part for part in domain.ranges()]
    if not all(isinstance(part, NumericRange) for part in ranges):
        raise ModelError(
            f"The domain of {owner} is not made of numbers and ranges of numbers. Give it one that is, such as "
            "pyo.Reals, pyo.Integers, a RangeSet or a list."
        )
    return ranges


def _hull(domain: Any, owner: Any) -> tuple[float, float]:
    if not isinstance(domain, _OPERATIONS):
        ends = [end for part in _ranges(domain, owner) for end in (part.start, part.end)]
        return min(ends, default=math.inf), max(ends, default=-math.inf)
    lows, highs = zip(*(_hull(operand, owner) for operand in domain._sets), strict=True)
    if isinstance(domain, SetDifference):
        return lows[0], highs[0]
    return (max(lows), min(highs)) if isinstance(domain, SetIntersection) else (min(lows), max(highs))


def _sifted(operation: Any, runs: list[_Run], owner: Any) -> list[_Run]:
    """What a set operation keeps of its operands' runs, by asking it: Pyomo's own ranges for it can be wrong.

    Between one mark and the next, all whole numbers fare alike, and so do all others.
    """
    listed = _members([run for run in runs if run.step and not run.is_consecutive], owner)
    marks = sorted({*listed, *(end for run in runs for end in (run.first, run.last))})
    kept = [_Run(mark, mark, 0, mark.is_integer()) for mark in marks if math.isfinite(mark) and mark in operation]
    for low, high in pairwise(marks):
        first = math.floor(low) + 1.0 if math.isfinite(low) else low
        last = math.ceil(high) - 1.0 if math.isfinite(high) else high
        whole = min(max(0.0, first), last)
        fraction = (whole + min(whole + 1, high)) / 2 if first <= last else (low + high) / 2
        if fraction in operation:
            kept.append(_Run(low, high, 0, False))
        elif first <= last and whole in operation:
            kept.append(_Run(first, last, 1, True))
    return kept


def _clipped(part: Any, lower: float, upper: float) -> _Run:
    low, high = sorted((part.start, part.end))
    first, last = float(max(low, lower)), float(min(high, upper))
    if first > last and math.isinf(first - last):
        return _NONE
    if low == high and math.isfinite(low):
        near = tolerances.CANCELLATION * abs(low)
        return _Run(float(low), float(low), 0, low == int(low)) if lower - near <= low <= upper + near else _NONE
    if not part.step:
        if first == last and first not in part:
            return _NONE
        return _Run(first, last, 0, first.is_integer())
    start, step = float(part.start), float(abs(part.step))
    if math.isfinite(first):
        first = start + step * math.ceil((first - start) / step - tolerances.ROUNDING)
    if math.isfinite(last):
        last = start + step * math.floor((last - start) / step + tolerances.ROUNDING)
    return _Run(first, last, step if first < last else 0, start.is_integer() and step.is_integer())


def _covered(runs: list[_Run], first: float, last: float, stride: float) -> bool:
    """Whether sorted runs reach from `first` to `last`, with no more than `stride` from one to the next."""
    reach = first - stride
    for run in runs:
        if run.first > reach + stride:
            return False
        reach = max(reach, run.last)
    return reach >= last


def _members(runs: list[_Run], owner: Any) -> list[float]:
    if sum(run.size for run in runs) > _MOST_MEMBERS:
        raise ModelError(
            f"The domain of {owner} is not a run of whole numbers, and has over {_MOST_MEMBERS:,} values within its "
            "bounds. Narrow the bounds, or declare the number of steps as an integer rd.Uncertain."
        )
    return [member for run in runs for member in run.members()]
