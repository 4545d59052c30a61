"""Members that stand for ordinary days. Nothing is ever proved by them.

Each sample is a Markov chain of its own, whose steps keep the uniform distribution: along a line to a random point of
the chord, which is found by shrinking (Neal 2003), or to a random row of a list.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.sets.factor import Factor
from robustdsl.sets.uncertainty import Uncertainty

# A sweep spreads a budget over twice the parameters, so this is ample for a thousand of them.
_SWEEPS = 20
# The extreme members that the chains start from, and how many of them a sweep moves towards.
_CORNERS, _SLANTED_STEPS = 48, 12
# Each halves the interval.
_MOST_SHRINKINGS = 16


def sample(uncertainty: Uncertainty, count: int, draw: np.random.Generator) -> Floats:
    """A member in each row. The indicators of breakpoints are NaN."""
    points = np.full((count, len(uncertainty)), np.nan)
    for factor in map(_without_steps, uncertainty.factors):
        points[:, factor.parameters] = _members(factor, count, draw)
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
    rows = ~factor.linear[:, ~own].any(axis=1)
    vectors = {name: getattr(factor, name)[own] for name in ("parameters", "lower", "upper", "integer", "centre")}
    matrices = {name: getattr(factor, name)[rows][:, own] for name in ("linear", "kink")}
    zero = np.broadcast_to(factor.zero, len(own))[own]
    return replace(factor, **vectors, **matrices, rhs=factor.rhs[rows], steps=[], zero=zero, pieces=None, exceeds=0)


def _members(factor: Factor, count: int, draw: np.random.Generator) -> Floats:
    if factor.is_interval:
        spread = draw.uniform(factor.lower, factor.upper + factor.integer, (count, 1))
        return np.minimum(np.where(factor.integer, np.floor(spread), spread), factor.upper)
    corners = _corners(factor, draw)
    centre, is_convex = corners.mean(axis=0), not factor.lists and not factor.integer.any()
    starts = corners[draw.integers(len(corners), size=count)]
    if is_convex:
        starts = centre + draw.random((count, 1)) * (starts - centre)
    chains, equations = _Chains(factor, starts.copy(), draw), factor.linear[_is_tight(factor, corners)]
    for _ in range(_SWEEPS):
        chains.redraw_lists()
        for direction in _directions(factor, equations, draw):
            chains.step(direction)
        for corner in draw.choice(corners, _SLANTED_STEPS * is_convex):
            chains.step(corner - centre)
    holds = np.array([factor.contains(point) for point in chains.points], dtype=bool)
    return np.where(holds[:, None], chains.points, starts)


def _corners(factor: Factor, draw: np.random.Generator) -> Floats:
    """Members that do not all lie on a row, unless the whole set does."""
    width = np.where(factor.upper > factor.lower, factor.upper - factor.lower, 1.0)
    corners = factor.maximisers(draw.normal(size=(_CORNERS, len(width))) / width)
    tight = _is_tight(factor, corners)
    return np.vstack([corners, factor.maximisers(-factor.linear[tight])]) if tight.any() else corners


def _is_tight(factor: Factor, points: Floats) -> Mask:
    touched = (factor.activity(points) >= factor.rhs - tolerances.INCIDENCE).all(axis=0)
    return np.asarray(touched & ~factor.kink.any(axis=1))


def _directions(factor: Factor, equations: Floats, draw: np.random.Generator) -> Iterator[Floats]:
    """Each coordinate's axis, with the equations kept by a random basis, which is continuous where it can be."""
    movable = factor.lower < factor.upper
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
        direction = np.zeros(len(movable))
        direction[order[place]], direction[order[:rank]] = 1.0, -following[:, place]
        whole = np.round(direction)
        yield np.where(abs(direction - whole) < tolerances.COPLANAR, whole, direction)


class _Chains:
    def __init__(self, factor: Factor, points: Floats, draw: np.random.Generator) -> None:
        self.factor, self.points, self._draw = factor, points, draw
        self._activity, self._most = factor.activity(points), factor.rhs + factor.room / 2
        self._entries = [points @ cone.matrix.T + cone.offset for cone in factor.cones]
        self._touches = (factor.linear != 0).T | (factor.kink != 0).T

    def redraw_lists(self) -> None:
        for where, rows in self.factor.lists:
            self._move(np.arange(len(self.points)), where, self._draw.choice(rows, len(self.points)))

    def step(self, direction: Floats) -> None:
        factor, where = self.factor, np.flatnonzero(direction)
        own, integer = direction[where], factor.integer[where]
        if not len(where) or (own[integer] % 1 != 0).any():
            return
        ends = (np.array([factor.lower[where], factor.upper[where]])[:, None] - self.points[:, where]) / own
        low, high = np.minimum(ends.min(axis=0).max(axis=1), 0), np.maximum(ends.max(axis=0).min(axis=1), 0)
        if integer.any():
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        waiting = np.arange(len(self.points))
        for _ in range(_MOST_SHRINKINGS):
            drawn = self._draw.uniform(low[waiting], high[waiting])
            length = np.round(drawn) if integer.any() else drawn
            failed = ~self._move(waiting, where, self.points[np.ix_(waiting, where)] + length[:, None] * own)
            waiting, drawn = waiting[failed], drawn[failed]
            if not len(waiting):
                return
            low[waiting[drawn < 0]], high[waiting[drawn > 0]] = drawn[drawn < 0], drawn[drawn > 0]

    def _move(self, chains: Indices, where: Indices, values: Floats) -> Mask:
        """Give these coordinates those values in the chains that then stay inside, and say which they are."""
        factor, before = self.factor, self.points[np.ix_(chains, where)]
        rows = np.flatnonzero(self._touches[where].any(axis=0))
        bent = np.maximum(values - factor.centre[where], 0) - np.maximum(before - factor.centre[where], 0)
        activity = self._activity[np.ix_(chains, rows)] + bent @ factor.kink[np.ix_(rows, where)].T
        activity += (values - before) @ factor.linear[np.ix_(rows, where)].T
        inside = (activity <= self._most[rows]).all(axis=1)
        entries = [
            old[chains] + (values - before) @ cone.matrix[:, where].T
            for old, cone in zip(self._entries, factor.cones, strict=True)
        ]
        for own in entries:
            inside &= np.sqrt(np.einsum("ij,ij->i", own[:, 1:], own[:, 1:])) <= own[:, 0]
        moved = chains[inside]
        self.points[np.ix_(moved, where)], self._activity[np.ix_(moved, rows)] = values[inside], activity[inside]
        for old, new in zip(self._entries, entries, strict=True):
            old[moved] = new[inside]
        return inside
