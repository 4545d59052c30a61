"""Labels say which parameter a value belongs to, whatever type pandas gives them."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import empty_stages

pytestmark = pytest.mark.filterwarnings("error:.*The labels count", "ignore:No row, bound or objective holds")


def most_of_first(declare, indices=(1, 2), **declared):
    """The greatest value of the parameter that is listed first."""
    m, b = empty_stages()
    m.x, b.u = pyo.Var(), rd.Uncertain(list(indices), **declared)
    b.narrow = declare(b.u)
    m.cover = pyo.Constraint(expr=m.x >= b.u[indices[0]])
    m.cost = pyo.Objective(expr=m.x)
    return rd.solve(m).objective


POINTS = {
    "frame": pd.DataFrame({2: [1], 1: [9]}),
    "range": pd.DataFrame([[1, 9]], columns=pd.RangeIndex(2, 0, -1)),
    "series": [pd.Series({2: 1, 1: 9})],
    "series in two orders": [pd.Series({1: 8, 2: 10}), pd.Series({2: 1, 1: 9})],
    "floats": pd.DataFrame({2.0: [1], 1.0: [9]}),
    "a further column": pd.DataFrame([[5, 9, 1]]),
    "default labels": pd.DataFrame([[9, 1]]),
    "default labels of a series": [pd.Series([9, 1])],
}


@pytest.mark.parametrize("layout", POINTS)
def test_case_42_scenarios(layout):
    assert most_of_first(lambda u: rd.Scenarios(u, POINTS[layout]), bounds=(0, 10)) == approx(9)


COVARIANCES = {
    "frame": pd.DataFrame({2: {2: 1, 1: 2}, 1: {2: 2, 1: 81}}),
    "ranges": pd.DataFrame([[1, 2], [2, 81]], pd.RangeIndex(2, 0, -1), pd.RangeIndex(2, 0, -1)),
    "columns alone": pd.DataFrame({2: [1, 2], 1: [2, 81]}),
    "rows alone": pd.DataFrame([[1, 2], [2, 81]], index=[2, 1]),
    "series": [pd.Series({2: 1, 1: 2}, name=2), pd.Series({1: 81, 2: 2}, name=1)],
    "default labels": pd.DataFrame([[81, 2], [2, 1]]),
}


@pytest.mark.parametrize("layout", COVARIANCES)
def test_case_42_covariance(layout):
    assert most_of_first(lambda u: rd.Ellipsoid(u, 1, COVARIANCES[layout]), nominal=0) == approx(9)


def test_a_fitted_ellipsoid_keeps_its_labels():
    past = pd.DataFrame({2: [1, -1, 0, 0], 1: [0, 0, 9, -9]})
    fit = rd.fit_set(past, coverage=1, shape="ellipsoid")
    assert most_of_first(lambda u: rd.Ellipsoid(u, fit.radius, fit.covariance), nominal=fit.nominal) == approx(9)


def test_the_indices_of_stages_are_labels():
    m, *steps = empty_stages(3)
    for b in steps:
        b.u = rd.Uncertain(bounds=(0, 10))
    m.days = rd.Scenarios(m.step[:].u, pd.DataFrame({3: [1], 2: [2], 1: [9]}))
    m.cost = pyo.Objective(expr=m.step[1].u)
    assert rd.solve(m).objective == approx(9)


def test_default_labels_that_could_be_read_either_way_count_and_warn():
    with pytest.warns(UserWarning, match=r"u\[1\] takes the value under 1.*to_numpy") as caught:
        assert most_of_first(lambda u: rd.Scenarios(u, pd.DataFrame([[1, 9]])), (1, 0)) == approx(9)
    assert caught[0].filename == __file__
    assert most_of_first(lambda u: rd.Scenarios(u, np.array([[1, 9]])), (1, 0)) == approx(1)
    assert most_of_first(lambda u: rd.Scenarios(u, pd.DataFrame([[1, 9]])), (0, 1)) == approx(1)


@pytest.mark.parametrize(("columns", "message"), [([2, 3], r"no value for step\[1\].u\[1\]"), ([1, 2, 1], "1 twice")])
def test_labels_that_do_not_fit_are_refused(columns, message):
    with pytest.raises(rd.ModelError, match=message):
        most_of_first(lambda u: rd.Scenarios(u, pd.DataFrame(1, index=[0], columns=columns)))


def test_fitting_refuses_a_label_that_stands_twice():
    with pytest.raises(rd.DataError, match="two columns named a"):
        rd.fit_set(pd.DataFrame([[1, 2], [3, 4]], columns=["a", "a"]))
