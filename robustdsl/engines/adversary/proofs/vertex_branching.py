"""Proves the exact worst case of continuous recourse on a set with too many vertices to list, by branch and bound.

The cost is convex, so it is greatest at a vertex. A node of the tree is a part of the set, in which some parameters are
fixed. A certificate (affine recourse) bounds the cost on a part, and more tightly the smaller the part is. A part whose
bound exceeds the worst cost found is split on one parameter, until its vertices are few enough to visit. The parts
cover all vertices, so the highest bound of any open part is proved at all times. No big-M is needed.

At a vertex, each parameter is at its base or at the end of a deviation, except for some *interior* ones, of which there
are at most as many as the set has rows. So a split has one child for each of those values, and one in which the
parameter is interior.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from robustdsl.arrays import Floats, Mask
from robustdsl.engines.adversary.certificate import AffineRecourse, Certificate
from robustdsl.engines.adversary.slopes import Slopes
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.engines.adversary.sweep import sweep
from robustdsl.parallel import run_all

# Limits on the estimated number of further splits that a part needs. Its vertices are visited if that is cheaper than a
# subtree so deep. The root is assumed to need at least the first number. Beyond the second, `max_scenarios` is the
# limit that matters.
_LEAST_DEPTH, _MOST_DEPTH = 2.0, 20.0
# The fraction of the remaining gap that a round of adding slopes must close. Below it, splitting gains more.
_LEAST_PRICING_GAIN = 0.15
# Breaks ties in branching: where no share is fractional, a share of 1 is preferred to a share of 0.
_WHOLE_SHARE_SCORE = 1e-3
# Terms from which a certificate spends its time in HiGHS and not in Python, so that two can run in parallel threads.
_HEAVY_TERMS = 5_000
# The most terms to which a certificate is widened. Beyond that, the part is split instead.
_MOST_TERMS = 200_000


def suits_branching(subproblem: Subproblem) -> bool:
    """Whether the recourse is continuous, and the set is a polytope or binary."""
    factors = subproblem.block.product.factors
    return not subproblem.has_choices and all((f.relaxation_is_hull or f.is_binary) and not f.cones for f in factors)


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort is ProofEffort.EXACT and suits_branching(subproblem):
        yield from _Tree(subproblem).bounds()


@dataclass(order=True)
class _Part:
    """A node of the tree. The heap gives the part with the highest bound first."""

    negated_bound: float
    # The shares that branching has fixed, with NaN for the others; and the coordinates that must be interior.
    fixed: Floats = field(compare=False)
    interior: Mask = field(compare=False)
    # The branching score of each deviation. None while the part is waiting for a certificate.
    scores: Floats | None = field(default=None, compare=False)
    # An estimate of the splits still needed, if each lowered the bound as much as the last one did.
    depth_left: float = field(default=_LEAST_DEPTH, compare=False)


class _Tree:
    """The best-first branch and bound. All parts share one growing pattern of slopes."""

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
        """Process the highest part, and return the parts that replace it. Two large certificates are solved at once."""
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
        """A part whose bound is at most this is pruned."""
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
        # A vertex at which one of the interior coordinates is at its base or at an end belongs to another part.
        points = points[~(self.deviations.at_knots(points) & part.interior).any(axis=1)]
        if len(points):
            self.subproblem.evaluate(points[sweep(self.subproblem, points).argmax()])
        return True

    def _certified(self, part: _Part, recourse: AffineRecourse, found: Certificate | None) -> _Part:
        """The part with its certificate's bound. If slopes were added meanwhile, it waits for another certificate."""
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
        """A guess at what one split gains: the worst cost's excess over the cost at the base, per parameter."""
        subproblem, base = self.subproblem, self.deviations.base
        rise = subproblem.worst.cost - subproblem.costs(subproblem.worst.choices, base[None, :])[0]
        return max(float(rise) / len(base), subproblem.margin)

    def _widened(self, found: Certificate, gain: float) -> bool:
        """Add slopes, until a round of that first closes too little of the gap. False if none were added."""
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
