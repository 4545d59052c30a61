"""Policies, later solves and transformations of models with convex terms."""

import json
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from benchmarks.field import building
from robustdsl.engines.convex.engine import ConvexEngine
from robustdsl.policy import storage
from tests.convex.models import aiming, solved, store, two_sources
from tests.transforms.tiny import apply, plain_optimum, transformed


@pytest.fixture(scope="module")
def result():
    return solved(two_sources(), 24)


@pytest.fixture(scope="module")
def stored():
    return solved(store(), 8)


def test_a_saved_policy_takes_the_true_optimum_at_its_true_cost(result, tmp_path):
    result.policy.save(tmp_path / "policy.json")
    demands = np.array([0.3, 1.7, 6, 9])
    days = rd.Policy.load(tmp_path / "policy.json").simulate(demands[:, None])
    y, w = days["step[1].y"].to_numpy(), days["step[1].w"].to_numpy()
    assert days["cost"].to_numpy() == pytest.approx(y**2 + 2 * w**2, rel=1e-12)
    assert y == pytest.approx(2 * demands / 3, rel=5e-3) and days["feasible"].all()


def test_a_file_with_an_unknown_function_is_damaged(result, tmp_path):
    result.policy.save(path := tmp_path / "policy.json")
    document = json.loads(path.read_text())
    document["policy"]["convex_terms"]["function"][0] = "sin"
    path.write_text(json.dumps(document | {"sha256": storage._digest(document["policy"])}))
    with pytest.raises(rd.DataError, match="damaged"):
        rd.Policy.load(path)


