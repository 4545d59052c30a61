"""Passes for the cuts alone, which cost a few LPs for each stage where a full pass solves every outcome twice.

A point of an upper function is of use only near the states of a good policy, and early cuts lead far from those. So
these passes go first. A stage's worst outcome is found by climbing, which proves nothing; any outcome's cut holds.
"""

import math

import numpy as np

from robustdsl.engines.dynamic.lattice import Outcome, Visit
from robustdsl.engines.dynamic.lower import Lower, is_above


class Sketch:
    def __init__(self, lower: Lower) -> None:
        self._lower, self._lattice, self._draw = lower, lower.lattice, np.random.default_rng(0)

    def descend(self, first: Visit) -> float:
        """One pass. Returns by how much the cuts were too low on its path, summed over the stages."""
        path, error = list[tuple[Visit, Outcome]](), 0.0
        visit: Visit | None = first
        while visit is not None:
            self._lower.clock.check()
            known = self._lower.before(visit)
            outcome, value, following = self._climb(visit)
            error += max(value - known, 0.0) if math.isfinite(value) else math.inf
            path.append((visit, outcome))
            visit = following if visit.number < self._lattice.last else None
        for visit, outcome in reversed(path):
            self._lower.cut(visit, [(outcome, math.inf)])
        return error

    def _climb(self, visit: Visit) -> tuple[Outcome, float, Visit | None]:
        """A costly outcome with its value, and where it leads. The duals point to a worse sample of the local set."""
        outcomes, layer = self._lattice.outcomes(visit.number, visit.node), self._lattice.layers[visit.number]
        best: tuple[Outcome, float, Visit | None] | None = None
        for move in outcomes.moves:
            place, reached = int(self._draw.integers(len(layer.samples))), -math.inf
            while True:
                outcome = outcomes.at(move, layer.samples[place])
                answer, program = self._lower.solve(visit, outcome, is_relaxed=True)
                if answer.cost == math.inf:
                    return outcome, math.inf, None
                if best is None or answer.bound > best[1]:
                    best = outcome, answer.bound, Visit(visit.number + 1, outcome.target, program.state_left())
                if not is_above(answer.bound, reached):
                    break
                gains = layer.samples @ program.gradient(visit.state, len(move.point))[layer.local.parameters]
                if not is_above(gains.max(), gains[place]):
                    break
                place, reached = int(gains.argmax()), answer.bound
        assert best is not None
        return best
