"""Each start gives a policy of the class asked for, with the guarantee of its own class, and never the bound."""

from itertools import pairwise

import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from benchmarks import field
from robustdsl.engines.ccg.master import steering
from robustdsl.engines.ccg.master.problem import Master
from tests.cases.models import amount, empty_stages
from tests.forcing import (
    STARTS_FIRST,
    WITHOUT_SEARCHES,
    forced,
    one_start_first,
)


def switching():
    """Always on costs 5 − d, and always off 4d. Switching on for d = 2 alone costs 3."""
    m, b = empty_stages()
    b.d, b.on, b.y = rd.Uncertain(bounds=(0, 2)), pyo.Var(domain=pyo.Binary), amount()
    b.days = rd.Scenarios(b.d, [0, 2])
    b.cover = pyo.Constraint(expr=b.y >= 4 * b.d - 8 * b.on)
    b.idling = pyo.Constraint(expr=b.y >= 2 * b.on - b.d)
    m.cost = pyo.Objective(expr=3 * b.on + b.y)
    return m


def distances():
    """|d1| + |d2| is at most 1 within the budget. It is 2 on the box, and for any affine y."""
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain([1, 2], bounds=(-1, 1), nominal=0), amount([1, 2])
    b.budget = rd.Budget(b.d, 1)
    b.away = pyo.Constraint([1, 2], [1, -1], rule=lambda _, i, sign: b.y[i] >= sign * b.d[i])
    m.cost = pyo.Objective(expr=sum(b.y.values()))
    return m


@pytest.mark.parametrize(
    ("start", "label", "build", "own", "best"),
    [
        ("recourse", "affine, static integers", switching, 5, 3),
        ("recourse", "affine", distances, 2, 1),
        ("static", "static", switching, 5, 3),
        ("box", "box", distances, 2, 1),
    ],
)
def test_a_start_proves_what_its_class_gives(start, label, build, own, best):
    result = forced(one_start_first(start), WITHOUT_SEARCHES)(build())
    first = next(record for record in result.history if record.objective is not None)
    assert (first.step, first.objective, first.bound) == (f"{label} master", approx(own, rel=1e-4), None)
    assert (result.status, result.objective, result.attained) == ("optimal", approx(best, rel=1e-4), approx(best))
    assert result.policy.decide(result.worst_case).inside


def test_a_ladder_goes_from_the_cheaper_class_to_the_dearer():
    history = forced(one_start_first("recourse"), WITHOUT_SEARCHES)(switching(), threads=1).history
    guarantees = {record.step: record.objective for record in history}
    assert next(iter(guarantees)) == "affine, static integers master"
    assert guarantees["affine master"] == approx(3, rel=1e-4)


def sizes():
    """Crates of 3 and 5 cost 4 and 6, and must hold two demands. The highest, 7 and 11, cost 10 and 14."""
    m, b = empty_stages()
    b.d = rd.Uncertain([7, 11], bounds=lambda _, most: (0, most))
    b.crates = pyo.Var([7, 11], [3, 5], domain=pyo.NonNegativeIntegers)
    b.hold = pyo.Constraint([7, 11], rule=lambda b, i: 3 * b.crates[i, 3] + 5 * b.crates[i, 5] >= b.d[i])
    m.cost = pyo.Objective(expr=sum(4 * b.crates[i, 3] + 6 * b.crates[i, 5] for i in (7, 11)))
    return m, b


def test_the_worst_corner_is_a_proof_by_itself():
    result = forced({"proofs": ("corner",), "starts": ()}, WITHOUT_SEARCHES)(sizes()[0])
    assert (result.status, result.objective) == ("optimal", approx(10 + 14))


@pytest.mark.parametrize("spoil", ["budget", "cost", "row"])
def test_a_corner_that_is_not_the_worst_member_proves_nothing(spoil):
    m, b = sizes()
    if spoil == "budget":
        b.total = rd.UncertaintySet(expr=b.d[7] + b.d[11] <= 17)
    elif spoil == "cost":
        m.cost.expr -= 1.9 * b.d[7]
    else:
        b.waste = pyo.Constraint(expr=5 * b.crates[7, 5] <= b.d[7] + 5)
    assert forced({"proofs": ("corner",), "starts": ()})(m, max_iterations=3).objective is None


