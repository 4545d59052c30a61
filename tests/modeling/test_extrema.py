"""abs, rd.maximum and rd.minimum are stated exactly, wherever they stand."""

import gc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import robustdsl as rd
from benchmarks import ellipsoids
from tests.cases.models import amount, empty_stages
from tests.cases.test_published_values import optimum
from tests.forcing import WITHOUT_EXPANSION, forced
from tests.modeling.test_refusals import refusal, says
from tests.printing import printed
from tests.reducing import ruled_problem
from tests.transforms.tiny import apply, plain_optimum, transformed


def binaries(m):
    return int(ruled_problem(m).columns.integer.sum())


def test_plain_pyomo_evaluates_them():
    m, b = empty_stages()
    m.x, b.d = pyo.Var([1, 2], initialize={1: 4, 2: -1}), rd.Uncertain(bounds=(0, 6))
    assert pyo.value(rd.maximum(m.x[1], b.d, np.float64(0.5))) == 4
    assert pyo.value(rd.minimum(m.x) + 2 * rd.minimum(own for own in (b.d, 7))) == 5
    assert (rd.maximum(1, 2.5), rd.minimum([3])) == (2.5, 3)
    assert rd.maximum(b.d) is b.d


@pytest.mark.parametrize("given", [(), ([],), ("high", 1), (1, None), (1, float("nan"))])
def test_what_cannot_be_compared(given):
    with pytest.raises(rd.ModelError, match=r"rd\.maximum got"):
        rd.maximum(*given)


def newsvendor():
    """The costs of the two ends meet where  x − 2 = 3 (10 − x)."""
    m, b = empty_stages()
    m.x, b.d = amount(), rd.Uncertain(bounds=(2, 10))
    m.backlog = pyo.Param(initialize=3, mutable=True)
    m.cost = pyo.Objective(expr=rd.maximum(m.x - b.d, 0) + m.backlog * rd.maximum(b.d - m.x, 0))
    return m


def test_a_convex_use_needs_no_binary_and_shows_no_var_of_its_own():
    m = newsvendor()
    before, result = printed(m), rd.solve(m.clone())
    assert (result.objective, binaries(m), printed(m)) == (pytest.approx(6), 0, before)
    outside = result.policy.decide({"step[1].d": 20})
    assert (dict(outside), outside.cost, outside.violated) == ({"x": pytest.approx(8)}, pytest.approx(36), [])


def test_a_weight_whose_sign_only_the_set_tells_is_convex():
    m, b = empty_stages()
    m.x, b.u = pyo.Var(bounds=(-5, -2)), rd.Uncertain([1, 2], bounds=(0, 3))
    b.ordered = rd.UncertaintySet(expr=b.u[1] >= b.u[2])
    m.cost = pyo.Objective(expr=(b.u[1] - b.u[2]) * abs(m.x))
    assert (optimum(m), binaries(m)) == (6, 0)


def test_a_weight_of_either_sign():
    m, b = empty_stages()
    m.x, b.u = pyo.Var(bounds=(-5, 3)), rd.Uncertain(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=b.u * abs(m.x) + 3 * m.x)
    result = rd.solve(m)
    assert (result.objective, result.policy.decide({"step[1].u": -1}).cost) == pytest.approx((-5, -20))


def test_a_concave_use_has_its_worst_case_inside():
    m, b = empty_stages()
    b.d = rd.Uncertain(bounds=(0, 4))
    m.cost = pyo.Objective(expr=rd.minimum(b.d, 6 - 2 * b.d))
    result = rd.solve(m)
    assert (result.objective, result.worst_case[b.d]) == pytest.approx((2, 2), rel=1e-3)


