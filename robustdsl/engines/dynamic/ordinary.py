"""Makes a policy good on ordinary days too.

Passes follow the worst outcomes, so the upper functions are exact only along those. Here some passes begin with
ordinary outcomes. And cuts on the cost of the nominal future let the policy break its ties.
"""

import math
from collections.abc import Iterator

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.lattice import Lattice, Outcome, Visit
from robustdsl.engines.dynamic.lower import Lower, LowerFunctions
from robustdsl.engines.dynamic.passes import Passes

# The most passes along the nominal path from one here-and-now decision.
_NOMINAL_PASSES = 12
# The chance that a stage of an ordinary day is nominal. Otherwise it lies on the way to a random outcome.
_NOMINAL_CHANCE = 0.5


class OrdinaryDays:
    """Given `samples` of whole paths, those are the ordinary days, and their mean takes the nominal path's place."""

    def __init__(self, nominal: Lattice, functions: LowerFunctions, samples: Floats | None, clock: Clock) -> None:
        self._lower, self._draw, self._days = Lower(nominal, functions, 0.0, clock), np.random.default_rng(0), 0
        self._nominal = Outcome(nominal.uncertainty.nominal if samples is None else samples.mean(axis=0), ())
        self._samples = samples

    def cuts(self) -> list[Floats]:
        """By stage, for the cost after it."""
        return [self._lower.function(number, ()).cuts for number in range(self._lower.lattice.last + 1)]

    def follow_nominal(self, first: Visit) -> Iterator[None]:
        for _ in range(_NOMINAL_PASSES):
            path = [first._replace(node=())]
            while path[-1].number < self._lower.lattice.last and (visit := self._lower.after(path[-1], self._nominal)):
                path.append(visit)
            if not self.cut_along(path):
                return
            yield

    def cut_along(self, path: list[Visit]) -> bool:
        learnt = [self._lower.cut(visit._replace(node=()), [(self._nominal, math.inf)]) for visit in path[::-1]]
        return any(learnt)

    def explore(self, passes: Passes, first: Visit) -> Iterator[None]:
        """One pass that is ordinary up to some stage, and the worst from there on. The stages take turns."""
        last, path = passes.lattice.last, [first]
        length, is_nominal = last - self._days % last, self._days % 3 == 0
        self._days += 1
        while path[-1].number < length:
            if (visit := passes.lower.after(path[-1], self._outcome(passes.lattice, path[-1], is_nominal))) is None:
                break
            path.append(visit)
        yield from passes.descend(path[-1], path[:-1])
        self.cut_along(path)

    def _outcome(self, lattice: Lattice, visit: Visit, is_nominal: bool) -> Outcome:
        """It only chooses a state to look at, so it need not be a member of the set."""
        uncertainty, outcomes = lattice.uncertainty, lattice.outcomes(visit.number, visit.node)
        if self._samples is not None:
            return lattice.ordinary(visit, self._samples[self._days % len(self._samples)])
        if is_nominal or self._draw.random() < _NOMINAL_CHANCE:
            return lattice.ordinary(visit, uncertainty.nominal)
        point, target = outcomes[int(self._draw.integers(len(outcomes)))]
        between = uncertainty.nominal + self._draw.random() * (point - uncertainty.nominal)
        return Outcome(np.where(uncertainty.discrete, point, between), target)
