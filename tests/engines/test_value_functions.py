"""`policy="fully_adaptive"`, on models whose optimum is known by hand or from the full scenario tree."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from benchmarks import field
from robustdsl.engines.dynamic.chain import chain_of
from robustdsl.engines.dynamic.passes import Passes
from robustdsl.frontend import read_model
from robustdsl.policy import storage
from tests.forcing import forced

FREE = {"policy": "fully_adaptive", "threads": 1}
# Rules would hide a fault in the value functions.
solve_alone = forced({"tries_rules": False})


def batches(stages):
    """Demand is 3, 5 or 7. Then buy up to three batches of 4 at 12 each, lose sales at 10, and hold at 0.5."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(stages))
    def week(b, t):
        b.demand = rd.Uncertain()
        b.levels = rd.Scenarios(b.demand, [3, 5, 7])
        b.buy, b.lost = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var(domain=pyo.NonNegativeReals)
        b.stock = pyo.Var(bounds=(0, 12))
        before = m.week[t - 1].stock if t else 4
        b.balance = pyo.Constraint(expr=b.stock == before + 4 * b.buy + b.lost - b.demand)
        b.cost = pyo.Expression(expr=12 * b.buy + 10 * b.lost + 0.5 * b.stock)

    m.cost = pyo.Objective(expr=sum(m.week[:].cost))
    return m


def portfolio(sense=pyo.maximize):
    """Cash of 100 may go into an asset that returns between 1.1 and 1.3, twice over. The best is 121."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(3))
    def year(b, t):
        b.cash, b.held = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
        if t:
            b.growth = rd.Uncertain(bounds=(1.1, 1.3))
        wealth = m.year[t - 1].cash + b.growth * m.year[t - 1].held if t else 100
        b.split = pyo.Constraint(expr=b.cash + b.held == wealth)

    m.wealth = pyo.Objective(expr=m.year[2].cash if sense == pyo.maximize else -m.year[2].cash, sense=sense)
    return m


def depot(stages=3, most_stock=None, gamma=None):
    """Orders of at most 6 take a stage, cost 1, and must meet a demand in [2, 8]. Stock starts at 10, and costs 0.5."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(stages))
    def day(b, t):
        b.demand = rd.Uncertain(bounds=(2, 8))
        b.order, b.stock = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, most_stock))
        before = m.day[t - 1].stock + m.day[t - 1].order if t else 10
        b.balance = pyo.Constraint(expr=b.stock == before - b.demand)

    if gamma is not None:
        m.budget = rd.Budget(m.day[:].demand, gamma)
    m.cost = pyo.Objective(expr=sum(m.day[:].order) + 0.5 * sum(m.day[:].stock))
    return m


def test_the_least_state_is_the_stock_plus_what_arrives():
    problem = read_model(field.supply_chain(periods=6)).statement.problem
    # Three stocks with their arrivals, and the two orders with a lead time of 2. The model has 8 such Vars.
    assert max(len(stage.state) for stage in chain_of(problem, 100)) == 5
    assert chain_of(problem, 4) is None


def test_whole_batches_on_a_finite_set_reach_the_optimum_of_the_tree():
    result = solve_alone(batches(6), **FREE)
    assert result.status == "optimal" and result.objective == pytest.approx(124.5)
    paths = np.array(list(product([3, 5, 7], repeat=6)))[::23]
    costs = result.policy.simulate(paths)
    assert costs["feasible"].all() and costs["cost"].max() <= 124.5 + 1e-5


@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_returns_are_stated_without_being_asked_for(sense, sign):
    result = rd.solve(portfolio(sense))
    assert result.status == "optimal" and result.objective == pytest.approx(sign * 121)
    assert 'policy="fully_adaptive"' in result.notes[0] and "year[1].held" in result.notes[0]
    decisions = result.policy.decide({"year[1].growth": 1.2, "year[2].growth": 1.25})
    assert decisions["year[2].cash"] == pytest.approx(150)


def test_a_class_that_is_named_still_refuses_what_it_cannot_state():
    with pytest.raises(rd.ModelError, match="fully_adaptive"):
        rd.solve(portfolio(), policy="partially_affine")


def test_a_model_with_written_rules_is_refused():
    pyo.TransformationFactory("robustdsl.partially_affine").apply_to(m := depot())
    with pytest.raises(rd.ModelError, match="already has rules"):
        rd.solve(m, **FREE)


def test_a_partly_spent_budget_keeps_the_guarantee():
    result = solve_alone(depot(4, gamma=1), **FREE)
    assert result.status == "optimal"
    shares = [z for z in product([-0.5, 0, 0.25, 0.5], repeat=4) if sum(map(abs, z)) <= 1]
    runs = result.policy.simulate(5 + 3 * np.array(shares))
    assert runs["inside"].all() and runs["feasible"].all() and runs["cost"].max() <= result.objective + 1e-5


