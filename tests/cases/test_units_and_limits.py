"""Models with known answers in awkward units, with a large M, and under limits."""

import math
from itertools import product

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import production_inventory
from tests.cases.models import amount, empty_stages
from tests.oracle.units import Unit, scaling_warnings
from tests.restating import Restated, members, parameters_of, rows_of

QUANTITIES = pytest.mark.parametrize("q", [1e-6, 3.7e-4, 1, 4.1e3, 1e6, 1e8, 1e9], ids="{:g}".format)
LARGEST_SAFE_M = 1e9


def solve_without_warning(model, **options):
    with scaling_warnings() as warned:
        result = rd.solve(model, **options)
    assert not warned
    return result


def assert_figures_enclose(result, optimum):
    assert result.bound is None or result.bound <= optimum * (1 + 1e-5)
    assert result.objective is None or result.objective >= optimum * (1 - 1e-5)


def assert_optimal(result, optimum):
    assert result.status == "optimal"
    assert (result.bound, result.objective) == pytest.approx((optimum, optimum), rel=1.1e-4)
    assert_figures_enclose(result, optimum)


@QUANTITIES
def test_piecewise_standby_costs_the_same_in_any_unit(q):
    m, b = empty_stages()
    b.d, b.z = rd.Uncertain(bounds=(2 * q, 10 * q)), pyo.Var(domain=pyo.Binary)
    b.plant, b.y, b.w = amount(upper=6 * q), amount(), amount()
    b.balance = pyo.Constraint(expr=b.plant + 4 * q * b.z + b.y - b.w == b.d)
    m.cost = pyo.Objective(expr=(b.plant + 5 * b.y + 6 * b.w) / q + 8 * b.z)
    result = solve_without_warning(m, policy="piecewise")
    assert_optimal(result, 14)
    peak = result.policy.decide({b.d.name: 10 * q})
    assert (peak[b.z], peak[b.plant] / q, peak.cost) == pytest.approx((1, 6, 14), rel=1e-3)
    # With the machine on, a demand of 2 would cost 8 + 6 × 2.
    assert result.policy.decide({b.d.name: 2 * q})[b.z] == 0


@QUANTITIES
def test_one_budget_spans_a_price_and_a_quantity(q):
    """The wind falls all the way, for 10,000 more than the nominal 8,000; the price rises half way, for 1,000."""
    m, b = empty_stages()
    m.x = pyo.Var(bounds=(q, None))
    b.price = rd.Uncertain(bounds=(3000 / q, 5000 / q), nominal=3000 / q)
    b.wind = rd.Uncertain(bounds=(q, 3 * q), nominal=3 * q)
    b.budget = rd.Budget([b.price, b.wind], 1.5)
    m.cost = pyo.Objective(expr=b.price * m.x + 5000 / q * (4 * q - b.wind))
    result = solve_without_warning(m)
    assert_optimal(result, 19_000)
    worst = result.worst_case
    assert (m.x.value / q, worst[b.price] * q, worst[b.wind] / q) == pytest.approx((1, 4000, 1), rel=2e-3)
    assert not result.policy.decide({b.price.name: 4500 / q, b.wind.name: q}).inside


@QUANTITIES
def test_one_budget_spans_an_outage_and_a_demand(q):
    """The outage takes the whole budget, and leaves the demand at its nominal 65."""
    m, b = empty_stages()
    b.u, b.d, b.y = rd.Uncertain(domain=pyo.Binary), rd.Uncertain(bounds=(61 * q, 69 * q)), amount()
    b.budget = rd.Budget([b.u, b.d], 1)
    b.cover = pyo.Constraint(expr=b.y + 20 * q * (1 - b.u) >= b.d)
    m.cost = pyo.Objective(expr=b.y / q)
    result = solve_without_warning(m)
    assert_optimal(result, 65)
    assert (result.worst_case[b.u], result.worst_case[b.d] / q) == pytest.approx((1, 65), rel=1e-4)
    peak = result.policy.decide({b.u.name: 0, b.d.name: 69 * q})
    assert peak.inside
    assert peak[b.y] / q == pytest.approx(49, rel=1e-4)
    assert not result.policy.decide({b.u.name: 1, b.d.name: 66 * q}).inside


