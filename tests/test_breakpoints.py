"""Breakpoints as decisions."""

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from tests.cases.models import empty_stages
from tests.transforms.tiny import standby


def test_the_best_breakpoint_is_found_and_proved():
    """Switching on at b has the worst case max(6 + b, 13 − 2b), least at b = 7/3."""
    assert rd.solve(standby(), policy="piecewise").objective == pytest.approx(10)
    result = rd.solve(standby(), policy="optimized_piecewise", rel_gap=1e-3)
    assert result.bound <= 25 / 3 <= result.objective <= 25 / 3 * 1.001
    assert (result.status, result.history[-1].gap) == ("optimal", pytest.approx(result.gap))


def switch_between(latest_off, earliest_on):
    m, b = empty_stages()
    b.d, b.z = rd.Uncertain(bounds=(0, 1.7)), pyo.Var(domain=pyo.Binary)
    b.off, b.on = pyo.Constraint(expr=b.d <= latest_off + 2 * b.z), pyo.Constraint(expr=b.d >= earliest_on * b.z)
    m.cost = pyo.Objective(expr=b.z)
    return m


def test_the_only_feasible_breakpoint_is_found():
    assert rd.solve(switch_between(1.3, 1.3), policy="piecewise").status == "infeasible"
    result = rd.solve(switch_between(1.3, 1.3), policy="optimized_piecewise")
    assert (result.status, result.objective) == ("optimal", 1)
    assert [result.policy.decide({"step[1].d": d})["step[1].z"] for d in (1.2999, 1.3)] == [0, 1]


def test_infeasible_means_that_no_breakpoint_works():
    result = rd.solve(switch_between(0.3, 0.5), policy="optimized_piecewise")
    assert result.status == "infeasible"
    assert {"step[1].off", "step[1].on"} <= set(result.diagnosis.constraints)


def two_switches():
    """Both are set on day 2. They cost 5 and 5.5 at best; the first costs 10 if it cannot see day 1."""
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def day(b, t):
        b.u = rd.Uncertain(bounds=(0, 1))

    last = m.day[2]
    last.on = pyo.Var([1, 2], domain=pyo.Binary)
    last.covers = pyo.Constraint([1, 2], rule=lambda b, t: b.on[t] >= m.day[t].u - (0.5 if t == 1 else 0.45))
    m.cost = pyo.Objective(expr=sum(10 * (last.on[t] - m.day[t].u) for t in (1, 2)))
    return m


@pytest.mark.parametrize(
    ("options", "memory", "best"),
    [
        ({"pieces": 6, "max_coefficients": 19}, 1, 15.5),
        ({"pieces": 12, "max_coefficients": 43}, 1, 15.5),
        ({"pieces": 3, "max_coefficients": 12, "memory": 2}, 2, 10.5),
    ],
)
def test_a_search_that_outgrows_max_coefficients_keeps_its_class_and_its_policy(options, memory, best):
    result = rd.solve(two_switches(), policy="optimized_piecewise", threads=1, **options)
    assert result.policy_class == f"piecewise with any breakpoints, memory {memory}"
    assert result.bound - 1e-6 <= best <= result.objective + 1e-6
    assert any("a larger max_coefficients" in note for note in result.notes)


def test_the_search_gives_no_breakpoint_to_a_parameter_that_was_given_none():
    result = rd.solve(two_switches(), policy="optimized_piecewise", breakpoints={"day[1].u": []}, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(15.5, rel=1e-4))


@pytest.mark.parametrize("most", [16, 17, 100])
def test_a_grid_whose_determined_states_no_longer_follow_gives_no_bound(most):
    """Switching on at 0.7 costs 3, and at the even breakpoint 5. A last stock that cannot see day 1 adds 3."""
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def day(b, t):
        b.u, b.order, b.stock = rd.Uncertain(bounds=(0, 1)), pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(-5, 5))
        b.balance = pyo.Constraint(expr=b.stock == (m.day[1].stock if t > 1 else 0) + b.order - b.u)

    last = m.day[2]
    last.on = pyo.Var(domain=pyo.Binary)
    last.covers = pyo.Constraint(expr=last.on >= last.u - 0.7)
    m.cost = pyo.Objective(expr=3 * m.day[1].order + 10 * (last.on - last.u))
    result = rd.solve(m, policy="optimized_piecewise", memory=1, max_coefficients=most, threads=1)
    assert result.bound - 1e-6 <= 3 <= result.objective + 1e-6
