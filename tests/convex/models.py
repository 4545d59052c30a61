"""Small convex models whose optima follow by hand."""

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from tests.cases.models import empty_stages


def two_sources(cost=lambda y, w: y**2 + 2 * w**2, upper=10, sense=pyo.minimize):
    """A demand d is best split 2 : 1, at the cost 2 d² / 3. That is 24 at d = 6."""
    m, b = empty_stages()
    b.d, b.y, b.w = rd.Uncertain(bounds=(0, 6)), pyo.Var(bounds=(0, upper)), pyo.Var(bounds=(0, upper))
    b.cover = pyo.Constraint(expr=b.y + b.w >= b.d)
    m.cost = pyo.Objective(expr=cost(b.y, b.w), sense=sense)
    return m


def aiming(cost, x=(0, 4), d=(0, 4), sense=pyo.minimize, domain=pyo.Reals):
    """x is chosen before d is seen."""
    m, b = empty_stages()
    m.x, b.d = pyo.Var(bounds=x, domain=domain), rd.Uncertain(bounds=d)
    m.cost = pyo.Objective(expr=cost(m.x, b.d), sense=sense)
    return m


def store():
    """Making p costs p² in either stage, and all that is made must cover d₁ + d₂, each from 0 to 2.

    At d₁ = 2 the best is 2 in each stage, for 8. The first stage must cover its own demand.
    """
    m, first, second = empty_stages(2)
    for b in (first, second):
        b.d, b.p, b.stock = rd.Uncertain(bounds=(0, 2)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
        b.balance = pyo.Constraint(expr=b.stock == (0 if b is first else first.stock) + b.p - b.d)
    m.cost = pyo.Objective(expr=first.p**2 + second.p**2)
    return m


def solved(model, best, **options):
    """The result, which must be optimal, with the optimum between its bound and its guarantee."""
    result = rd.solve(model, threads=1, **options)
    assert result.status == "optimal", result
    low, high = sorted([result.bound, result.objective])
    assert low - 1e-7 * max(abs(best), 1) <= best <= high + 1e-7 * max(abs(best), 1), result
    assert result.objective == pytest.approx(best, rel=1e-4, abs=2e-6)
    return result
