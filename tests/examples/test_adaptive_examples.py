"""The examples of value functions, against plain solves and enumeration."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from robustdsl.examples import rebalancing, whole_lots


def printed(example, capsys, *arguments):
    assert example.main(list(arguments)) == 0
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,]*\.\d+", capsys.readouterr().out)]


def wealth_with_foresight(shock):
    plain = rebalancing.build_model(2, 3)
    for t in (1, 2):
        for parameter in plain.period[t].shock.values():
            parameter.set_value(shock)
    pyo.SolverFactory("highs").solve(plain)
    return pyo.value(plain.wealth)


@pytest.mark.parametrize(("gamma", "shock"), [("0", 0), ("2", 1)])
def test_rebalancing_where_the_worst_path_is_plain(gamma, shock, capsys):
    """No return can fall, or all of them can. Holdings are never negative, so each fall does harm."""
    guarantee = printed(rebalancing, capsys, "--assets=2", "--periods=3", "--work-limit=5", "--gamma", gamma)[0]
    assert guarantee == pytest.approx(wealth_with_foresight(shock), rel=2e-4)


def test_rebalancing_needs_no_option_and_keeps_its_guarantee():
    result = rd.solve(rebalancing.build_model(), work_limit=5)
    assert result.status == "optimal"
    assert 'used policy="fully_adaptive"' in result.notes[0]
    assert result.policy.simulate(result.policy.sample(5, seed=0))["cost"].min() >= result.objective - 1e-3


def least_worst_cost(m, stock=0.0, t=1):
    """Of all policies with the model's orders in advance, on whole demands. The example has two lots of 50."""
    if t not in m.period:
        return 3 * sum(order.value for order in m.advance.values())
    low, high = m.period[t].demand.bounds
    ordered = np.array([0, 50, 100])
    left = np.asarray(stock)[..., None, None] + m.advance[t].value + ordered - np.arange(low, high + 1)[:, None]
    return (5 * ordered + np.maximum(2 * left, -8 * left) + least_worst_cost(m, left, t + 1)).min(-1).max(-1)


def test_whole_lots_guarantees_what_enumeration_finds():
    m = whole_lots.build_model(2)
    result = rd.solve(m, policy="fully_adaptive", work_limit=1, threads=1)
    assert least_worst_cost(m) * (1 - 1e-6) <= result.objective <= 1.03 * least_worst_cost(m)


def test_whole_lots_prints_both_guarantees_above_its_bound(capsys):
    affine, _, _, free, _, _, bound = printed(whole_lots, capsys, "--periods=2", "--work-limit=1")
    # Where each demand is foreseen to be its highest, all is ordered in advance at 3 a unit.
    foreseen = 3 * sum(b.demand.bounds[1] for b in whole_lots.build_model(2).period.values())
    assert foreseen - 0.1 <= bound <= min(affine, free)
