"""Cone programs, by the interior point method and by tangents alone, against formulas and enumeration."""

import math
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

from robustdsl.clock import Clock
from robustdsl.programs.cones import Cones, no_cones
from robustdsl.programs.interior_point import InteriorPoint
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Outcome


@pytest.fixture(params=["interior point", "garbage"], autouse=True)
def method(request, monkeypatch):
    """Whatever Clarabel answers, only what has been checked may count."""

    def garbage(self, costs):
        draw = np.random.default_rng(0)
        return None, draw.normal(size=len(costs)), abs(draw.normal(size=len(self._rhs)))

    if request.param == "garbage":
        monkeypatch.setattr(InteriorPoint, "_run", garbage)


def in_a_ball(costs, centre, radius, integer=False, clock=None):
    program, count = Program(clock), len(costs)
    columns = program.add_columns(np.full(count, -np.inf), np.inf, costs, integer)
    matrix = sp.vstack([sp.csr_array((1, count)), sp.eye_array(count)], format="csr")
    program.add_cones(Cones(matrix, np.append(radius, -np.array(centre)), np.array([count + 1])), columns)
    return program


@pytest.mark.parametrize("count", [1, 3, 20])
def test_the_least_on_a_ball(count):
    costs, centre = np.random.default_rng(count).normal(size=(2, count))
    solution, least = in_a_ball(costs, centre, 2).finish(), costs @ centre - 2 * np.linalg.norm(costs)
    assert solution.objective == pytest.approx(least, abs=1e-5)
    assert least - 1e-5 <= solution.bound <= least + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_whole_points_in_a_ball(seed):
    costs, centre = np.random.default_rng(seed).normal(size=(2, 3))
    inside = [point for point in product(range(-6, 7), repeat=3) if math.dist(point, centre) <= 2.3]
    solution = in_a_ball(costs, centre, 2.3, integer=True).finish()
    assert [solution.objective, solution.bound] == pytest.approx([min(np.array(inside) @ costs)] * 2, abs=1e-6)


def test_a_ball_without_a_whole_point():
    assert in_a_ball([1, 1], [0.5, 0.5], 0.7, integer=True).is_infeasible()
    assert not in_a_ball([1, 1], [0.5, 0.5], 0.71, integer=True).is_infeasible()


def test_a_row_that_misses_the_ball_and_the_price_of_one_that_cuts_it():
    program = in_a_ball([0, -1], [0, 0], 1)
    row = program.add_rows(np.array([[1.0, 0.0]]), 0.6, np.inf)
    assert (program.finish().objective, program.duals()[0]) == pytest.approx((-0.8, 0.75), abs=1e-3)
    program.set_sides(row, np.array([1.001]), np.array([np.inf]))
    assert program.is_infeasible()


def test_an_unbounded_program():
    program = in_a_ball([1], [0], 1)
    program.add_columns(0, np.inf, -1)
    assert program.finish().outcome is Outcome.UNBOUNDED


def test_a_clock_that_has_run_out():
    assert in_a_ball([1], [0], 1, clock=Clock(0)).solve().outcome is Outcome.STOPPED


def test_diverged_multipliers_do_not_pass_a_cost_off_as_rounding(monkeypatch):
    """The least x with x = y, stated twice, and y >= 1 is 1. The two equations' multipliers cancel."""
    free, matrix = np.full(2, np.inf), sp.csr_array([[1.0, -1.0], [1.0, -1.0], [0.0, 1.0]])
    sides = np.array([0.0, 0.0, 1.0]), np.array([0.0, 0.0, np.inf])
    monkeypatch.setattr(InteriorPoint, "_run", lambda *_: (None, np.full(2, 3.0), np.array([1e9, -1e9, 0.0])))
    found = InteriorPoint((-free, free), matrix, sides, no_cones(2), Clock()).minimise(np.array([1.0, 0.0]))
    assert found.bound <= 1
