"""Vertices and splits, against linear programs that share no code with them."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from robustdsl.sets.enumeration import hull_points, pieces_of
from robustdsl.sets.factor import Factor
from robustdsl.sets.polytope import Region
from robustdsl.sets.terms import Terms


def random_factor(rng):
    """A box around the origin, cut by rows that keep the origin, by a flat row, or by a budget."""
    size, count = rng.integers(2, 6), rng.integers(0, 4)
    linear, rhs = rng.integers(-2, 3, (count, size)).astype(float), rng.integers(0, 4, count).astype(float)
    kink = np.zeros_like(linear)
    if count and rng.random() < 0.3:
        linear, kink, rhs = np.vstack([linear, -linear[0]]), np.vstack([kink, kink[0]]), np.append(rhs, 0.0)
        rhs[0] = 0.0
    if rng.random() < 0.5:
        linear, kink = np.vstack([linear, -np.ones(size)]), np.vstack([kink, 2 * np.ones(size)])
        rhs = np.append(rhs, rng.integers(1, 7) / 2)
    lower, upper = -rng.integers(1, 3, size).astype(float), rng.integers(1, 3, size).astype(float)
    return Factor(np.arange(size), lower, upper, np.zeros(size, bool), np.zeros(size), Terms.of(linear, kink), rhs)


def furthest(factor, direction, cuts=()):
    """A kink is the larger of two linear terms, so each choice of terms is a row."""
    rows = [
        (linear + kink * np.array(chosen), rhs)
        for linear, kink, rhs in zip(factor.linear, factor.kink, factor.rhs, strict=True)
        for chosen in product((0, 1), repeat=len(direction))
    ]
    normals, ends = zip((0 * direction, 0.0), *rows, *cuts, strict=True)
    return -linprog(-direction, normals, ends, bounds=list(zip(factor.lower, factor.upper, strict=True))).fun


@pytest.mark.parametrize("seed", range(40))
def test_listed_points_reach_as_far_as_the_set(seed):
    rng = np.random.default_rng(seed)
    factor = random_factor(rng)
    points = hull_points(factor, 10_000)
    for direction in rng.normal(size=(12, len(factor.lower))):
        assert (points @ direction).max() == pytest.approx(furthest(factor, direction), abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_each_side_of_repeated_splits_reaches_as_far_as_its_rows(seed):
    rng = np.random.default_rng(seed)
    factor = random_factor(rng)
    region, cuts = Region.of(pieces_of(factor, 10_000)[0]), []
    for _ in range(4):
        normal = rng.integers(-2, 3, len(factor.lower)).astype(float)
        if np.ptp(region.points @ normal) < 1e-6:
            continue
        offset = float(region.points.mean(axis=0) @ normal)
        parts = region.split(normal, offset)
        for part, sign in zip(parts, (1, -1), strict=True):
            for direction in rng.normal(size=(4, len(normal))):
                expected = furthest(factor, direction, [*cuts, (sign * normal, sign * offset)])
                assert (part.points @ direction).max() == pytest.approx(expected, abs=1e-7)
        region, cuts = parts[0], [*cuts, (normal, offset)]


def test_a_set_with_too_many_points_is_not_listed():
    size, no_rows = 12, (Terms.none(12), np.zeros(0))
    cube = Factor(np.arange(size), np.zeros(size), np.ones(size), np.ones(size, bool), np.zeros(size), *no_rows)
    assert hull_points(cube, 4095) is None
    assert len(hull_points(cube, 4096)) == 2**12


@pytest.mark.parametrize("seed", range(20))
def test_filling_a_budget_goes_as_far_as_an_lp(seed):
    rng = np.random.default_rng(seed)
    down, up = rng.uniform(0.1, 2, (2, 7))
    gamma, direction = rng.choice([1, 2.5, 4, 9]), rng.normal(size=7) * rng.integers(0, 2, 7)
    rows = (Terms.of(-1 / down[None, :], (1 / down + 1 / up)[None, :]), np.array([gamma]))
    factor = Factor(np.arange(7), -down, up, np.zeros(7, bool), np.zeros(7), *rows)
    best = linprog(np.append(-direction * up, direction * down), np.ones((1, 14)), [gamma], bounds=(0, 1))
    (point,) = factor.maximisers(direction[None, :])
    assert factor.deviations.is_knapsack and factor.contains(point)
    assert direction @ point == pytest.approx(-best.fun)
