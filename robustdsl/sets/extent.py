"""Whether a declared factor has members, and their exact bounding box. Both are found in a frame that suits it."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.errors import NumericalTroubleError
from robustdsl.magnitudes import Data, fit, power_of_two
from robustdsl.programs.program import Program
from robustdsl.sets.cones import Axes
from robustdsl.sets.factor import Factor, PointList
from robustdsl.sets.frame import Frame
from robustdsl.sets.reach import is_told_in_full, reached_ends, roomiest_point, with_implied_box
from robustdsl.sets.terms import Terms

# A range that is this many times narrower than its frame was found with too few digits, and is found again.
_ZOOM = 1e3
# The ends of a round set are sought so often, until a member is within this share of the frame of each.
_MOST_ZOOMS, _END_ACCURACY = 4, 1e-6
# A declared range may be a stand-in for "no bound", so it says less about a parameter's size than a row does.
_WEIGHT_OF_A_RANGE = 0.1
# Up to so many coordinates, a program for each end is as quick as settling ends together.
_FEW_COORDINATES = 32
# The ends that need a program each, times its entries. LPs start from the last one's basis, and cone programs afresh.
# Either limit stands for ten minutes or more.
MOST_LINEAR_EFFORT, MOST_CONIC_EFFORT = 2e9, 2e8
# Directions are dense, so they are sought so many at a time.
_BATCH = 64


class ManyEndsError(Exception):
    """Too many ends of the box would take a program each."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count


def with_evident_box(factor: Factor, nominal: Floats, ellipsoids: Sequence[Axes]) -> Factor | None:
    """The factor, if it is plain to see that it has members and that they reach all ends of its box."""
    if factor.lists or (factor.lower > factor.upper).any() or len(ellipsoids) < len(factor.cones):
        return None
    if not reached_ends(factor, roomiest_point(factor, nominal, ellipsoids), ellipsoids).all():
        return None
    return _with_cutting_cones(_without_constants(factor))


def is_empty(factor: Factor) -> bool:
    """True only if it is so with the rows given the room of their rounding, and without presolve too."""
    if (factor.lower > factor.upper).any() or any(not len(listed.points) for listed in factor.lists):
        return True
    if factor.cones:
        return is_empty(_polytope_around(factor)) or depth_of(factor) < -tolerances.INCIDENCE
    if not len(factor.rhs) and len(factor.lists) < 2 and all(_in_box(factor, *own).any() for own in factor.lists):
        return False
    if _is_one_list(factor) and len(factor.rhs):
        where, points = factor.lists[0]
        ordered = points[_in_box(factor, where, points)][:, np.argsort(where)]
        if (factor.activity(ordered) <= factor.rhs + factor.rounding).all(axis=1).any():
            return False
    normal, program = factor.restated(_rough_frame(factor)), Program()
    replace(normal, rhs=normal.rhs + normal.rounding).add_to(program)
    return program.is_infeasible()


def depth_of(factor: Factor) -> float:
    """By what share of their size some point of the rows clears all cones. It is 1 if an end is open."""
    boxed = _with_rough_box(factor)
    if np.isinf(boxed.upper - boxed.lower).any():
        return 1.0
    normal = boxed.restated(Frame.around(boxed.lower, boxed.upper, boxed.integer))
    return normal.round_set.depth if normal.cones else 1.0


def with_exact_box(factor: Factor, ellipsoids: Sequence[Axes] = ()) -> Factor:
    """A parameter that the rows pin down then stands in none of them. An end that is open stays infinite."""
    if factor.cones:
        return _with_round_box(_with_rough_box(factor), ellipsoids)
    if _is_one_list(factor):
        return _without_constants(_with_members_alone(factor))
    frame = _rough_frame(factor)
    found = _boxed(factor, frame)
    width = found.upper - found.lower
    if np.isinf(width).any():
        return found
    if ((width > 0) & (width * _ZOOM < frame.unit) | (width > frame.unit * _ZOOM) & ~factor.integer).any():
        closer = Frame.around(found.lower, found.upper, factor.integer)
        found = _boxed(factor, Frame(closer.origin, np.where(width > 0, closer.unit, frame.unit)))
    return _without_constants(_with_lists_in_box(found))


def _is_one_list(factor: Factor) -> bool:
    return len(factor.lists) == 1 and len(factor.lists[0].coordinates) == len(factor.lower)


def _in_box(factor: Factor, where: Indices, points: Floats) -> Mask:
    return np.asarray(((factor.lower[where] <= points) & (points <= factor.upper[where])).all(axis=1))


def _polytope_around(factor: Factor) -> Factor:
    """An ellipsoid is in the box already. Any other cone gives way to rows that it implies."""
    implied = [cone.rows() for cone in factor.cones if cone.axes is None]
    terms = Terms.stack([factor.terms, *(Terms.of_sparse(linear) for linear, _ in implied)], len(factor.lower))
    return replace(factor, terms=terms, rhs=np.concatenate([factor.rhs, *(rhs for _, rhs in implied)]), cones=[])


