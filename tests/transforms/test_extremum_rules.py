"""Extrema on the way to a plain MILP, and what the counterpart leaves uncertain. Case 44."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from robustdsl.errors import ModelWarning
from tests.cases.models import amount, empty_stages
from tests.transforms.tiny import apply, carry, plain_optimum, transformed

pytestmark = pytest.mark.filterwarnings("error::robustdsl.errors.ModelWarning")


def stock(cost=lambda s: rd.maximum(s, -4 * s) + abs(s)):
    """A surplus costs 2 and a shortage 5. They balance at x = 170/7, where the cost is 17/7 + 200/7 = 31."""
    m, b = empty_stages()
    m.x, b.d, b.s = amount(upper=40), rd.Uncertain(bounds=(10, 30)), pyo.Var()
    b.balance = pyo.Constraint(expr=b.s == m.x - b.d)
    m.cost = pyo.Objective(expr=0.1 * m.x + cost(b.s))
    return m


@pytest.mark.parametrize("call", [apply, transformed])
@pytest.mark.parametrize("rule", ["partially_affine", "piecewise"])
def test_an_extremum_of_ruled_vars_gets_a_rule(call, rule):
    plain = call(call(stock(), rule, variables=["step[1].s"]), "counterpart")
    assert plain_optimum(plain) == approx(31)
    assert rd.solve(plain).objective == approx(31)
    assert plain_optimum(call(plain, "counterpart")) == approx(31)


@pytest.mark.parametrize("call", [apply, transformed])
@pytest.mark.parametrize("name", [lambda t: t, lambda t: list(t.values()), lambda t: t.name])
def test_the_var_of_an_extremum_can_be_named(call, name):
    m = call(stock(), "extrema")
    m = call(m, "partially_affine", variables=[m.step[1].s, name(m.robustdsl_extrema.value_of)])
    assert len(m.robustdsl_rules.definition) == 3
    assert list(transformed(m, "two_stage").robustdsl_two_stage.recourse) == []
    assert rd.solve(m).objective == approx(31)
    assert plain_optimum(call(m, "counterpart")) == approx(31)


def test_a_rule_that_the_user_gave_binds_the_solve():
    """The sum is 1 everywhere, but a constant above each term is 1 on its own."""
    m, b = empty_stages()
    b.d = rd.Uncertain(bounds=(0, 1))
    m.cost = pyo.Objective(expr=abs(b.d) + abs(1 - b.d))
    assert rd.solve(m).objective == approx(1)
    assert rd.solve(apply(m, "partially_affine", static=["robustdsl_extrema.value_of"])).objective == approx(2)


def test_the_counterparts_own_rules_do_not_bind_the_solve():
    """On the 1-norm ball the sum is at most 1. An affine bound on abs(u) is at least 1 at the centre."""
    m, b = empty_stages()
    b.u = rd.Uncertain([1, 2], bounds=(-1, 1))
    b.ball = rd.Budget(b.u, 1)
    m.cost = pyo.Objective(expr=abs(b.u[1]) + abs(b.u[2]))
    plain = transformed(m, "counterpart")
    assert (plain_optimum(plain), rd.solve(plain).objective) == approx((2, 1))


def test_a_use_that_is_not_convex():
    """The least of s and −s is at most 0. With one of the two for the whole set, x = 0 gives s <= −10."""
    plain = apply(apply(stock(lambda s: rd.minimum(s, -s)), "partially_affine", variables=["step[1].s"]), "counterpart")
    assert plain_optimum(plain) == approx(-10)


@pytest.mark.parametrize("call", [apply, transformed])
def test_rows_that_stay_uncertain_are_named(call):
    with pytest.warns(ModelWarning, match=r"leaves step\[1\].balance uncertain, .*: step\[1\].s, ") as caught:
        call(stock(), "counterpart")
    assert [warning.filename.endswith("tiny.py") for warning in caught] == [True]


def test_a_row_is_uncertain_through_a_rule_and_so_is_an_objective():
    m = carry()
    m.step[2].cover.set_value(m.step[2].y + m.step[1].s >= 1)
    m.cost.expr += m.step[2].d
    with pytest.warns(ModelWarning, match=r"leaves step\[1\].buy, step\[2\].cover, cost uncertain"):
        apply(apply(m, "partially_affine"), "counterpart")
