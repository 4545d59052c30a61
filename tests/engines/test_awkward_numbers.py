"""Data on which a careless tolerance would prove something false. Each optimum is by hand."""

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from tests.cases.models import amount, empty_stages


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
def test_a_big_m_on_a_parameter_loosens_no_row(domain):
    """Any one of three suppliers may fail, so each site needs its 0.4 in reserve."""
    m, b = empty_stages()
    m.reserve, b.up, b.y = amount(range(3)), rd.Uncertain(range(3), domain=domain), amount(range(3))
    b.few = rd.UncertaintySet(expr=sum(b.up.values()) >= 2)
    b.link = pyo.Constraint(range(3), rule=lambda _, i: b.y[i] <= 1e6 * b.up[i])
    b.need = pyo.Constraint(range(3), rule=lambda _, i: b.y[i] + m.reserve[i] >= 0.4)
    m.cost = pyo.Objective(expr=sum(m.reserve.values()))
    assert rd.solve(m).objective == pytest.approx(1.2)


@pytest.mark.parametrize("centre", [0, 1e6])
def test_a_narrow_set_far_from_zero_keeps_its_vertices(centre):
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(range(20), bounds=(centre - 1, centre + 1)), amount()
    b.budget = rd.Budget(b.u, 1.04)
    b.spread = pyo.Constraint(expr=b.y >= b.u[0] - b.u[1])
    b.decoy = pyo.Constraint(expr=b.y >= 0.9 * sum(u - centre for u in b.u.values()))
    b.second_decoy = pyo.Constraint(expr=b.y >= 0.99 * (b.u[2] - centre))
    m.cost = pyo.Objective(expr=b.y)
    assert rd.solve(m).objective == pytest.approx(1.04, rel=1e-6)


def test_a_range_lost_in_rounding_gets_a_warning():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(bounds=(1e9, 1e9 + 1)), amount()
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.u - 1e9), pyo.Objective(expr=b.y)
    with pytest.warns(rd.ScalingWarning, match=r"step\[1\]\.u"):
        rd.solve(m)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_tiny_cost_on_a_large_var_counts(domain):
    """x can reach 7.5e7, where it earns 3.75; covering d costs 2."""
    m, b = empty_stages()
    m.x, m.w, m.k = amount(upper=1e8), amount(upper=1e8), pyo.Var(domain=domain, bounds=(0, 3))
    b.d, b.y = rd.Uncertain(bounds=(1, 2)), amount()
    b.cover, b.room = pyo.Constraint(expr=b.y + m.k >= b.d), pyo.Constraint(expr=m.x + m.w + b.y <= 1e8)
    m.balance = pyo.Constraint(expr=m.x - m.w <= 5e7)
    m.cost = pyo.Objective(expr=b.y + m.k - 5e-8 * m.x)
    assert rd.solve(m).objective == pytest.approx(-1.75)


@pytest.mark.parametrize("unit", [1, 1e5])
@pytest.mark.parametrize("abs_gap", [1e-6, 0])
def test_the_adversarys_milp_finds_a_small_peak_whatever_the_units(unit, abs_gap):
    """y >= min(d − 0.9, 1.1 − d), which is positive only near d = 1."""
    m, b = empty_stages()
    b.d, b.z, b.y = rd.Uncertain(bounds=(0, 3)), pyo.Var(domain=pyo.Binary), amount()
    b.rising = pyo.Constraint(expr=b.y / unit >= b.d - 0.9 - 5 * b.z)
    b.falling = pyo.Constraint(expr=b.y / unit >= 1.1 - b.d - 5 * (1 - b.z))
    m.cost = pyo.Objective(expr=b.y / unit)
    assert rd.solve(m, max_scenarios=1, abs_gap=abs_gap).objective == pytest.approx(0.1, rel=1e-4)


def test_a_direction_that_lives_on_the_tolerance_is_not_unboundedness():
    """w <= 1 stops x at 1e10."""
    m, b = empty_stages()
    m.x, b.u, b.y, b.w = amount(), rd.Uncertain([0, 1], bounds=(0, 1)), amount(), amount(upper=1)
    b.first = pyo.Constraint(expr=b.y >= 1e-5 * (b.u[0] - b.u[1]) * m.x)
    b.second, m.cost = pyo.Constraint(expr=b.w >= 1e-5 * b.y), pyo.Objective(expr=-m.x)
    result = rd.solve(m)
    assert result.status != "unbounded"
    assert result.objective == pytest.approx(-1e10, rel=1e-4)


def test_a_cheap_direction_beside_a_dear_var_is_unboundedness():
    m, b = empty_stages()
    m.x, b.d, b.y = amount(), rd.Uncertain(bounds=(1, 2)), amount()
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.d), pyo.Objective(expr=1e6 * b.y - 0.5 * m.x)
    assert rd.solve(m).status == "unbounded"


