"""Numbers that were computed from an uncertain parameter while the model was built. Cases 39 and 40.

Throughout, d ∈ [1, 3] has the nominal value 2, x >= d, and x is minimised. So a sound model gives 3.
"""

import json
import math
import pickle
import random
import statistics

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import robustdsl as rd
from robustdsl.errors import ModelWarning
from robustdsl.frontend import read_model
from tests.cases.models import amount
from tests.printing import printed
from tests.transforms.tiny import apply, transformed

pytestmark = pytest.mark.filterwarnings("error::robustdsl.errors.ModelWarning")
value = pyo.value


def declared(extend, nominal=2):
    """`extend(b, x)` adds to the block that holds d, within the stage's rule."""
    m = pyo.ConcreteModel()
    m.x = amount(upper=100)

    @rd.stage(m)
    def step(b):
        b.d = rd.Uncertain(bounds=(min(1, nominal), 3), nominal=nominal)
        b.cover = pyo.Constraint(expr=m.x >= b.d)
        extend(b, m.x)

    m.cost = pyo.Objective(expr=m.x)
    return m


def annotated(extend, nominal=2):
    m = pyo.ConcreteModel()
    m.x, m.step = amount(upper=100), pyo.Block()
    m.step.d = pyo.Param(initialize=nominal, mutable=True)
    m.step.cover = pyo.Constraint(expr=m.x >= m.step.d)
    extend(m.step, m.x)
    m.cost = pyo.Objective(expr=m.x)
    rd.annotate(m, 1, [(m.step.d, (min(1, nominal), 3))])
    return m


def nothing(b, x):
    pass


def adding(make):
    return lambda b, x: b.add_component("extra", make(b, x))


def suspected(m, text):
    """The guarantee, after a warning at this very line that the compiled model holds too."""
    with pytest.warns(ModelWarning, match=text) as caught:
        result, compiled = rd.solve(m), read_model(m)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in compiled.warnings
    return result.objective


either_way = pytest.mark.parametrize("build", [declared, annotated])
mutable_or_not = pytest.mark.parametrize("mutable", [False, True])

TWICE_D = {
    "expression": lambda b: {"initialize": 2 * b.d},
    "rule": lambda b: {"initialize": lambda own, *_: 2 * own.d},
    "closure": lambda b: {"initialize": lambda *_: 2 * b.d},
    "value": lambda b: {"initialize": lambda own, *_: 2 * value(own.d)},
    "float": lambda b: {"initialize": lambda own, *_: 2 * float(own.d.value)},
    "numpy": lambda b: {"initialize": np.float64(2) * b.d},
    "root": lambda b: {"initialize": pyo.sqrt(8 * b.d)},
    "math": lambda b: {"initialize": lambda own, *_: math.sqrt(8 * own.d())},
    "branch": lambda b: {"initialize": lambda own, *_: 4 if value(own.d) < 2.5 else 6},
    "default": lambda b: {"default": lambda own, *_: 2 * value(own.d)},
}


@either_way
@mutable_or_not
@pytest.mark.parametrize("index", [(), ([1, 2],)])
@pytest.mark.parametrize("form", TWICE_D)
def test_a_param_computed_from_an_uncertain_one_is_refused(build, mutable, index, form):
    def extend(b, x):
        b.q = pyo.Param(*index, mutable=mutable, **TWICE_D[form](b))
        b.twice = pyo.Constraint(expr=x >= 1 + 3 * (b.q[2] if index else b.q))

    with pytest.raises(rd.ModelError, match=r"Param step.q.* from the uncertain step.d, .*pyo.Expression"):
        rd.solve(build(extend))


@either_way
def test_an_expression_is_the_remedy(build):
    def extend(b, x):
        b.q = pyo.Expression(rule=lambda own: 2 * own.d)
        b.twice = pyo.Constraint(expr=x >= b.q)

    assert rd.solve(build(extend)).objective == approx(6)


@either_way
@mutable_or_not
def test_a_default_that_is_an_expression(build, mutable):
    def extend(b, x):
        b.q = pyo.Param([1, 2], initialize={1: 0}, default=lambda own, _: 2 * own.d, mutable=mutable)
        b.twice = pyo.Constraint(expr=x >= b.q[2])

    if mutable:
        with pytest.raises(rd.ModelError, match=r"Param step.q\[2\]"):
            rd.solve(build(extend))
    else:
        assert rd.solve(build(extend)).objective == approx(6)