def test_an_equality_and_a_bound():
    m, b = empty_stages()
    b.d = rd.Uncertain(bounds=(-3, 1))
    b.y, b.w = pyo.Var(), pyo.Var(bounds=(0, rd.maximum(b.d, 0.5)))
    b.size = pyo.Constraint(expr=b.y == abs(b.d))
    m.cost = pyo.Objective(expr=b.y + b.w, sense=pyo.maximize)
    result = rd.solve(m)
    assert result.objective == pytest.approx(0.5, rel=1e-3)
    assert dict(result.policy.decide({"step[1].d": -2})) == pytest.approx({"step[1].y": 2, "step[1].w": 0.5})


def test_a_concave_use_names_the_var_that_lacks_a_bound():
    m, b = empty_stages()
    m.x, b.d, b.y = pyo.Var(bounds=(0, 1)), rd.Uncertain(bounds=(0, 1)), amount()
    b.apart = pyo.Constraint(expr=abs(m.x + rd.maximum(b.y, b.d) - 3) >= 1)
    m.cost = pyo.Objective(expr=b.y)
    assert says(refusal(m), "step[1].apart", "Give step[1].y finite bounds")
    b.y.setub(9)
    assert rd.solve(m).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("policy", ["partially_affine", "affine"])
def test_a_sum_over_stages_is_no_state(policy):
    """Each y must equal its d, and the budget keeps Σ|d| at 1. Affine bounds on each |y| would sum to 6."""
    m, *steps = empty_stages(6)
    for b in steps:
        b.d, b.y = rd.Uncertain(bounds=(-1, 1)), pyo.Var()
        b.follow = pyo.Constraint(expr=b.y == b.d)
    m.x, m.calm = amount(), rd.Budget(m.step[:].d, 1)
    m.gross = pyo.Constraint(expr=sum(map(abs, m.step[:].y)) <= m.x)
    m.cost = pyo.Objective(expr=m.x)
    assert optimum(m, policy=policy) == 1


def test_a_peak_charge_does_not_look_ahead():
    """Work of 6 is split before the second load is seen: max(a, 6 − a + 4) is least at 5."""
    m, first, second = empty_stages(2)
    first.y, second.d, second.y = amount(), rd.Uncertain(bounds=(0, 4)), amount()
    m.done = pyo.Constraint(expr=first.y + second.y >= 6)
    m.cost = pyo.Objective(expr=rd.maximum(first.y, second.y + second.d))
    assert optimum(m) == 5


@pytest.mark.parametrize("expands", [True, False])
def test_within_a_disjunct(expands):
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain([1, 2], bounds=(-2, 3)), amount(upper=20)
    b.tariff = Disjunction(expr=[[b.y >= abs(b.d[1]) + abs(b.d[2])], [b.y >= 5]])
    m.cost = pyo.Objective(expr=b.y)
    result = forced({} if expands else WITHOUT_EXPANSION)(m)
    assert result.objective == pytest.approx(5, rel=1e-3)
    assert result.policy.decide({"step[1].d[1]": -2, "step[1].d[2]": 1}).cost == pytest.approx(3)


def test_a_diagnosis_names_the_users_row():
    m, b = empty_stages()
    m.x, b.d = pyo.Var(range(5)), rd.Uncertain(range(5), bounds=(0, 4))
    b.close = pyo.Constraint(expr=sum(abs(m.x[k] - b.d[k]) for k in m.x) <= 9)
    m.cost = pyo.Objective(expr=0)
    diagnosis = rd.solve(m).diagnosis
    assert diagnosis.constraints == ["step[1].close"] and "robustdsl" not in str(diagnosis)


def test_the_transformation_leaves_a_linear_model_and_follows_edits():
    m = transformed(newsvendor(), "extrema")
    assert not m.cost.active and len(m.robustdsl_extrema.value_of) == 2
    assert plain_optimum(m) == pytest.approx(0)
    assert optimum(m) == 6
    m.backlog, m.x.bounds = -1, (0, 10)
    assert optimum(m) == -2
    apply(m, "counterpart")
    # The Vars of the first transformation go now, and nothing of the user's may still hold them.
    gc.collect()
    assert optimum(apply(m, "two_stage")) == -2


