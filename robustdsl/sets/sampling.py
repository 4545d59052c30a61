"""Members that stand for ordinary days. Nothing is ever proved by them.

Each sample is a Markov chain of its own, whose steps keep the uniform distribution: along a line to a random point of
the chord, which is found by shrinking (Neal 2003), or to a random row of a list.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.sets.cones import stacked
from robustdsl.sets.factor import Factor
from robustdsl.sets.grouping import runs
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Uncertainty

# A sweep spreads a budget over twice the parameters, so this is ample for a thousand of them.
_SWEEPS = 20
# The extreme members that the chains start from, and how many of them a sweep moves towards.
_CORNERS, _SLANTED_STEPS = 48, 12
# Each halves the interval.
_MOST_SHRINKINGS = 16
# A larger factor whose chains can start spread out gets fewer sweeps, with about so many steps in all.
_MOST_STEPS = 4_000
# Steps along the axes keep equations by a dense basis, of at most so many entries. Beyond that all steps are slanted.
_MOST_EQUATION_ENTRIES = 1_000_000
# Up to so many entries, a step is quicker with a dense matrix than SciPy is in building a sparse one.
_MOST_DENSE_ENTRIES = 10_000


def sample(uncertainty: Uncertainty, count: int, draw: np.random.Generator) -> Floats:
    """A member in each row. The indicators of breakpoints are NaN."""
    points = np.full((count, len(uncertainty)), np.nan)
    for factor in map(_without_steps, uncertainty.factors):
        points[:, factor.parameters] = _members(factor, uncertainty.nominal[factor.parameters], count, draw)
    return points


def nearest_members(uncertainty: Uncertainty, points: Floats) -> Floats:
    """By the sum of each parameter's distance, as a share of its range. NaN stands for a helping coordinate."""
    members = np.clip(points, uncertainty.lower, uncertainty.upper)
    for factor in map(_without_steps, uncertainty.factors):
        own = members[:, factor.parameters]
        if factor.is_interval:
            own = np.where(factor.integer, np.round(own), own)
        else:
            own = np.array([factor.snap(one) if factor.contains(one) else factor.nearest(one) for one in own])
        members[:, factor.parameters] = own
    return np.array([uncertainty.with_indicators(member) for member in members])


def _without_steps(factor: Factor) -> Factor:
    if not factor.steps:
        return factor
    own = np.isin(np.arange(len(factor.parameters)), [step.indicator for step in factor.steps], invert=True)
    rows = np.flatnonzero(factor.terms.sums(~own[factor.terms.coordinate]) == 0)
    vectors = {name: getattr(factor, name)[own] for name in ("parameters", "lower", "upper", "integer", "centre")}
    terms = factor.terms.take(rows).placed(np.cumsum(own) - 1, int(own.sum()))
    zero = np.broadcast_to(factor.zero, len(own))[own]
    return replace(factor, **vectors, terms=terms, rhs=factor.rhs[rows], steps=[], zero=zero, pieces=None, exceeds=0)