def test_no_policy_is_diagnosed_with_the_rows_and_the_path():
    # At the highest demand, 10 + 6 + 6 units last for 2.75 of the 3 days that they must cover.
    result = solve_alone(depot(3), **FREE)
    assert result.status == "infeasible" and result.policy is None and result.diagnosis.policy_to_blame is False
    assert result.diagnosis.constraints == [f"day[{t}].balance" for t in range(3)]
    assert [list(scenario.values()) for scenario in result.diagnosis.scenarios] == [[8, 8, 8]]
    assert solve_alone(depot(3), **FREE, start=result).diagnosis == result.diagnosis


def test_an_endless_gain_is_unbounded():
    m = depot(2)
    m.day[0].order.setub(None)
    m.cost.expr -= 2 * m.day[1].stock
    assert solve_alone(m, **FREE).status == "unbounded"


def test_among_equally_safe_decisions_it_takes_the_one_that_is_ordinarily_cheap():
    """A stock x costs 2 and saves 2 a unit at the worst demand, so every x in [0, 10] guarantees 20."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(2))
    def day(b, t):
        b.bought = pyo.Var(bounds=(0, 10))
        if t:
            b.demand = rd.Uncertain(bounds=(0, 10), nominal=4)
            b.rushed = pyo.Var(domain=pyo.NonNegativeReals)
            b.met = pyo.Constraint(expr=m.day[0].bought + b.rushed >= b.demand)

    m.cost = pyo.Objective(expr=2 * m.day[0].bought + 2 * m.day[1].rushed)
    result = solve_alone(m, **FREE)
    assert result.objective == pytest.approx(20)
    assert result.policy.decide({"day[1].demand": 4}).cost == pytest.approx(8, abs=1e-5)


def test_outside_the_set_it_still_decides_and_says_so():
    policy = solve_alone(depot(2), **FREE).policy
    decisions = policy.decide({"day[0].demand": 9.5, "day[1].demand": 2})
    assert not decisions.inside and decisions.feasible and decisions["day[0].stock"] == pytest.approx(0.5)
    assert policy.decide({"day[0].demand": 12}).violated == ["day[0].balance"]


def test_whole_lots_beat_every_policy_with_rules():
    free = solve_alone(field.fixed_lots(), **FREE, work_limit=4)
    # The default class proves that none of its policies guarantees less than 7,398.
    assert free.bound <= free.attained <= free.objective + 1e-6 < 7_398
    runs = free.policy.simulate(free.policy.sample(10, seed=0))
    assert runs["feasible"].all() and runs["cost"].max() <= free.objective + 1e-4


def test_with_too_many_states_the_rules_give_the_policy_and_the_tree_the_bound():
    result = forced({"most_states": 0})(depot(2), **FREE)
    # A demand of 8 leaves 2 and calls for an order of 6. A demand of 2 then leaves 6.
    assert result.objective == pytest.approx(10) and result.bound == pytest.approx(10)
    assert any("follows rules" in note for note in result.notes)


def test_vars_that_rules_cannot_state_are_decided_here_and_now_for_them():
    result = forced({"most_states": 0})(portfolio(), **FREE)
    assert result.objective == pytest.approx(121) and any("here and now" in note for note in result.notes)


@pytest.mark.parametrize("build", [lambda: depot(4, gamma=1), lambda: batches(3)], ids=["budget", "finite"])
def test_a_saved_policy_has_version_4_and_decides_the_same(build, tmp_path):
    policy, path = solve_alone(build(), **FREE).policy, tmp_path / "policy.json"
    policy.save(path)
    assert json.loads(path.read_text())["version"] == 4
    samples = policy.sample(5, seed=1)
    assert rd.Policy.load(path).simulate(samples).equals(policy.simulate(samples))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda functions: functions["stages"].pop(),
        lambda functions: functions["stages"][1]["points"][0].pop(),
        lambda functions: functions["stages"][1]["nodes"][0]["points"].append(10**6),
        lambda functions: functions["stages"][1]["nodes"][0].update(node=[7]),
        lambda functions: functions["stages"][1]["state"]["variable"].__setitem__(0, 999),
        lambda functions: functions["trackers"][0].update(kind="other"),
        lambda functions: functions["trackers"][0]["levels"][1].reverse(),
    ],
)
def test_value_functions_out_of_form_are_refused(spoil, tmp_path):
    solve_alone(depot(3, gamma=1), **FREE).policy.save(path := tmp_path / "policy.json")
    document = json.loads(path.read_text())
    spoil(document["policy"]["value_functions"])
    path.write_text(json.dumps(document | {"sha256": storage._digest(document["policy"])}))
    with pytest.raises(rd.DataError, match="damaged"):
        rd.Policy.load(path)


def test_a_stopped_solve_goes_on_from_its_result_or_its_checkpoint(tmp_path):
    m, path = field.products(3, 5, 2), tmp_path / "policy.json"
    whole = solve_alone(m, **FREE, refine=False)
    stopped = solve_alone(m, **FREE, work_limit=0.7 * whole.work, checkpoint=path)
    assert stopped.status == "work_limit" and rd.Policy.load(path).objective == stopped.objective
    assert stopped.bound <= whole.objective and whole.bound <= stopped.objective
    assert solve_alone(m, **FREE, start=stopped, work_limit=0).objective == stopped.objective
    for start in (stopped, rd.Policy.load(path)):
        resumed = solve_alone(m, **FREE, start=start, refine=False)
        assert resumed.status == "optimal" and resumed.objective == pytest.approx(whole.objective, rel=2e-4)
        assert resumed.history[-1].scenarios < whole.history[-1].scenarios


def test_a_start_from_other_data_is_only_a_hint():
    start = solve_alone(depot(3, gamma=1), **FREE)
    expected = solve_alone(depot(3, gamma=2), **FREE).objective
    assert solve_alone(depot(3, gamma=2), **FREE, start=start).objective == pytest.approx(expected, rel=2e-4)
    assert expected > start.objective + 1


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive"])
def test_a_solve_on_an_ellipsoid_goes_on_from_its_result(policy):
    m = depot(2)
    m.round = rd.Ellipsoid([m.day[0].demand, m.day[1].demand], 1)
    first = rd.solve(m, policy=policy, threads=1, work_limit=1)
    resumed = rd.solve(m, policy=policy, threads=1, work_limit=0.2, start=first, refine=False)
    assert resumed.objective <= first.objective


def test_ctrl_c_keeps_the_best_policy(monkeypatch):
    learn = Passes.learn

    def interrupted(self, *arguments):
        if self.best.cost < np.inf:
            raise KeyboardInterrupt
        return learn(self, *arguments)

    monkeypatch.setattr(Passes, "learn", interrupted)
    result = rd.solve(field.products(3, 5, 2), **FREE)
    assert result.status == "interrupted" and result.attained <= result.objective + 1e-6


def test_it_repeats_to_the_byte_with_rules_beside_it_and_on_an_executor(tmp_path):
    with ThreadPoolExecutor(2) as threads, warnings.catch_warnings(action="error"):
        for name in "ab":
            result = rd.solve(field.fixed_lots(3), **FREE, work_limit=1.5, executor=threads)
            result.policy.save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_refining_on_samples_keeps_the_guarantee_and_costs_no_more():
    result = solve_alone(field.products(2, 4, 2), **FREE, refine=False)
    samples = result.policy.sample(15, seed=0)
    before, refined = result.policy.simulate(samples), result.refine(samples)
    after = refined.simulate(samples)
    assert refined.objective == result.objective >= after["cost"].max() - 1e-6
    assert after["cost"].mean() < before["cost"].mean()


def test_a_default_result_says_when_free_states_would_gain_much():
    """Each corner of the square costs 1. An affine x that is 1 at two opposite corners is 1 at another too."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(2))
    def day(b, t):
        b.x = pyo.Var()
        if t:
            b.carried = pyo.Constraint(expr=b.x >= m.day[0].x)
        else:
            b.d = rd.Uncertain(range(2), bounds=(0, 1))
            b.apart = pyo.Constraint(expr=b.x >= abs(b.d[0] - b.d[1]))
            b.y = pyo.Var()
            b.together = pyo.Constraint(expr=b.y >= abs(b.d[0] + b.d[1] - 1))

    m.cost = pyo.Objective(expr=m.day[0].y + m.day[1].x)
    ruled = rd.solve(m)
    assert ruled.objective == pytest.approx(2, rel=1e-4) and any("fully_adaptive" in note for note in ruled.notes)
    assert ruled.multistage_bound() == pytest.approx(1) == solve_alone(m, **FREE).objective
    assert not rd.solve(depot(2)).notes


def test_the_log_names_the_state_and_each_step(capsys):
    result = solve_alone(depot(2), **FREE, tee=True)
    assert "in 1 coordinate of the state" in capsys.readouterr().out
    assert {record.step for record in result.history} == {"value functions"}
    assert (result.history[-1].objective, result.history[-1].bound) == (result.objective, result.bound)
