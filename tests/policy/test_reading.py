"""Expressions, frames, ranges and notebook tables."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.policy.plants import two_units, winds
from tests.policy.test_recovery import solved

UNITS, HOURS = ["north, old", "7", 7.5], [30, 20]


@pytest.fixture(scope="module")
def plant():
    m = two_units()
    return m, solved(m, refine=True)


@pytest.fixture(scope="module")
def fleet():
    """An annotated model, in which unit number k gives k times the hour's load."""
    m = pyo.ConcreteModel()
    m.demand, m.p = pyo.Param(HOURS, initialize=1, mutable=True), pyo.Var(UNITS, HOURS)
    m.share = pyo.Constraint(UNITS, HOURS, rule=lambda _, g, t: m.p[g, t] == UNITS.index(g) * m.demand[t])
    m.cost = pyo.Objective(expr=sum(m.p.values()))
    for stage, t in enumerate(HOURS, 1):
        rd.annotate(m, stage=stage, variables=[m.p[g, t] for g in UNITS], uncertain=[(m.demand[t], (1, 5))])
    return m, solved(m, policy="affine")


def test_a_cost_breakdown_is_one_line(plant):
    m, policy = plant
    now = pickle.loads(pickle.dumps(policy.decide(winds(40, 50, 60))))
    assert now[m.part].to_dict() == approx({"fuel": 20 * (80 + 70 + 60), "shed": 0}, abs=1e-4)
    assert now[m.cost] == now.get(m.cost) == approx(4200)
    assert m.hour[1].p["coal"].value is None and m.hour[1].wind.value == 40


def test_any_expression_sees_the_realisation_and_the_models_data(plant):
    m, policy = plant
    data = pyo.ConcreteModel()
    data.rate, data.fixed = pyo.Param(initialize=3, mutable=True), pyo.Var(initialize=4)
    data.fixed.fix()
    b, now = m.hour[1], policy.decide(winds(30))
    assert now[data.rate * b.wind + b.p["coal"] ** 2 / data.fixed] == approx(90 + 90**2 / 4)
    assert now[rd.maximum(b.wind, abs(-b.p["coal"]))] == approx(90)


def test_a_long_chain_of_expressions(plant):
    m, policy = plant
    chain = pyo.ConcreteModel()
    chain.total = pyo.Expression(range(3000))
    for k in range(3000):
        chain.total[k] = (chain.total[k - 1] if k else 0) + m.hour[1].wind
    assert policy.decide(winds(30))[chain.total[2999]] == approx(90_000)


def test_what_is_not_settled_yet_is_named_or_left_out(plant):
    m, policy = plant
    now = policy.decide(winds(30))
    assert now[m.hour[:].fuel["coal"]].to_dict() == approx({1: 1800})
    assert now.get(m.cost) is None
    for key, message in [
        (m.cost, "is no Var of the stages"),
        (m.hour[2].p, r"hour\[2\].p\[coal\] is no Var"),
        (2 * m.hour[2].wind, r"hour\[2\].wind is not revealed"),
        ("part", "give the component"),
    ]:
        with pytest.raises(KeyError, match=message):
            now[key]


def test_unit_by_hour_from_blocks(plant):
    m, policy = plant
    now, expected = policy.decide(winds(40, 50)), pd.DataFrame({1: [80.0, 0], 2: [70.0, 0]}, index=["coal", "gas"])
    for key in (m.hour[:].p, m.hour[:].p[:], "hour[*].p", "hour.p", "hour[:].p[:]", [b.p for b in m.hour.values()]):
        pd.testing.assert_frame_equal(now.frame(key), expected, atol=1e-5)
    pd.testing.assert_frame_equal(now.frame(m.hour[:].fuel), 20 * expected, atol=1e-4)
    assert now[m.hour[2].p].to_dict() == now["hour[2].p"].to_dict() == approx({"coal": 70, "gas": 0}, abs=1e-5)
    assert list(now.frame(m.hour[:].shed).index) == ["shed"]


