"""The transformations one after another, with edits in between."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import robustdsl as rd
from tests.printing import printed
from tests.transforms.tiny import apply, carry, standby, transformed

CHAINS = [
    ["partially_affine"],
    ["partially_affine", "partially_affine"],
    ["partially_affine", "two_stage"],
    ["partially_affine", "counterpart"],
    ["partially_affine", "two_stage", "counterpart", "counterpart"],
    ["counterpart"],
    ["piecewise"],
    ["piecewise", "two_stage", "counterpart"],
]


def through(chain, run=apply):
    m = carry()
    for name in chain:
        m = run(m, name)
    return m


@pytest.mark.parametrize("chain", CHAINS, ids="-".join)
def test_any_point_of_the_chain_prints_copies_and_solves(chain):
    m = through(chain)
    assert printed(m) == printed(through(chain, transformed))
    copy = pickle.loads(pickle.dumps(m.clone()))
    result = rd.solve(copy)
    assert (result.status, result.objective, copy.x.value) == ("optimal", approx(6, rel=1e-4), approx(2, rel=1e-3))
    assert m.x.value is None
    first = result.policy.decide({"step[1].d": 2})
    assert first == approx({"x": 2, "step[1].y": 4, "step[1].s": 2}, abs=1e-3)


@pytest.mark.parametrize("chain", CHAINS[:5], ids="-".join)
def test_a_fixed_slope_is_kept(chain):
    m = through(chain)
    m.robustdsl_rules.slope["step[1].s", "step[1].d"].fix(-1)
    # The stock runs from x down to x − 2, so the cost is max(2x, 12 − x).
    assert rd.solve(m).objective == approx(8, rel=1e-4)
    assert m.robustdsl_rules.intercept["step[1].s"].value == approx(4, rel=1e-3)


@pytest.mark.parametrize("chain", CHAINS, ids="-".join)
def test_an_added_row_is_kept(chain):
    m = through(chain)
    m.small = pyo.Constraint(expr=m.step[1].s <= 1)
    assert rd.solve(m).objective == approx(7, rel=1e-4)


@pytest.mark.parametrize("chain", CHAINS, ids="-".join)
def test_a_deleted_row_is_gone(chain):
    m = through(chain)
    del m.step[1].fits
    assert rd.solve(m).objective == approx(4, rel=1e-4)


def test_a_row_that_makes_a_new_state_gives_it_a_rule():
    m = through(["partially_affine", "two_stage"])
    m.late = pyo.Constraint(expr=m.step[1].y >= 1 + 2 * m.step[2].d)
    # Stage 1 must buy 5 without seeing d2.
    assert rd.solve(m).policy.decide({"step[1].d": 0})["step[1].y"] == approx(5, rel=1e-3)


def test_a_rule_that_looks_ahead_is_refused():
    m = through(["partially_affine"])
    m.robustdsl_rules.definition["step[1].s"].set_value(m.step[1].s == m.step[2].d)
    with pytest.raises(rd.ModelError, match=r"rule of step\[1\].s.*already revealed"):
        rd.solve(m)


def test_a_rule_written_by_hand_is_followed():
    m = through(["partially_affine"])
    m.robustdsl_rules.definition["step[1].s"].set_value(m.step[1].s == 0.5 * m.step[1].d)
    # x = 1, and either end of d1 costs 7.
    assert rd.solve(m).objective == approx(7, rel=1e-4)


@pytest.mark.parametrize(
    ("build", "name", "first", "second", "message"),
    [
        (carry, "partially_affine", {"memory": 1}, {"memory": 2}, "memory=1, which memory=2 contradicts"),
        (carry, "partially_affine", {}, {"memory": 1}, "memory=None, which memory=1 contradicts"),
        (carry, "partially_affine", {"memory": 1}, {"memory": None}, "memory=1, which memory=None contradicts"),
        (carry, "partially_affine", {}, {"policy": "static"}, "policy='static' contradicts"),
        (carry, "piecewise", {}, {"policy": "affine"}, "policy='affine' contradicts"),
        (carry, "piecewise", {"pieces": 3}, {"pieces": 2}, "pieces=2 contradicts"),
        (standby, "piecewise", {}, {"integer_states": "static"}, "integer_states='static' contradicts"),
        (standby, "partially_affine", {"integer_states": "static"}, {"integer_states": "piecewise"}, "contradicts"),
    ],
)
def test_an_option_that_contradicts_a_rule_is_refused(build, name, first, second, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.solve(transformed(build(), name, **first), **second)


@pytest.mark.parametrize("options", [{}, {"memory": 1}, {"policy": "partially_affine"}, {"policy": "affine"}])
def test_an_option_that_agrees_is_taken(options):
    result = rd.solve(transformed(carry(), "partially_affine", memory=1), **options)
    assert result.objective == approx(6, rel=1e-4)
    assert result.policy_class.endswith("memory 1, with the rules that the model came with")


@pytest.mark.parametrize(
    ("name", "options"),
    [("partially_affine", {}), ("piecewise", {"memory": 2, "max_coefficients": 1}), ("two_stage", {}), ("dualize", {})],
)
def test_a_refused_transformation_changes_nothing(name, options):
    m = standby()
    last = m.step[2]
    last.y.setub(20 + m.step[1].d)
    last.flag = pyo.BooleanVar()
    last.either = Disjunction(expr=[[last.y <= 20], [last.y >= 21]])
    last.logic = pyo.LogicalConstraint(expr=last.flag.implies(last.either.disjuncts[0].indicator_var))
    before = printed(m)
    with pytest.raises(rd.ModelError):
        apply(m, name, **options)
    assert printed(m) == before
    assert rd.solve(m, integer_states="static").objective == approx(13, rel=1e-4)


def test_a_disjunction_follows_data_that_change_after_a_transformation():
    m = carry()
    last = m.step[2]
    m.least = pyo.Param(initialize=0, mutable=True)
    last.lot = Disjunction(expr=[[last.y <= 0], [last.y >= m.least]])
    last.y.setub(10)
    m.x.setub(1)
    apply(m, "partially_affine")
    m.least = 4
    # Any late purchase is now of 4 units, so a stock is of no use.
    assert rd.solve(m).objective == approx(14, rel=1e-4)