@either_way
@mutable_or_not
@pytest.mark.parametrize("nominal", [0, 0.5, 2])
def test_a_chain_of_params_is_refused(build, mutable, nominal):
    """Pyomo drops a term of 0, and a factor of 1."""

    def extend(b, x):
        b.p = pyo.Param([1], initialize={1: b.d}, mutable=True)
        b.q = pyo.Param(initialize=2 * b.p[1], mutable=mutable)
        b.row = pyo.Constraint(expr=(x + b.q if nominal == 0 else b.q * x) >= 4)

    with pytest.raises(rd.ModelError, match=r"Param step.q .*step.d"):
        rd.solve(build(extend, nominal))


@either_way
def test_an_assigned_expression_is_refused(build):
    def extend(b, x):
        b.q = pyo.Param(initialize=0, mutable=True, within=pyo.Any)
        b.q.set_value(2 * b.d)
        b.twice = pyo.Constraint(expr=x >= b.q)

    with pytest.raises(rd.ModelError, match=r"Param step\.q "):
        rd.solve(build(extend))


@either_way
@mutable_or_not
@pytest.mark.parametrize(
    "declare",
    [lambda b: rd.UncertaintySet(expr=b.d <= b.q), lambda b: rd.Budget([b.d], b.q), lambda b: rd.Scenarios(b.d, [b.q])],
)
def test_a_computed_param_in_the_set_is_refused(build, mutable, declare):
    def extend(b, x):
        b.q = pyo.Param(initialize=1.25 * b.d, mutable=mutable)
        b.narrow = declare(b)

    with pytest.raises(rd.ModelError, match=r"Param step\.q "):
        rd.solve(build(extend))


def filled(block, x):
    block.row = pyo.Constraint(expr=x >= 2 * value(block.parent_block().d))


def listed(b, x):
    yield x >= 2 * value(b.d)


READING_RULES = [
    lambda b, x: pyo.Constraint(rule=lambda own: x >= 2 * value(own.d)),
    lambda b, x: pyo.Constraint([1, 2], rule=lambda _, i: (math.exp(b.d.value), x, None)),
    lambda b, x: pyo.Constraint([1], rule=lambda *_: x >= 6 if value(b.d) > 2.5 else pyo.Constraint.Skip),
    lambda b, x: pyo.ConstraintList(rule=lambda own: listed(own, x)),
    lambda b, x: pyo.Var(bounds=lambda own: (0, value(own.d))),
    lambda b, x: pyo.Var([1, 2], bounds=lambda own, _: (0, math.ceil(value(own.d)))),
    lambda b, x: Disjunction(rule=lambda own: [[x >= 2 * value(own.d)], [x >= 9]]),
    lambda b, x: pyo.Block([1, 2], rule=lambda own, _: filled(own, x)),
    lambda b, x: Disjunct(rule=lambda own: filled(own, x)),
]


@either_way
@pytest.mark.parametrize("make", READING_RULES)
def test_a_rule_that_reads_the_value_is_refused(build, make):
    m = build(adding(make))
    for model in (m, m.clone()):
        with pytest.raises(rd.ModelError, match=r"step.extra.* the uncertain step.d, "):
            rd.solve(model)
    m.step.del_component("extra")
    m.step.del_component("extra_disjuncts")
    assert rd.solve(m).objective == approx(3)


@either_way
@pytest.mark.parametrize("kind", [pyo.Objective, pyo.Expression])
def test_a_cost_that_reads_the_value_is_refused(build, kind):
    m = build(adding(lambda b, x: kind(rule=lambda own: int(value(own.d)) * x)))
    m.cost.deactivate() if kind is pyo.Objective else m.cost.set_value(m.step.extra)
    with pytest.raises(rd.ModelError, match=r"step\.extra was built"):
        rd.solve(m)


@either_way
@pytest.mark.parametrize("name", ["partially_affine", "counterpart"])
def test_the_transformations_refuse_it_too(build, name):
    m = build(adding(READING_RULES[0]))
    before = printed(m)
    for call in (apply, transformed):
        with pytest.raises(rd.ModelError, match=r"step\.extra"):
            call(m, name)
    assert printed(m) == before


@pytest.mark.parametrize(
    "make", [lambda b, x: pyo.Constraint(expr=x >= 2 * value(b.d)), lambda b, x: amount(upper=value(b.d))]
)
def test_a_value_read_in_a_stage_is_refused(make):
    m = declared(adding(make))
    for model in (m, pickle.loads(pickle.dumps(m))):
        with pytest.raises(rd.ModelError, match=r"step\.extra was built"):
            rd.solve(model)


