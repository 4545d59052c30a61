import math
from dataclasses import replace
from itertools import product

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from benchmarks import field
from examples import standby_machine
from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.refinement.loop import RefinementLoop
from robustdsl.engines.ccg.separation import Separation
from robustdsl.options import POLICIES
from tests.cases.models import DEMANDS, amount, empty_stages, stock_or_shortage
from tests.forcing import forced


def stock_before_shortage():
    """The stock must cover d in [0, 4]. Holding 4 always has the best worst case, and holding d is cheaper."""
    m, first, second = empty_stages(2)
    first.d, first.s, second.y = rd.Uncertain(bounds=(0, 4), nominal=1), amount(upper=4), amount()
    second.cover = pyo.Constraint(expr=first.s + second.y >= first.d)
    m.cost = pyo.Objective(expr=first.s + 3 * second.y)
    return m


def test_rules_are_refined_by_default():
    plain, refined = rd.solve(m := stock_before_shortage(), refine=False), rd.solve(m)
    assert (plain.objective, refined.objective) == pytest.approx((4, 4))
    assert refined.policy.decide(refined.policy.nominal).cost == pytest.approx(1)
    assert refined.rules == "" and "rules:" not in str(refined)
    assert "rules: see no parameter, where the class allows 1 stage, and were not refined" in str(plain)


def test_rules_are_refined_where_no_policy_is_as_cheap_as_the_worst_case_found(monkeypatch):
    incumbent = Separation.incumbent

    def understated(separation):
        found = incumbent(separation)
        return found and replace(found, attained=found.attained * (1 - 2e-5))

    monkeypatch.setattr(Separation, "incumbent", understated)
    policy = rd.solve(stock_before_shortage()).policy
    assert (policy.objective, policy.decide(policy.nominal).cost) == pytest.approx((4, 1))


@pytest.mark.parametrize("flexible", [0, 1])
def test_refining_may_change_a_here_and_now_integer(flexible):
    """A flat fee of 4, or d in [0, 4] as it comes: the same at worst, and 2 at the nominal point."""
    m, b = empty_stages()
    m.choice, b.d, b.y = pyo.Var(domain=pyo.Binary), rd.Uncertain(bounds=(0, 4)), amount()
    flat = 1 - m.choice if flexible else m.choice
    b.pay = pyo.Constraint(expr=b.y >= b.d - 4 * flat)
    m.cost = pyo.Objective(expr=4 * flat + b.y)
    result = rd.solve(m, refine=True)
    assert (result.status, result.objective, m.choice.value) == ("optimal", pytest.approx(4), flexible)


def test_a_refined_policy_is_proved_again():
    """x = 0 is cheapest at the nominal point, and just as good at the first worst case, but not at the other."""
    m, b = empty_stages()
    m.x, b.d, b.y = amount(upper=10), rd.Uncertain([1, 2], bounds=(0, 1), nominal=0), amount()
    b.budget = rd.Budget(b.d, 1)
    b.first = pyo.Constraint(expr=b.y >= 10 * b.d[1] - m.x)
    b.second = pyo.Constraint(expr=b.y >= 14 * b.d[2] - 3 * m.x)
    m.cost = pyo.Objective(expr=m.x + b.y)
    result = rd.solve(m, refine=True)
    assert (result.objective, m.x.value) == pytest.approx((10, 2))


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("slack", "x", "guarantee"), [(0, 10, 10), (0.2, 9, 12), (math.inf, 3, 24)])
def test_slack_buys_a_lower_mean(sense, slack, x, guarantee):
    result = rd.solve(m := stock_or_shortage(sense))
    refined = result.refine(DEMANDS, slack)
    assert (refined.here_and_now["x"], refined.objective) == pytest.approx((x, sense * guarantee), rel=1e-4)
    assert (m.x.value, result.objective, result.policy.here_and_now["x"]) == pytest.approx((10, sense * 10, 10))