def fixed_charge(big_m, stages, inverted, stocked):
    """Each stage pays 10 to order at all, and 1 a unit. With `stocked`, what is left serves later stages."""
    m, *steps = empty_stages(stages)
    left = 0
    for b in steps:
        b.d, b.y, b.z = rd.Uncertain(bounds=(0, 5)), amount(), pyo.Var(domain=pyo.Binary)
        b.on = pyo.Expression(expr=1 - b.z if inverted else b.z)
        b.switch = pyo.Constraint(expr=b.y <= big_m * b.on)
        if stocked:
            b.stock = amount()
            b.cover = pyo.Constraint(expr=b.stock == left + b.y - b.d)
            left = b.stock
        else:
            b.cover = pyo.Constraint(expr=b.y >= b.d)
    m.cost = pyo.Objective(expr=sum(b.y + 10 * b.on for b in steps))
    return m


@pytest.mark.parametrize("big_m", [1e3, 1e6, 3e7, 1e9, 1e10, 1e12, 1e15], ids="{:g}".format)
@pytest.mark.parametrize("inverted", [False, True], ids=["M z", "M (1 - z)"])
@pytest.mark.parametrize(
    ("stages", "stocked", "optimum"),
    [(1, False, 10 + 5), (3, False, 3 * (10 + 5)), (3, True, 10 + 3 * 5)],
    ids=["one stage", "three stages", "three stages with stock"],
)
def test_a_large_m_lets_nothing_through(big_m, inverted, stages, stocked, optimum):
    m = fixed_charge(big_m, stages, inverted, stocked)
    with scaling_warnings() as warned:
        result = rd.solve(m, time_limit=30, max_iterations=30)
    assert result.status not in ("infeasible", "unbounded")
    assert_figures_enclose(result, optimum)
    if big_m <= LARGEST_SAFE_M or result.status == "optimal":
        assert_optimal(result, optimum)
    assert big_m > LARGEST_SAFE_M or not warned
    if result.policy is not None:
        for demands in [*product([0, 0.9, 5], repeat=stages), (0.01,) * stages]:
            assert cost_of_orders(m, result.policy, demands, inverted, stocked) <= result.objective + 1e-3


def cost_of_orders(m, policy, demands, inverted, stocked):
    """The cost of the policy's orders, each of which must be paid for and cover its demand."""
    steps = list(m.step.values())
    decisions = policy.decide({b.d.name: demand for b, demand in zip(steps, demands, strict=True)})
    assert decisions.inside
    assert decisions.feasible
    left = cost = 0
    for b, demand in zip(steps, demands, strict=True):
        order, on = decisions[b.y], 1 - decisions[b.z] if inverted else decisions[b.z]
        assert on == 1 or (on == 0 and order <= 1e-4), f"at {demands}, {b} orders {order} with its switch at {on}"
        left = (left if stocked else 0) + order - demand
        assert left >= -1e-4, f"at {demands}, {b} is short by {-left}"
        cost += order + 10 * on
    return cost


def test_production_and_inventory_in_large_units():
    m = production_inventory.build_model(periods=12)
    quantities = {item.name: Unit(1e4) for item in members(m, pyo.Var) + parameters_of(m) + rows_of(m)}
    large = Restated(m, quantities, money=Unit(1e6)).model
    plain, result = rd.solve(m), solve_without_warning(large, time_limit=60)
    assert (plain.status, result.status) == ("optimal", "optimal")
    assert (result.bound / 1e6, result.objective / 1e6) == pytest.approx((plain.objective,) * 2, rel=2e-4)


def batch_ordering(stages):
    m, *steps = empty_stages(stages)
    before = 4
    for b in steps:
        b.d = rd.Uncertain(bounds=(3, 7))
        b.levels = rd.Scenarios(b.d, [3, 5, 7])
        b.batches, b.lost, b.stock = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), amount(), amount(upper=12)
        b.balance = pyo.Constraint(expr=b.stock == before + 4 * b.batches + b.lost - b.d)
        before = b.stock
    m.cost = pyo.Objective(expr=sum(12 * b.batches + 10 * b.lost + 0.5 * b.stock for b in steps))
    return m


def test_three_stages_of_batches_reach_the_best_of_all_policies():
    result = rd.solve(batch_ordering(3))
    assert_optimal(result, 59.5)
    assert -math.inf < result.multistage_bound(time_limit=2) <= 59.5 * (1 + 1e-5)
    assert result.multistage_bound(time_limit=60) == pytest.approx(59.5, rel=2e-4)


def test_six_stages_of_batches_end_with_honest_figures():
    """The best of all policies costs 124.5. Affine stock may cost more, and so its bound may lie above that."""
    result = rd.solve(batch_ordering(6), max_iterations=8, time_limit=10)
    assert result.status in ("optimal", "iteration_limit", "time_limit", "stalled")
    assert result.bound is not None
    if result.objective is not None:
        assert result.objective >= max(124.5, result.bound) * (1 - 1e-5)
    assert -math.inf < result.multistage_bound(time_limit=2) <= 124.5 * (1 + 1e-5)
