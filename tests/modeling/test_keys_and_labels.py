"""Indices, labels and data as users have them. Case 47."""

import dataclasses
import datetime
import enum
import pickle
import threading

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.transforms.tiny import transformed


class Site:
    pass


class Town:
    """Its `name` and its text differ."""

    name = "north"

    def __str__(self):
        return "it's [a], b.c"


@dataclasses.dataclass(frozen=True)
class Bus:
    number: int


Fuel = enum.Enum("Fuel", "GAS")
KEYS = [Site(), Town(), Bus(1), Fuel.GAS, (Site(), 1), frozenset([Site()]), pd.Timestamp(2030, 1, 1), threading.Lock()]


@pytest.mark.parametrize("key", KEYS, ids=lambda key: type(key).__name__)
def test_any_index_is_a_key(key, caplog):
    m = pyo.ConcreteModel()
    m.x = amount([key])

    @rd.stage(m, [key])
    def step(b, _):
        b.d, b.y = rd.Uncertain([key], bounds=(1, 3)), amount([key], upper=1)
        b.cover = pyo.Constraint(expr=m.x[key] + b.y[key] >= b.d[key])

    d, y = m.step[key].d[key], m.step[key].y[key]
    m.cost = pyo.Objective(expr=2 * m.x[key] + y)
    result = rd.solve(m)
    assert (result.objective, result.worst_case[d], m.x[key].value) == approx((5, 3, 2))
    assert result.policy.decide(ComponentMap([(d, 2.5)]))[y] == approx(0.5)
    assert result.policy.simulate([ComponentMap([(d, 2.5)])])["cost"].tolist() == approx([4.5])
    ruled = transformed(m, "piecewise", variables=[y], breakpoints=ComponentMap([(d, [2])]))
    assert rd.solve(ruled).policy.nominal[ruled.step[key].d[key]] == approx(2)
    assert not caplog.records


def test_indices_that_print_alike_are_pointed_out():
    m, b = empty_stages()
    b.d = rd.Uncertain([Town(), Town()], bounds=(1, 3))
    m.cost = pyo.Objective(expr=sum(b.d.values()))
    with pytest.warns(UserWarning, match="__str__"):
        assert rd.solve(m).objective == approx(6)
    b.y = amount()
    m.cost.expr += b.y
    with pytest.raises(rd.ModelError, match="__str__"):
        rd.solve(m, policy="affine")


def test_a_set_of_dict_keys_prints_no_error(caplog):
    m, b = empty_stages()
    m.sites = pyo.Set(initialize={"a": 1, "b": 2}.keys())
    b.d = rd.Uncertain(m.sites, bounds=(1, 3))
    m.cost = pyo.Objective(expr=sum(b.d.values()))
    assert rd.solve(m).objective == approx(6)
    assert list(pickle.loads(pickle.dumps(transformed(m, "two_stage").clone())).sites) == ["a", "b"]
    assert not caplog.records


def test_a_transformed_copy_has_its_own_attributes():
    m, b = empty_stages()
    b.d, m.x, m.site = rd.Uncertain(bounds=(1, 3)), amount(), Site()
    m.cost, m.site.plant, m.site.loads = pyo.Objective(expr=m.x + b.d), m.x, [1]
    copy = transformed(m, "two_stage")
    assert copy.site.plant is copy.x and copy.site.loads == [1] and copy.site.loads is not m.site.loads


def two_loads():
    """The cost is d[1] + 10 d[2]."""
    m = pyo.ConcreteModel()
    m.d = pyo.Param([1, 2], initialize=1, mutable=True)
    m.high = pyo.Param([2, 1], initialize={2: 3, 1: 9})
    m.cost = pyo.Objective(expr=m.d[1] + 10 * m.d[2])
    return m


HIGH = {2: 3, 1: 9}


@pytest.mark.parametrize(
    "bounds",
    [
        lambda m: {2: (0, 3), 1: (0, 9), 7: (0, 99)},
        lambda m: pd.Series({2: (0, 3), 1: (0, 9)}),
        lambda m: ComponentMap([(m.d[2], (0, 3)), (m.d[1], (0, 9))]),
        lambda m: (0, HIGH),
        lambda m: (0, {"d[2]": 3, "d[1]": 9}),
        lambda m: (0 * pd.Series(HIGH), pd.Series(HIGH)),
        lambda m: (0, m.high),
        lambda m: pd.DataFrame({"low": 0, "high": pd.Series(HIGH)}),
    ],
)
def test_annotate_takes_bounds_by_label(bounds):
    m = two_loads()
    rd.annotate(m, 1, [(m.d, bounds(m))])
    assert rd.solve(m).objective == approx(39)


