"""A secant lies above its curve only within the range, so no argument may leave that."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from robustdsl.linear.intervals import Box
from robustdsl.linear.ranges import Ranges
from tests.cases.models import empty_stages
from tests.convex.models import aiming, solved

pytestmark = pytest.mark.filterwarnings("error")

# The least values of the left sides are −0.25, 1 + log 10, 20, −0.25, 9 and 0.
IMPOSSIBLE = {
    "a square": (lambda x: x**2 + x <= -1, (-5, 5)),
    "an exponential": (lambda x: 10 * pyo.exp(-x) + x <= 1, (0, 9)),
    "a quotient": (lambda x: 100 / x + x <= 5, (1, 50)),
    "an empty range": (lambda x: x**2 + x <= -9, (-5, 5)),
    "an empty range with an open end": (lambda x: x**2 <= 1, (None, -3)),
    "a negative limit": (lambda x: x**2 <= -1, (-5, 5)),
}


@pytest.mark.parametrize("form", IMPOSSIBLE)
def test_an_impossible_row_is_not_met_beyond_the_range(form):
    row, bounds = IMPOSSIBLE[form]
    m = aiming(lambda x, d: d - x, x=bounds)
    m.limit = pyo.Constraint(expr=row(m.x))
    result = rd.solve(m, threads=1)
    assert (result.status, result.diagnosis.constraints) == ("infeasible", ["limit"])


def test_the_transformation_keeps_an_argument_in_its_range():
    m = aiming(lambda x, d: d - x, x=(-5, 5))
    m.limit = pyo.Constraint(expr=m.x**2 + m.x <= -1)
    pyo.TransformationFactory("robustdsl.convex").apply_to(m)
    m.x.value, m.robustdsl_convex.value_of[1].value = 5, -6
    assert min(row.slack() for row in m.robustdsl_convex.secants.values()) < 0


@pytest.mark.parametrize("policy", ["affine", "fully_adaptive"])
def test_a_range_that_rests_on_the_sign_of_a_term(policy):
    """100 / y + y <= 25 holds for y from 5 to 20."""
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain(bounds=(0, 4)), pyo.Var(bounds=(1, 500))
    b.limit = pyo.Constraint(expr=100 / b.y + b.y <= 25)
    m.cost = pyo.Objective(expr=b.d - b.y)
    decisions = solved(m, -16, policy=policy).policy.decide({"step[1].d": 1})
    assert decisions[b.y] == pytest.approx(20, rel=1e-4)


@pytest.mark.parametrize("term", [lambda x: x**3, lambda x: -pyo.sqrt(x)])
def test_a_far_upper_end_does_not_make_a_negative_lower_end_zero(term):
    with pytest.raises(rd.ModelError, match=r"(x\*\*3|sqrt\(x\)) in cost"):
        rd.solve(aiming(lambda x, d: term(x) + d, x=(-1, 1e10)), threads=1)


def test_a_lower_end_that_is_zero_but_for_rounding():
    solved(aiming(lambda x, d: (x + 0.3 - 3 * d) ** 1.5, d=(0, 0.1)), 0.3**1.5)


def test_pieces_that_stop_just_short_of_a_pole_get_a_row():
    whole = Box(np.array([1e-7]), np.array([1e4]))
    limits = Ranges(whole, whole).limits(Box(np.array([1e-6]), whole.upper))
    assert (limits.lower[0], limits.upper[0]) == (1e-6, np.inf)


def log_of_wealth(least_return, most_held=1):
    m = pyo.ConcreteModel()
    m.share = pyo.Var([1, 2], bounds=(0, most_held))

    @rd.stage(m)
    def year(b):
        b.gain = rd.Uncertain([1, 2], bounds=(least_return, 2))

    m.wealth = pyo.Expression(expr=sum(m.year.gain[i] * m.share[i] for i in m.share))
    m.invested = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.utility = pyo.Objective(expr=pyo.log(m.wealth), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("most_held", [1, None, 1e12])
def test_rows_limit_an_argument_that_holds_products(most_held):
    """Kelly's share of an asset that doubles or loses 40% is 3/4."""
    risk = rd.Expectation([(2, 1), (0.6, 1)])
    result = rd.solve(log_of_wealth(0.5, most_held), risk=risk, threads=1)
    assert (result.objective, result.bound) == pytest.approx([math.log(1.75 * 0.7) / 2] * 2, rel=2e-4)


def test_a_row_keeps_an_argument_that_holds_products_from_its_pole():
    """One gain may be 0, but their sum is at least 1, so even shares keep a half."""
    m = log_of_wealth(0)
    m.not_both = rd.UncertaintySet(expr=sum(m.year.gain.values()) >= 1)
    with pytest.raises(rd.ModelError, match="Keep the argument away from 0"):
        rd.solve(m)
    m.solvent = pyo.Constraint(expr=m.wealth >= 0.1)
    assert rd.solve(m, threads=1).objective == pytest.approx(math.log(0.5), rel=2e-4)