@pytest.mark.parametrize(("max_scenarios", "statuses"), [(10_000, {"optimal"}), (1, {"optimal", "stalled"})])
def test_a_piece_that_never_occurs_proves_no_infeasibility(max_scenarios, statuses):
    """With u1 + u2 >= 1, both are never below 0.5, so z = [u1 >= 0.5] + [u2 >= 0.5] − 1 is feasible."""
    m, b = empty_stages()
    b.u, b.z = rd.Uncertain([1, 2], bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    b.idle = rd.Uncertain(range(4), bounds=(0, 1))
    b.joint = rd.UncertaintySet(expr=b.u[1] + b.u[2] >= 1)
    b.slack = rd.UncertaintySet(expr=b.u[1] + sum(b.idle.values()) <= 4.5)
    b.on = pyo.Constraint(expr=b.z >= 2 * (b.u[1] + b.u[2]) - 3)
    b.off = pyo.Constraint([1, 2], rule=lambda _, i: b.z <= 2 * b.u[i])
    m.cost = pyo.Objective(expr=0)
    breakpoints = {"step[1].idle": []}
    result = rd.solve(m, policy="piecewise", breakpoints=breakpoints, max_scenarios=max_scenarios)
    assert result.status in statuses


def test_a_decision_has_the_tolerance_that_the_proof_had():
    """One truck falls short of the largest load by 1e-7, which the proof accepts. Then no second one may be sent."""
    m, b = empty_stages()
    b.d, b.trucks = rd.Uncertain(bounds=(10, 25 + 1e-7)), pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 2))
    b.haul, m.cost = pyo.Constraint(expr=25 * b.trucks >= b.d), pyo.Objective(expr=40 * b.trucks)
    result = rd.solve(m)
    assert result.policy.decide({"step[1].d": 25 + 1e-7}).cost <= result.objective


def test_a_row_that_spans_too_much_gets_a_warning_and_no_false_status():
    """Only 1e13 of x, which costs 1 in all, covers the demand. In `joint`, x is of the size of y."""
    m, b = empty_stages()
    m.x, b.d, b.y = amount(), rd.Uncertain(bounds=(1, 2)), amount(upper=1)
    b.cover, b.joint = pyo.Constraint(expr=b.y + 1e-13 * m.x >= b.d), pyo.Constraint(expr=m.x + b.y >= b.d)
    m.cost = pyo.Objective(expr=1e-13 * m.x + b.y)
    with pytest.warns(rd.ScalingWarning):
        result = rd.solve(m)
    assert result.status in ("optimal", "numerical_trouble")
    assert result.objective is None or result.objective >= 2 - 1e-5
    assert result.bound is None or result.bound <= 2 + 1e-5


def test_a_set_row_that_spans_too_much_gets_a_warning():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], bounds=(0, 1)), amount()
    b.lopsided = rd.UncertaintySet(expr=b.u[1] + 1e-12 * b.u[2] <= 0.5)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.u[1] + b.u[2]), pyo.Objective(expr=b.y)
    with pytest.warns(rd.ScalingWarning, match="lopsided"):
        assert rd.solve(m).objective == pytest.approx(1.5)


@pytest.mark.parametrize("far", [1e3, 1e9, 1e15])
def test_bounds_that_stand_for_none_leave_the_set_to_its_rows(far):
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], bounds=(-far, far)), amount()
    b.above = rd.UncertaintySet([1, 2], rule=lambda _, i: b.u[i] >= 0.001 * i)
    b.below = rd.UncertaintySet(expr=b.u[1] + b.u[2] <= 0.004)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= 2 * b.u[1] + b.u[2]), pyo.Objective(expr=b.y)
    assert rd.solve(m).objective == pytest.approx(0.006)


def test_a_row_that_pins_a_listed_parameter_rules_out_its_other_points():
    m, b = empty_stages()
    b.u, b.k, b.y = rd.Uncertain(bounds=(0, 1)), rd.Uncertain(bounds=(0, 2), domain=pyo.Integers), amount()
    b.levels, b.joint = rd.Scenarios(b.u, [0, 0.5, 1]), rd.UncertaintySet(expr=b.u + 2 * b.k == 2.5)
    b.v = rd.Uncertain(domain=pyo.Binary)
    b.idle = rd.UncertaintySet(expr=b.v + b.u <= 2)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.u + b.v), pyo.Objective(expr=b.y)
    result = rd.solve(m)
    assert (result.objective, result.worst_case[b.u]) == pytest.approx((1.5, 0.5))


def test_rules_that_came_with_the_model_get_their_values_in_its_units():
    """The stock must be the demand less 1e6, and nothing else will do."""
    m, first, last = empty_stages(2)
    first.d, first.s, last.y = rd.Uncertain(bounds=(1e6, 1e6 + 500)), amount(), amount()
    first.keep, last.use = pyo.Constraint(expr=first.s == first.d - 1e6), pyo.Constraint(expr=last.y >= first.s)
    m.cost = pyo.Objective(expr=last.y)
    pyo.TransformationFactory("robustdsl.partially_affine").apply_to(m)
    assert rd.solve(m).objective == pytest.approx(500)
    rules = m.robustdsl_rules
    assert [v.value for v in (*rules.intercept.values(), *rules.slope.values())] == pytest.approx([-1e6, 1])


@pytest.mark.parametrize(("low", "nominal"), [(0.3, 0.1 + 0.2), (0.1 + 0.2, 0.3)])
def test_a_nominal_value_that_misses_its_bound_by_rounding_lies_on_it(low, nominal):
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(range(3), bounds=(low, 1.3), nominal=nominal), amount()
    b.budget = rd.Budget(b.u, 1.5)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= sum(b.u.values())), pyo.Objective(expr=b.y)
    assert rd.solve(m).objective == pytest.approx(0.9 + 1.5)
