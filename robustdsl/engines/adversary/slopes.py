"""Chooses the sparsity pattern of a certificate: which recourse columns get a slope in which deviations.

Any pattern gives a valid bound, so this is a heuristic. More slopes give a tighter bound and a larger LP.
"""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.engines.adversary.recourse import Recourse
from robustdsl.engines.adversary.search import climb
from robustdsl.engines.adversary.subproblem import Subproblem
from robustdsl.linear.inner import Inner
from robustdsl.linear.rows import ONE
from robustdsl.sets.deviations import Deviations

# How many vertices are drawn near a certificate's worst case, and the standard deviation of the noise on their shares.
# Solving at all of them takes about a tenth as long as a certificate.
_SAMPLES, _NOISE = 60, 0.3
# How many columns a round of pricing adds, as a fraction of those in use, so that the LP grows gradually.
_PRICED_SHARE = 0.12


class Slopes:
    """A pattern of slopes that only grows. It starts with the columns that were seen to follow each single deviation.

    A column is *in use* once it has taken different values at two points.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem, self._deviations = subproblem, subproblem.block.product.deviations
        self._cells = [_CellSlopes(recourse, self._deviations) for recourse in subproblem.recourses]
        self._wider = ["rows", "used"]
        self._draw = np.random.default_rng(0)
        if self._terms_with("all") <= subproblem.settings.few_certificate_terms:
            self._allow("all")
        for cell, choice in zip(self._cells, subproblem.worst.choices, strict=True):
            cell.switch_each(choice, self._deviations.base)
            cell.switch_each(choice, subproblem.worst.point)

    @property
    def terms(self) -> int:
        """An estimate of the nonzeros in the certificate's rows."""
        return self._terms_with("")

    @property
    def is_wide(self) -> bool:
        """Whether one of the wider patterns has been added."""
        return len(self._wider) < 2

    def pairs(self, free: Mask) -> list[tuple[Indices, Indices]]:
        """For each cell, the column and the deviation of each slope, among the deviations that are `free`."""
        return [cell.pairs(free) for cell in self._cells]

    def widen(self, most_terms: float = math.inf) -> bool:
        """Add the smallest wider pattern: the columns in a deviation's own rows, those in use, or all.

        False if none adds a slope within `most_terms`.
        """
        before = self.terms
        for kind in [*sorted(self._wider, key=self._terms_with), "all"]:
            if self._terms_with(kind) > most_terms:
                break
            self._allow(kind)
            if self.terms > before:
                return True
        return False

    def look_around(self, shares: Floats, fixed: Floats | None = None) -> None:
        """Climb from the vertex nearest to these shares, and note the columns in use at random vertices near it."""
        subproblem, product = self._subproblem, self._subproblem.block.product
        if not subproblem.settings.searches:
            return
        noise = self._draw.normal(0, _NOISE, (_SAMPLES, len(shares))) * (np.arange(_SAMPLES) > 0)[:, None]
        gains = shares + noise - _NOISE / 2
        if fixed is not None:
            # A share that branching has fixed outweighs all the others.
            gains = np.where(np.isnan(fixed), gains, (fixed - 0.5) * len(shares) * 10)
        points = product.maximisers_of_shares(gains if not all(cell.moves.all() for cell in self._cells) else gains[:1])
        climb(subproblem, subproblem.evaluate(points[0]))
        costs = points @ subproblem.block.slopes
        for cell, choice in zip(self._cells, subproblem.worst.choices, strict=True):
            costs += cell.note(choice, points)
        climb(subproblem, subproblem.evaluate(points[costs.argmax()]))

    def price(self, reduced_costs: list[Floats]) -> None:
        """Mark as in use the few unused columns whose reduced costs in a certificate are nearest to zero."""
        for cell, own in zip(self._cells, reduced_costs, strict=True):
            cell.price(own)

    def _terms_with(self, kind: str) -> int:
        return sum(int(cell.entries @ (cell.moves | cell.pattern(kind)).sum(axis=1)) for cell in self._cells)

    def _allow(self, kind: str) -> None:
        self._wider = [other for other in self._wider if kind not in (other, "all")]
        for cell in self._cells:
            cell.moves |= cell.pattern(kind)
            cell.follows_use |= kind == "used"


class _CellSlopes:
    """The pattern of one cell."""

    def __init__(self, recourse: Recourse, deviations: Deviations) -> None:
        self._recourse, self._deviations = recourse, deviations
        self._inner: Inner = recourse.inner
        self._seen = np.flatnonzero(np.isin(deviations.coordinate, self._inner.support))
        self.entries = np.diff(self._inner.matrix.tocsc().indptr) + 1
        # Whether each column of the LP has a slope in each deviation that reaches the cell.
        self.moves = np.zeros((len(self.entries), len(self._seen)), dtype=bool)
        # Whether a column that comes into use gets a slope in every deviation.
        self.follows_use = False
        self._used, self._first = np.zeros(len(self.entries), dtype=bool), np.zeros(0)

    def pattern(self, kind: str) -> Mask:
        if kind != "rows":
            return (self._used if kind == "used" else np.full(len(self._used), kind == "all"))[:, None]
        rows = self._inner.rows
        terms = rows.only((rows.parameter != ONE) & (rows.row < len(rows) - 1))
        holds = np.zeros((len(rows), len(self._deviations.base)))
        holds[terms.row, self._inner.support[terms.parameter]] = 1.0
        return np.asarray(abs(self._inner.matrix).T @ holds[:, self._deviations.coordinate[self._seen]] > 0)

    def pairs(self, free: Mask) -> tuple[Indices, Indices]:
        column, deviation = np.nonzero(self.moves & free[self._seen])
        return np.flatnonzero(~self._inner.pooled)[column], self._seen[deviation]

    def switch_each(self, choice: Floats, point: Floats) -> None:
        """Switch each deviation on or off in turn, and see which columns follow."""
        if self.moves.all() or (here := self._solve(choice, point))[0] == math.inf:
            return
        base, end = self._deviations.base, self._deviations.end
        for place, deviation in enumerate(self._seen):
            switched, k = point.copy(), self._deviations.coordinate[deviation]
            switched[k] = base[k] if point[k] == end[deviation] else end[deviation]
            cost, values = self._solve(choice, switched)
            self.moves[:, place] |= _differ(here[1], values) & (cost < math.inf)

    def note(self, choice: Floats, points: Floats) -> Floats:
        """Solve at these points, to find more columns in use. Returns the costs."""
        costs = np.array([self._solve(choice, point)[0] for point in points])
        self.moves |= self._used[:, None] & self.follows_use
        return costs

    def price(self, reduced_costs: Floats) -> None:
        count = math.ceil(_PRICED_SHARE * self._used.sum())
        lower, upper = self._inner.bounds.take(~self._inner.pooled)
        idle = np.flatnonzero(~self._used & (lower < upper))
        self._used[idle[np.argsort(abs(reduced_costs[idle]))[:count]]] = True
        self.moves |= self._used[:, None] & self.follows_use

    def _solve(self, choice: Floats, point: Floats) -> tuple[float, Floats]:
        found = self._recourse.assess(choice, point[self._inner.support])
        if found.cost < math.inf:
            self._first = self._first if len(self._first) else found.values
            self._used |= _differ(found.values, self._first)
        return found.cost, found.values


def _differ(first: Floats, second: Floats) -> Mask:
    return abs(first - second) > tolerances.LP_LAST_RESORT
