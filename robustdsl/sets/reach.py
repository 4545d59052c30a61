"""How far all coordinates of a factor reach, told at once and without a program.

The rows imply a box that holds the set, and members show that its ends are reached. Where the two meet, the end is
exact. That settles a budget, a ball or a chain of rows in time that is linear in their terms.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.clock import Clock
from robustdsl.sets.cones import Axes, stacked
from robustdsl.sets.factor import Factor
from robustdsl.sets.grouping import runs
from robustdsl.sets.roots import multiplied
from robustdsl.sets.terms import Terms

# Bounds that narrow each other may converge slowly. They stop once they have read the rows so many times over.
_MOST_READINGS = 300


def with_implied_box(factor: Factor) -> Factor:
    """Narrowed by each row on the box of its other coordinates, again and again. For a factor in a frame."""
    terms, box = factor.terms, np.array([factor.lower, factor.upper])
    order = np.argsort(terms.coordinate, kind="stable")
    starts = np.searchsorted(terms.coordinate[order], np.arange(terms.width + 1))
    rows, reads_left, clock = np.arange(terms.height), _MOST_READINGS * len(terms), Clock.ambient()
    while len(rows) and reads_left > 0:
        clock.check()
        own = terms.take(rows)
        before, (low, high) = box[:, own.coordinate], _ends_by_term(own, factor.rhs[rows], factor.centre, box)
        whole = factor.integer[own.coordinate]
        low = np.where(whole, np.ceil(low - tolerances.INCIDENCE), low)
        high = np.where(whole, np.floor(high + tolerances.INCIDENCE), high)
        rises, falls = low > before[0] + tolerances.LAST_DIGITS, high < before[1] - tolerances.LAST_DIGITS
        np.maximum.at(box[0], own.coordinate[rises], np.minimum(low, before[1])[rises])
        np.minimum.at(box[1], own.coordinate[falls], np.maximum(high, box[0, own.coordinate])[falls])
        rows = np.unique(terms.row[order[runs(starts, np.unique(own.coordinate[rises | falls]))[1]]])
        reads_left -= len(own)
    return replace(factor, lower=box[0], upper=box[1])


def is_told_in_full(factor: Factor) -> bool:
    """Whether no bound is so far that `with_implied_box` must pass over a term."""
    far = abs(np.nan_to_num(factor.box, posinf=0.0, neginf=0.0)).max(axis=0)
    noise = tolerances.RESOLUTION * factor.terms.spread(far)[factor.terms.row]
    return bool((noise < tolerances.MEMBERSHIP * abs(factor.terms.linear)).all())


def _ends_by_term(terms: Terms, rhs: Floats, centre: Floats, box: Floats) -> tuple[Floats, Floats]:
    """Where each term's coordinate can be while the rest of its row is least."""
    (lower, upper), centre = box[:, terms.coordinate], np.where(terms.kink != 0, centre[terms.coordinate], 0.0)
    left, right = terms.linear, terms.linear + terms.kink
    best = np.where(left > 0, lower, np.where(right < 0, upper, np.clip(centre, lower, upper)))
    is_open, best = np.isinf(best), np.nan_to_num(best, posinf=0.0, neginf=0.0)
    least: Floats = np.where(is_open, 0.0, left * best + terms.kink * np.maximum(best - centre, 0))
    allowed = (rhs - terms.sums(least))[terms.row] + least
    # A far bound elsewhere in the row leaves too few digits to go by.
    noise = tolerances.RESOLUTION * terms.sums(abs(least))[terms.row]
    says = terms.sums(is_open)[terms.row] == is_open
    # The term is the greater of two lines, and each must stay within what is allowed.
    slopes, sides = np.array([left, right]), np.array([allowed, allowed + terms.kink * centre])
    says = says & (noise < tolerances.MEMBERSHIP * abs(slopes))
    ends = np.divide(sides, slopes, out=np.zeros(slopes.shape), where=says)
    low, high = np.where(says & (slopes < 0), ends, -np.inf), np.where(says & (slopes > 0), ends, np.inf)
    return low.max(axis=0), high.min(axis=0)


def roomiest_point(factor: Factor, otherwise: Floats, ellipsoids: Sequence[Axes] = ()) -> Floats:
    """With each coordinate where it leaves the others most room, if its terms agree on that. It may be no member."""
    terms = factor.terms
    rises, falls = terms.holding(terms.linear + terms.kink > 0), terms.holding(terms.linear < 0)
    point = np.where(rises == falls, np.where(terms.bent, factor.centre, otherwise), np.where(rises, *factor.box))
    for ellipsoid in ellipsoids:
        point[ellipsoid.coordinates] = ellipsoid.centre
    point = np.clip(np.where(np.isfinite(point), point, np.nan_to_num(otherwise)), *factor.box)
    point = np.where(factor.integer, np.round(point), point)
    for where, _ in factor.lists:
        point[where] = otherwise[where]
    return point


