"""A factor as a union of polytopes, one for each value of its discrete parameters.

A vertex of a box cut by m rows has at most m coordinates off their knots (the bounds, and the centre of a
budget), and as many tight rows determine those. So the search fixes one coordinate after another, at a knot
or loose between two, drops what no completion could make feasible, and solves for the loose ones.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise, product
from math import comb

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.sets.factor import Factor
from robustdsl.sets.polytope import Polytope
from robustdsl.sets.terms import Terms

_MOST_SLICES = 2_000
_MOST_SYSTEMS = 20_000
_MOST_ENTRIES = 40_000_000
# The search holds the rows as a dense matrix, of at most so many entries.
_MOST_ROW_ENTRIES = 1_000_000
# A budget on n parameters has 2^n facets.
_MOST_KINKS_LISTED = 8


class _TooManyError(Exception):
    pass


def pieces_of(factor: Factor, limit: int) -> list[Polytope] | None:
    """Polytopes whose union is the factor, or None if they have more than `limit` points."""
    if factor.cones:
        return None
    if factor.pieces is None and limit > factor.exceeds:
        try:
            factor.pieces = _enumerate(factor, limit)
        except _TooManyError:
            factor.exceeds = limit
    if factor.pieces is None or sum(len(piece.points) for piece in factor.pieces) > limit:
        return None
    return factor.pieces


def hull_points(factor: Factor, limit: int) -> Floats | None:
    """Members whose convex hull is that of the factor."""
    pieces = pieces_of(factor, limit)
    return None if pieces is None else np.vstack([piece.points for piece in pieces])


def _enumerate(factor: Factor, limit: int) -> list[Polytope]:
    if len(factor.rhs) * len(factor.lower) > _MOST_ROW_ENTRIES:
        raise _TooManyError
    assignments = _assignments(factor, limit)
    if factor.discrete.all():
        for step in factor.steps:
            reached = assignments[:, step.source] >= step.breakpoint
            assignments = assignments[assignments[:, step.indicator] == reached]
        return [Polytope(assignments, scattered=True)]
    if len(assignments) > _MOST_SLICES:
        raise _TooManyError
    pieces, left = [], limit
    for assignment in assignments:
        piece = _slice(factor, assignment, left)
        if piece is not None and _occurs(factor, piece):
            pieces.append(piece)
            left -= len(piece.points)
    return pieces


def _occurs(factor: Factor, piece: Polytope) -> bool:
    """An indicator at 0 means strictly below its breakpoint, which the closed rows cannot say."""
    least, width = piece.points.min(axis=0), factor.upper - factor.lower
    return all(
        least[step.indicator] == 1 or least[step.source] < step.breakpoint - tolerances.ROUNDING * width[step.source]
        for step in factor.steps
    )


def _terms(factor: Factor, values: Floats) -> Floats:
    """Each coordinate's part in each row, at one point."""
    return factor.linear * values + factor.kink * np.maximum(values - factor.centre, 0)


def _least_terms(factor: Factor) -> Floats:
    knots = (factor.lower, np.clip(factor.centre, factor.lower, factor.upper), factor.upper)
    return np.minimum.reduce([_terms(factor, knot) for knot in knots])


def _assignments(factor: Factor, limit: int) -> Floats:
    """The values of the discrete coordinates that the rows may allow; NaN elsewhere."""
    found = np.full((1, len(factor.lower)), np.nan)
    least, room = _least_terms(factor), factor.room
    for where, options in _discrete_options(factor, limit):
        if len(found) * len(options) * len(factor.lower) > _MOST_ENTRIES:
            raise _TooManyError
        found, offered = np.repeat(found, len(options), axis=0), np.tile(options, (len(found), 1))
        earlier = found[:, where]
        agrees = (np.isnan(earlier) | (abs(earlier - offered) <= factor.near[where])).all(axis=1)
        found[:, where] = offered
        unset = np.isnan(found[0])
        known = np.where(unset, 0.0, found)
        activity = known @ factor.linear.T + np.where(unset, 0, np.maximum(known - factor.centre, 0)) @ factor.kink.T
        found = found[agrees & (activity + least[:, unset].sum(axis=1) <= factor.rhs + room).all(axis=1)]
        if len(found) > limit:
            raise _TooManyError
        if not len(found):
            break
    return found


def _discrete_options(factor: Factor, limit: int) -> Iterator[tuple[Indices, Floats]]:
    remaining = factor.discrete.copy()
    for where, points in factor.lists:
        remaining[where] = False
        yield where, points
    for k in np.flatnonzero(remaining):
        if factor.upper[k] - factor.lower[k] > limit:
            raise _TooManyError
        count = round(factor.upper[k] - factor.lower[k]) + 1
        yield np.array([k]), factor.lower[k] + np.arange(count)[:, None]


