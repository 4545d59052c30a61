"""An exact proof for continuous recourse on a set with too many vertices to list. It needs no big-M.

The cost is convex, so only vertices matter. On any part of the set, affine recourse bounds the cost, and the more
closely the smaller the part is. A part whose bound is above the worst cost found is split by the value of one
parameter, until its vertices are few enough to visit. The highest bound that is still open holds at any time.

At a vertex, each parameter is at its base or at the end of a deviation, but for as many *loose* ones as the set has
rows. So a split has one side for each of those values, and one in which the parameter counts as loose.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from robustdsl.arrays import Floats, Mask
from robustdsl.engines.ccg.adversary.certificate import AffineRecourse, Certificate
from robustdsl.engines.ccg.adversary.slopes import Slopes
from robustdsl.engines.ccg.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.engines.ccg.adversary.sweep import sweep
from robustdsl.parallel import run_all

# Hardly a tree is less deep than the first. Beyond the second, `max_scenarios` decides.
_LEAST_DEPTH, _MOST_DEPTH = 2.0, 20.0
# A round of pricing that closes less of the gap than this gains less than a split would, on location with 30 sites.
_LEAST_PRICING_GAIN = 0.15
# Where no share is fractional, a split on one that is 1 beats a split on one that is 0.
_WHOLE_SHARE_SCORE = 1e-3
# With more terms, as on location, a certificate's time is in HiGHS, so that two can run side by side.
_HEAVY_TERMS = 5_000
# Without a certificate, a part is split rather than given more terms than this.
_MOST_TERMS = 200_000


def suits_branching(subproblem: Subproblem) -> bool:
    factors = subproblem.block.product.factors
    return not subproblem.has_choices and all((f.relaxation_is_hull or f.is_binary) and not f.cones for f in factors)


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort is ProofEffort.EXACT and suits_branching(subproblem):
        yield from _Tree(subproblem).bounds()


@dataclass(order=True)
class _Part:
    negated_bound: float
    # The shares that are decided, with NaN for the others; and the coordinates that count as loose.
    fixed: Floats = field(compare=False)
    interior: Mask = field(compare=False)
    # How much a split on each deviation promises. None until the part has had a certificate of its own.
    scores: Floats | None = field(default=None, compare=False)
    # How many more splits would settle it, if each lowered the bound as the last one did.
    depth_left: float = field(default=_LEAST_DEPTH, compare=False)


class _Tree:
    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem, self.product = subproblem, subproblem.block.product
        self.deviations, self.slopes = self.product.deviations, Slopes(subproblem)
        self.slopes.widen()
        self._pricing_rounds = 0

    def bounds(self) -> Iterator[float]:
        subproblem, deviations = self.subproblem, self.deviations
        parts = [_Part(-math.inf, np.full(len(deviations), np.nan), np.zeros(len(deviations.base), dtype=bool))]
        while parts and -parts[0].negated_bound > self._floor and not subproblem.is_infeasible:
            yield -parts[0].negated_bound
            subproblem.clock.check()
            for smaller in self._advance(parts):
                heapq.heappush(parts, smaller)
        yield max(-parts[0].negated_bound if parts else -math.inf, subproblem.worst.cost)

    def _advance(self, parts: list[_Part]) -> list[_Part]:
        """What replaces the highest part; and the next one too, if both need a certificate."""
        part = heapq.heappop(parts)
        if self._settles(part):
            return []
        if part.scores is not None:
            return self._split(part, part.scores)
        batch, is_heavy = [part], self.slopes.terms > _HEAVY_TERMS
        if is_heavy and parts and parts[0].scores is None and -parts[0].negated_bound > self._floor:
            batch += [] if self._settles(second := heapq.heappop(parts)) else [second]
        recourses = [AffineRecourse(self.subproblem, self.slopes, own.fixed) for own in batch]
        found = list(run_all(AffineRecourse.certify, recourses, None, self.subproblem.clock, is_heavy))
        return list(map(self._certified, batch, recourses, found))

    def _settles(self, part: _Part) -> bool:
        return self.deviations.fixing(part.fixed).is_empty or self._visit(part)

    @property
    def _floor(self) -> float:
        return self.subproblem.worst.cost + self.subproblem.margin / 2

    def _visit(self, part: _Part) -> bool:
        """Settle a part by visiting its vertices, if they are few."""
        settings = self.subproblem.settings
        per_split = max(settings.visits_per_split, settings.visits_per_term * self.slopes.terms)
        most = per_split * 2 ** min(part.depth_left, _MOST_DEPTH)
        most = min(int(most), self.subproblem.max_scenarios)
        points = self.product.vertices_with(part.fixed, most if self._splittable(part).any() else None)
        if points is None:
            return False
        # A vertex at which a loose coordinate is not loose belongs to another part.
        points = points[~(self.deviations.at_knots(points) & part.interior).any(axis=1)]
        if len(points):
            self.subproblem.evaluate(points[sweep(self.subproblem, points).argmax()])
        return True

    def _certified(self, part: _Part, recourse: AffineRecourse, found: Certificate | None) -> _Part:
        slopes, before = self.slopes, self.slopes.terms
        shares = recourse.hardest_shares() if found is None else found.shares
        if shares is None:
            shares = np.full(len(part.fixed), 0.5)
        slopes.look_around(shares, part.fixed)
        bound = min(-part.negated_bound, math.inf if found is None else found.bound)
        if found is None:
            is_wider = slopes.terms > before or slopes.widen(_MOST_TERMS)
        else:
            is_wider = bound > self._floor and self._widened(found, -part.negated_bound - bound)
        depth = part.depth_left
        if bound < math.inf and np.isnan(part.fixed).all():
            depth = _LEAST_DEPTH + (bound - self._floor) / self._typical_fall()
        elif bound < math.inf:
            depth = (bound - self._floor) / max(-part.negated_bound - bound, self.subproblem.margin)
        scores = None if is_wider else shares * (1 - shares + _WHOLE_SHARE_SCORE)
        return _Part(-bound, part.fixed, part.interior, scores, depth)

    def _typical_fall(self) -> float:
        """Before any split: each parameter's share of what the worst case costs more than the base."""
        subproblem, base = self.subproblem, self.deviations.base
        rise = subproblem.worst.cost - subproblem.costs(subproblem.worst.choices, base[None, :])[0]
        return max(float(rise) / len(base), subproblem.margin)

    def _widened(self, found: Certificate, gain: float) -> bool:
        """More slopes come before the first split, for as long as they close a good part of the gap."""
        if self._pricing_rounds < 0 or (
            self._pricing_rounds > 1 and gain < _LEAST_PRICING_GAIN * (found.bound - self._floor)
        ):
            self._pricing_rounds = -1
            return False
        before, self._pricing_rounds = self.slopes.terms, self._pricing_rounds + 1
        self.slopes.price(found.reduced_costs)
        return self.slopes.terms > before or self.slopes.widen(_MOST_TERMS)

    def _split(self, part: _Part, scores: Floats) -> list[_Part]:
        deviations = self.deviations
        coordinate = deviations.coordinate[np.where(self._splittable(part), scores, -1.0).argmax()]
        own = deviations.coordinate == coordinate
        values = [0.0, *(np.arange(len(own)) == deviation for deviation in np.flatnonzero(own))]
        parts = [replace(part, fixed=np.where(own, value, part.fixed), scores=None, depth_left=0.0) for value in values]
        interior = part.interior | (np.arange(len(part.interior)) == coordinate)
        if all(interior[span].sum() <= factor.most_loose for factor, span in self.product.parts()):
            parts.append(replace(part, interior=interior))
        return parts

    def _splittable(self, part: _Part) -> Mask:
        return np.isnan(part.fixed) & ~part.interior[self.deviations.coordinate]
