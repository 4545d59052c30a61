"""Parameters that the set's equalities determine need not be given."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.policy.test_recovery import solved

# From a first deviation of 0: the shocks 4, −3 and 1 give the demands 104, 99 and 100.5.
DEMANDS = {"step[1].demand": 104, "step[2].demand": 99, "step[3].demand": 100.5}
SHOCKS = {"step[1].shock": 4, "step[2].shock": -3, "step[3].shock": 1}


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    m, *blocks = empty_stages(3)
    before = 100
    for b in blocks:
        b.demand, b.shock, b.y = rd.Uncertain(), rd.Uncertain(bounds=(-5, 5)), pyo.Var()
        b.process = rd.UncertaintySet(expr=b.demand - 100 == 0.5 * (before - 100) + b.shock)
        b.match, before = pyo.Constraint(expr=b.y == b.demand + 10 * b.shock), b.demand
    m.cost = pyo.Objective(expr=sum(b.y for b in blocks))
    path = tmp_path_factory.mktemp("chain") / "policy.json"
    solved(m).save(path)
    return rd.Policy.load(path)


@pytest.mark.parametrize("given", [DEMANDS, SHOCKS, DEMANDS | SHOCKS, DEMANDS | {"step[2].shock": -3}])
def test_either_the_shocks_or_the_demands_will_do(chain, given, tmp_path):
    now = chain.decide(given)
    assert (list(now["step.y"]), now.inside) == (approx([144, 69, 110.5]), True)
    pd.DataFrame([given]).to_csv(tmp_path / "days.csv")
    for samples in ([given, given], pd.DataFrame([given]), pd.Series(given), tmp_path / "days.csv"):
        assert chain.simulate(samples).loc[0, ["cost", "inside"]].tolist() == [approx(323.5), True]


def test_a_history_covers_its_own_stages_and_may_leave_the_set(chain):
    assert chain.decide({"step[1].demand": 104}) == approx({"step[1].y": 144})
    now = chain.decide({"step[1].demand": 104, "step[2].demand": 96})
    assert (now["step[2].y"], now.inside) == (approx(36), False)


def test_values_that_are_given_are_not_corrected(chain):
    now = chain.decide({"step[1].demand": 104, "step[1].shock": 1})
    assert (now["step[1].y"], now.inside) == (approx(114), False)


def test_what_does_not_follow_is_still_asked_for(chain):
    with pytest.raises(rd.DataError, match=r"lacks step\[1\].demand, step\[1\].shock"):
        chain.decide({"step[2].demand": 99})
    with pytest.raises(rd.DataError, match=r"no column for step\[3\].demand"):
        chain.simulate([{"step[1].demand": 104, "step[2].demand": 99}])


def test_several_equations_at_once_and_a_constant():
    m, first, second = empty_stages(2)
    first.a, first.b = rd.Uncertain(bounds=(0, 4)), rd.Uncertain(bounds=(0, 4))
    first.total, first.gap, first.known = rd.Uncertain(), rd.Uncertain(), rd.Uncertain(bounds=(7, 7))
    first.adding = rd.UncertaintySet(expr=first.total == first.a + first.b)
    first.taking = rd.UncertaintySet(expr=first.gap == first.a - first.b)
    second.echo, first.y, second.y = rd.Uncertain(), amount(), amount()
    second.same = rd.UncertaintySet(expr=second.echo == first.a)
    first.match = pyo.Constraint(expr=first.y == 100 * first.a + 10 * first.b + first.known)
    m.cost = pyo.Objective(expr=first.y + second.y)
    policy = solved(m)
    # The second stage's parameter follows too, but that stage has not begun.
    assert policy.decide({"step[1].total": 4, "step[1].gap": 2}) == approx({"step[1].y": 317})
    with pytest.raises(rd.DataError, match=r"lacks step\[1\].a, step\[1\].b, step\[1\].gap\."):
        policy.decide({"step[1].total": 4})