def test_rounding_goes_up_and_then_takes_back_what_it_can():
    """One of three links may fail, and a demand of 1 must pass. Half of each would do, and so do any two."""
    m, b = empty_stages()
    m.link, b.out, b.flow = (
        pyo.Var(range(3), domain=pyo.Binary),
        rd.Uncertain(range(3), domain=pyo.Binary),
        amount(range(3)),
    )
    b.one = rd.Budget(b.out, 1)
    b.usable = pyo.Constraint(range(3), rule=lambda _, i: b.flow[i] <= m.link[i] * (1 - b.out[i]))
    b.served = pyo.Constraint(expr=sum(b.flow.values()) >= 1)
    m.cost = pyo.Objective(expr=sum((10 + i) * m.link[i] for i in range(3)))
    result = forced(STARTS_FIRST, {"starts": (), "bounds": ("rounding",)})(m)
    steps = [(record.objective, record.bound) for record in result.history if record.step == "rounding"]
    assert (approx(33), approx(16.5)) in steps
    assert steps[-1][0] <= 23
    assert (result.status, result.objective) == ("optimal", approx(21))


def test_a_shorter_memory_follows_a_policy_only_within_its_own_bounds(monkeypatch):
    """Held jumps that the shorter rules lack would end up in a policy that was proved without them."""
    held, solve_master = [], Master.solve

    def solve_and_note(master, accuracy, values=None, *rest):
        columns = master.problem.columns
        held.extend([] if values is None else [not ((values < columns.lower) | (values > columns.upper)).any()])
        return solve_master(master, accuracy, values, *rest)

    monkeypatch.setattr(Master, "solve", solve_and_note)
    m, *stages = empty_stages(4)
    m.spare = amount(upper=1)
    for b in stages:
        b.d, b.z, b.y = rd.Uncertain(domain=pyo.Binary), pyo.Var(domain=pyo.Binary), amount()
    for before, b in pairwise(stages):
        b.miss = pyo.Constraint([1, -1], rule=lambda b, sign, z=before.z: b.y >= sign * (z - stages[0].d) + b.d)
    m.cost = pyo.Objective(expr=m.spare + sum(b.y for b in stages))
    best = rd.solve(m, integer_states="piecewise").policy
    solve = forced(one_start_first("memory"), WITHOUT_SEARCHES, {"many_master_integers": 1})
    result = solve(m, integer_states="piecewise", start=best)
    assert held and all(held)
    assert result.objective == approx(3, rel=1e-4)


def test_foresight_steps_in_when_the_bound_is_stuck(monkeypatch):
    """The demand of up to 3 takes two trucks of 2, which cost 10, where their relaxation costs 7.5."""
    m, b = empty_stages()
    m.trucks, b.d, b.y = pyo.Var(domain=pyo.NonNegativeIntegers), rd.Uncertain(bounds=(0, 3)), amount()
    b.cover, b.haul = pyo.Constraint(expr=b.y >= b.d), pyo.Constraint(expr=b.y <= 2 * m.trucks)
    m.cost = pyo.Objective(expr=5 * m.trucks)

    def endless(master):
        while True:
            master.task.clock.spend(0.01)
            master.task.clock.check()

    monkeypatch.setattr(steering.SteeredMaster, "solve", endless)
    result = rd.solve(m, policy="affine", threads=1, work_limit=5)
    assert (result.status, result.bound) == ("work_limit", approx(10))


def test_a_start_has_the_guarantee_of_affine_recourse_whose_states_follow():
    """With all orders and issues on rules, the stocks by age are determined. With free issues they are not."""
    narrow = rd.solve(field.perishable(days=10), policy="affine", memory=1, refine=False)
    result = forced(one_start_first("recourse"))(field.perishable(days=10), threads=1, work_limit=1.5, refine=False)
    reached = {record.step: record.objective for record in result.history}
    assert reached["affine, memory=1 for all decisions master"] <= narrow.objective * (1 + 1e-4)
    assert reached["affine, memory=1 master"] > 1.01 * narrow.objective
