import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import warehouse
from tests.cases import models
from tests.cases.models import amount, empty_stages


def test_only_the_rows_in_conflict_are_named():
    m, b = empty_stages()
    m.x, b.d, b.y = amount(), rd.Uncertain(bounds=(1, 3)), amount(range(20))
    b.harmless = pyo.Constraint(range(20), rule=lambda _, i: b.y[i] >= b.d - m.x)
    b.small, m.budget = pyo.Constraint(expr=b.y[7] <= 1), pyo.Constraint(expr=m.x <= 1.5)
    m.cost = pyo.Objective(expr=m.x)
    diagnosis = rd.solve(m).diagnosis
    assert sorted(diagnosis.constraints) == ["budget", "step[1].harmless[7]", "step[1].small"]
    assert [scenario[b.d] > 2.5 for scenario in diagnosis.scenarios] == [True]
    assert diagnosis.policy_to_blame is False


def test_a_static_policy_is_blamed_where_an_adaptive_one_works():
    diagnosis = rd.solve(warehouse.build_model(3), policy="static").diagnosis
    assert diagnosis.policy_to_blame is True
    assert len(diagnosis.scenarios) == 2


def test_no_policy_is_blamed_where_only_foresight_would_help():
    assert rd.solve(models.two_buses()).diagnosis.policy_to_blame is False


def test_the_affine_rule_is_blamed_where_a_state_must_bend():
    """s = max(d1, d2) at the corners, which no plane passes through."""
    m, first, second = empty_stages(2)
    first.d, first.s = rd.Uncertain([1, 2], bounds=(0, 1)), amount(upper=1)
    second.above = pyo.Constraint([1, 2], rule=lambda _, i: first.s >= first.d[i])
    second.y = amount()
    second.below = pyo.Constraint(expr=first.s + second.y <= first.d[1] + first.d[2])
    m.cost = pyo.Objective(expr=second.y)
    result = rd.solve(m)
    assert (result.status, result.diagnosis.policy_to_blame) == ("infeasible", True)
    assert "policy class is to blame" in str(result)


def test_a_model_without_uncertainty_has_no_scenarios():
    m = pyo.ConcreteModel()
    m.x = amount(upper=1)
    m.reach, m.cost = pyo.Constraint(expr=m.x >= 2), pyo.Objective(expr=m.x)
    diagnosis = rd.solve(m).diagnosis
    assert (diagnosis.constraints, diagnosis.scenarios) == (["reach"], [])


def test_too_many_scenarios_for_a_coefficient_are_refused_with_the_limit():
    m, b = empty_stages()
    b.up, b.y, b.short = rd.Uncertain(range(4), domain=pyo.Binary), amount(range(4), upper=1), amount()
    b.cover = pyo.Constraint(expr=sum(b.up[i] * b.y[i] for i in range(4)) + b.short >= 2)
    m.cost = pyo.Objective(expr=sum(b.y.values()) + 5 * b.short)
    with pytest.raises(rd.ModelError, match=r"step\[1\]\.cover.*max_scenarios=15.*raise max_scenarios"):
        rd.solve(m, policy="partially_affine", max_scenarios=15)
    assert rd.solve(m, max_scenarios=15).objective == pytest.approx(10)
    assert rd.solve(m, max_scenarios=16).objective == pytest.approx(10)


def test_bounds_are_shown_as_they_were_declared():
    m = pyo.ConcreteModel()
    m.v, m.w = pyo.Var(bounds=(5, 3)), pyo.Var(bounds=(-0.0, 1))
    m.cost = pyo.Objective(expr=m.v + m.w)
    assert "5 <= v <= 3" in str(rd.solve(m).diagnosis)
    m.v.bounds, m.high = (-2, -0.0), pyo.Constraint(expr=m.v + m.w >= 2)
    assert "-2 <= v <= 0, 0 <= w <= 1" in str(rd.solve(m).diagnosis)


def test_advice_to_free_the_states_says_what_a_risk_measure_needs_for_that():
    m = pyo.ConcreteModel()

    @rd.stage(m)
    def day(b):
        b.demand, b.buy = rd.Uncertain(bounds=(1, 3)), pyo.Var(bounds=(0, 5))
        b.meets = pyo.Constraint(expr=b.buy == b.demand)

    m.cost = pyo.Objective(expr=m.day.buy)
    assert "needs a finite set" in str(rd.solve(m, policy="static", risk=rd.Expectation([1, 3])).diagnosis)
    assert "needs a finite set" not in str(rd.solve(m, policy="static").diagnosis)