def _members(factor: Factor, nominal: Floats, count: int, draw: np.random.Generator) -> Floats:
    if factor.is_interval:
        spread = draw.uniform(factor.lower, factor.upper + factor.integer, (count, 1))
        return np.minimum(np.where(factor.integer, np.floor(spread), spread), factor.upper)
    corners = _corners(factor, draw)
    centre, is_convex = corners.mean(axis=0), not factor.lists and not factor.integer.any()
    starts = corners[draw.integers(len(corners), size=count)]
    if is_convex:
        starts = centre + draw.random((count, 1)) * (starts - centre)
    equations, sweeps = factor.terms.take(np.flatnonzero(_is_tight(factor, corners))), _SWEEPS
    if is_convex and not equations.height and _SWEEPS * len(centre) > _MOST_STEPS:
        starts, sweeps = _spread_starts(factor, nominal, centre, count, draw), max(_MOST_STEPS // len(centre), 1)
    chains = _Chains(factor, starts.copy(), draw)
    for _ in range(sweeps):
        chains.redraw_lists()
        for where, direction in _directions(factor, equations, draw):
            chains.step(where, direction)
        for way in draw.choice(corners, _SLANTED_STEPS * is_convex) - centre:
            chains.step(np.flatnonzero(way), way[way != 0])
    holds = np.array([factor.contains(point) for point in chains.points], dtype=bool)
    return np.where(holds[:, None], chains.points, starts)


def _spread_starts(factor: Factor, nominal: Floats, centre: Floats, count: int, draw: np.random.Generator) -> Floats:
    """Random points of the box, drawn in until they are members. In many dimensions the volume lies at the surface."""
    # The nominal point may lie on a row, and the corners' centre is well off the middle of a budget.
    inner = nominal + (centre - nominal) / len(centre)
    ways, most = draw.uniform(*factor.box, (count, len(inner))) - inner, factor.rhs + factor.room / 2
    shares = np.zeros((count, 1))
    for halving in range(1, _MOST_SHRINKINGS + 1):
        points = inner + (shares + 0.5**halving) * ways
        inside = [(factor.activity(points) <= most).all(axis=1), *(cone.excess(points) <= 0 for cone in factor.cones)]
        shares[np.all(inside, axis=0)] += 0.5**halving
    return inner + shares * ways


def _corners(factor: Factor, draw: np.random.Generator) -> Floats:
    """Members that do not all lie on a row, unless the whole set does."""
    width = np.where(factor.upper > factor.lower, factor.upper - factor.lower, 1.0)
    corners = factor.maximisers(draw.normal(size=(_CORNERS, len(width))) / width)
    tight = factor.terms.take(np.flatnonzero(_is_tight(factor, corners)))
    if not 0 < tight.height * tight.width <= _MOST_EQUATION_ENTRIES:
        return corners
    return np.vstack([corners, factor.maximisers(-tight.dense(tight.linear))])


def _is_tight(factor: Factor, points: Floats) -> Mask:
    touched = (factor.activity(points) >= factor.rhs - tolerances.INCIDENCE).all(axis=0)
    return np.asarray(touched & (factor.terms.sums(factor.terms.kink) == 0))


def _directions(factor: Factor, tight: Terms, draw: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
    """Each coordinate's axis, with the equations kept by a random basis, which is continuous where it can be."""
    if tight.height * tight.width > _MOST_EQUATION_ENTRIES:
        return
    movable, equations = factor.lower < factor.upper, tight.dense(tight.linear)
    for where, _ in factor.lists:
        movable[where] = False
    order, rank, following = draw.permutation(np.flatnonzero(movable)), 0, np.zeros((0, movable.sum()))
    if equations[:, order].any():
        weights = draw.uniform(1, 4, len(order)) * np.where(factor.integer[order], 1.0, 16.0)
        triangle, pivots = scipy.linalg.qr(equations[:, order] * weights, mode="r", pivoting=True)
        order, triangle = order[pivots], triangle / weights[pivots]
        rank = int((abs(np.diag(triangle)) > tolerances.INCIDENCE * abs(triangle[0, 0])).sum())
        following = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    for place in range(rank, len(order)):
        where, direction = np.append(order[:rank], order[place]), np.append(-following[:, place], 1.0)
        whole = np.round(direction)
        direction = np.where(abs(direction - whole) < tolerances.COPLANAR, whole, direction)
        yield where[direction != 0], direction[direction != 0]


class _Chains:
    """Points, with the activities of the rows and the entries of the cones, which a move updates in part."""

    def __init__(self, factor: Factor, points: Floats, draw: np.random.Generator) -> None:
        self.factor, self.points, self._draw, terms = factor, points, draw, factor.terms
        self._activity, self._most = factor.activity(points), factor.rhs + factor.room / 2
        # The kinks' columns follow the linear ones.
        self._rows = sp.hstack([terms.matrix(terms.linear), terms.matrix(terms.kink)], format="csc")
        self._cones = cones = stacked(factor.cones, terms.width)
        self._cone_columns, self._entries = cones.matrix.tocsc(), (cones.matrix @ points.T).T + cones.offset
        self._is_tail = np.isin(np.arange(len(cones.offset)), cones.heads, invert=True)
        self._squares = np.add.reduceat(self._entries**2 * self._is_tail, cones.heads, axis=1)

    def redraw_lists(self) -> None:
        for where, rows in self.factor.lists:
            self._mover(where)(np.arange(len(self.points)), self._draw.choice(rows, len(self.points)))

    def step(self, where: Indices, own: Floats) -> None:
        """Along the direction that has these entries at these coordinates."""
        factor, integer = self.factor, self.factor.integer[where]
        if not len(where) or (own[integer] % 1 != 0).any():
            return
        ends = (np.array([factor.lower[where], factor.upper[where]])[:, None] - self.points[:, where]) / own
        low, high = np.minimum(ends.min(axis=0).max(axis=1), 0), np.maximum(ends.max(axis=0).min(axis=1), 0)
        if is_whole := integer.any():
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        waiting, move = np.arange(len(self.points)), self._mover(where)
        for _ in range(_MOST_SHRINKINGS):
            drawn = self._draw.uniform(low[waiting], high[waiting])
            length = np.round(drawn) if is_whole else drawn
            failed = ~move(waiting, self.points[waiting[:, None], where] + length[:, None] * own)
            waiting, drawn = waiting[failed], drawn[failed]
            if not len(waiting):
                return
            low[waiting[drawn < 0]], high[waiting[drawn > 0]] = drawn[drawn < 0], drawn[drawn > 0]

    def _mover(self, where: Indices) -> Callable[[Indices, Floats], Mask]:
        """It gives these coordinates new values in the chains that then stay inside, and says which those are."""
        rows, slopes = _columns(self._rows, np.append(where, self.points.shape[1] + where))
        entries, weights = _columns(self._cone_columns, where)
        cones, firsts = np.unique(self._cones.owner[entries], return_index=True)
        centre, most, heads = self.factor.centre[where], self._most[rows], self._cones.heads[cones]
        is_tail = self._is_tail[entries]

        def move(chains: Indices, values: Floats) -> Mask:
            across = chains[:, None]
            before = self.points[across, where]
            change, bent = values - before, np.maximum(values - centre, 0) - np.maximum(before - centre, 0)
            activity = self._activity[across, rows] + (slopes @ np.concatenate([change, bent], axis=1).T).T
            inside = (activity <= most).all(axis=1)
            if len(cones):
                old, added = self._entries[across, entries], (weights @ change.T).T
                squares = self._squares[across, cones] + np.add.reduceat(added * (2 * old + added) * is_tail, firsts, 1)
                head = self._entries[across, heads] + np.add.reduceat(added * ~is_tail, firsts, 1)
                inside &= ((head >= 0) & (squares <= head**2)).all(axis=1)
                self._entries[across[inside], entries] = (old + added)[inside]
                self._squares[across[inside], cones] = squares[inside]
            self.points[across[inside], where], self._activity[across[inside], rows] = values[inside], activity[inside]
            return np.asarray(inside)

        return move


def _columns(matrix: sp.csc_array, where: Indices) -> tuple[Indices, Floats | sp.csr_array]:
    """The rows in which these columns have entries, and the columns on those rows."""
    column, entry = runs(matrix.indptr, where)
    rows, row = np.unique(matrix.indices[entry], return_inverse=True)
    if len(rows) * len(where) > _MOST_DENSE_ENTRIES:
        return rows, sp.csr_array((matrix.data[entry], (row, column)), (len(rows), len(where)))
    dense = np.zeros((len(rows), len(where)))
    dense[row, column] = matrix.data[entry]
    return rows, dense
