"""Whether a declared factor has members, and their exact bounding box. Both are found in a frame that suits it."""

import operator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from robustdsl import tolerances
from robustdsl.errors import NumericalTroubleError
from robustdsl.magnitudes import Data, fit, power_of_two
from robustdsl.programs.program import Program
from robustdsl.sets.factor import Factor, PointList
from robustdsl.sets.frame import Frame

# A range that is this many times narrower than its frame was found with too few digits, and is found again.
_ZOOM = 1e3
# The ends of a round set are sought so often, until a member is within this share of the frame of each.
_MOST_ZOOMS, _END_ACCURACY = 4, 1e-6
# A declared range may be a stand-in for "no bound", so it says less about a parameter's size than a row does.
_WEIGHT_OF_A_RANGE = 0.1


def is_empty(factor: Factor) -> bool:
    """True only if it is so with the rows given the room of their rounding, and without presolve too."""
    if (factor.lower > factor.upper).any() or any(not len(listed.points) for listed in factor.lists):
        return True
    if factor.cones:
        return is_empty(_polytope_around(factor)) or depth_of(factor) < -tolerances.INCIDENCE
    if not len(factor.rhs) and not factor.lists:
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


def with_exact_box(factor: Factor) -> Factor:
    """A parameter that the rows pin down then stands in none of them. An end that is open stays infinite."""
    if factor.cones:
        return _with_round_box(_with_rough_box(factor))
    if len(factor.lists) == 1 and len(factor.lists[0].coordinates) == len(factor.lower):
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


def _polytope_around(factor: Factor) -> Factor:
    """An ellipsoid is in the box already. Any other cone gives way to rows that it implies."""
    implied = [cone.rows() for cone in factor.cones if cone.as_ellipsoid() is None]
    linear, rhs = zip((factor.linear, factor.rhs), *implied, strict=True)
    kink = np.pad(factor.kink, ((0, sum(map(len, rhs[1:]))), (0, 0)))
    return replace(factor, linear=np.vstack(linear), kink=kink, rhs=np.concatenate(rhs), cones=[])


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


def _with_round_box(factor: Factor) -> Factor:
    if np.isinf(factor.upper - factor.lower).any() or not factor.cones:
        return factor
    for _ in range(_MOST_ZOOMS):
        factor, is_exact = _with_closer_box(factor)
        if is_exact:
            break
    else:
        raise NumericalTroubleError("the ends of a round set were not found")
    cutting = [cone for cone in factor.cones if cone.matrix.any(axis=0).sum() > 1]
    return replace(factor, cones=cutting)


def _with_closer_box(factor: Factor) -> tuple[Factor, bool]:
    """And whether members reach all its ends, so that a row in one parameter may be dualized on it."""
    frame = Frame.around(factor.lower, factor.upper, factor.integer)
    normal, axes = factor.restated(frame), np.vstack([-np.eye(len(factor.lower)), np.eye(len(factor.lower))])
    points, reach = normal.round_set.support(axes)
    points, found = points[:, : len(factor.lower)], reach.reshape(2, -1) * [[-1], [1]]
    misses = [abs(reach - (axes * points).sum(axis=1)), *(cone.excess(points) for cone in normal.cones)]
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
    spare[spare <= tolerances.CANCELLATION * (abs(factor.linear) + factor.kink) @ abs(nearest)] = 0.0
    entries = np.maximum(abs(factor.linear), factor.kink) * (width > 0)
    rows, places = np.nonzero(entries)
    anchors = Data.join(
        Data.of(count + np.arange(len(spare)), spare),
        Data.of(np.arange(count), width, np.where(factor.discrete, 1.0, _WEIGHT_OF_A_RANGE)),
    )
    ratios = Data.of(np.arange(len(rows)), entries[rows, places])
    size = 2.0 ** fit(count + len(spare), count + rows, places, ratios, anchors).exponent[:count]
    size = np.where(np.isinf(width), size, np.clip(size, width / tolerances.WIDEST_RATIO, width))
    # Beside its own rounding a range is never seen, so it is no use to look closer.
    size = np.maximum(size, tolerances.NARROWEST_RANGE * abs(nearest))
    unit = np.where(factor.integer, 1.0, power_of_two(np.where(size > 0, size, 1.0)))
    return Frame(np.where(width > 0, np.trunc(nearest / unit) * unit, nearest), unit)


def _boxed(factor: Factor, frame: Frame) -> Factor:
    normal, program = factor.restated(frame), Program()
    lower, upper = normal.lower.copy(), normal.upper.copy()
    columns = normal.add_to(program)
    if normal.relaxation_is_hull:
        program.set_integer(columns, False)
    if program.finish().values is None:
        # Rounding has left a flat set without a member.
        factor = replace(factor, rhs=factor.rhs + factor.rounding)
        columns = factor.restated(frame).add_to(program := Program())
    for sign, ends in ((1.0, lower), (-1.0, upper)):
        reached = np.zeros(len(ends), dtype=bool)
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


def _without_constants(factor: Factor) -> Factor:
    """For a box that the rows cannot narrow. It says all that a row on one parameter does."""
    moving = factor.lower < factor.upper
    constants = replace(factor, linear=factor.linear * ~moving, kink=factor.kink * ~moving)
    linear, kink, rhs = factor.linear * moving, factor.kink * moving, factor.rhs - constants.activity(factor.lower)
    kept = ((linear != 0) | (kink != 0)).sum(axis=1) > 1
    cones = [cone.holding(~moving, factor.lower) for cone in factor.cones]
    cones = [cone for cone in cones if not cone.holds_on(factor.lower, factor.upper)]
    return replace(factor, linear=linear[kept], kink=kink[kept], rhs=rhs[kept], cones=cones)
