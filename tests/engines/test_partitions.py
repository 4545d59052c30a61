"""Partitions, with no search and no other proof to hide a fault."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from robustdsl.engines.adversary import block
from robustdsl.engines.adversary.proofs import points
from robustdsl.engines.adversary.subproblem import ProofEffort
from tests.cases.models import amount, empty_stages
from tests.forcing import (
    WITHOUT_SEARCHES,
    forced,
)

# With so many parameters, each in a sum of its own, a cell has no projection and must fall into parts.
PARTS = range(7)

PARTITIONS_ALONE = WITHOUT_SEARCHES | {"proofs": ("partitions",), "starts": (), "bounds": ()}


def assert_optimum(model, optimum, **settings):
    result = forced(PARTITIONS_ALONE, settings)(model, threads=1, work_limit=10)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), rel=2e-4, abs=1e-5)
    return result


def tents(gamma, upper=2, domain=pyo.Reals):
    """Each of three stages costs min(d, upper − d), which is nothing at both ends."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d = rd.Uncertain(bounds=(0, upper), nominal=0, domain=domain)
        b.y, b.z = amount(), pyo.Var(domain=pyo.Binary)
        b.above = pyo.Constraint(expr=b.y >= b.d - upper * b.z)
        b.below = pyo.Constraint(expr=b.y >= upper * b.z - b.d)
    m.shared = rd.UncertaintySet(expr=sum(b.d for b in stages) <= gamma)
    m.cost = pyo.Objective(expr=sum(t * b.y for t, b in enumerate(stages, 1)))
    return m, stages


@pytest.mark.parametrize(("gamma", "optimum"), [(0.5, 1.5), (1.5, 3 + 1), (5, 3 + 2 + 1)])
def test_the_worst_case_lies_between_the_vertices(gamma, optimum):
    assert_optimum(tents(gamma)[0], optimum)


def test_integer_parameters_miss_the_peak():
    """The peak of 1.5 is at d = 1.5."""
    assert_optimum(tents(5, upper=3, domain=pyo.Integers)[0], 3 + 2 + 1)


def test_listed_parameters_miss_the_peak():
    m, stages = tents(6)
    m.listed = rd.Scenarios([b.d for b in stages], [(0, 0, 0), (2, 2, 0.5), (0.5, 1.5, 2), (1, 0, 1.75)])
    assert_optimum(m, 1 + 3 * 0.25)


def test_a_flat_set_forces_stages_past_their_peaks():
    """Of the 5 units, 2 are too many, and the cheap stages take them."""
    m, stages = tents(5)
    m.flat = rd.UncertaintySet(expr=sum(b.d for b in stages) >= 5)
    for b, nominal in zip(stages, (1, 2, 2), strict=True):
        b.d.nominal = nominal
    assert_optimum(m, 3)


def test_the_cost_of_parameters_counts_once():
    """The stages gain 1 − 1.5, 2 − 1.5 and 3 − 1.5 on their way to the peak."""
    m, stages = tents(5)
    m.cost.expr -= 1.5 * sum(b.d for b in stages)
    assert_optimum(m, 0.5 + 1.5)


def test_a_worst_case_that_lies_just_beyond_feasibility_cuts():
    """A lorry carries 1. With 2.5 in all, two stages need a second one, and the third its first."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d, b.lorries = rd.Uncertain(bounds=(0, 3), nominal=0), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
        b.carry = pyo.Constraint(expr=b.lorries >= b.d)
    m.shared = rd.UncertaintySet(expr=sum(b.d for b in stages) <= 2.5)
    m.cost = pyo.Objective(expr=sum(b.lorries for b in stages))
    assert_optimum(m, 5)


def test_uncertain_coefficients_on_integers():
    """Each stage pays the lesser of 1 + d and 3 − d, so each of the 2 units gains 1."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d, b.z, b.y = rd.Uncertain(bounds=(0, 2), nominal=0), pyo.Var(domain=pyo.Binary), amount()
        b.pay = pyo.Constraint(expr=b.y >= (1 + b.d) * b.z + (3 - b.d) * (1 - b.z))
    m.shared = rd.UncertaintySet(expr=sum(b.d for b in stages) <= 2)
    m.cost = pyo.Objective(expr=sum(b.y for b in stages))
    assert_optimum(m, 3 + 2)


@pytest.mark.parametrize(("gamma", "status"), [(0.6, "optimal"), (2, "infeasible")])
def test_a_gap_in_feasibility_counts_only_where_the_set_reaches_it(gamma, status):
    m, stages = tents(gamma)
    b = stages[1]
    b.low, b.high = pyo.Constraint(expr=b.d <= 0.7 + 2 * b.z), pyo.Constraint(expr=b.d >= 0.71 * b.z)
    result = forced(PARTITIONS_ALONE)(m)
    assert result.status == status
    if status == "optimal":
        assert result.objective == pytest.approx(3 * 0.6, rel=2e-4)
    else:
        assert [0.7 < scenario[b.d] < 0.71 for scenario in result.diagnosis.scenarios] == [True]


