"""The passes on the inner lattice alone, for a result of another engine."""

import math
from contextlib import suppress
from typing import NamedTuple

from robustdsl import tolerances
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.dynamic.framing import Framing
from robustdsl.engines.dynamic.passes import Knowledge, Passes
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.problem import Problem
from robustdsl.options import Options


class CutBound(NamedTuple):
    # No policy costs less.
    bound: float = -math.inf
    # More passes could not raise the bound beyond this.
    ceiling: float = math.inf


def bound_by_cuts(problem: Problem, options: Options, clock: Clock) -> CutBound:
    """The problem's rules are ignored. At the end of the clock it gives what it has."""

    def allowed_gap(cost: float) -> float:
        return max(tolerances.ADVERSARY_SHARE * options.rel_gap, tolerances.ROUNDING) * max(
            abs(cost), tolerances.ABS_GAP
        )

    passes = None
    with suppress(OutOfTimeError, NumericalTroubleError), clock.governing():
        if (framing := Framing.of(problem, options.settings)) is not None:
            passes = Passes(framing.inner(), Knowledge(), options, allowed_gap, clock)
            for _ in passes.run():
                clock.check()
    return CutBound() if passes is None else CutBound(passes.bound, passes.best.cost)