def test_a_row_without_recourse_reaches_the_counterpart():
    m, b = empty_stages()
    m.x, m.t, b.d = pyo.Var(), pyo.Var(), rd.Uncertain(bounds=(1, 5))
    m.near = pyo.Constraint(expr=abs(m.x - b.d) <= m.t)
    m.cost = pyo.Objective(expr=m.t)
    assert plain_optimum(transformed(m, "counterpart")) == pytest.approx(2)


def test_a_one_norm_is_the_set_of_the_same_budget():
    budget, norm = (ruled_problem(ellipsoids.microgrid(as_norm)).uncertainty for as_norm in (False, True))
    for first, second in zip(budget.factors, norm.factors, strict=True):
        assert second.deviations.is_knapsack and second.deviations.has_whole_vertices
        assert second.deviations.matrix.toarray() == pytest.approx(first.deviations.matrix.toarray())


def total_variation(count):
    """From 0, the steps add up to 2 at most, so the parameters can all be 2."""
    m, *steps = empty_stages(count)
    for b in steps:
        b.u, b.y = rd.Uncertain(nominal=0.5), pyo.Var()
        b.cover = pyo.Constraint(expr=b.y >= b.u)
    levels = [0, *m.step[:].u]
    m.smooth = rd.UncertaintySet(expr=sum(abs(levels[t + 1] - levels[t]) for t in range(count)) <= 2)
    m.cost = pyo.Objective(expr=sum(m.step[:].y))
    return m


@pytest.mark.parametrize("count", [3, 9])
def test_a_set_of_differences(count, tmp_path):
    result = rd.solve(total_variation(count))
    assert result.objective == pytest.approx(2 * count)
    result.policy.save(tmp_path / "policy.json")
    policy = rd.Policy.load(tmp_path / "policy.json")
    assert policy.parameters == list(result.worst_case) == [f"step[{t + 1}].u" for t in range(count)]
    assert set(policy.nominal.values()) == {0.5}
    assert policy.simulate(np.array([[1, 0] + [0] * (count - 2), [1, 0] + [0.1] * (count - 2)]))["inside"].tolist() == [
        True,
        False,
    ]
    assert policy.decide({"step[1].u": -2}).inside and not policy.decide({"step[1].u": 1, "step[2].u": -1}).inside


@pytest.mark.parametrize(
    ("row", "worst"),
    [
        (lambda u: rd.maximum(u[1], u[2], u[1] + u[2] - 1) <= 1, 2),
        (lambda u: rd.minimum(-u[1], 1 - 2 * u[2]) >= -1, 2),
        (lambda u: abs(abs(u[1]) + abs(u[2] - 1)) * 0 + abs(u[1] - 1) + abs(u[1] + 1) + abs(u[2]) <= 3, 2),
        (lambda u: rd.maximum(abs(u[1]) + abs(u[2]), 2 * u[1]) <= 1.5, 1.5),
    ],
)
def test_convex_rows_of_a_set(row, worst):
    m, b = empty_stages()
    b.u = rd.Uncertain([1, 2], bounds=(-3, 3))
    b.narrow = rd.UncertaintySet(expr=row(b.u))
    m.cost = pyo.Objective(expr=b.u[1] + b.u[2])
    assert optimum(m) == worst


@pytest.mark.parametrize("row", [lambda u: abs(u) >= 1, lambda u: abs(u) == 1, lambda u: rd.minimum(u, -u) <= -1])
def test_a_set_that_is_not_convex(row):
    m, b = empty_stages()
    b.u = rd.Uncertain(bounds=(-3, 3))
    b.odd = rd.UncertaintySet(expr=row(b.u))
    m.cost = pyo.Objective(expr=b.u)
    assert says(refusal(m), "step[1].odd", "not convex", "binary rd.Uncertain")
