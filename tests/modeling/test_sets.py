"""Declared and fitted sets, judged by the greatest value of u[a] + 2·u[b] on them."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pytest import approx

import robustdsl as rd
from tests.cases.models import empty_stages
from tests.printing import printed


def weighted(**declaration):
    m, b = empty_stages()
    b.u = rd.Uncertain(["a", "b"], **declaration)
    m.cost = pyo.Objective(expr=b.u["a"] + 2 * b.u["b"])
    return m, b


@pytest.mark.parametrize(
    "points",
    [
        lambda u: [(1, 3), (4, 0)],
        lambda u: np.array([[1, 3], [4, 0]]),
        lambda u: zip((1, 4), (3, 0), strict=True),
        lambda u: [(1, 3), (4, 0), (9, 9)],
        lambda u: pd.DataFrame([[1, 3], [4, 0]]),
        lambda u: pd.DataFrame({"first": [1, 4], "second": [3, 0]}),
        lambda u: pd.DataFrame({"b": [3, 0], "a": [1, 4]}),
        lambda u: pd.DataFrame({"step[1].u[b]": [3, 0], "day": ["mon", "tue"], "step[1].u[a]": [1, 4]}),
        lambda u: [{"step[1].u[b]": 3, "step[1].u[a]": 1}],
        lambda u: [{"b": 3, "a": 1}],
        lambda u: [pd.Series({"b": 3, "a": 1})],
        lambda u: [ComponentMap([(u["b"], 3), (u["a"], 1)])],
    ],
)
def test_scenarios_in_any_layout(points):
    m, b = weighted(bounds=(0, 4))
    b.points = rd.Scenarios(b.u, points(b.u))
    assert rd.solve(m).objective == approx(7)


def test_scenarios_need_no_bounds():
    m, b = weighted()
    b.first, b.second = rd.Scenarios(b.u["a"], [1, 5]), rd.Scenarios([b.u["b"]], np.array([-3, -1]))
    assert rd.solve(m).objective == approx(3)


def test_a_mapping_of_scenarios_is_refused_as_ambiguous():
    _, b = weighted()
    with pytest.raises(rd.ModelError, match="list of points"):
        rd.Scenarios(b.u, {1: (1, 3), 2: (4, 0)})


@pytest.mark.parametrize(("gamma", "high", "low"), [(0, 3, 3), (0.5, 6, 2), (1.5, 10.5, 0.5), (np.inf, 12, 0)])
def test_a_budget_measures_each_side_by_its_own_way(gamma, high, low):
    m, b = weighted(bounds=(0, 4), nominal=1)
    b.budget = rd.Budget(b.u, gamma)
    assert rd.solve(m).objective == approx(high)
    m.cost.sense = pyo.maximize
    assert rd.solve(m).objective == approx(low)


def test_sets_intersect_and_print():
    m, b = weighted(bounds=(0, 4), nominal=0, domain=pyo.Integers)
    b.budget = rd.Budget(b.u, 1.4)
    m.rows = rd.UncertaintySet(["a", "b"], rule=lambda _, i: (0, b.u[i], 3.5))
    assert rd.solve(m).worst_case == {"step[1].u[a]": 2, "step[1].u[b]": 3}
    assert "Budget of 1.4" in printed(m)


def test_a_plain_constraint_never_narrows_the_set():
    m, b = weighted(bounds=(0, 4))
    b.low = pyo.Constraint(expr=b.u["a"] <= 3)
    assert rd.solve(m).diagnosis.constraints == ["step[1].low"]


SAMPLES = pd.DataFrame({"a": [0, 1, 2, 3, 4], "b": [20, 10, 20, 40, 20]})


def test_a_fitted_box():
    assert rd.fit_set(SAMPLES, coverage=1) == rd.FittedSet({"a": (0, 4), "b": (10, 40)}, {"a": 2, "b": 20}, 2, 1)
    # The medians are 2 and 0, and the middle three samples lie within half of the way to the ends.
    fitted = rd.fit_set(np.array([[0, 0], [1, 0], [2, 0], [3, 0], [4, 0]]), coverage=0.6)
    assert (fitted.bounds, fitted.coverage) == ({0: (1, 3), 1: (0, 0)}, 0.6)


def test_a_fitted_budget_declares_a_set_that_holds_its_share():
    # The samples' shares sum to 1, 1.5, 0, 1.5 and 1.
    fitted = rd.fit_set(SAMPLES, coverage=0.5, shape="budget")
    assert (fitted.gamma, fitted.coverage) == (1, 0.6)
    m, b = weighted(bounds=fitted.bounds, nominal=fitted.nominal)
    b.budget = rd.Budget(b.u, fitted.gamma)
    assert list(rd.solve(m).policy.simulate(SAMPLES.to_numpy())["inside"]) == [True, False, True, False, True]


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (SAMPLES, {"coverage": 95}, "such as 0.95"),
        (SAMPLES, {"shape": "ball"}, "'budget' or 'ellipsoid'"),
        ([], {}, "no samples"),
        ({"a": [1, None]}, {}, "Sample 1 has no finite number for a"),
        ({"day": pd.date_range("2030-01-01", periods=2), "a": [1, 2]}, {}, "no finite number for day"),
        ("samples.csv", {}, "not a table"),
    ],
)
def test_fitting_refuses_faulty_samples(samples, options, message):
    with pytest.raises(rd.DataError, match=message):
        rd.fit_set(samples, **options)