# A factor is asked whether it is empty, for its depth, and then for its box.
@lru_cache(maxsize=1)
def _with_rough_box(factor: Factor) -> Factor:
    boxed = factor
    # The first box may show a cone's size, and the rows that it implies are then closer.
    for _ in range(2):
        around = _polytope_around(boxed)
        around = with_exact_box(around) if len(around.rhs) else around
        before, cones = boxed.cones, [cone.balanced(around.lower, around.upper) for cone in boxed.cones]
        boxed = replace(boxed, lower=around.lower, upper=around.upper, cones=cones)
        if all(map(operator.is_, before, cones)):
            break
    return boxed if np.isinf(boxed.upper - boxed.lower).any() else _without_constants(boxed)


def _with_round_box(factor: Factor, ellipsoids: Sequence[Axes]) -> Factor:
    if np.isinf(factor.upper - factor.lower).any() or not factor.cones:
        return factor
    for _ in range(_MOST_ZOOMS):
        factor, is_exact = _with_closer_box(factor, ellipsoids)
        if is_exact:
            break
    else:
        raise NumericalTroubleError("the ends of a round set were not found")
    return _with_cutting_cones(factor)


def _with_cutting_cones(factor: Factor) -> Factor:
    """An exact box says all that a cone on one coordinate does."""
    return replace(factor, cones=[cone for cone in factor.cones if len(cone.coordinates) > 1])


def _with_closer_box(factor: Factor, ellipsoids: Sequence[Axes]) -> tuple[Factor, bool]:
    """And whether members reach all its ends, so that a row in one parameter may be dualized on it."""
    frame, count = Frame.around(factor.lower, factor.upper, factor.integer), len(factor.lower)
    normal, start = factor.restated(frame), roomiest_point(factor, (factor.lower + factor.upper) / 2, ellipsoids)
    sides, places = np.nonzero(~reached_ends(factor, start, ellipsoids))
    if len(places) * (count + len(factor.terms) + sum(cone.matrix.nnz for cone in factor.cones)) > MOST_CONIC_EFFORT:
        raise ManyEndsError(len(places))
    found, misses = np.array(normal.box), [0.0]
    for first in range(0, len(places), _BATCH):
        side, place = sides[first : first + _BATCH], places[first : first + _BATCH]
        axes = (2.0 * side[:, None] - 1) * (place[:, None] == np.arange(count))
        points, reach = normal.round_set.support(axes)
        points, found[side, place] = points[:, :count], (2 * side - 1) * reach
        misses += [abs(reach - (axes * points).sum(axis=1)).max(), *(c.excess(points).max() for c in normal.cones)]
    width = found[1] - found[0]
    is_flat = width <= 2 * tolerances.CONIC_FEASIBILITY
    is_exact = np.max(misses) <= _END_ACCURACY and (is_flat | (_ZOOM * width >= normal.upper - normal.lower)).all()
    stays = abs(found - [normal.lower, normal.upper]) <= tolerances.CONIC_FEASIBILITY
    lower, upper = np.where(stays, [factor.lower, factor.upper], frame.values(found))
    cones = [cone.balanced(lower, upper) for cone in factor.cones]
    return replace(factor, lower=lower, upper=upper, cones=cones), bool(is_exact)


def _with_lists_in_box(factor: Factor) -> Factor:
    """The rows that keep other points out may be dropped, once the box does so."""
    lists = []
    for where, points in factor.lists:
        inside = np.clip(points, factor.lower[where], factor.upper[where])
        near = tolerances.MEMBERSHIP * np.ptp(points, axis=0) + tolerances.CANCELLATION * abs(points)
        lists.append(PointList(where, inside[(abs(points - inside) <= near).all(axis=1)]))
    return replace(factor, lists=lists)


def _with_members_alone(factor: Factor) -> Factor:
    where, points = factor.lists[0]
    ordered = points[:, np.argsort(where)]
    members = ordered[(factor.activity(ordered) <= factor.rhs + factor.room).all(axis=1)]
    if not len(members):
        # Only the solver's tolerance admitted one.
        members = ordered[[(factor.activity(ordered) - factor.rhs).max(axis=1).argmin()]]
    listed = PointList(np.arange(len(where)), members)
    return replace(factor, lower=members.min(axis=0), upper=members.max(axis=0), lists=[listed])


