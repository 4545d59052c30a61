"""`seen=` and `decided=`, on models whose answers are known by hand."""

import json
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import robustdsl as rd
from robustdsl.cli import main
from robustdsl.options import POLICIES
from tests.cases.models import amount, empty_stages

D1, D2, D3 = (f"step[{t}].d" for t in (1, 2, 3))


def covering(narrow=lambda m, d: None, **declared):
    """Each of three stages pays for its demand, so the guarantee is the past plus the greatest sum still to come."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d, b.y = rd.Uncertain(**declared or {"bounds": (-10, 10)}), pyo.Var()
        b.cover = pyo.Constraint(expr=b.y >= b.d)
    if (declaration := narrow(m, [b.d for b in stages])) is not None:
        m.narrow = declaration
    m.cost = pyo.Objective(expr=sum(b.y for b in stages))
    return m


def producing(sense=1):
    """Demand is in [2, 10]. Making costs 1 up to 8 a stage, a stock 0.5 a stage, and buying 5.

    The worst case is a demand of 10 throughout, at 3 × (8 + 2 × 5) = 54.
    """
    m, *stages = empty_stages(3)
    m.capacity, before = pyo.Param(mutable=True, initialize=8), 0
    for b in stages:
        b.d, b.make, b.buy, b.stock = rd.Uncertain(bounds=(2, 10)), amount(), amount(), amount(upper=20)
        b.limit = pyo.Constraint(expr=b.make <= m.capacity)
        b.balance = pyo.Constraint(expr=b.stock == before + b.make + b.buy - b.d)
        before = b.stock
    cost = sum(b.make + 5 * b.buy + 0.5 * b.stock for b in stages)
    m.cost = pyo.Objective(expr=sense * cost, sense=pyo.minimize if sense > 0 else pyo.maximize)
    return m


FIRST = {"step[1].make": 8, "step[1].buy": 0, "step[1].stock": 2}


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("policy", [name for name in POLICIES if name != "static"])
def test_the_stage_that_is_seen_is_decided_here_and_now(policy, sense):
    """After a demand of 2, make 6 and keep 4 for two demands of 10: 6 + 2, then 8 + 1, then 8."""
    result = rd.solve(m := producing(sense), seen={D1: 2}, policy=policy)
    assert (result.status, result.objective, result.notes) == ("optimal", approx(sense * 25, rel=2e-4), [])
    assert (m.step[1].make.value, result.policy.here_and_now["step[1].stock"]) == approx((6, 4), abs=0.01)
    assert m.step[2].make.value is None and not m.step[1].make.fixed and m.step[1].d.value == 6
    paths = result.policy.simulate([[2, 10, 10], [3, 10, 10]])
    assert paths["inside"].tolist() == [True, False] and paths["cost"][0] == approx(sense * 25, rel=2e-4)


def test_decided_takes_names_components_and_decisions():
    """A stock of 2 costs 8 + 1, and covers the second stage. The third buys 2: 9 + 8 + 18."""
    m = producing()
    by_component = pyo.ComponentMap((m.find_component(name), value) for name, value in FIRST.items())
    first = rd.solve(m, seen=pyo.ComponentMap([(m.step[1].d, 6)]), decided=by_component)
    for decided in (FIRST, first.policy.decide({D1: 6})):
        assert rd.solve(m, seen={D1: 6}, decided=decided).objective == approx(35)
    assert pickle.loads(pickle.dumps(first)).objective == approx(35)


def test_a_var_of_a_later_stage_can_be_held():
    assert rd.solve(producing(), decided={"step[3].make": 0}).objective == approx(18 + 18 + 50)
    result = rd.solve(producing(), decided={"step[3].make": 9})
    assert result.status == "infeasible" and "step[3].limit" in result.diagnosis.constraints


@pytest.mark.parametrize("by_fixing", [False, True])
def test_a_broken_row_of_the_past_is_noted_and_spares_the_future(by_fixing):
    """With no capacity left, the stock of 2 leaves 18 to buy."""
    m = producing()
    m.capacity = 0
    for name, value in FIRST.items() if by_fixing else ():
        m.find_component(name).fix(value)
    result = rd.solve(m, seen={D1: 6}, decided={} if by_fixing else FIRST)
    assert (result.status, result.objective) == ("optimal", approx(9 + 90))
    assert has_note(result, "breaks step[1].limit.") and result.policy.decide({D1: 6, D2: 10}).feasible


def test_a_measured_value_may_break_its_bounds():
    """A stock of 22 costs 11, and 6 + 1 after two demands of 10. Two demands of 2 leave 20 and 18, which costs 19."""
    result = rd.solve(producing(), seen={D1: 6}, decided=FIRST | {"step[1].stock": 22})
    assert result.objective == approx(8 + 11 + 19)
    assert has_note(result, "step[1].balance, the bounds of step[1].stock")


@pytest.mark.parametrize(("stock", "status"), [(4 - 1e-6, "optimal"), (4 - 1e-3, "infeasible")])
def test_a_held_value_may_miss_by_the_tolerance(stock, status):
    m = producing()
    for t in (2, 3):
        m.step[t].buy.setub(0)
    result = rd.solve(m, seen={D1: 2}, decided={"step[1].make": 6, "step[1].buy": 0, "step[1].stock": stock})
    assert result.status == status and has_note(result, "breaks") == (status == "infeasible")
    assert status == "infeasible" or result.objective == approx(25, rel=1e-4)


def test_the_model_keeps_a_var_that_it_fixes():
    m = producing()
    m.step[1].buy.fix(1)
    result = rd.solve(m, seen={D1: 7}, decided=FIRST)
    assert result.objective == approx(35 + 5) and has_note(result, "fixes step[1].buy")


def autoregression(m, d):
    m.follows = rd.UncertaintySet([1, 2], rule=lambda _, t: (-1, d[t] - 0.5 * d[t - 1], 1))


CORRELATED = [[4, 2, 0], [2, 4, 0], [0, 0, 9]]
PATHS = [(1, 2, 3), (1, 5, 1), (4, 9, 9)]
SETS = {
    "budget": lambda m, d: rd.Budget(d, 1.5),
    "small budget": lambda m, d: rd.Budget(d, 0.5),
    "ball": lambda m, d: rd.Ellipsoid(d, 0.5),
    "correlated": lambda m, d: rd.Ellipsoid(d, 1, covariance=CORRELATED),
    "paths": lambda m, d: rd.Scenarios(d, PATHS),
    "autoregression": autoregression,
}


@pytest.mark.parametrize("policy", ["partially_affine", "affine"])
@pytest.mark.parametrize(
    ("kind", "seen", "to_come", "note"),
    [
        ("budget", -7, 8, ""),
        ("budget", 12, 3, "outside"),
        ("small budget", 5, 0, ""),
        ("small budget", 5 - 1e-9, 0, ""),
        ("small budget", 8, 0, "nearest history"),
        ("ball", 3, 4 * math.sqrt(2), ""),
        ("ball", -5, 0, ""),
        ("ball", 6, 0, "nearest history"),
        # The second has the mean 0.6 and the variance 3, and 1 − 0.6² of the squared radius is left.
        ("correlated", 1.2, 0.6 + 0.8 * math.sqrt(3 + 9), ""),
        ("correlated", 2, 1, ""),
        ("paths", 1, 6, ""),
        ("paths", 3, 18, "nearest history"),
        ("autoregression", 4, 3 + 2.5, ""),
        ("autoregression", 14, 8 + 5, "outside"),
    ],
)
def test_the_set_holds_the_futures_that_can_follow(kind, seen, to_come, note, policy):
    result = rd.solve(covering(SETS[kind]), seen={D1: seen}, policy=policy)
    assert (result.status, result.objective) == ("optimal", approx(seen + to_come, abs=1e-4))
    assert has_note(result, note) if note else result.notes == []
    assert result.policy.simulate(result.policy.sample(3, seed=0))["inside"].all()


def test_a_cone_that_the_past_leaves_no_interior_is_widened():
    """The first demand takes the whole limit, so the others are zero. The widened set lets them be a little more."""
    m = covering(lambda m, d: rd.UncertaintySet(expr=pyo.sqrt(d[0] ** 2 + d[1] ** 2) + abs(d[2]) <= 2))
    result = rd.solve(m, seen={D1: 2})
    assert 2 <= result.objective < 2.1 and has_note(result, "widened")


def test_a_budget_on_outages_counts_those_seen():
    m = covering(lambda m, d: rd.Budget(d, 2), domain=pyo.Binary)
    assert [rd.solve(m, seen={D1: a, D2: b}).objective for a, b in ((0, 0), (1, 0), (1, 1))] == approx([1, 2, 2])


def test_a_policy_reacts_to_a_parameter_that_the_budget_has_pinned():
    policy = rd.solve(covering(SETS["small budget"]), seen={D1: 5}).policy
    decisions = policy.decide({D1: 5, D2: 4})
    assert (decisions["step[2].y"], decisions.inside, decisions.feasible) == (approx(4), False, True)


def test_a_big_m_allows_for_a_past_outside_the_set():
    """Serving costs d, and leaving it 3. An M for d <= 2 would force y >= 98 even when d = 100 is left."""
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain(bounds=(0, 2)), amount(upper=200)
    b.mode = Disjunction(expr=[[b.y >= b.d], [b.y >= 3]])
    m.cost = pyo.Objective(expr=b.y)
    assert rd.solve(m, seen={D1: 100}).objective == approx(3)
    assert (b.mode.disjuncts[1].indicator_var.value, b.mode.active) == (True, True)


def test_a_past_row_with_extrema_may_be_broken():
    """The maximum is used concavely, so it takes binaries that `decided` does not hold."""
    m, first, last = empty_stages(2)
    first.d, last.d = rd.Uncertain(bounds=(0, 1)), rd.Uncertain(bounds=(0, 1))
    first.a, first.b = amount(upper=9), amount(upper=9)
    first.apart = pyo.Constraint(expr=abs(first.a - first.b) >= 4 + first.d)
    m.cost = pyo.Objective(expr=abs(first.a - 5) + first.b + last.d)
    for a, is_broken in ((2, True), (7, False), (30, False)):
        result = rd.solve(m, seen={D1: 1}, decided={"step[1].a": a, "step[1].b": 1})
        assert (result.objective, has_note(result, "step[1].apart")) == (approx(abs(a - 5) + 2), is_broken)


@pytest.mark.parametrize("name", ["partially_affine", "piecewise", "counterpart"])
def test_a_transformed_model_can_be_solved_again(name):
    m = producing()
    if name == "counterpart":
        pyo.TransformationFactory("robustdsl.piecewise").apply_to(m, pieces=1)
    pyo.TransformationFactory(f"robustdsl.{name}").apply_to(m)
    first = rd.solve(m)
    assert rd.solve(m, seen={D1: 6}, decided=FIRST).objective == approx(35)
    hurried = rd.solve(m, seen={D1: 9}, start=first, work_limit=0).policy
    assert hurried.objective == approx(54) and hurried.decide({D1: 9, D2: 3, D3: 10}).feasible


def test_a_chosen_rule_binds_the_future_alone():
    """The second stage makes 8 whatever comes. After a demand of 2 there, the stock of 10 costs less than making."""
    m = producing()
    m.blind = rd.Rule([m.step[1].make, m.step[2].make], sees=[])
    result = rd.solve(m, seen={D1: 2})
    assert (result.objective, m.step[1].make.value, m.step[2].make.value) == approx((25, 6, 8))


def test_breakpoints_of_the_past_are_passed_over():
    result = rd.solve(producing(), seen={D1: 2}, policy="piecewise", breakpoints={D1: [5], D2: [4]})
    assert result.objective == approx(25)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"work_limit": 1e-3}])
@pytest.mark.parametrize("policy", ["partially_affine", "piecewise", "fully_adaptive"])
def test_a_followed_start_keeps_its_guarantee_under_any_limit(policy, limit, tmp_path):
    m, seen, path = producing(), {}, tmp_path / "policy.json"
    start = rd.solve(m, policy=policy).policy
    for name, value in ((D1, 4), (D2, 9)):
        seen[name] = value
        decided = start.decide(seen)
        result = rd.solve(m, seen=seen, decided=decided, start=start, policy=policy, checkpoint=path, **limit)
        assert (result.objective, result.status) == (approx(54, rel=2e-4), next(iter(limit)))
        assert result.policy.here_and_now == approx(dict(decided)) and has_note(result, "that of start")
        start = rd.Policy.load(path)
    assert m.step[2].make.value == approx(decided["step[2].make"])
    assert result.refine([[4, 9, 5]]).objective == result.objective
    assert not start.decide({D1: 5, D2: 9}).inside


def test_a_start_keeps_its_guarantee_only_for_what_it_was_proved_for():
    m = producing()
    whole, later = rd.solve(m), rd.solve(m, seen={D1: 2, D2: 2})

    def hurried(start=whole, **changes):
        return rd.solve(m, **{"seen": {D1: 10}} | changes, start=start, work_limit=0).objective

    assert hurried() == hurried(policy="fully_adaptive") == approx(54)
    assert hurried(seen={D1: 11}) is None
    assert hurried(decided={"step[1].make": 0}) is None
    assert hurried(decided={"step[3].buy": 7}) is None
    assert hurried(memory=0) is None
    assert hurried(feasibility_tol=1e-7) is None
    assert hurried(later, seen={D1: 2}) is None
    m.capacity = 7
    assert hurried() is None


def test_a_start_that_broke_a_row_is_no_policy_once_that_row_is_open_again():
    m = producing()
    lucky = rd.solve(m, seen={D1: 10}, decided={"step[1].make": 14, "step[1].buy": 0, "step[1].stock": 4})
    assert lucky.objective == approx(14 + 2 + 9 + 8)
    assert rd.solve(m, seen={D1: 10}, start=lucky).objective == approx(54)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"seen": [1]}, rd.ModelError, "seen cannot be .* dict"),
        ({"seen": {D2: 3}}, rd.DataError, r"lacks step\[1\].d"),
        ({"seen": {"step[1].make": 3}}, rd.DataError, "not an uncertain parameter"),
        ({"decided": 3}, rd.ModelError, "decided cannot be"),
        ({"decided": {"step[1].mak": 3}}, rd.DataError, r"no Var of the model. Did you mean 'step\[1\].make'"),
        ({"decided": {D1: 3}}, rd.DataError, "Give its value in seen"),
        ({"decided": {"step[1].make": None}}, rd.DataError, "finite number"),
        ({"decided": {"lines": 1}}, rd.DataError, r"Name each element, as lines\[1\]"),
        ({"decided": {"lines": {1: 0.5}}}, rd.DataError, "whole number"),
        ({"decided": {"step[2].stock": 30}}, rd.DataError, r"step\[2\].stock outside the bounds"),
    ],
)
def test_bad_input_is_refused(given, error, message):
    m = producing()
    m.lines = pyo.Var([1, 2], domain=pyo.Binary)
    with pytest.raises(error, match=message):
        rd.solve(m, **given)


def test_the_command_takes_values_and_its_own_output(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("from tests.test_solving_again import producing\nmodel = producing()\n")
    command = ["solve", "model.py", "--json", "--quiet", "--seen", f"{D1}=2"]
    assert main(command) == 0
    (tmp_path / "first.json").write_text(capfd.readouterr().out)
    assert main([*command, "--seen", f"{D2}=4", "--decided", "first.json"]) == 0
    # The stock of 4 meets the second demand. Making 2 ahead costs 3, and then the last stage makes 8.
    assert json.loads(capfd.readouterr().out)["objective"] == approx(8 + 3 + 8)
    (tmp_path / "list.json").write_text("[1]")
    (tmp_path / "broken.json").write_text('{"x": 1,\n"y" 2}')
    faults = {"missing.json": "cannot be read", "x=high": "Give a number", "list.json": "no values"}
    for word, message in (faults | {"broken.json": "line 2, is not JSON"}).items():
        assert main([*command, "--decided", word]) == 2 and message in capfd.readouterr().err
