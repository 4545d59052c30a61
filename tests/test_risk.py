"""The option `risk`: what it takes, what it refuses, and how it works with the rest of a solve."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from benchmarks import field
from tests.cases.models import DEMANDS, amount, empty_stages, stock_or_shortage
from tests.cases.test_measures import financial_plan, stock_or_pairs
from tests.test_executors import Counting

DAYS = pd.DataFrame({"step[1].d": [1, 2, 3, 4]}, index=list("abcd"))


def two_days(**set_of_demand):
    """A unit costs 1 on the first day and 3 on the second, and may be stored."""
    m, first, second = empty_stages(2)
    for b in (first, second):
        b.d, b.buy = rd.Uncertain(bounds=(0, 4), **set_of_demand), amount()
    first.left = amount()
    first.balance = pyo.Constraint(expr=first.left == first.buy - first.d)
    second.cover = pyo.Constraint(expr=first.left + second.buy >= second.d)
    m.cost = pyo.Objective(expr=first.buy + 3 * second.buy)
    return m


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rd.CVaR(DEMANDS, 1), "level=1"),
        (lambda: rd.CVaR(DEMANDS, 95), "level=95"),
        (lambda: rd.CVaR(DEMANDS, math.nan), "level=nan"),
        (lambda: rd.Reweighted(DEMANDS), "total, each or both"),
        (lambda: rd.Reweighted(DEMANDS, total=-0.1), "total=-0.1"),
        (lambda: rd.Reweighted(DEMANDS, each="0.1"), "each='0.1'"),
        (lambda: rd.Wasserstein(DEMANDS, -1), "radius=-1"),
        (lambda: rd.Wasserstein(DEMANDS, math.inf), "radius=inf"),
        (lambda: rd.Wasserstein(DEMANDS, 1, order=2), "order=2"),
        (lambda: rd.Wasserstein(DEMANDS, 1, scale=0), r"scale .* is 0 for step\[1\].d"),
        (lambda: rd.Wasserstein(DEMANDS, 1, scale=[1, 2]), "scale"),
        (lambda: rd.Wasserstein(DEMANDS, 1, scale={"wind": 2}), "scale .* wind"),
        (lambda: rd.Expectation(DEMANDS, [1, 1]), "2 weights"),
        (lambda: rd.Expectation(DAYS, [1, -1, 1, 1]), "weights .* -1 for sample b"),
        (lambda: rd.Expectation(DEMANDS, [1, math.nan, 1, 1]), "weights .* nan"),
        (lambda: rd.Expectation(DEMANDS, [0, 0, 0, 0]), "weights .* all zero"),
        (lambda: rd.Expectation(DEMANDS, list("abcd")), "weights .* not all numbers"),
        (lambda: rd.Expectation(DAYS, pd.Series([1, 1, 1, 1])), "weights .* labels"),
        (lambda: rd.Expectation([]), "no samples"),
        (lambda: rd.Expectation([[1, 2]]), "2 columns"),
        (lambda: "mean", "risk cannot be 'mean'"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises((rd.ModelError, rd.DataError), match=words):
        rd.solve(stock_or_shortage(), risk=make())


@pytest.mark.parametrize("weights", [[7, 1, 1, 1], iter([0.7, 0.1, 0.1, 0.1]), pd.Series([1, 1, 1, 7], list("dcba"))])
def test_weights_go_by_order_or_by_label(weights):
    """With 0.7 on d = 1, the best stock is 1, and the shortages cost 3 × 0.1 × (1 + 2 + 3)."""
    assert rd.solve(stock_or_shortage(), risk=rd.Expectation(DAYS, weights)).objective == approx(2.8)


def test_a_sample_without_weight_can_gain_probability():
    """d = 4 gets 0.2, so a stock of 1 leaves 3 × 0.2 × 3."""
    risk = rd.Reweighted([[1], [4]], each=0.2, weights=[1, 0])
    assert rd.solve(stock_or_shortage(), risk=risk).objective == approx(2.8)


def test_a_scale_divides_the_distance():
    m = stock_or_shortage()
    for scale in (5, [5], {"step[1].d": 5}, pyo.ComponentMap([(m.step[1].d, 5)]), DAYS["step[1].d"][:1].to_frame() * 5):
        assert rd.solve(m, risk=rd.Wasserstein(DEMANDS, 0.1, scale=scale)).objective == approx(5.25)


def test_samples_outside_the_set_count_as_the_nearest_members():
    """As 0, 2, 3 and 10, they are best served by a stock of 3, with a shortage of 7 on one day in four."""
    result = rd.solve(stock_or_shortage(), risk=rd.Expectation([[-5], [2], [3], [12]]))
    assert result.objective == approx(3 + 3 * 7 / 4)
    assert any(note.startswith("2 of 4 samples lie outside the set") for note in result.notes)


def test_rows_hold_on_the_whole_set_and_not_only_on_the_samples():
    m = stock_or_shortage()
    m.step[1].y.setub(2)
    assert rd.solve(m, risk=rd.Expectation(DEMANDS)).objective == approx(8)
    m.x.setub(7)
    result = rd.solve(m, risk=rd.Expectation(DEMANDS))
    assert (result.status, result.diagnosis.constraints) == ("infeasible", ["step[1].cover"])


def test_a_model_can_be_unbounded_in_the_mean_and_bounded_in_the_tail():
    m, b = empty_stages()
    m.x, b.d = amount(), rd.Uncertain(bounds=(-2, 2))
    m.cost = pyo.Objective(expr=rd.maximum(b.d * m.x, 0.5 * b.d * m.x))
    assert rd.solve(m, risk=rd.Expectation([[-2], [-2], [1]])).status == "unbounded"
    assert rd.solve(m, risk=rd.CVaR([[-2], [-2], [1]], 0.5)).objective == approx(0, abs=1e-6)


def test_the_result_tells_the_measure_from_the_guarantee():
    result = rd.solve(stock_or_shortage(), risk=rd.CVaR(DEMANDS, 0.5))
    assert "objective: 4 (proved, for the mean of the worst 50%)\nguarantee: 22 (a proved" in repr(result)
    assert (result.to_dict()["guarantee"], result.attained, result.multistage_bound()) == approx((22, 22, 4))


def test_a_start_lends_no_figure_to_another_objective():
    m = stock_or_shortage()
    worst, mean = rd.solve(m), rd.solve(m, risk=rd.Expectation(DEMANDS))
    for risk, value in [(None, 10), (rd.Expectation(DEMANDS), 3.75), (rd.Expectation([[9]]), 9)]:
        for start in (worst, mean, mean.policy):
            result = rd.solve(m, risk=risk, start=start)
            assert (result.status, result.objective, result.bound) == ("optimal", approx(value), approx(value))


def test_refining_keeps_the_guarantee_of_the_policy():
    policy = rd.solve(stock_or_shortage(), risk=rd.Expectation(DEMANDS)).refine([[1]])
    assert (policy.here_and_now["x"], policy.objective) == approx((3, 24), abs=1e-2)


def test_what_is_left_takes_the_futures_of_the_samples():
    """After d = 2, the futures 1 and 3 are both worth storing for."""
    m = two_days()
    result = rd.solve(m, risk=rd.Expectation([[0, 1], [4, 3]]), seen={"step[1].d": 2}, start=rd.solve(m))
    assert (result.status, result.objective, result.notes) == ("optimal", approx(5), [])


def test_a_stopped_solve_keeps_both_proofs(tmp_path):
    m, risk = stock_or_pairs(), rd.Wasserstein(DEMANDS, 0.5)
    result = rd.solve(m, risk=risk, threads=1, max_iterations=4, checkpoint=tmp_path / "best.json")
    assert result.status == "iteration_limit" and result.bound < 5.75 < result.objective
    worst = m.x.value + 3 * math.ceil((10 - m.x.value) / 2 - 1e-6)
    assert rd.Policy.load(tmp_path / "best.json").objective == result.policy.objective == approx(worst, rel=1e-4)


def test_an_executor_takes_the_samples_and_changes_nothing():
    m, past = field.newsvendor(days=100)
    with ThreadPoolExecutor(2) as pool:
        counting = Counting(pool)
        results = [rd.solve(m, risk=rd.CVaR(past, 0.8), threads=1, executor=own) for own in (None, counting)]
    assert results[0].policy.here_and_now == results[1].policy.here_and_now
    assert counting.count >= 10 * len(results[1].history)
    costs = np.sort(results[0].policy.simulate(past)["cost"])
    assert results[0].objective == approx(costs[-20:].mean())


@pytest.mark.parametrize("build", [stock_or_shortage, two_days])
def test_a_fully_adaptive_policy_needs_a_finite_set(build):
    m = build()
    with pytest.raises(rd.ModelError, match=r"risk needs a finite set .* step\[1\].d.* leave policy out"):
        rd.solve(m, risk=rd.Expectation([[1] * len(m.step)]), policy="fully_adaptive")


def test_a_fully_adaptive_policy_decides_well_on_paths_that_no_sample_takes():
    """Each sample is foreseen from its first day. Off them, storing 3 is best for a uniform second day."""
    m = two_days(domain=pyo.Integers)
    result = rd.solve(m, risk=rd.Expectation([[0, 4], [1, 0], [2, 4]]), policy="fully_adaptive")
    assert (result.status, result.objective) == ("optimal", approx((4 + 1 + 6) / 3))
    assert [result.policy.decide({"step[1].d": d})["step[1].left"] for d in range(5)] == approx(
        [4, 0, 4, 3, 3], abs=1e-5
    )
    assert result.policy.objective == approx(1 + 12)


def test_a_tree_that_is_infeasible_or_too_large_says_so():
    m, paths = financial_plan()
    with pytest.raises(rd.ModelError, match="more than max_scenarios=7"):
        rd.solve(m, risk=rd.Expectation(paths), policy="fully_adaptive", max_scenarios=7)
    m.step[3].hold[1].fix(0)
    result = rd.solve(m, risk=rd.Expectation(paths[:1]), policy="fully_adaptive")
    assert result.status == "infeasible" and "step[3].balance" in result.diagnosis.constraints


def test_prices_count_at_each_sample_but_cannot_move_with_demand():
    m, b = empty_stages()
    b.p, b.d, b.y = rd.Uncertain(bounds=(1, 2)), rd.Uncertain(bounds=(1, 3)), amount()
    b.cover = pyo.Constraint(expr=b.y >= b.d)
    m.cost, days = pyo.Objective(expr=b.p * b.y), [[1, 3], [2, 1]]
    result = rd.solve(m, risk=rd.Expectation(days))
    assert (result.objective, result.bound, result.policy.objective) == approx((2.5, 2.5, 6))
    with pytest.raises(rd.ModelError, match=r"cannot move step\[1\].p.* rd.CVaR"):
        rd.solve(m, risk=rd.Wasserstein(days, 0.1))
