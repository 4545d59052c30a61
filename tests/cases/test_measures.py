"""Risk measures on problems with known answers."""

import math
from itertools import product

import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from benchmarks import field
from tests.cases.models import DEMANDS, amount, empty_stages, stock_or_shortage
from tests.forcing import forced

MEASURES = {
    "mean": rd.Expectation(DEMANDS),
    "tail": rd.CVaR(DEMANDS, 0.5),
    "reweighted": rd.Reweighted(DEMANDS, total=0.1),
    "ball": rd.Wasserstein(DEMANDS, 0.5),
    "box": rd.Wasserstein(DEMANDS, 0.5, order=math.inf),
}
RETURNS = [(1.25, 1.14), (1.06, 1.12)]


def stock_or_pairs():
    """x costs 1, and each pair that is bought late costs 3."""
    m, b = empty_stages()
    m.x, b.d, b.z = amount(), rd.Uncertain(bounds=(0, 10)), pyo.Var(domain=pyo.NonNegativeIntegers)
    b.cover = pyo.Constraint(expr=m.x + 2 * b.z >= b.d)
    m.cost = pyo.Objective(expr=m.x + 3 * b.z)
    return m


def financial_plan():
    """Birge and Louveaux: invest 55 for three periods, towards a goal of 80."""
    m, *periods = empty_stages(3)
    held = m.hold = amount([0, 1])
    m.budget = pyo.Constraint(expr=sum(held.values()) == 55)
    for b in periods:
        b.growth = rd.Uncertain([0, 1])
        b.outcomes = rd.Scenarios(b.growth, RETURNS)
        wealth = sum(b.growth[k] * held[k] for k in (0, 1))
        held = b.hold = amount([0, 1])
        goal = 80 + held[0] - held[1] if b is periods[-1] else sum(held.values())
        b.balance = pyo.Constraint(expr=wealth == goal)
    m.utility = pyo.Objective(expr=held[0] - 4 * held[1], sense=pyo.maximize)
    return m, [sum(path, ()) for path in product(RETURNS, repeat=3)]


def assert_optimal(result, value, sense=1):
    assert result.status == "optimal"
    assert result.objective == approx(value, rel=1e-4)
    assert sense * result.bound - 1e-6 <= sense * value <= sense * result.objective + 1e-5


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("name", "value"), list(zip(MEASURES, [3.75, 4, 3.9, 5.25, 4.25], strict=True)))
def test_stock_or_shortage(name, value, sense):
    m = stock_or_shortage(sense)
    result = rd.solve(m, risk=MEASURES[name])
    assert_optimal(result, sense * value, sense)
    assert result.policy.objective == approx(sense * (30 - 2 * m.x.value))
    assert result.worst_case == {"step[1].d": 10}


@pytest.mark.parametrize("settings", [{"most_pieces": 0}, {"most_pieces": 0, "few_moves": 0}], ids=["list", "search"])
@pytest.mark.parametrize(("name", "value"), [("ball", 5.25), ("box", 4.25)])
def test_each_way_to_the_worst_moves_gives_the_same(name, value, settings):
    assert_optimal(forced(settings)(stock_or_shortage(), risk=MEASURES[name]), value)


@pytest.mark.parametrize(("name", "value"), list(zip(MEASURES, [3.5, 4, 3.65, 5.75, 4], strict=True)))
def test_stock_or_pairs(name, value):
    """On the ball the worst moves follow x, and the least measure is a smooth minimum."""
    assert_optimal(rd.solve(stock_or_pairs(), risk=MEASURES[name], threads=1, work_limit=20), value)


def test_financial_plan(tmp_path):
    m, paths = financial_plan()
    result = rd.solve(m, risk=rd.Expectation(paths), policy="fully_adaptive")
    assert (result.status, result.objective) == ("optimal", approx(-1.514, abs=5e-4))
    assert [m.hold[k].value for k in (0, 1)] == approx([41.5, 13.5], abs=0.05)
    result.policy.save(tmp_path / "plan.json")
    utility = rd.Policy.load(tmp_path / "plan.json").simulate(paths)["cost"]
    assert (utility.mean(), utility.min()) == approx((result.objective, result.policy.objective), abs=1e-4)


def test_portfolio_on_a_wasserstein_ball():
    m, past = field.portfolio()
    assert_optimal(rd.solve(m, risk=rd.Wasserstein(past, 0.01)), -1.1362074)


@pytest.mark.parametrize(("radius", "value"), [(0, 159.518), (10, 226.002)])
def test_newsvendor(radius, value):
    m, past = field.newsvendor()
    result = rd.solve(m, risk=rd.Wasserstein(past, radius) if radius else rd.Expectation(past), rel_gap=1e-6)
    assert (result.status, result.objective) == ("optimal", approx(value, abs=1e-3))