def fixing(b, x):
    b.cover.deactivate()
    b.s = pyo.Var()
    b.s.fix(b.d)
    b.enough = pyo.Constraint(expr=x + b.s >= 4)


def test_a_var_fixed_at_an_uncertain_parameter():
    m = declared(fixing)
    with pytest.raises(rd.ModelError, match=r"step\.s is fixed at .*step\.d"):
        rd.solve(m)
    m.step.s.unfix()
    m.step.same = pyo.Constraint(expr=m.step.s == m.step.d)
    assert rd.solve(m).objective == approx(3)


@either_way
@pytest.mark.parametrize(
    "act", [lambda b: b.s.fix(b.d), lambda b: b.s.setlb(value(b.d)), lambda b: b.rows.add(b.s >= value(b.d))]
)
def test_a_build_action_that_freezes_a_value_is_refused(build, act):
    def extend(b, x):
        b.s, b.rows = pyo.Var(), pyo.ConstraintList()
        b.twice, b.action = pyo.Constraint(expr=x >= 2 * b.s), pyo.BuildAction(rule=act)

    with pytest.raises(rd.ModelError, match=r"the uncertain step\.d"):
        rd.solve(build(extend))


def test_a_var_fixed_before_the_annotation_is_suspected():
    m = annotated(fixing)
    assert suspected(m, "No row, bound or objective holds step.d") == approx(2)
    with pytest.warns(ModelWarning, match="holds step.d"):
        transformed(m, "counterpart")


def test_a_parameter_that_only_a_budget_holds_is_suspected():
    def extend(b, x):
        b.e = rd.Uncertain(bounds=(0, 1))
        b.both = rd.Budget([b.d, b.e], 1)

    m = declared(extend)
    assert suspected(m, "holds step.e") == approx(3)
    m.step.tie = rd.UncertaintySet(expr=m.step.d <= 2 + 0.5 * m.step.e)
    # At e = 0.8 the shares are 0.4 and 0.6.
    assert rd.solve(m).objective == approx(2.4)


def test_a_value_read_outside_every_rule_is_suspected():
    m = declared(nothing)
    m.floor = pyo.Constraint(expr=m.x >= 2 * value(m.step.d))
    assert suspected(m, "floor may hold a number computed from the uncertain step.d") == approx(4)
    m.floor.set_value(m.x >= 2 * m.step.d.nominal)
    assert rd.solve(m).objective == approx(4)


@pytest.mark.parametrize(
    "use", [lambda d: 4 if d < 2.5 else 6, lambda d: 2 * math.ceil(d), lambda d: np.float64(2) * d]
)
def test_a_stage_that_branches_on_the_value_is_suspected(use):
    m = declared(adding(lambda b, x: pyo.Constraint(expr=x >= use(value(b.d)))))
    assert suspected(m, "rule of step compared or converted the value of step.d") == approx(4)


def test_a_param_that_may_be_stale_is_suspected():
    def extend(b, x):
        b.q = pyo.Param(initialize=2 * b.d, mutable=True)
        b.twice = pyo.Constraint(expr=x >= b.q)
        b.d = 2.5

    assert suspected(annotated(extend), "step.q may hold") == approx(4)


def test_set_value_is_not_passed_over():
    m = declared(nothing)
    m.step.d.set_value(1.5)
    assert suspected(m, "step.d was given a value") == approx(3)
    m.step.d.bounds = (1.5, 1.5)
    m.step.d.nominal = 1.5
    assert rd.solve(m).objective == approx(1.5)


def chatty(b, x):
    print(value(b.d), f"{b.d.value:.1f}")
    return x >= b.d - 1


def overwritten(b, x):
    b.s = pyo.Var()
    b.s.fix(b.d)
    b.s.fix(0)
    b.row = pyo.Constraint(expr=x >= b.s)


def deactivated(b, x):
    b.row = READING_RULES[1](b, x)
    b.row.deactivate()