def _slice(factor: Factor, assignment: Floats, limit: int) -> Polytope | None:
    fixed = ~np.isnan(assignment)
    lower, upper = np.where(fixed, assignment, factor.lower), np.where(fixed, assignment, factor.upper)
    rhs = factor.rhs - _terms(factor, lower)[:, fixed].sum(axis=1)
    linear, kink = factor.linear * ~fixed, factor.kink * ~fixed
    single = ((linear != 0).sum(axis=1) == 1) & ~kink.any(axis=1)
    for row, k in zip(*np.nonzero(linear * single[:, None]), strict=True):
        end = rhs[row] / linear[row, k]
        lower[k], upper[k] = (lower[k], min(upper[k], end)) if linear[row, k] > 0 else (max(lower[k], end), upper[k])
    if (lower > upper + factor.near).any():
        return None
    part = replace(factor, lower=lower, upper=np.maximum(lower, upper), terms=Terms.of(linear, kink), rhs=rhs)
    greatest = np.maximum(_terms(part, lower), _terms(part, upper)).sum(axis=1)
    cutting = ~single & (greatest > rhs + factor.room)
    part = replace(part, terms=Terms.of(linear[cutting], kink[cutting]), rhs=rhs[cutting])
    points = _vertices(part, factor.room[cutting], limit)
    return Polytope(points, *_facets(part)) if len(points) else None


def _facets(part: Factor) -> tuple[Floats | None, Floats | None]:
    if ((part.kink != 0).sum(axis=1) > _MOST_KINKS_LISTED).any():
        return None, None
    normals, offsets = [np.zeros((0, len(part.lower)))], [np.zeros(0)]
    for linear, kink, rhs in zip(part.linear, part.kink, part.rhs, strict=True):
        bends = np.array(list(product(*((0.0, slope) if slope else (0.0,) for slope in kink))))
        normals.append(linear + bends)
        offsets.append(rhs + bends @ part.centre)
    return np.vstack(normals), np.concatenate(offsets)


def _vertices(part: Factor, room: Floats, limit: int) -> Floats:
    start, end = _placements(part, room, limit)
    loose = end > start
    found = [start[~loose.any(axis=1)]]
    rest = loose.any(axis=1)
    start, end, loose = start[rest], end[rest], loose[rest]
    patterns = np.where(loose, 1 + (start >= part.centre), 0).astype(np.int8)
    groups: dict[bytes, list[int]] = {}
    for number, pattern in enumerate(patterns):
        groups.setdefault(pattern.tobytes(), []).append(number)
    if sum(comb(len(part.rhs), int(loose[members[0]].sum())) for members in groups.values()) > _MOST_SYSTEMS:
        raise _TooManyError
    for members in groups.values():
        found.extend(_completions(part, start[members], end[members], room))
    points = np.vstack(found)
    if len(points) > limit:
        raise _TooManyError
    return np.unique(points, axis=0) if len(found) > 1 else points


def _placements(part: Factor, room: Floats, limit: int) -> tuple[Floats, Floats]:
    """Boxes [start, end], flat in every coordinate that sits at a knot, among which are all vertices."""
    least = _least_terms(part)
    spare = (part.rhs + room - least.sum(axis=1))[None, :]
    most_loose = np.linalg.matrix_rank(np.vstack([part.linear, part.kink])) if len(part.rhs) else 0
    most_loose = min(most_loose, len(part.rhs))
    loose, trail = np.zeros(1, dtype=int), []
    for k in range(len(part.lower)):
        options, needs = _options(part, k, room)
        if len(spare) * len(options) * max(len(part.rhs), len(part.lower)) > _MOST_ENTRIES:
            raise _TooManyError
        left = spare[:, None, :] - (needs - least[:, k])
        counts = loose[:, None] + (options[:, 1] > options[:, 0])
        parent, option = np.nonzero((left >= 0).all(axis=2) & (counts <= most_loose))
        # Many placements hold no vertex, hence the allowance.
        if len(parent) > 8 * limit:
            raise _TooManyError
        spare, loose = left[parent, option], counts[parent, option]
        trail.append((parent, options[option]))
    boxes, rows = np.empty((len(spare), len(part.lower), 2)), np.arange(len(spare))
    for k, (parent, chosen) in reversed(list(enumerate(trail))):
        boxes[:, k], rows = chosen[rows], parent[rows]
    return boxes[:, :, 0], boxes[:, :, 1]


def _options(part: Factor, k: int, room: Floats) -> tuple[Floats, Floats]:
    """The knots and open segments of one coordinate, and the least that each adds to each row."""
    knots = {part.lower[k], part.upper[k]}
    if part.kink[:, k].any() and part.lower[k] < part.centre[k] < part.upper[k]:
        knots.add(part.centre[k])
    segments = list(pairwise(sorted(knots))) if part.linear[:, k].any() or part.kink[:, k].any() else []
    options = np.array([(knot, knot) for knot in sorted(knots)] + segments)
    ends = options[:, :, None]
    terms = part.linear[:, k] * ends + part.kink[:, k] * np.maximum(ends - part.centre[k], 0)
    # Strictly inside a segment, a row that slopes needs more than at the segment's end.
    return options, terms.min(axis=1) + 2 * room * (terms[:, 0] != terms[:, 1])


def _completions(part: Factor, start: Floats, end: Floats, room: Floats) -> Iterator[Floats]:
    loose = np.flatnonzero(end[0] > start[0])
    slopes = (part.linear + part.kink * (start[0] >= part.centre))[:, loose]
    spare, length = part.rhs - part.activity(start), (end - start)[:, loose]
    for tight in map(list, combinations(np.flatnonzero(slopes.any(axis=1)), len(loose))):
        if np.linalg.matrix_rank(slopes[tight]) < len(loose):
            continue
        move = np.linalg.solve(slopes[tight], spare[:, tight].T).T
        fits = ((move > 0) & (move < length)).all(axis=1) & (move @ slopes.T <= spare + room).all(axis=1)
        points = start[fits]
        points[:, loose] += move[fits]
        yield points
