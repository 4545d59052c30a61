"""Acting on a policy, and reading it."""

import math
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import sympy
from pyomo.common.collections import ComponentMap
from pytest import approx

import robustdsl as rd
from examples.warehouse import build_model
from tests.cases import models
from tests.policy.depot import BY_HAND, OUTSIDE, depot, path, plan


@pytest.mark.parametrize(("realisation", "expected", "cost"), BY_HAND)
def test_whole_paths(policy, realisation, expected, cost):
    decisions = policy.decide(realisation)
    assert decisions == approx(expected, abs=1e-6)
    assert (decisions.cost, decisions.inside, decisions.feasible) == (approx(cost), True, True)


def test_a_partial_history_decides_the_stages_that_it_covers(policy):
    assert policy.decide({}) == policy.here_and_now == approx({"shelf": 3})
    decisions = policy.decide({"step[1].a": 3, "step[1].b": 1})
    assert decisions == approx({"shelf": 3, "step[1].stock": 2, "step[1].crew": 1})
    assert (decisions.cost, decisions.inside) == (approx(3), True)
    assert not policy.decide({"step[1].a": 4, "step[1].b": 3}).inside


def test_a_history_is_inside_only_if_it_can_end_inside():
    m = build_model(2)
    m.busy = rd.UncertaintySet(expr=m.week[1].demand + m.week[2].demand >= 45)
    policy = rd.solve(m).policy
    assert [policy.decide({"week[1].demand": d}).inside for d in (14, 15)] == [False, True]


def test_components_and_other_spellings_are_keys(policy):
    model = depot()
    first = model.step[1]
    realisations = [
        ComponentMap([(first.a, 3), (first.b, np.int64(1))]),
        {"step[ 1 ].a": 3, "step[1].b": np.float32(1)},
        pd.Series({"step[1].a": 3, "step[1].b": 1}),
    ]
    for decisions in map(policy.decide, realisations):
        assert decisions[first.stock] == decisions.get(first.stock) == decisions["step[ 1 ].stock"] == approx(2)
        assert first.stock in decisions and first.a not in decisions


def test_a_name_with_a_quoted_index_may_be_typed_without_the_quotes():
    m, b = models.empty_stages()
    b.d, b.y = rd.Uncertain(["7"], bounds=(0, 1)), pyo.Var(["7"], bounds=lambda _, i: (b.d[i], None))
    m.cost = pyo.Objective(expr=b.y["7"])
    assert rd.solve(m).policy.decide({"step[1].d[7]": 0.5})["step[1].y[7]"] == approx(0.5)


def test_outside_the_set_it_still_tries(policy):
    over_budget, unlisted, far = map(policy.decide, OUTSIDE)
    assert [decisions.inside for decisions in (over_budget, unlisted, far)] == [False] * 3
    assert (unlisted, unlisted.feasible) == (approx(plan(0, 0, 2, 1), abs=1e-6), True)
    assert (over_budget, over_budget.violated) == (approx(plan(4, 1, 2, 1), abs=1e-6), ["step[1].fits"])
    assert far.violated[0] == "step[1].fits" and far.violated[1:] in (["step[2].cover"], ["step[2].haul"])
    assert "outside the set" in repr(far) and "fails step[1].fits" in repr(far)


@pytest.mark.parametrize(
    ("realisation", "message"),
    [
        ({"step[2].demnd": 1}, r"Did you mean 'step\[2\].demand'"),
        ({"shelf": 1}, "shelf is not an uncertain parameter"),
        ({"step[1].a": 1}, r"lacks step\[1\].b"),
        ({"step[2].demand": 1}, r"lacks step\[1\].a, step\[1\].b"),
        (path(1, math.nan, 1), r"nan for step\[1\].b"),
        (path(1, "much", 1), r"'much' for step\[1\].b"),
        (path(1, 1, 1) | {"step[ 1].a": 2}, r"step\[1\].a twice"),
        ([1, 1, 1], "dict of values by name"),
    ],
)
def test_a_faulty_realisation_is_named(policy, realisation, message):
    with pytest.raises(rd.DataError, match=message):
        policy.decide(realisation)


def test_a_maximisation_reports_its_own_objective():
    policy = rd.solve(models.newsvendor()).policy
    assert (policy.objective, policy.decide({"step[1].d": 5}).cost) == approx((4, 4), rel=1e-3)


def test_rules_are_sympy_expressions_in_the_users_names(policy):
    a, b = sympy.symbols(["step[1].a", "step[1].b"])
    model = depot()
    assert policy.rule(model.step[1].stock) == 0.5 * a + 0.5 * b
    assert policy.rule("step[1].crew") == sympy.Piecewise((1, a >= 2), (0, True))
    assert policy.rule("shelf") == 3


@pytest.mark.parametrize(
    ("name", "message"), [("step[2].cargo", "free recourse.*decide"), ("step[1].stok", "Did you mean")]
)
def test_a_var_without_a_rule_is_named(policy, name, message):
    with pytest.raises(rd.DataError, match=message):
        policy.rule(name)


def test_a_policy_prints_its_rules(policy):
    assert str(policy).splitlines() == [
        "Policy for 2 stages and 3 uncertain parameters, with the guarantee 30",
        "  step[1].stock = 0.5*step[1].a + 0.5*step[1].b",
        "  step[1].crew = Piecewise((1, step[1].a >= 2), (0, True))",
        "  optimised stage by stage: 3 Vars",
    ]


def test_a_used_policy_and_its_decisions_pickle(policy):
    decisions = pickle.loads(pickle.dumps(policy.decide(OUTSIDE[0])))
    model = depot()
    assert (decisions[model.shelf], decisions.violated) == (approx(3), ["step[1].fits"])
    assert pickle.loads(pickle.dumps(policy)).decide(OUTSIDE[0]) == decisions
