"""Each fault is refused with the user's own names, the cause and a remedy."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import robustdsl as rd
from examples.warehouse import build_model
from tests.cases import models
from tests.printing import printed
from tests.transforms.tiny import carry, standby


def refusal(model, **options):
    before = printed(model)
    with pytest.raises(rd.ModelError) as raised:
        # Left to itself, a solve turns to value functions where rules refuse a model.
        rd.solve(model, **{"policy": "partially_affine"} | options)
    assert printed(model) == before
    return str(raised.value)


def says(message, *parts):
    return [part for part in parts if part not in message] == []


ROWS = {
    "product": (lambda m, a, b: m.x * b.y <= 1, ["nonlinear", "x", "step[2].y", "Rewrite"]),
    "square": (lambda m, a, b: b.y**2 >= 1, ["nonlinear", "step[2].y", "Rewrite"]),
    "function": (lambda m, a, b: pyo.cos(b.y) <= 9, ["nonlinear", "cos(step[2].y)", "Rewrite"]),
    "square in an extremum": (lambda m, a, b: abs(b.y**2 - 1) <= 9, ["nonlinear", "step[2].y", "Rewrite"]),
    "NaN in an extremum": (lambda m, a, b: rd.maximum(b.y, m.nan) <= 9, ["NaN", "finite"]),
    "divisor": (lambda m, a, b: b.y / b.d <= 9, ["nonlinear", "step[2].d", "rd.Uncertain of its own"]),
    "condition": (lambda m, a, b: b.y >= pyo.Expr_if(b.d >= 1, 1, 0), ["nonlinear", "step[2].d"]),
    "two uncertain": (lambda m, a, b: b.y >= a.d * b.d, ["step[1].d", "step[2].d", "one rd.Uncertain"]),
    "on a state": (lambda m, a, b: b.d * a.s <= 9, ["step[2].d", "step[1].s", "here and now"]),
    "on recourse": (lambda m, a, b: b.d * b.y <= 9, ["step[2].d", "step[2].y", "rd.Scenarios"]),
    "NaN": (lambda m, a, b: b.y >= math.nan * b.d, ["NaN", "finite"]),
    "infinite": (lambda m, a, b: math.inf * b.y >= b.d, ["infinite", "finite"]),
    "NaN side": (lambda m, a, b: (0, b.y, m.nan), ["NaN", "finite"]),
    "no value": (lambda m, a, b: b.y >= m.unset, ["unset", "Give it a value"]),
    "zero divisor": (lambda m, a, b: b.y / m.zero >= 1, ["zero", "Correct"]),
}


@pytest.mark.parametrize("fault", ROWS)
def test_a_faulty_row(fault):
    m, (row, parts) = carry(), ROWS[fault]
    m.nan, m.zero = pyo.Param(initialize=math.nan, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Param(mutable=True)
    m.odd = pyo.Constraint(["row"], rule=lambda *_: row(m, m.step[1], m.step[2]))
    message = refusal(m)
    assert says(message, "odd[row]", *parts), message


PARTS = {
    "no upper end": (lambda m: rd.Uncertain(bounds=(0, None)), ["unbounded", "upper", "bounds=(low, high)"]),
    "no ends": (lambda m: rd.Uncertain(), ["unbounded", "bounds=(low, high)"]),
    "crossed ends": (lambda m: rd.Uncertain(bounds=(2, 1)), ["empty", "Correct"]),
    "no integer": (lambda m: rd.Uncertain(bounds=(0.2, 0.8), domain=pyo.Integers), ["empty", "Correct"]),
    "NaN end": (lambda m: rd.Uncertain(bounds=(0, math.nan)), ["NaN", "Correct"]),
    "NaN binary": (lambda m: rd.Uncertain(bounds=(math.nan, 1), domain=pyo.Binary), ["NaN", "Correct"]),
    "uncertain end": (lambda m: rd.Uncertain(bounds=(0, m.step[1].d)), ["step[1].d", "rd.UncertaintySet"]),
    "empty set": (lambda m: rd.UncertaintySet(expr=m.step[1].d >= 3), ["empty", "step[1].d", "Relax"]),
    "Var in the set": (lambda m: rd.UncertaintySet(expr=m.step[1].d <= m.x), ["Var x", "pyo.Constraint"]),
    "negative budget": (lambda m: rd.Budget(m.step[:].d, -1), ["empty", "Relax"]),
    "NaN budget": (lambda m: rd.Budget(m.step[:].d, math.nan), ["NaN", "number"]),
    "uncertain budget": (lambda m: rd.Budget(m.step[2].d, m.step[1].d), ["step[1].d", "rd.UncertaintySet"]),
    "budget in words": (lambda m: rd.Budget(m.step[2].d, "two"), ["'two'", "number"]),
    "budget on a Var": (lambda m: rd.Budget([m.x], 1), ["x", "not uncertain", "rd.Uncertain"]),
    "no points": (lambda m: rd.Scenarios(m.step[:].d, []), ["empty"]),
    "far points": (lambda m: rd.Scenarios(m.step[:].d, [(7, 7)]), ["empty", "Relax"]),
    "NaN points": (lambda m: rd.Scenarios(m.step[:].d, [(1, math.nan)]), ["NaN", "finite"]),
    "blank points": (lambda m: rd.Scenarios(m.step[:].d, [(1, None)]), ["None", "number"]),
    "NaN Var bound": (lambda m: pyo.Var(bounds=(0, math.nan)), ["NaN", "finite"]),
    "odd domain": (lambda m: pyo.Var(domain=pyo.Set(initialize=[1, 4, 5])), ["domain", "binary"]),
    "two objectives": (lambda m: pyo.Objective(expr=m.x), ["cost", "deactivate"]),
    "SOS": (lambda m: pyo.SOSConstraint(var=m.pair, sos=1), ["SOSConstraint", "disjunction"]),
    "no big-M": (lambda m: Disjunction(expr=[[m.pair[1] <= 1], [m.pair[1] >= 2]]), ["pair[1]", "finite bounds"]),
}


@pytest.mark.parametrize("fault", PARTS)
def test_a_faulty_component(fault):
    m, (declare, parts) = carry(), PARTS[fault]
    m.pair = models.amount([1, 2])
    m.step[2].odd = declare(m)
    with pytest.raises(rd.ModelError) as raised:
        rd.solve(m)
    assert says(str(raised.value), "step[2].odd", *parts), raised.value


def test_an_uncertain_outside_every_stage():
    m = carry()
    m.stray = rd.Uncertain(bounds=(0, 1))
    assert says(refusal(m), "stray", "outside every stage", "@rd.stage")


def test_no_objective():
    m = carry()
    m.cost.deactivate()
    assert says(refusal(m), "no active objective", "pyo.Objective")


def test_a_nonlinear_objective():
    m = carry()
    m.cost.expr = -(m.x**2)
    assert says(refusal(m), "cost is nonlinear", "x**2")


def test_an_integer_state():
    remedies = ['integer_states="static"', 'integer_states="piecewise"']
    assert says(refusal(standby()), "step[1].on is an integer state", "step[2].off", *remedies)


@pytest.mark.parametrize("foreign", [lambda other: other.x, lambda other: other.step[1].d])
def test_a_component_of_another_model(foreign):
    m, other = carry(), carry()
    m.odd = pyo.Constraint(expr=m.x >= foreign(other))
    assert says(refusal(m), foreign(other).name, "no part of it")


def test_what_is_not_a_whole_model():
    assert says(refusal(carry().step[1]), "step[1]", "whole model")
    with pytest.raises(rd.ModelError, match=r"got str.*ConcreteModel"):
        rd.solve("model.py")


def test_too_many_coefficients():
    # The stock of week t sees t demands, and the last is no state.
    assert says(
        refusal(build_model(5), memory=4, max_coefficients=9),
        "10 coefficients",
        "shorter memory",
        "raise max_coefficients",
    )
    with pytest.raises(rd.ModelError, match="200,028 coefficients, and max_coefficients is 200,000"):
        rd.solve(build_model(633), memory=633)
    assert says(refusal(standby(), policy="piecewise", pieces=10**9), "max_coefficients", "pieces")


@pytest.mark.parametrize(
    ("declare", "parts"),
    [
        (lambda m: rd.stage([1, 2]), ["@rd.stage(model, index)"]),
        (lambda m: rd.stage(m, 3)(says), ["'says'", "list or range"]),
        (lambda m: rd.stage(m, {1, 2})(says), ["'says'", "in order"]),
        (lambda m: rd.stage(m, [1, 1])(says), ["'says'", "repeats"]),
        (lambda m: rd.stage(m, [[1], [2]])(says), ["'says'", "tuple"]),
        (lambda m: rd.stage(m, [1])(lambda b: None), ["(block, t)"]),
        (lambda m: rd.stage(m)(lambda b, t: None), ["(block)"]),
        (lambda m: rd.stage(m.step[1])(says), ["step[1]", "cannot nest"]),
        (lambda m: rd.Uncertain(initialize=1), ["'initialize'", "nominal="]),
        (lambda m: m.add_component("u", rd.Uncertain(bounds=("low", "high"))), ["u", "'low'", "number"]),
        (lambda m: m.add_component("u", rd.Uncertain(bounds=(1, 2, 3))), ["u", "(low, high)"]),
        (lambda m: m.add_component("u", rd.Uncertain([1, 2], bounds={1: (0, 1)})), ["u[2]", "bounds"]),
        (lambda m: m.add_component("u", rd.Uncertain(domain=["low", "high"])), ["u", "numbers"]),
        (lambda m: rd.Budget([m.step[1].d] * 2, 1), ["step[1].d twice", "once"]),
        (lambda m: rd.Scenarios(m.step[:].d, [(1, 2, 3)]), ["step[1].d", "3 values", "one per parameter"]),
    ],
)
def test_a_faulty_declaration(declare, parts):
    with pytest.raises(rd.ModelError) as raised:
        declare(carry())
    assert says(str(raised.value), *parts), raised.value


def test_a_stage_whose_rule_fails_can_be_declared_again():
    m = pyo.ConcreteModel()

    def week(b, t):
        b.y = pyo.Var(bounds=(0, 1 / t))

    with pytest.raises(ZeroDivisionError):
        rd.stage(m, [1, 0])(week)
    rd.stage(m, [1, 2])(week)
    assert m.week[2].y.ub == 0.5
    with pytest.raises(rd.ModelError, match="'week' is taken"):
        rd.stage(m, [3])(week)


def test_bad_scaling_is_a_warning_that_names_the_rows():
    m = carry()
    m.lopsided = pyo.Constraint(expr=1e-7 * m.x + 1e7 * m.step[1].s >= 0)
    with pytest.warns(rd.ScalingWarning, match="Badly scaled: lopsided. ") as caught:
        rd.solve(m)
    assert caught[0].filename == __file__