def test_a_price_is_the_true_marginal_cost(result):
    assert result.policy.decide({"step[1].d": 3}).prices["step[1].cover"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("recover", [False, True])
def test_beyond_the_range_costs_and_rows_are_true(recover):
    m = aiming(lambda x, d: (x - d) ** 2)
    m.near = pyo.Constraint(expr=(m.step[1].d - m.x) ** 2 <= 49)
    policy = solved(m, 4).policy
    within, beyond = (policy.decide({"step[1].d": d}, recover=recover) for d in (8.5, 9.5))
    assert (within.violated, beyond.violated) == ([], ["near"])
    assert beyond.cost == pytest.approx((9.5 - m.x.value) ** 2)


def test_a_term_without_a_value_fails_its_owner():
    policy = solved(aiming(lambda x, d: x - pyo.sqrt(d), d=(1, 4)), -1).policy
    assert policy.decide({"step[1].d": -1}).violated == ["cost"]


def test_a_measured_state_has_its_true_cost(stored):
    decided = stored.policy.decide({"step[1].d": 2, "step[2].d": 2}, state={"step[1].p": 3, "step[1].stock": 1})
    assert decided.cost == pytest.approx(9 + 1)


def test_the_rest_after_a_past_outside_the_set_and_the_bounds():
    past = {"seen": {"step[1].d": 11}, "decided": {"step[1].p": 12, "step[1].stock": 1}}
    solved(store(), 144 + 1, **past)


def test_the_rest_keeps_the_guarantee_of_its_start(stored):
    seen = {"step[1].d": 1}
    past = {"seen": seen, "decided": stored.policy.decide(seen), "start": stored}
    assert rd.solve(store(), work_limit=0, **past).objective == stored.objective
    solved(store(), 4.5, seen=seen, start=stored)


def test_a_row_of_an_open_var_outlasts_the_past():
    m = aiming(lambda x, d: d - x)
    m.limit = pyo.Constraint(expr=m.x**2 <= 2)
    solved(m, 1 - 2**0.5, seen={"step[1].d": 1})


@pytest.mark.parametrize(("measure", "best"), [(rd.Expectation, 14 / 3), (partial(rd.CVaR, level=0.75), 32 / 3)])
def test_a_risk_measure(measure, best):
    """The samples cost 2 d² / 3, and their squares have the mean 7."""
    measured = solved(two_sources(), best, risk=measure([[1], [2**0.5], [3], [4]]))
    assert measured.policy.objective >= 24


def test_later_questions(stored):
    assert 7.99 <= stored.multistage_bound() <= 8
    days = np.array([[0.0, 1.0], [0.5, 0.5]])
    refined = stored.refine(days, slack=0.01)
    costs = refined.simulate(days)
    assert refined.objective <= 8.1
    assert costs["cost"].tolist() == pytest.approx((costs["step[1].p"] ** 2 + costs["step[2].p"] ** 2).tolist())


def test_it_repeats_and_keeps_a_checkpoint(stored, tmp_path, capsys):
    again = rd.solve(store(), threads=1, checkpoint=tmp_path / "again.json", tee=True)
    stored.policy.save(tmp_path / "first.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "first.json").read_bytes()
    assert "secants: " in capsys.readouterr().out and again.work == stored.work
    assert all((step.bound or 0) <= 8 + 1e-9 and (step.objective or 9) >= 8 - 1e-9 for step in again.history)


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_limit_leaves_true_figures_to_go_on_from(stored, share):
    stopped = rd.solve(store(), threads=1, work_limit=share * stored.work)
    assert stopped.status in ("work_limit", "optimal")
    assert (stopped.bound or 0) <= 8 + 1e-9 and (stopped.objective or 9) >= 8 - 1e-9
    solved(store(), 8, start=stopped)


def test_going_on_loses_no_policy(stored):
    assert rd.solve(store(), start=stored, threads=1, work_limit=0).objective == stored.objective


def test_ctrl_c_keeps_the_policy(monkeypatch):
    refine = ConvexEngine._refine

    def press_once_there_is_one(engine, side):
        if engine.best_policy() is not None:
            raise KeyboardInterrupt
        refine(engine, side)

    monkeypatch.setattr(ConvexEngine, "_refine", press_once_there_is_one)
    stopped = rd.solve(two_sources(), rel_gap=1e-8, threads=1)
    assert stopped.status == "interrupted" and stopped.bound <= 24 <= stopped.objective


def test_a_first_policy_from_the_extremes():
    """The tangents get too little of this limit to find a policy of their own."""
    stopped = rd.solve(m := building(zones=1, hours=10), threads=1, work_limit=0.5)
    assert any(step.step.startswith("extremes") and step.objective for step in stopped.history)
    worst = stopped.policy.decide(stopped.worst_case)
    assert stopped.bound <= stopped.objective and worst[m.cost] == pytest.approx(worst.cost)
    assert worst.feasible and worst.cost <= stopped.objective * (1 + 1e-6)


class TestTheTransformation:
    def test_before_and_after(self):
        m = transformed(aiming(lambda x, d: (x - d) ** 2), "convex", pieces=2)
        block = m.robustdsl_convex
        assert not m.cost.active and block.objective[1].expr is block.value_of[1]
        m.x.value, block.value_of[1].value = 3, 0
        m.step[1].d.set_value(0)
        assert [pyo.value(row.body) - pyo.value(row.upper) for row in block.secants.values()] == [-12, 12]

    def test_solve_takes_the_secants_back_and_sees_new_data(self):
        m = two_sources()
        m.weight = pyo.Param(initialize=2, mutable=True)
        m.cost.expr = m.step[1].y ** 2 + m.weight * m.step[1].w ** 2
        apply(apply(m, "convex", pieces=1), "partially_affine")
        m.weight = 1
        solved(m, 18)

    def test_an_edit_is_solved_as_it_stands(self):
        """With one piece, y costs 10 a unit and w costs 20. The edit makes that 1."""
        m = transformed(two_sources(), "convex", pieces=1)
        row = next(row for row in m.robustdsl_convex.secants.values() if "step[1].y" in str(row.expr))
        row.set_value(m.step[1].y <= row.expr.arg(1))
        assert "edited" in solved(m, 6).notes[0]

    def test_the_counterpart_is_a_plain_lp_above_the_true_cost(self):
        """The secant between 0 and 4 is 8 at 2. With four pieces, 2 is a knot."""
        for pieces, cost in ((2, 8), (4, 4)):
            m = transformed(aiming(lambda x, d: (x - d) ** 2), "convex", pieces=pieces)
            assert plain_optimum(apply(m, "counterpart")) == pytest.approx(cost)
        solved(m, 4)


@pytest.mark.parametrize(
    ("ramp", "best", "policy_class"),
    [(60, 2 * (np.e + 2) + 3, "partially affine, memory 1"), (100, 9, "all policies, as the model has no state")],
)
def test_a_row_that_only_the_secants_leave_idle_frees_no_state(ramp, best, policy_class):
    """The secants keep x far below 60. A free x costs 3 an hour; an affine one averages 1 on a = b, and costs e + 2."""
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2, 3])
    def hour(b, t):
        b.a, b.b, b.x = rd.Uncertain(bounds=(0, 1)), rd.Uncertain(bounds=(0, 1)), pyo.Var(bounds=(0, 100))
        b.covers = pyo.Constraint(expr=b.x >= abs(b.a - b.b))
        if t > 1:
            b.ramp = pyo.Constraint(expr=(-ramp, b.x - m.hour[t - 1].x, ramp))

    m.cost = pyo.Objective(expr=sum(pyo.exp(b.x) + 2 * abs(b.a + b.b - 1) for b in m.hour.values()))
    assert solved(m, best, max_coefficients=4).policy_class == policy_class
