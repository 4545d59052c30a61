"""The option `risk` where it meets other parts of the solver, and at the ends of its numbers' ranges."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import DEMANDS, amount, empty_stages, stock_or_shortage
from tests.forcing import WITHOUT_EXPANSION, forced, one_start_first


def stock_or_market(least_price=1):
    """x costs 2, and the rest of the demand is bought at the day's price."""
    m, b = empty_stages()
    m.x, b.p, b.d, b.y = amount(upper=5), rd.Uncertain(bounds=(least_price, 4)), rd.Uncertain(bounds=(1, 3)), amount()
    b.cover = pyo.Constraint(expr=m.x + b.y >= b.d)
    m.cost = pyo.Objective(expr=2 * m.x + b.p * b.y)
    return m


@pytest.mark.parametrize("start", ["static", "recourse"])
@pytest.mark.parametrize("policy", ["partially_affine", "affine", "piecewise"])
@pytest.mark.parametrize(("days", "mean"), [([[1, 3], [4, 1], [2, 2]], 10 / 3), ([[1, 1], [4, 3], [1, 2]], 5)])
def test_a_start_with_narrower_recourse_pays_each_sample_its_price(start, policy, days, mean):
    """A stock of 1 is as good as any: 2 + (2 + 0 + 2) / 3, and 2 + (0 + 8 + 1) / 3."""
    result = forced(one_start_first(start))(stock_or_market(), risk=rd.Expectation(days), policy=policy, threads=1)
    assert (result.status, result.objective) == ("optimal", approx(mean))
    assert result.policy.simulate(days)["cost"].mean() == approx(mean)


@pytest.mark.parametrize(("day", "cost"), [([2, 1, 3, 2], 6), ([3, 2, 2, 1], 8)])
def test_a_start_with_affine_recourse_pays_the_price_on_its_slopes(day, cost):
    """Each demand is bought at the least price so far."""
    m, first, second = empty_stages(2)
    for b in (first, second):
        b.p, b.d, b.buy = rd.Uncertain(bounds=(1, 4)), rd.Uncertain(bounds=(0, 3)), amount(upper=9)
    first.left = amount(upper=3)
    first.balance = pyo.Constraint(expr=first.left <= first.buy - first.d)
    second.cover = pyo.Constraint(expr=first.left + second.buy >= second.d)
    m.cost = pyo.Objective(expr=first.p * first.buy + second.p * second.buy)
    result = forced(one_start_first("recourse"))(m, risk=rd.Expectation([day]), threads=1)
    assert (result.status, result.objective, result.bound) == ("optimal", approx(cost), approx(cost))


def test_a_fixed_cost_hides_no_unbounded_gain_from_a_negative_price():
    m = stock_or_market(least_price=-1)
    m.cost.expr += 1e5
    assert rd.solve(m, risk=rd.Expectation([[-1, 2], [3, 2]]), threads=1).status == "unbounded"


def large_and_small(ratio):
    """Each parameter costs its share of its range. The first range is so many times the second."""
    m, b = empty_stages()
    b.large, b.small = rd.Uncertain(bounds=(0, 1e-6 * ratio)), rd.Uncertain(bounds=(0, 1e-6))
    b.y, b.w = amount(), amount()
    b.first = pyo.Constraint(expr=b.y >= b.large / (1e-6 * ratio))
    b.second = pyo.Constraint(expr=b.w >= b.small / 1e-6)
    m.cost = pyo.Objective(expr=b.y + b.w)
    return m, [[0.5e-6 * ratio, 0.25e-6]]


@pytest.mark.parametrize("route", [{}, {"most_pieces": 0}, {"most_pieces": 0, "few_moves": 0}])
@pytest.mark.parametrize("ratio", [1e9, 1e12, 0.9e15])
def test_a_parameter_in_small_units_does_not_move_for_free(route, ratio):
    """The radius takes the small one from a quarter of its range to 0.35."""
    m, days = large_and_small(ratio)
    result = forced(route)(m, risk=rd.Wasserstein(days, 1e-7), threads=1)
    assert (result.status, result.objective, result.bound) == ("optimal", approx(0.85), approx(0.85))


def test_distances_that_no_solver_can_add_are_refused():
    m, days = large_and_small(1e24)
    with pytest.raises(rd.ModelError, match=r"step\[1\].large .* step\[1\].small.* scale"):
        rd.solve(m, risk=rd.Wasserstein(days, 1e-7), threads=1)
    assert rd.solve(m, risk=rd.Wasserstein(days, 1e17), threads=1).objective == approx(1.6)


def test_a_scale_with_several_rows_is_refused():
    with pytest.raises(rd.ModelError, match=r"scale .* has 4 rows, and needs one"):
        rd.solve(stock_or_shortage(), risk=rd.Wasserstein(DEMANDS, 1, scale=pd.DataFrame(DEMANDS)), threads=1)


@pytest.mark.filterwarnings("error")
def test_a_weight_that_has_decayed_to_nearly_nothing_counts_as_none():
    """d = 4 gets 0.2 from d = 1. A stock of 3 then leaves 3 × 0.2 × 1."""
    risk = rd.Reweighted(DEMANDS, each=0.2, weights=[1, 1, 1, 1e-305])
    assert rd.solve(stock_or_shortage(), risk=risk, threads=1).objective == approx(3.6)


@pytest.mark.parametrize("cut", [1.3, 1.7, 2.9])
def test_a_sample_on_a_breakpoint_stays_there_in_a_set_with_auxiliary_coordinates(cut):
    """The switch must be on from the breakpoint upwards, so it is on at the sample."""
    m, b = empty_stages()
    b.d, b.on = rd.Uncertain([1, 2], bounds=(0, 4)), pyo.Var(domain=pyo.Binary)
    b.near = rd.UncertaintySet(expr=abs(b.d[1] - b.d[2]) + abs(b.d[1] + b.d[2] - 4) <= 3)
    b.cover = pyo.Constraint(expr=b.d[1] <= cut + 4 * b.on)
    m.cost, day = pyo.Objective(expr=b.on), [[cut, 2.1]]
    options = {"policy": "piecewise", "breakpoints": {"step[1].d[1]": [cut], "step[1].d[2]": []}, "threads": 1}
    result = forced(WITHOUT_EXPANSION)(m, risk=rd.Expectation(day), **options)
    assert (result.objective, result.policy.simulate(day)["cost"].mean()) == approx((1, 1))