def test_unit_by_hour_from_two_indices(fleet):
    m, policy = fleet
    now = policy.decide({"demand[30]": 2, "demand[20]": 5})
    expected = pd.DataFrame({30: [0.0, 2, 4], 20: [0.0, 5, 10]}, index=UNITS)
    for key in (m.p, m.p[:, :], "p"):
        pd.testing.assert_frame_equal(now.frame(key), expected, atol=1e-6)
    assert now[m.p]["7", 20] == now["p[7,*]"][20] == approx(5)


def test_a_simulation_has_the_paths_down_too(plant, fleet):
    m, policy = plant
    simulation = policy.simulate(pd.DataFrame([winds(40, 50, 60), winds(20, 30, 40)], index=["mon", "tue"]))
    for key in (m.hour[:].p, "hour[*].p"):
        assert list(simulation.frame(key).loc["tue", "coal"]) == approx([100, 90, 80])
    assert simulation.frame(m.hour[:].p["coal"]).loc["mon"].to_dict() == approx({1: 80, 2: 70, 3: 60})
    assert simulation[1:].frame(m.hour[:].p).index.tolist() == [("tue", "coal"), ("tue", "gas")]
    m, policy = fleet
    assert policy.simulate([[2, 5], [1, 3]]).frame(m.p).loc[1, 7.5].to_dict() == approx({30: 2, 20: 6})
    with pytest.raises(rd.DataError, match=r"no Var hour\[1\].q.*Did you mean"):
        simulation.frame("hour[1].q")


def test_the_range_of_a_rule(plant, policy):
    m, own = plant
    assert own.range(m.hour[1].p["coal"]) == approx((60, 100))
    # The last hour's output is no state, so it has no rule.
    assert own.range(m.hour[:].p).loc["coal"].to_dict("index") == {
        t: approx({"least": 60, "greatest": 100}) for t in (1, 2)
    }
    assert list(own.range([b.p["coal"] for b in m.hour.values()])["least"]) == approx([60, 60])
    # The budget keeps a + b to 6, where the box would allow 8.
    ranges = [policy.range(name) for name in ("step[1].stock", "step[1].crew", "shelf")]
    assert ranges == [approx((0, 3)), approx((0, 1)), approx((3, 3))]


def test_the_range_on_an_ellipsoid():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], bounds=(-1, 1)), pyo.Var()
    b.disc, b.match = rd.Ellipsoid(b.u, 1), pyo.Constraint(expr=b.y == 10 + 3 * b.u[1] + 4 * b.u[2])
    m.cost = pyo.Objective(expr=b.y)
    assert solved(m, policy="affine").range(b.y) == approx((5, 15))


@pytest.mark.parametrize(
    ("name", "message"),
    [("step[2].cargo", "free recourse"), ("step[*].cargo", "free recourse"), ("step[1].stok", "Did you mean")],
)
def test_a_var_without_a_range_is_named(policy, name, message):
    with pytest.raises(rd.DataError, match=message):
        policy.range(name)


def test_names_stay_text_in_a_notebook():
    m, b = empty_stages()
    name = "<script>$x$"
    b.u, b.y = rd.Uncertain([name], bounds=(0, 1)), amount([name], upper=1)
    b.match = pyo.Constraint([name], rule=lambda _, k: b.y[k] == b.u[k])
    m.cost = pyo.Objective(expr=b.y[name])
    result = rd.solve(m, threads=1)
    inside, outside = (result.policy.decide({b.u[name].name: value}) for value in (1, 2))
    for shown in (result, result.worst_case, inside, inside.prices, outside, result.policy.simulate([[1], [2]])):
        html = shown._repr_html_()
        assert "<table" in html and "&lt;script&gt;" in html and "<script>" not in html and "mathjax_ignore" in html
    assert "no guarantee" in outside._repr_html_()
