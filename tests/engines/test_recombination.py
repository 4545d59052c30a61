"""The master's bound over scenarios that are put together from its copies, against a list of all such members."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from robustdsl.engines.ccg.master.problem import Master
from robustdsl.linear.blocks import decompose
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Outcome
from robustdsl.settings import Settings
from tests.cases.models import amount, empty_stages
from tests.reducing import ruled_problem


def chain(prices, gamma, lower=0):
    """Stage t pays its price for |d|."""
    m, *stages = empty_stages(len(prices))
    for b in stages:
        b.d, b.y = rd.Uncertain(bounds=(lower, 1), nominal=0), amount()
        b.above, b.below = pyo.Constraint(expr=b.y >= b.d), pyo.Constraint(expr=b.y >= -b.d)
    m.budget = rd.Budget([b.d for b in stages], gamma)
    m.cost = pyo.Objective(expr=sum(price * b.y for price, b in zip(prices, stages, strict=True)))
    return m, stages


def master_of(model, **settings):
    return Master(decompose(ruled_problem(model)), Program(), Settings(**settings))


def add(master, scenarios):
    frame = master.problem.uncertainty.frame
    master.add_paths([frame.coordinates(np.array(scenario, dtype=float)) for scenario in scenarios])


def bound(master, scenarios):
    add(master, scenarios)
    return master.solve(Accuracy()).bound * master.problem.cost_unit


def test_the_budget_is_spent_on_the_dearest_copies_and_no_more():
    master = master_of(chain([1, 2, 4, 8], 2)[0])
    bounds = [bound(master, [scenario]) for scenario in np.eye(4)]
    assert bounds == pytest.approx([1, 1 + 2, 2 + 4, 4 + 8])


def test_the_cost_of_a_parameter_counts_once():
    """The first parameter is read by every cell, and the last by none."""
    m, stages = chain([1, 2, 4, 0], 3)
    for b in stages[1:3]:
        b.above.set_value(b.y >= b.d + stages[0].d)
    m.cost.expr += 100 * stages[0].d + 1000 * stages[3].d
    assert bound(master_of(m), [(1, 1, 0, 1), (1, 0, 1, 1)]) == pytest.approx(1107 + 4)


def test_copies_must_agree_on_what_they_share():
    """The third stage pays for d₃ − d₁, and cannot have d₁ = 0 after the first was paid for d₁ = 1."""
    m, stages = chain([4, 1, 2], 3)
    stages[2].above.set_value(stages[2].y >= stages[2].d - stages[0].d)
    assert bound(master_of(m), [(1, 0, 0), (0, 1, 1)]) == pytest.approx(4 + 1 + 0)


def test_listed_points_are_not_mixed():
    m, stages = chain([1, 2, 4, 8], 4)
    m.listed = rd.Scenarios([b.d for b in stages[:3]], [(0, 0, 0), *np.eye(3).tolist()])
    assert bound(master_of(m), np.eye(4)) == pytest.approx(8)


@pytest.mark.parametrize("width", [49, 2])
@pytest.mark.parametrize("seed", range(6))
def test_no_path_leaves_the_set(seed, width):
    """With a budget that counts both ways, and a row in which some stages make room for others."""
    rng = np.random.default_rng(seed)
    prices, weights, is_whole = rng.integers(1, 9, 4), rng.choice([-1, 1], 4), seed % 2 == 0
    m, stages = chain(prices, 2, lower=-1)
    m.row = rd.UncertaintySet(expr=sum(weight * b.d for weight, b in zip(weights, stages, strict=True)) <= 1)

    def members(points):
        return points[(abs(points).sum(axis=1) <= 2) & (points @ weights <= 1)]

    scenarios = members(rng.integers(-1, 2, (40, 4)) if is_whole else rng.uniform(-1, 1, (40, 4)))[:4]
    given, mixed = (
        (abs(own) @ prices).max() for own in (scenarios, members(np.array([*itertools.product(*scenarios.T)])))
    )
    found = bound(master_of(m, diagram_width=width), scenarios)
    assert given - 1e-7 <= found <= mixed + 1e-7
    assert found == pytest.approx(mixed) or not is_whole or width == 2


def test_the_paths_hold_the_points_at_which_single_cells_are_infeasible():
    """The first stage needs x >= d, and the last x <= 1.5 − d."""
    m, stages = chain([1, 1, 1], 1)
    m.x = amount()
    stages[0].room = pyo.Constraint(expr=stages[0].y <= m.x)
    stages[2].room = pyo.Constraint(expr=stages[2].y <= 1.5 - m.x)
    master, again = master_of(m), master_of(m)
    points = master.problem.uncertainty.frame.coordinates(np.eye(3))
    assert master.add(0, [], {0: points[0], 2: points[2]})
    again.add_paths(master.paths())
    assert [own.solve(Accuracy()).outcome for own in (master, again)] == [Outcome.INFEASIBLE] * 2