def test_cells_that_see_a_sum_of_many_parameters():
    """The sum s reaches 3. The cells cost min(s, 4 − s) and s / 2, which is most at s = 2."""
    m, b = empty_stages()
    b.u = rd.Uncertain(range(8), bounds=(0, 1), nominal=0)
    b.budget, total = rd.Budget(b.u, 3), sum(b.u.values())
    b.y, b.w, b.z = amount(), amount(), pyo.Var(domain=pyo.Binary)
    b.above, b.below = pyo.Constraint(expr=b.y >= total - 4 * b.z), pyo.Constraint(expr=b.y >= 4 * b.z - total)
    b.half = pyo.Constraint(expr=2 * b.w >= total)
    m.cost = pyo.Objective(expr=b.y + b.w)
    assert_optimum(m, 2 + 1)


def test_linking_integers_that_cannot_close_the_gap_give_way_to_another_proof(monkeypatch):
    """Only z = 1 serves u[0], at 5 − 1. At the others it costs 14 and z = 0 costs −5, but z = 0 fails at u[0]."""

    def last_resort(subproblem, effort):
        return points.prove(subproblem, effort) if effort is ProofEffort.EXACT else ()

    monkeypatch.setitem(block.PROOFS, "last resort", last_resort)
    m, b = empty_stages()
    b.u = rd.Uncertain(PARTS, domain=pyo.Binary, nominal=0)
    b.budget, b.z, b.y, b.late = rd.Budget(b.u, 1), pyo.Var(domain=pyo.Binary), amount(PARTS), amount(PARTS[1:])
    b.serve = pyo.Constraint(PARTS, rule=lambda b, i: b.y[i] + (b.late[i] if i else 0) >= b.u[i])
    b.room = pyo.Constraint(PARTS, rule=lambda b, i: b.y[i] <= (1 - b.z if i else b.z))
    m.cost = pyo.Objective(expr=5 * b.y[0] + sum(20 * b.late[i] - 5 * b.u[i] for i in PARTS[1:]) - b.z)
    assert_optimum(m, 4, proofs=("partitions", "last resort"))


@pytest.mark.parametrize("seed", range(4))
def test_linking_integers_agree_with_enumeration(seed):
    """One or two of three plants open, and give each site room. The rest comes in a batch of 3, or one by one.

    The last site has a certain demand, so its part sees no parameter.
    """
    rng, sites, plants = np.random.default_rng(seed), range(8), range(3)
    room, opening = rng.integers(0, 4, (8, 3)), rng.integers(-2, 9, 3)
    base, swing, batch, single = (rng.integers(1, most, 8) for most in (4, 6, 9, 5))
    m, b = empty_stages()
    m.stock = pyo.Var(domain=pyo.Binary)
    b.u = rd.Uncertain(PARTS, domain=pyo.Binary, nominal=0)
    b.budget = rd.Budget(b.u, 2)
    b.open, b.batch = pyo.Var(plants, domain=pyo.Binary), pyo.Var(sites, domain=pyo.Binary)
    b.made, b.single = amount(sites), amount(sites)
    b.few = pyo.Constraint(expr=(1, sum(b.open.values()), 2))
    b.room = pyo.Constraint(sites, rule=lambda b, i: b.made[i] <= sum(room[i, j] * b.open[j] for j in plants))
    demand = [base[i] - m.stock + (swing[i] * b.u[i] if i in PARTS else 0) for i in sites]
    b.serve = pyo.Constraint(sites, rule=lambda b, i: b.made[i] + 3 * b.batch[i] + b.single[i] >= demand[i])
    buying = sum(batch[i] * b.batch[i] + single[i] * b.single[i] for i in sites)
    m.cost = pyo.Objective(expr=6 * m.stock + sum(opening[j] * b.open[j] for j in plants) + buying)

    def cost(stock, u, opened):
        short = np.maximum(base - stock + swing * (*u, 0) - room @ opened, 0)
        return opening @ opened + np.minimum(single * short, batch + single * np.maximum(short - 3, 0)).sum()

    members = [u for u in itertools.product((0, 1), repeat=7) if sum(u) <= 2]
    plans = [opened for opened in itertools.product((0, 1), repeat=3) if 1 <= sum(opened) <= 2]
    assert_optimum(m, min(6 * x + max(min(cost(x, u, plan) for plan in plans) for u in members) for x in (0, 1)))
