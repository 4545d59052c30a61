"""The small models give their known answers, under both methods."""

from functools import partial

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import warehouse
from tests.cases import models


def known(build, *answer, options=None, **variant):
    settings = [f"{key}={value}" for key, value in {**variant, **(options or {})}.items()]
    name = "warehouse" if build is warehouse.build_model else build.__name__
    return pytest.param(partial(build, **variant), options or {}, *answer, id="-".join([name, *settings]))


OPTIMA = [
    known(models.equality_with_recourse, 5),
    known(models.equality_with_recourse, 2, bounds=(2, 2)),
    known(models.equality_on_a_flat_set, 2),
    known(models.equality_on_a_flat_set, 2, finite=True),
    known(models.uncertain_var_bound, 10),
    known(models.recourse_bound_and_cost_constant, 28),
    known(models.interior_worst_case, 1),
    known(models.interior_worst_case, 1, domain=pyo.Integers),
    known(models.partly_feasible_integers, 5),
    known(models.partly_feasible_integers, 4, rebate=1),
    known(models.incomplete_recourse, 3),
    known(models.large_duals, 10_000),
    known(models.general_integer_recourse, 10),
    known(models.newsvendor, 4),
    known(models.unbounded_at_the_nominal_point, 1),
    known(models.coefficient_on_a_signed_var, -1),
    known(models.binary_set_with_a_loose_relaxation, 1),
    known(models.binary_set_with_a_loose_relaxation, 1, options={"policy": "static"}),
    known(models.guess_before_seeing, 1),
    known(models.guess_before_seeing, 2, all_or_nothing=True),
    known(models.disjunction_far_from_nominal, 1),
    known(models.uncertain_prices, 2),
    known(models.rule_with_a_negative_intercept, 2),
    known(warehouse.build_model, 277.5),
    known(warehouse.build_model, 277.5, options={"memory": 1}),
    known(warehouse.build_model, 277.5, options={"policy": "affine"}),
    known(models.integer_state_through_the_objective, 1, options={"integer_states": "static"}),
    known(models.two_buses, 49, foresight=True),
]

INFEASIBLE = [
    known(models.equality_without_recourse),
    known(models.uncertain_var_bound, fixed_at=2),
    known(models.feasible_only_at_vertices),
    known(models.incomplete_recourse, largest=2),
    known(warehouse.build_model, options={"policy": "static"}),
    known(models.two_buses),
]


@pytest.fixture(params=["m-nccg", "s-nccg"])
def solve(request):
    return partial(rd.solve, method=request.param)


@pytest.mark.parametrize(("build", "options", "optimum"), OPTIMA)
def test_optimum_lies_between_bound_and_guarantee(solve, build, options, optimum):
    m = build()
    result = solve(m, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1.1e-4)
    sense = int(next(m.component_data_objects(pyo.Objective)).sense)
    rounding = 1e-5 * abs(optimum)
    assert sense * result.bound - rounding <= sense * optimum <= sense * result.objective + rounding


@pytest.mark.parametrize(("build", "options", "optimum"), OPTIMA)
def test_worst_case_reaches_the_optimum(solve, build, options, optimum):
    result = solve(build(), **options)
    decisions = result.policy.decide(result.worst_case)
    assert decisions.inside
    assert decisions.feasible
    assert decisions.cost == pytest.approx(optimum, rel=2.1e-4)


@pytest.mark.parametrize(("build", "options"), INFEASIBLE)
def test_infeasible_model_has_no_guarantee(solve, build, options):
    result = solve(build(), **options)
    assert result.status == "infeasible"
    assert result.objective is None


def test_diagnosis_names_the_equality_and_two_demands(solve):
    diagnosis = solve(models.equality_without_recourse()).diagnosis
    assert list(diagnosis.constraints) == ["step[1].match"]
    demands = {scenario["step[1].d"] for scenario in diagnosis.scenarios}
    assert len(demands) == 2
    assert all(1 <= demand <= 3 for demand in demands)


def test_diagnosis_finds_a_demand_beyond_the_capacity(solve):
    diagnosis = solve(models.incomplete_recourse(largest=2)).diagnosis
    assert {"step[1].cover", "step[1].fits"} <= set(diagnosis.constraints)
    assert max(scenario["step[1].d"] for scenario in diagnosis.scenarios) > 2


def test_diagnosis_finds_a_point_between_the_vertices(solve):
    diagnosis = solve(models.feasible_only_at_vertices()).diagnosis
    assert any(0 < scenario["step[1].d"] < 2 for scenario in diagnosis.scenarios)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers], ids=str)
def test_worst_case_need_not_be_a_vertex(solve, domain):
    assert solve(models.interior_worst_case(domain)).worst_case["step[1].d"] == pytest.approx(1, abs=1e-3)


def test_second_solve_sees_a_changed_param(solve):
    m = models.newsvendor()
    assert solve(m).objective == pytest.approx(4, rel=1e-4)
    m.p = 4
    assert solve(m).objective == pytest.approx(6, rel=1e-4)
    assert m.x.value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("policy", ["partially_affine", "affine"])
def test_decision_is_the_value_of_the_rule_and_not_its_intercept(solve, policy):
    result = solve(models.rule_with_a_negative_intercept(), policy=policy)
    assert result.policy.decide({"step[1].d": 3})["step[1].y"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("build", "culprit"),
    [
        (models.empty_set, "beyond_the_bounds"),
        (models.unbounded_set, r"step\[1\]\.d"),
        (models.integer_state_through_the_objective, r"step\[1\]\.z"),
    ],
)
def test_refusal_names_the_culprit(solve, build, culprit):
    with pytest.raises(rd.ModelError, match=culprit):
        solve(build(), policy="partially_affine")


def test_an_integer_state_is_solved_without_seeing_the_future(solve):
    """A decision that saw the parameter would cost 0.5."""
    assert solve(models.integer_state_through_the_objective()).objective == pytest.approx(1, rel=1e-4)