@either_way
@pytest.mark.parametrize(
    "extend",
    [
        chatty,
        overwritten,
        deactivated,
        lambda b, x: b.pprint(),
        adding(lambda b, x: pyo.BuildAction(rule=lambda own: print(value(own.d)))),
        adding(lambda b, x: pyo.Constraint(rule=lambda own: chatty(own, x))),
        adding(lambda b, x: pyo.Constraint(rule=lambda own: x >= own.d if value(own.d) > 0 else pyo.Constraint.Skip)),
        adding(lambda b, x: pyo.Var(initialize=b.d, bounds=(0, 2 * b.d))),
        adding(lambda b, x: pyo.Var(initialize=0.5 * value(b.d))),
        adding(lambda b, x: pyo.Var([1], initialize=lambda own, _: max(0, value(own.d)), bounds=lambda *_: (0, 9))),
        adding(lambda b, x: pyo.Block(rule=lambda own: own.add_component("y", pyo.Var(initialize=value(b.d))))),
        adding(lambda b, x: pyo.Param(initialize=2 * b.d, mutable=True)),
        adding(lambda b, x: pyo.Expression(rule=lambda own: 2 * value(own.d))),
        adding(lambda b, x: rd.UncertaintySet(rule=lambda own: own.d <= 2 * value(own.d))),
    ],
)
def test_harmless_reads_raise_no_alarm(build, extend):
    m = build(extend)
    pyo.SolverFactory("highs").solve(m)
    m.display()
    assert value(m.step.cover.lower) == 2
    for _ in range(2):
        assert rd.solve(m).objective == approx(3)
        assert round(value(m.cost + m.step.d)) > 4


def test_the_value_of_another_models_parameter_is_data():
    yesterday = declared(nothing).step

    def extend(b, x):
        b.q = pyo.Param(initialize=2 * yesterday.d)
        b.row = pyo.Constraint(expr=x >= b.q + max(0, value(yesterday.d)))

    assert rd.solve(declared(extend)).objective == approx(6)


def test_an_overwritten_param_raises_no_alarm():
    def extend(b, x):
        b.q = pyo.Param(initialize=2 * b.d, mutable=True)
        b.q = 5
        b.twice = pyo.Constraint(expr=x >= b.q)

    assert rd.solve(declared(extend)).objective == approx(5)


@mutable_or_not
def test_bounds_may_be_computed_from_the_nominal_value(mutable):
    m = pyo.ConcreteModel()
    m.x, m.d = amount(), pyo.Param([1], initialize=2, mutable=True)
    m.high = pyo.Param([1], initialize=lambda m, i: 1.5 * m.d[i], mutable=mutable)
    m.cover, m.cost = pyo.Constraint(expr=m.x >= m.d[1]), pyo.Objective(expr=m.x)
    rd.annotate(m, 1, [(m.d[1], (0, m.high[1]))])
    assert (rd.solve(m).objective if mutable else suspected(m, "high may hold")) == approx(3)


@mutable_or_not
@pytest.mark.parametrize("high", [lambda d: d + 1, lambda d: 1.5 * d])
def test_a_param_that_happens_to_equal_a_bound_is_refused(mutable, high):
    def extend(b, x):
        b.q = pyo.Param([1], initialize={1: high(b.d)}, mutable=mutable)
        b.row = pyo.Constraint(expr=x >= b.q[1])

    with pytest.raises(rd.ModelError, match=r"Param step\.q"):
        rd.solve(annotated(extend))


def test_running_the_rules_again_leaves_no_mark(capsys):
    calls, draw = [], np.random.default_rng(0)

    def rule(b):
        calls.append(draw.random() + random.random() + np.random.random())
        b.model().x.setlb(0.5 * len(calls))
        return chatty(b, b.model().x)

    def state():
        return list(calls), draw.bit_generator.state, random.getstate(), np.random.get_state()[2], printed(m)

    m = annotated(adding(lambda b, x: pyo.Constraint(rule=rule)))
    before, _ = state(), capsys.readouterr()
    transformed(m, "two_stage")
    assert (state(), capsys.readouterr().out) == (before, "")


def test_the_value_is_an_ordinary_float_to_other_libraries():
    d = value(declared(nothing).step.d)
    assert (json.dumps(d), repr(d), hash(d), pickle.loads(pickle.dumps(d))) == ("2.0", "2.0", hash(2), 2)
    assert (statistics.mean([d, d]), divmod(d, 1.5), (-d) ** 0.5) == (2, (1, 0.5), (-2.0) ** 0.5)
    assert ((np.arange(2) * d).tolist(), (d - pd.Series([1])).tolist(), np.sqrt(d * d).round()) == ([0, 2], [1], 2)
