"""Prices that rules see, extrema and ellipsoids, with answers known by hand or from the literature."""

import math

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from benchmarks import ellipsoids
from tests.cases.models import amount, empty_stages
from tests.cases.test_published_values import optimum


def selling(by_stock=True):
    """Sell 10 units. After the second price the last is known, so they fetch 9 or 8 each."""
    m, *steps = empty_stages(3)
    for t, b in enumerate(steps):
        b.price, b.sell = rd.Uncertain(), amount(upper=10)
        if by_stock:
            b.stock = amount()
            b.balance = pyo.Constraint(expr=b.stock == (steps[t - 1].stock if t else 10) - b.sell)
    if not by_stock:
        m.supply = pyo.Constraint(expr=sum(m.step[:].sell) <= 10)
    m.paths = rd.Scenarios(m.step[:].price, [(3, 9, 1), (3, 2, 8)])
    m.revenue = pyo.Objective(expr=sum(b.price * b.sell for b in steps), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "piecewise"])
@pytest.mark.parametrize("by_stock", [True, False])
def test_rules_see_listed_prices(by_stock, policy):
    result = rd.solve(selling(by_stock), policy=policy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(80))
    assert "blind" not in result.policy_class and not result.notes
    assert result.policy.decide({"step[1].price": 3, "step[2].price": 2})["step[2].sell"] == pytest.approx(0, abs=1e-3)


def test_gross_exposure():
    m, b = empty_stages()
    m.x = pyo.Var(range(3), bounds=(-2, 2))
    b.gain = rd.Uncertain(range(3), bounds=dict(enumerate([(0.06, 0.10), (-0.05, -0.02), (0.01, 0.12)])))
    m.invested = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.gross = pyo.Constraint(expr=sum(map(abs, m.x.values())) <= 1.6)
    m.total = pyo.Objective(expr=sum(b.gain[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    assert optimum(m) == 0.084


def test_a_set_of_absolute_values_without_bounds():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2, 3]), amount()
    b.each = rd.UncertaintySet([1, 2, 3], rule=lambda b, k: abs(b.u[k]) <= 1)
    b.together = rd.UncertaintySet(expr=sum(map(abs, b.u.values())) <= 1.5)
    b.cover = pyo.Constraint(expr=b.y >= 1 - b.u[1] - 2 * b.u[2] - 1.5 * b.u[3])
    m.cost = pyo.Objective(expr=3 * b.y)
    assert optimum(m) == 11.25


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "static", "piecewise", "optimized_piecewise"])
def test_extrema_in_the_objective(policy):
    m, b = empty_stages()
    m.x, b.d = pyo.Var(), rd.Uncertain(bounds=(0, 4))
    m.cost = pyo.Objective(expr=abs(m.x - b.d) + rd.maximum(b.d - 1, 0))
    assert optimum(m, policy=policy) == 3.5
    assert m.x.value == pytest.approx(3.5, abs=1e-4)


def ball_in_a_diamond():
    m, b = empty_stages()
    m.x, m.r, b.u = pyo.Var([1, 2]), amount(), rd.Uncertain([1, 2])
    b.disc = rd.UncertaintySet(expr=b.u[1] ** 2 + b.u[2] ** 2 <= 1)
    b.inside = pyo.Constraint(expr=abs(m.x[1] + m.r * b.u[1]) + abs(m.x[2] + m.r * b.u[2]) <= 3)
    m.size = pyo.Objective(expr=m.r, sense=pyo.maximize)
    return m


def test_the_largest_ball_in_a_diamond():
    assert optimum(ball_in_a_diamond()) == 3 / math.sqrt(2)


def test_the_portfolio_on_an_ellipsoid():
    assert optimum(ellipsoids.portfolio(150, 1.5)) == 1.15


def test_production_and_inventory_on_a_ball():
    assert optimum(ellipsoids.inventory(2), policy="affine") == 39_449.08


def test_location_and_transport_on_a_ball():
    assert optimum(ellipsoids.location()) == 33_474.94