def test_a_sample_outside_the_set_counts_as_the_nearest_member():
    """Two in three at 20 would call for x = 20."""
    refined = rd.solve(stock_or_shortage()).refine([[20], [20], [1]], math.inf)
    assert refined.here_and_now["x"] == pytest.approx(10)


def test_the_mean_is_that_of_the_samples_and_not_of_their_mean():
    """A truck of 4 costs 1 and the rest 3 a unit. At the mean of 2 one truck would do, and on 0, 0, 0, 8 it takes 2."""
    m, b = empty_stages()
    m.trucks, b.d, b.y = pyo.Var(domain=pyo.NonNegativeIntegers), rd.Uncertain(bounds=(0, 12)), amount()
    b.cover = pyo.Constraint(expr=4 * m.trucks + b.y >= b.d)
    m.cost = pyo.Objective(expr=m.trucks + 3 * b.y)
    refined = rd.solve(m).refine([[0], [0], [0], [8]], math.inf)
    assert (refined.here_and_now["trucks"], refined.objective) == pytest.approx((2, 14))


def test_with_any_slack_the_policy_is_still_feasible_on_the_set():
    m = stock_or_shortage()
    m.step[1].y.setub(2)
    assert rd.solve(m).refine(DEMANDS, math.inf).here_and_now["x"] == pytest.approx(8)


@pytest.mark.parametrize("policy", POLICIES)
def test_every_class_can_be_refined(policy):
    m = stock_or_shortage()
    refined = rd.solve(m, policy=policy).refine([[0], [0], [0], [10]], math.inf)
    # A static shortage must cover the highest demand; any other follows it, at a mean of 7.5.
    expected = (10, 10) if policy == "static" else (0, 30)
    assert (refined.here_and_now["x"], refined.objective) == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_an_integer_state_follows_the_samples():
    """At a demand of 2, an hour costs 2 with the machine off."""
    result = rd.solve(standby_machine.build_model(), integer_states="piecewise")
    calm = result.refine([[2, 2, 2]], math.inf).simulate([[2, 2, 2]])
    assert calm["cost"].tolist() == pytest.approx([6])


def test_the_default_pass_lets_the_volumes_of_a_cascade_follow_the_inflows():
    m = field.hydro_thermal(stages=12)
    plain, refined = rd.solve(m, refine=False), rd.solve(m)
    before, after = (result.policy.decide(result.policy.nominal).cost for result in (plain, refined))
    assert (refined.status, refined.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-4))
    assert after < 0.98 * before
    assert refined.rules == "see 1 stage, where the class allows 11 stages"


def wind_and_units():
    """Each of three hours needs 20. Wind in [0, 2] is free, and five units of 6 cost 1 to 5 a MWh and 1 an hour.

    The worst case has no wind, and runs four units: 3 × (4 + 6 + 12 + 18 + 8) = 144. The nominal wind of 1 saves 4 in
    each hour, and with constant rules in the last alone. Output may rise by 4 an hour, which makes it a state.
    """
    m, *hours = empty_stages(3)
    m.on = pyo.Var(units := range(1, 6), domain=pyo.Binary)
    for b, before in zip(hours, [None, *hours], strict=False):
        b.wind, b.p = rd.Uncertain(bounds=(0, 2)), amount(units)
        b.limit = pyo.Constraint(units, rule=lambda b, g: b.p[g] <= 6 * m.on[g])
        b.load = pyo.Constraint(expr=sum(b.p.values()) + b.wind >= 20)
        b.ramp = pyo.ConstraintList()
        for g in units if before is not None else ():
            b.ramp.add(b.p[g] <= before.p[g] + 4)
    m.cost = pyo.Objective(expr=sum(m.on[g] + g * b.p[g] for b in hours for g in units))
    return m