# A factor is asked whether it is empty, and then for its box.
@lru_cache(maxsize=1)
def _rough_frame(factor: Factor) -> Frame:
    """Units in which the rows' entries and sides are near 1, though no wider than a declared range."""
    count, width = len(factor.lower), factor.upper - factor.lower
    nearest = np.clip(0.0, factor.lower, factor.upper)
    spare = abs(factor.rhs - factor.activity(nearest))
    spare[spare <= tolerances.CANCELLATION * factor.terms.spread(abs(nearest))] = 0.0
    moving = factor.terms.only(width[factor.terms.coordinate] > 0)
    rows, places = moving.row, moving.coordinate
    anchors = Data.join(
        Data.of(count + np.arange(len(spare)), spare),
        Data.of(np.arange(count), width, np.where(factor.discrete, 1.0, _WEIGHT_OF_A_RANGE)),
    )
    ratios = Data.of(np.arange(len(rows)), moving.size)
    size = 2.0 ** fit(count + len(spare), count + rows, places, ratios, anchors).exponent[:count]
    size = np.where(np.isinf(width), size, np.clip(size, width / tolerances.WIDEST_RATIO, width))
    # Beside its own rounding a range is never seen, so it is no use to look closer.
    size = np.maximum(size, tolerances.NARROWEST_RANGE * abs(nearest))
    unit = np.where(factor.integer, 1.0, power_of_two(np.where(size > 0, size, 1.0)))
    return Frame(np.where(width > 0, np.trunc(nearest / unit) * unit, nearest), unit)


def _boxed(factor: Factor, frame: Frame) -> Factor:
    normal, program = factor.restated(frame), Program()
    columns = normal.add_to(program)
    if normal.relaxation_is_hull:
        program.set_integer(columns, False)
    if program.finish().values is None:
        # Rounding has left a flat set without a member.
        factor = replace(factor, rhs=factor.rhs + factor.rounding)
        columns = factor.restated(frame).add_to(program := Program())
    (lower, upper), settled = _ends_together(normal, program, columns)
    if (left := int((~settled).sum())) * program.entries > MOST_LINEAR_EFFORT:
        raise ManyEndsError(left)
    for sign, ends, reached in ((1.0, lower, settled[0]), (-1.0, upper, settled[1])):
        for k in range(len(ends)):
            if reached[k]:
                continue
            program.set_costs(sign * (np.arange(len(ends)) == k))
            values = program.finish().values
            if values is not None:
                point = normal.snap(values[columns])
                ends[k] = point[k]
                reached |= point == ends
    noise = tolerances.CANCELLATION + 4 * tolerances.RESOLUTION * abs(frame.inverse.origin).max()
    flat = (upper - lower <= noise) & (upper - lower < normal.upper - normal.lower)
    # A declared bound keeps its digits, though it lay outside the frame.
    lower, upper = (
        np.where(found == declared, own, frame.values(found))
        for found, declared, own in ((lower, normal.lower, factor.lower), (upper, normal.upper, factor.upper))
    )
    pinned = np.where(upper == factor.upper, upper, lower)
    return replace(factor, lower=np.where(flat, pinned, lower), upper=np.where(flat, pinned, upper))


def _ends_together(factor: Factor, program: Program, columns: Indices) -> tuple[Floats, Mask]:
    """A box that holds the factor, and which of its ends are exact. The program states the factor."""
    if len(columns) <= _FEW_COORDINATES or (values := program.finish().values) is None:
        return np.array(factor.box), np.zeros((2, len(columns)), dtype=bool)
    implied = with_implied_box(factor)
    box = np.array(implied.box)
    if factor.terms.is_one_sum and factor.relaxation_is_hull and is_told_in_full(factor):
        # One sum takes every value between its least and its greatest, so its rows imply the exact box.
        return box, np.ones(box.shape, dtype=bool)
    settled = reached_ends(implied, roomiest_point(implied, factor.snap(values[columns])))
    for side, sign in enumerate((1.0, -1.0)):
        # All open ends are pushed at once, for as long as that beats a program for each.
        while (wanted := ~settled[side] & np.isfinite(box[side])).any():
            program.set_costs(sign * wanted)
            if (values := program.finish().values) is None:
                break
            point = factor.snap(values[columns])
            settled |= (abs(point - box) <= tolerances.MEMBERSHIP) | reached_ends(implied, point)
            if (settled[side] & wanted).sum() < 2:
                break
    return np.where(settled, box, factor.box), settled


def _without_constants(factor: Factor) -> Factor:
    """For a box that the rows cannot narrow. It says all that a row on one parameter does."""
    moving = factor.lower < factor.upper
    terms, constants = (factor.terms.only(part[factor.terms.coordinate]) for part in (moving, ~moving))
    rhs, kept = (
        factor.rhs - constants.sums(constants.at(factor.lower, factor.centre)),
        np.flatnonzero(np.diff(terms.starts) > 1),
    )
    cones = [cone.holding(~moving, factor.lower) for cone in factor.cones]
    cones = [cone for cone in cones if not cone.holds_on(factor.lower, factor.upper)]
    return replace(factor, terms=terms.take(kept), rhs=rhs[kept], cones=cones)