def test_annotate_takes_bounds_by_the_index_of_a_slice_and_a_row_as_a_pair():
    m = pyo.ConcreteModel()
    m.hour = pyo.Block([1, 2], rule=lambda b, _: b.add_component("d", pyo.Param(initialize=1, mutable=True)))
    m.e = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=m.hour[1].d + 10 * m.hour[2].d + 100 * m.e)
    rd.annotate(m, 1, [(m.hour[:].d, (0, HIGH)), (m.e, pd.Series({"low": 0, "high": 2}))])
    assert rd.solve(m).objective == approx(239)


def test_annotate_names_a_missing_bound():
    m = two_loads()
    with pytest.raises(rd.ModelError, match=r"no entry for d\[2\]"):
        rd.annotate(m, 1, [(m.d, (0, pd.Series([5, 5])))])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: m.v, "v in uncertain=, which is a Var. Even a fixed one"),
        (lambda m: kernel.parameter(1), "from pyomo.kernel"),
        (lambda m: kernel.parameter_dict({1: kernel.parameter(1)}), "from pyomo.kernel"),
        (lambda m: m.high, "high.* not a mutable Param"),
        (lambda m: m.cost, "cost in uncertain=, which is not a Param"),
    ],
)
def test_annotate_says_what_it_got_for_a_param(make, message):
    m = two_loads()
    m.v = pyo.Var()
    m.v.fix(1)
    with pytest.raises(rd.ModelError, match=message):
        rd.annotate(m, 1, [(make(m), (0, 1))])


def test_a_derivative_must_be_discretised():
    m = two_loads()
    m.t = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.rate = DerivativeVar(m.level)
    m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.d[1])
    m.level[0].fix(0)
    m.cost.expr = m.level[1]
    rd.annotate(m, 1, [(m.d[1], (0, 4))])
    for call in (rd.solve, lambda m: rd.annotate(m, 1, variables=m.rate)):
        with pytest.raises(rd.ModelError, match=r"rate is a DerivativeVar that is not discretised.*finite_difference"):
            call(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    rd.annotate(m, 1, variables=[m.rate, m.level])
    assert rd.solve(m).objective == approx(4)


@pytest.fixture(scope="module")
def result():
    m = two_loads()
    rd.annotate(m, 1, [(m.d, (0, 9))])
    return rd.solve(m)


@pytest.mark.parametrize(
    "samples",
    [
        pd.DataFrame({2: [3], 1: [9]}),
        pd.DataFrame({2: [3], 5: [0], 1: [9]}),
        pd.Series(HIGH),
        [pd.Series(HIGH)],
        [HIGH],
        HIGH,
        pd.DataFrame([[9, 3]]),
        pd.Series([9, 3], index=["mon", "tue"]),
        pd.Series([9, 3]),
        pd.DataFrame({"day": pd.to_datetime(["2030-01-01"]), "d[2]": [3], "d[1]": [9]}),
    ],
    ids=range(10),
)
def test_the_labels_of_samples_count(result, samples):
    assert result.policy.simulate(samples)["cost"].tolist() == approx([39])


@pytest.mark.parametrize("labels", [[3, 2], [2, 3], [8, 7]])
def test_labels_that_miss_a_parameter_are_refused(result, labels):
    with pytest.raises(rd.DataError, match="no column"):
        result.policy.simulate(pd.DataFrame({label: [1] for label in labels}))


DAYS = pd.date_range("2030-01-01", periods=1)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS - DAYS,
        DAYS.to_period(),
        pd.Categorical(DAYS),
        [datetime.date(2030, 1, 1)],
        DAYS.to_numpy().astype("datetime64[ns]"),
    ],
    ids=range(7),
)
def test_a_date_is_no_number(result, dates):
    frame = pd.DataFrame({"d[1]": dates, "d[2]": [1]})
    for samples in (frame, frame.to_numpy(), frame.set_axis(pd.RangeIndex(2), axis=1)):
        for call in (result.policy.simulate, result.refine):
            with pytest.raises(rd.DataError, match=r"for d\[1\]. Give a finite number. Dates"):
                call(samples)
    with pytest.raises(rd.DataError, match=r"for d\[1\]"):
        result.policy.decide({"d[1]": dates[0], "d[2]": np.float64(1)})