@pytest.mark.parametrize("terms", [0, 10**6], ids=["few rules at a time", "all rules"])
def test_the_default_pass_reaches_the_foreseen_day(terms):
    constant = rd.solve(wind_and_units(), memory=0).policy
    result = forced({"many_refined_terms": terms})(wind_and_units(), start=constant, threads=1)
    assert constant.decide(constant.nominal).cost == pytest.approx(140)
    assert (result.objective, result.policy.decide(result.policy.nominal).cost) == pytest.approx((144, 132))
    assert "refined" not in result.rules
    assert result.policy.simulate(list(product((0, 2), repeat=3)))["feasible"].all()


def test_a_default_pass_that_is_cut_short_says_so():
    m = field.hydro_thermal(stages=12)
    plain = rd.solve(m, refine=False, threads=1)
    hurried = rd.solve(m, threads=1, work_limit=plain.work + 0.02)
    assert (hurried.status, hurried.objective) == ("optimal", plain.objective)
    assert "were not refined" in hurried.rules


def test_a_default_pass_that_gains_and_is_then_cut_short_says_so(monkeypatch):
    def stopped(loop):
        run(loop)
        raise OutOfTimeError

    run, m = RefinementLoop.refine, field.hydro_thermal(stages=12)
    monkeypatch.setattr(RefinementLoop, "refine", stopped)
    assert "were refined only in part" in rd.solve(m, threads=1).rules


def test_without_time_or_at_ctrl_c_the_solved_policy_comes_back(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    result = rd.solve(stock_or_shortage())
    assert result.refine(DEMANDS, 1, time_limit=0).here_and_now == result.policy.here_and_now
    monkeypatch.setattr(RefinementLoop, "refine", interrupt)
    assert result.refine(DEMANDS, 1).here_and_now == result.policy.here_and_now


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((DEMANDS, -0.1), rd.ModelError, "slack"),
        ((DEMANDS, math.nan), rd.ModelError, "slack"),
        ((DEMANDS, 0, "soon"), rd.ModelError, "time_limit"),
        (([],), rd.DataError, "no samples"),
        (([[1, 2], [3, 4]],), rd.DataError, "2 columns"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        rd.solve(stock_or_shortage()).refine(*arguments)


def test_a_result_without_a_policy_cannot_be_refined():
    with pytest.raises(rd.ModelError, match="no policy"):
        rd.solve(stock_or_shortage(), time_limit=0).refine(DEMANDS)


def test_a_restricted_guarantee_that_a_member_exceeds_is_turned_down(monkeypatch):
    """The guarantee is 10 for every policy, so one of 5 is false, whatever claims to have proved it."""
    answers, run = [], RefinementLoop.refine

    def offering_half(loop):
        best = loop._goal.best
        answers.append(loop._goal.offer(replace(best, cost=best.cost / 2), is_restricted=True))
        return run(loop)

    monkeypatch.setattr(RefinementLoop, "refine", offering_half)
    assert rd.solve(stock_or_shortage(), refine=False).refine(DEMANDS).objective == pytest.approx(10)
    assert answers and not answers[0]


def test_refining_frees_the_integers_of_rules_before_the_others(monkeypatch):
    """A second truck is needed from d = 1 on. Below that it stays in, wherever the solve left it."""
    m, b = empty_stages()
    m.depot, b.d = pyo.Var(domain=pyo.Binary), rd.Uncertain(bounds=(0, 2))
    b.trucks = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 2))
    b.haul, b.park = pyo.Constraint(expr=b.trucks >= b.d), pyo.Constraint(expr=b.trucks <= 2 * m.depot)
    m.cost = pyo.Objective(expr=5 * m.depot + b.trucks)
    result, freeing = rd.solve(m, policy="piecewise", pieces=2, refine=False), RefinementLoop._with_freed_integers
    monkeypatch.setattr(
        RefinementLoop, "_with_freed_integers", lambda loop, fixed: fixed is not None and freeing(loop, fixed)
    )
    refined = result.refine([[0.25], [0.75]])
    assert (refined.objective, refined.decide({b.d.name: 0.5}).cost) == pytest.approx((7, 6))
