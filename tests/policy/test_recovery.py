"""Recovery and measured states, on models that can be worked out by hand."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunction
from pytest import approx

import robustdsl as rd
from robustdsl.cli import main
from tests.cases.models import amount, empty_stages
from tests.forcing import forced
from tests.policy import depot
from tests.policy.plants import one_unit, two_units, winds
from tests.policy.test_released import RECORDS

by_value_functions = forced({"tries_rules": False, "writes_out_trees": False})


def solved(model, **options):
    solve = by_value_functions if options.get("policy") == "fully_adaptive" else rd.solve
    return solve(model, threads=1, **options).policy


def series(decisions, *names):
    return [value for name in names for value in decisions[name]]


@pytest.fixture(scope="module")
def unit():
    return solved(one_unit())


def test_case_51(unit):
    plain, mended = unit.decide(winds(10)), unit.decide(winds(10), recover=True)
    assert (plain["hour[1].p"], plain.violated, plain.recovered) == (approx(110), ["hour[1].p"], False)
    assert "recover=True" in repr(plain) and "state=" in repr(plain)
    assert (mended, mended.cost) == (approx({"hour[1].p": 100, "hour[1].shed": 10}), approx(12_000))
    assert (mended.feasible, mended.recovered, mended.inside, mended.guaranteed) == (True, True, False, False)
    assert "recovered in hour[1], so no guarantee applies" in repr(mended)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("policy", ["partially_affine", "affine", "piecewise", "fully_adaptive"])
def test_a_saved_policy_recovers_and_returns_to_its_plan(policy, sense, tmp_path):
    solved(one_unit(sense), policy=policy).save(tmp_path / "policy.json")
    loaded = rd.Policy.load(tmp_path / "policy.json")
    now = loaded.decide(winds(10, 20), recover=True)
    assert series(now, "hour.p", "hour.shed") == approx([100, 100, 10, 0], abs=1e-5)
    assert (now.feasible, now.guaranteed, now.cost) == (True, False, approx(sense * 14_000))
    assert now.recovered == (not loaded.decide(winds(10, 20)).feasible)


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive"])
def test_a_chosen_rule_is_left_too(policy):
    m = two_units()
    for b in m.hour.values():
        b.follow = rd.Rule(b.p["coal"], sees=[b.wind])
    found = solved(m, policy=policy)
    assert (found._plan.functions is None) == (policy == "partially_affine")
    # Every optimal rule gives all 100 at a wind of 20, so one that follows the wind at all goes beyond at 5.
    now = found.decide(winds(5, 20), recover=True)
    assert (list(now.frame("hour.p").to_numpy().ravel()), now.feasible) == (approx([100, 100, 15, 0], abs=1e-4), True)
    now = found.decide(winds(20, 20), state={"hour[1].p[coal]": 0})
    assert [*now["hour[2].p"], now["hour[2].shed"], now.prices["hour[2].balance"]] == approx([50, 40, 10, 1000])
    assert (now.feasible, now.recovered) == (True, True)


def test_a_static_policy_recovers():
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain(bounds=(1, 3)), pyo.Var(domain=pyo.NonNegativeIntegers)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.d), pyo.Objective(expr=b.y)
    policy = solved(m, policy="static")
    assert [policy.decide({"step[1].d": d}, recover=True)[b.y] for d in (0, 2, 4.5)] == [3, 3, 5]


def test_an_integer_state_leaves_its_rule():
    # The crew's rule calls it from a = 2 on, and a <= 2 + 2·crew would need a second crew at a = 5.
    m = depot.depot()
    m.step[1].crew.domain, m.step[1].crew.bounds = pyo.Integers, (0, 2)
    now = solved(m, integer_states="piecewise").decide(depot.path(5, 0, 4), recover=True)
    assert (now, now.feasible, now.recovered) == (approx(depot.plan(2.5, 2, 1.5, 1)), True, True)


def test_inside_the_set_nothing_changes(unit):
    for path in (winds(), winds(20), winds(20, 60), winds(45, 33)):
        plain, mended = unit.decide(path), unit.decide(path, recover=True)
        assert (mended, mended.recovered, mended.guaranteed, repr(mended)) == (plain, False, True, repr(plain))


def test_a_cheap_state_moves_before_load_is_shed():
    now = solved(two_units(), refine=True).decide(winds(5, 40, 40), recover=True)
    assert now.frame("hour.p").to_numpy().ravel() == approx([100, 80, 80, 15, 0, 0], abs=1e-5)
    assert series(now, "hour.shed") == approx([0, 0, 0], abs=1e-5)


def test_a_recovery_keeps_what_a_later_stage_may_need():
    """A tank of 10 must meet a last demand of up to 8. Drawing all of it would be cheaper than buying at 100."""
    m, first, _, last = empty_stages(3)
    first.d, last.d = rd.Uncertain(bounds=(0, 1)), rd.Uncertain(bounds=(0, 8))
    first.buy, first.left, m.step[2].left = amount(upper=4), amount(), amount()
    first.draw = pyo.Constraint(expr=first.left == 10 - first.d + first.buy)
    m.step[2].keep = pyo.Constraint(expr=m.step[2].left == first.left)
    last.cover = pyo.Constraint(expr=m.step[2].left >= last.d)
    first.pump = pyo.Constraint(expr=first.left >= 5)
    m.cost = pyo.Objective(expr=100 * first.buy)
    policy = solved(m)
    now = policy.decide({"step[1].d": 5.5, "step[3].d": 8}, recover=True)
    assert (now[first.buy], now[first.left], now.feasible) == (approx(3.5), approx(8), True)


def test_a_reserve_that_is_worth_more_later_stays():
    """A store of 5 saves 10 a unit in the first stage, and 50 in the second. Beside it, a unit is overloaded."""
    m, first, second = empty_stages(2)
    first.d, first.p, first.shed = rd.Uncertain(bounds=(0, 10)), amount(upper=10), amount()
    first.balance = pyo.Constraint(expr=first.p + first.shed == first.d)
    first.kept, first.buy, second.buy = amount(upper=5), amount(), amount()
    first.need = pyo.Constraint(expr=first.buy + 5 - first.kept >= 5)
    second.need = pyo.Constraint(expr=second.buy + first.kept >= 5)
    m.cost = pyo.Objective(expr=first.p + 20 * first.shed + 10 * first.buy + 50 * second.buy)
    now = solved(m, policy="affine").decide({"step[1].d": 12}, recover=True)
    assert [now[first.p], now[first.shed], now[first.kept]] == approx([10, 2, 5])


def test_if_nothing_is_feasible_the_violation_is_least(unit):
    # The wind alone exceeds the load by 10, and cannot be curtailed. The rule would order −10.
    now = unit.decide(winds(130), recover=True)
    assert (now, now.violated) == (approx({"hour[1].p": 0, "hour[1].shed": 0}, abs=1e-5), ["hour[1].balance"])
    assert not now.recovered and "recover=True" not in repr(now)


def test_a_disjunct_that_is_not_chosen_does_not_bind_outside_the_set():
    """The M of y >= d is 4 on the set. Beyond it, the only way is the other disjunct."""
    m, b = empty_stages()
    b.d, b.y, b.fee = rd.Uncertain(bounds=(0, 4)), amount(upper=5), amount(upper=9)
    b.either = Disjunction(expr=[[b.y >= b.d], [b.fee >= 9]])
    m.cost = pyo.Objective(expr=b.y + b.fee)
    now = solved(m).decide({"step[1].d": 50}, recover=True)
    assert (now[b.y], now[b.fee], now.feasible) == (approx(0), approx(9), True)


def test_nor_does_the_lesser_term_of_a_maximum():
    m, b = empty_stages()
    b.d, b.y, b.w = rd.Uncertain(bounds=(0, 4)), amount(upper=3), amount(upper=1)
    b.either = pyo.Constraint(expr=rd.maximum(b.y - b.d, b.w - 1) >= 0)
    m.cost = pyo.Objective(expr=b.y + 10 * b.w)
    now = solved(m).decide({"step[1].d": 50}, recover=True)
    assert (now[b.y], now[b.w], now.feasible) == (approx(0), approx(1), True)


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "fully_adaptive"])
def test_a_tripped_unit_ramps_back(policy):
    m = one_unit(hours=3)
    now = solved(m, policy=policy).decide(winds(20, 20, 20), state=ComponentMap([(m.hour[1].p, 0)]))
    assert series(now, "hour.p", "hour.shed") == approx([0, 50, 100, 0, 50, 0], abs=1e-5)
    assert (now.cost, now.feasible, now.inside, now.guaranteed) == (approx(53_000), True, True, False)
    assert "measured off the plan in hour[1]" in repr(now) and "no guarantee" in repr(now)


def test_free_recourse_makes_up_for_a_measured_stock(policy):
    now = policy.decide(depot.path(4, 2, 6), state={"step[1].stock": 1})
    assert (now, now.recovered, now.guaranteed) == (approx(depot.plan(1, 1, 5, 3)), False, False)


def test_the_policys_own_values_change_nothing(policy):
    own = policy.decide(depot.path(4, 2, 6))
    now = policy.decide(depot.path(4, 2, 6), state=own)
    assert (now, now.guaranteed) == (own, True)


def test_the_cost_follows_a_measured_value_through_an_extremum():
    m, first, second = empty_stages(2)
    first.d, first.x, second.d = rd.Uncertain(bounds=(1, 2)), pyo.Var(["a"]), rd.Uncertain(bounds=(0, 1))
    first.match = pyo.Constraint(expr=first.x["a"] == first.d)
    m.cost = pyo.Objective(expr=3 * abs(first.x["a"]) + second.d)
    now = solved(m).decide({"step[1].d": 2, "step[2].d": 1}, state={"step[1].x": {"a": -7}})
    assert now.cost == approx(22)


def test_no_call_answers_from_the_one_before(unit):
    path, tripped = winds(10, 20), {"hour[1].p": 0}
    calls = [{}, {"recover": True}, {"state": tripped}, {"state": {"hour[1].p": 30}}, {"recover": True}, {}]
    found = [series(unit.decide(path, **options), "hour.p") for options in calls]
    assert found == [approx(pair) for pair in ([110, 100], [100, 100], [0, 50], [30, 80], [100, 100], [110, 100])]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": [1]}, "dict of measured values"),
        ({"state": {"step[1].stok": 1}}, r"Did you mean 'step\[1\].stock'"),
        ({"state": {"step[1].a": 1}}, "in the realisation"),
        ({"state": {"step[1].stock": float("nan")}}, r"state has nan for step\[1\].stock"),
        ({"state": {"step[1].crew": 0.5}}, "whole number"),
        ({"state": {"step[1].crew": 2}}, "Give 0 or 1"),
        ({"state": {"step[1].stock": 1, "step[ 1].stock": 1}}, "twice"),
        ({"state": {"shelf": 4}}, "4 for shelf, where the policy has 3. A here-and-now.*decided="),
        ({"state": {"step[2].cargo": 9}}, r"step\[2\] is the stage being decided"),
        ({"recover": "yes"}, "True or False"),
    ],
)
def test_a_faulty_option_is_named(policy, options, message):
    with pytest.raises(rd.DataError, match=message):
        policy.decide(depot.path(4, 2, 6), **options)


def test_a_later_stage_cannot_be_measured(policy):
    with pytest.raises(rd.DataError, match=r"does not reach step\[2\]"):
        policy.decide({"step[1].a": 1, "step[1].b": 1}, state={"step[2].cargo": 1})


def test_a_simulation_tells_which_paths_recovered(unit):
    paths = [[40, 40], [10, 40], [130, 60]]
    with ThreadPoolExecutor(1) as executor:
        simulation = pickle.loads(pickle.dumps(unit)).simulate(paths, executor, recover=True)
    assert simulation[["feasible", "recovered"]].to_numpy().tolist()[:2] == [[True, False], [True, True]]
    assert list(simulation["cost"][:2]) == approx([3200, 13_600])
    assert list(simulation["failed_stage"]) == ["", "", "hour[1]"]
    assert list(simulation[:2].summary().loc["outside", ["paths", "feasible", "recovered"]]) == [1, 1, 1]
    assert "recovered" not in unit.simulate(paths)


def test_the_command_line_recovers(unit, tmp_path, capsys):
    unit.save(tmp_path / "policy.json")
    (tmp_path / "days.csv").write_text("hour[1].wind,hour[2].wind\n10,40\n")
    command = ["simulate", str(tmp_path / "policy.json"), str(tmp_path / "days.csv")]
    assert main(command) == 0 and "--recover" in capsys.readouterr().out
    assert main([*command, "--recover", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["paths"][0]["recovered"], report["summary"]["all"]["mean cost"]) == (True, approx(13_600))


@pytest.mark.parametrize("kind", RECORDS)
def test_a_released_file_recovers_only_where_it_failed(kind):
    policy = rd.Policy.load(Path(__file__).parent / f"{kind}.json")
    for then in RECORDS[kind]["decisions"]:
        now = policy.decide(then["realisation"], recover=True)
        if then["violated"]:
            assert now.recovered or not now.feasible
        else:
            assert (dict(now), now.recovered) == (approx(then["values"], rel=1e-6, abs=1e-6), False)


def test_a_released_file_recovers_as_worked_out_by_hand():
    """At a = −1 the crew's rule stands, and no stock of at least 0 is half of a + b = −1."""
    policy = rd.Policy.load(depot.SAVED)
    assert policy.decide(depot.path(-1, 0, 4), recover=True)["step[1].stock"] == approx(0, abs=1e-6)
    assert policy.decide(depot.path(4, 2, 6), state={"step[1].crew": 0}) == approx(depot.plan(3, 0, 3, 2))