def reached_ends(factor: Factor, start: Floats, ellipsoids: Sequence[Axes] = ()) -> Mask:
    """The lower and the upper ends of the box that one straight move from `start` reaches within the set.

    A coordinate moves alone, or in an ellipsoid the shortest way, which takes along those that are correlated with it.
    If `start` is no member, or on a cone's surface, it shows nothing.
    """
    terms, ways = factor.terms, np.array(factor.box) - start
    slack = factor.rhs - factor.activity(start)
    rounding = tolerances.RESOLUTION * (terms.spread(abs(start)) + abs(factor.rhs))
    if not (slack >= -rounding).all() or not all(_is_well_inside(c.matrix @ start + c.offset) for c in factor.cones):
        return np.zeros(ways.shape, dtype=bool)
    slack, reached = slack + rounding, np.isfinite(ways)
    for where, _ in factor.lists:
        reached[:, where] = ways[:, where] == 0
    paths = _paths(len(start), ellipsoids) if factor.cones else None
    for side, way in enumerate(np.where(reached, ways, 0.0)):
        if paths is None:
            change = terms.at(start + way, factor.centre) - terms.at(start, factor.centre)
            reached[side] &= ~terms.holding(change - tolerances.MEMBERSHIP * abs(change) > slack[terms.row])
        else:
            reached[side] &= _stay_inside(factor, start, slack, sp.csr_array(sp.diags_array(way) @ paths))
    return reached


def _is_well_inside(entries: Floats) -> bool:
    return bool(np.linalg.norm(entries[1:]) < entries[0] * (1 - tolerances.REDUNDANCY_ROOM))


def _paths(count: int, ellipsoids: Sequence[Axes]) -> sp.csr_array:
    """Row k moves coordinate k by 1. In an ellipsoid it is row k of the covariance, over the variance."""
    alone, parts = np.ones(count, dtype=bool), []
    for where, _, matrix in ellipsoids:
        covariance = multiplied(matrix, matrix.T.tocsr()).tocoo()
        variance, fresh = covariance.diagonal(), alone[where[covariance.row]]
        row, column = covariance.row[fresh], covariance.col[fresh]
        parts.append((where[row], where[column], covariance.data[fresh] / variance[row]))
        alone[where[row]] = False
    parts.append((np.flatnonzero(alone), np.flatnonzero(alone), np.ones(alone.sum())))
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((value, (row, column)), (count, count))


def _stay_inside(factor: Factor, start: Floats, slack: Floats, moves: sp.csr_array) -> Mask:
    """Whether `start` plus each row of `moves` is a member, but for a rounding of the move."""
    Clock.ambient().check()
    terms, count, k = factor.terms, moves.shape[0], moves.indices
    owner, ends = np.repeat(np.arange(count), np.diff(moves.indptr)), start[k] + moves.data
    near = tolerances.MEMBERSHIP * abs(moves.data) + tolerances.RESOLUTION * abs(ends)
    stays = np.bincount(owner[(ends < factor.lower[k] - near) | (ends > factor.upper[k] + near)], minlength=count) == 0
    if len(terms):
        bends = np.maximum(ends - factor.centre[k], 0) - np.maximum(start - factor.centre, 0)[k]
        parts = (moves.data, terms.linear), (bends, terms.kink), (-near, abs(terms.linear) + terms.kink)
        linear, bent, allowance = (
            multiplied(sp.csr_array((values, k, moves.indptr), moves.shape), terms.matrix(weights).T.tocsr())
            for values, weights in parts
        )
        change = (linear + bent + allowance).tocoo()
        stays[change.row[change.data > slack[change.col]]] = False
    cones = stacked(factor.cones, count)
    entries, change = cones.matrix @ start + cones.offset, multiplied(moves, cones.matrix.T.tocsr()).tocoo()
    pairs, pair = np.unique(
        change.row.astype(np.intp) * len(cones.sizes) + cones.owner[change.col], return_inverse=True
    )
    (move, cone), is_head = np.divmod(pairs, len(cones.sizes)), change.col == cones.heads[cones.owner[change.col]]
    head = entries[cones.heads][cone] + np.bincount(pair, change.data * is_head)
    growth = np.bincount(pair, change.data * (2 * entries[change.col] + change.data) * ~is_head)
    length = np.sqrt(np.maximum(cones.lengths(entries)[cone] ** 2 + growth, 0))
    stays[move[length > head * (1 + tolerances.MEMBERSHIP)]] = False
    return stays
