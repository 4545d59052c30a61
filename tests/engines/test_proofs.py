"""Each exact proof, on models where a cheaper look would be wrong."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import robustdsl as rd
from benchmarks.instances import knapsack_model
from tests.cases import models
from tests.cases.models import amount, empty_stages
from tests.forcing import (
    PROOFS_FOR_LARGE_SETS,
    STARTS_FIRST,
    WITHOUT_SEARCHES,
    forced,
)

BY_EACH_PROOF = pytest.mark.parametrize("max_scenarios", [200_000, 1], ids=["vertices", "milp"])
solve_unaided = forced(WITHOUT_SEARCHES)


def off_centre_gap():
    """y >= |d − 3z| for z in 0, 1: the worst d is 1.5, which is no vertex and not the nominal point."""
    m, b = empty_stages()
    b.d, b.y, b.z = rd.Uncertain(bounds=(0, 3.5), nominal=0), amount(), pyo.Var(domain=pyo.Binary)
    b.above, b.below = pyo.Constraint(expr=b.y >= b.d - 3 * b.z), pyo.Constraint(expr=b.y >= 3 * b.z - b.d)
    m.cost = pyo.Objective(expr=b.y)
    return m


def far_recourse():
    """w >= 100 y >= 100 d, so w goes far beyond any number in its own row."""
    m, b = empty_stages()
    b.d, b.y, b.w, b.z = rd.Uncertain(bounds=(0, 2), nominal=0), amount(), amount(), pyo.Var(domain=pyo.Binary)
    b.first, b.second = pyo.Constraint(expr=b.y >= b.d - b.z), pyo.Constraint(expr=b.w >= 100 * b.y)
    m.cost = pyo.Objective(expr=b.w + 60 * b.z)
    return m


def tied_gaps():
    """Three cells share a budget of 2. Each costs min(d, 2 − d), so the worst total is 2."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d, b.y, b.z = rd.Uncertain(bounds=(0, 2), nominal=0), amount(), pyo.Var(domain=pyo.Binary)
        b.above, b.below = pyo.Constraint(expr=b.y >= b.d - 2 * b.z), pyo.Constraint(expr=b.y >= 2 * b.z - b.d)
    m.shared = rd.UncertaintySet(expr=sum(b.d for b in stages) <= 2)
    m.cost = pyo.Objective(expr=sum(b.y for b in stages))
    return m


@BY_EACH_PROOF
@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (off_centre_gap, 1.5),
        (far_recourse, 160),
        (tied_gaps, 2),
        (models.large_duals, 10_000),
        (models.general_integer_recourse, 10),
        (models.incomplete_recourse, 3),
        (lambda: models.partly_feasible_integers(rebate=1), 4),
    ],
)
def test_proof_finds_the_worst_case_unaided(build, optimum, max_scenarios):
    result = solve_unaided(build(), max_scenarios=max_scenarios)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@BY_EACH_PROOF
def test_proof_finds_a_narrow_gap_in_feasibility(max_scenarios):
    m, b = empty_stages()
    b.d, b.z = rd.Uncertain(bounds=(0, 2), nominal=0), pyo.Var(domain=pyo.Binary)
    b.low, b.high = pyo.Constraint(expr=b.d <= 0.7 + 2 * b.z), pyo.Constraint(expr=b.d >= 0.7001 * b.z)
    m.cost = pyo.Objective(expr=0)
    result = solve_unaided(m, max_scenarios=max_scenarios)
    assert result.status == "infeasible"
    assert [0.7 < scenario[b.d] < 0.7001 for scenario in result.diagnosis.scenarios] == [True]


def test_a_later_candidate_is_checked_for_feasibility_too():
    """The first candidate is feasible but dear. The second is cheaper, and fails where y would be negative."""
    m, b = empty_stages()
    m.x = amount(upper=10)
    b.d, b.y, b.w = rd.Uncertain([1, 2], bounds=(0, 4), nominal=0), amount(), amount()
    b.budget = rd.Budget(b.d, 1)
    b.short, b.room = pyo.Constraint(expr=b.w >= b.d[1] - m.x), pyo.Constraint(expr=b.y + m.x + b.d[2] == 7)
    m.cost = pyo.Objective(expr=m.x + 5 * b.w)
    assert rd.solve(m).objective == pytest.approx(3 + 5 * 1)


def test_a_loose_affine_bound_is_not_taken_for_the_worst_case():
    """|d1| + |d2| is at most 1 within the budget, but an affine y needs an intercept of 1 for each."""
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain([1, 2], bounds=(-1, 1), nominal=0), amount([1, 2])
    b.budget = rd.Budget(b.d, 1)
    b.above = pyo.Constraint([1, 2], rule=lambda _, i: b.y[i] >= b.d[i])
    b.below = pyo.Constraint([1, 2], rule=lambda _, i: b.y[i] >= -b.d[i])
    m.cost = pyo.Objective(expr=sum(b.y.values()))
    assert solve_unaided(m, policy="affine").objective == pytest.approx(2)
    assert solve_unaided(m, max_scenarios=1).objective == pytest.approx(1, rel=1e-4)


def best_profit(data):
    """By listing every commitment and plan, with one LP for the adversary."""
    n, (p, p_hat, t, c, f) = data["n"], (np.array(data[key]) for key in ("p", "p_hat", "t", "c", "f"))
    plans = np.array(list(itertools.product((0, 1, 2), repeat=n)))
    plans = plans[(plans > 0) @ c + (plans == 2) @ t <= data["C"]]
    profits = []
    for commit in itertools.product((0, 1), repeat=n):
        own = plans[((plans > 0) <= np.array(commit)).all(axis=1)]
        rows = np.vstack([np.column_stack([-p_hat * (own == 1), -np.ones(len(own))]), [*np.ones(n), 0]])
        worst = linprog(
            [0] * n + [1], rows, [*(-(own > 0).astype(float) @ f), data["Gamma"]], bounds=[(0, 1)] * n + [(None, None)]
        )
        profits.append((p - f) @ commit + worst.fun)
    return max(profits)


@pytest.mark.parametrize("seed", range(4))
def test_branching_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    c = rng.integers(10, 50, 6)
    p = c + rng.integers(0, 15, 6)
    data = {"p": p, "p_hat": p * rng.uniform(0.3, 0.9, 6), "t": c // 3, "c": c, "f": p * rng.uniform(1.1, 1.5, 6)}
    data = {key: values.tolist() for key, values in data.items()} | {"n": 6, "C": int(c.sum() // 2), "Gamma": 1.5}
    result = forced(STARTS_FIRST)(knapsack_model(data))
    assert result.status == "optimal"
    assert "branching" in [record.step for record in result.history if record.gap is not None and record.gap <= 1e-4]
    assert (result.objective, result.bound) == pytest.approx((best_profit(data),) * 2, rel=1e-4)


def transport(data, capacity, narrow, domain=pyo.Reals, priced=True):
    """Three depots of a given capacity ship to six customers. Without a price, all demand must be met."""
    haul, base, swing = data
    m, b = empty_stages()
    b.u = rd.Uncertain(range(6), bounds=(0, 1) if domain is pyo.Binary else (-1, 1), nominal=0, domain=domain)
    b.ship, b.unmet = amount(range(3), range(6)), amount(range(6), upper=None if priced else 0)
    narrow(b)
    b.supply = pyo.Constraint(range(3), rule=lambda b, i: sum(b.ship[i, :]) <= capacity)
    b.cover = pyo.Constraint(range(6), rule=lambda b, j: sum(b.ship[:, j]) + b.unmet[j] == base[j] + swing[j] * b.u[j])
    m.cost = pyo.Objective(expr=sum(haul[i, j] * x for (i, j), x in b.ship.items()) + 40 * sum(b.unmet.values()))
    return m


def transport_cost(data, capacity, point, priced):
    haul, base, swing = data
    supply = np.hstack([np.kron(np.eye(3), np.ones(6)), np.zeros((3, 6))])
    bounds = [(0, None)] * 18 + [(0, None if priced else 0)] * 6
    found = linprog(
        [*haul.ravel(), *[40] * 6], supply, [capacity] * 3, np.tile(np.eye(6), 4), base + swing * point, bounds
    )
    return found.fun if found.success else np.inf


def budgets(*limits):
    def narrow(b):
        for number, (members, gamma) in enumerate(limits):
            b.add_component(f"budget_{number}", rd.Budget([b.u[j] for j in members], gamma))

    return narrow


SETS = {
    "whole gamma": ([(range(6), 2)], pyo.Reals),
    "fractional gamma": ([(range(6), 2.5)], pyo.Reals),
    "nested budgets": ([(range(6), 3), (range(3), 1)], pyo.Reals),
    "overlapping budgets": ([(range(4), 1.5), (range(2, 6), 2)], pyo.Reals),
    "binary": ([(range(4), 2), (range(2, 6), 1), ([0, 3, 5], 1)], pyo.Binary),
}


@pytest.mark.parametrize("priced", [True, False], ids=["complete recourse", "incomplete recourse"])
@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("seed", range(2))
def test_branching_on_vertices_agrees_with_visiting_a_grid(seed, kind, priced):
    """Each vertex of these sets is on the grid of halves. The cost rises with demand, so the upper half will do."""
    rng, (limits, domain) = np.random.default_rng(seed), SETS[kind]
    data = rng.integers(1, 30, (3, 6)), rng.integers(8, 15, 6), rng.integers(2, 8, 6)
    capacity = (data[1].sum() + 8 + 8 * seed) / 3
    grid = np.array(list(itertools.product([0, 1] if domain is pyo.Binary else [0, 0.5, 1], repeat=6)))
    inside = np.all([grid[:, members].sum(axis=1) <= gamma for members, gamma in limits], axis=0)
    full = np.any([grid[:, members].sum(axis=1) == gamma for members, gamma in limits], axis=0)
    worst = max(transport_cost(data, capacity, point, priced) for point in grid[inside & full])
    result = forced(PROOFS_FOR_LARGE_SETS, WITHOUT_SEARCHES)(
        transport(data, capacity, budgets(*limits), domain, priced)
    )
    assert (result.status, result.objective) == (
        ("optimal", pytest.approx(worst, rel=1e-4)) if worst < np.inf else ("infeasible", None)
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_flat", [False, True], ids=["a fractional nominal", "an equality"])
def test_branching_on_binaries_visits_members_alone(seed, is_flat):
    rng = np.random.default_rng(seed)
    weight, gains = rng.integers(2, 9, 7), rng.integers(-3, 9, (3, 7))
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(range(7), domain=pyo.Binary, nominal=0 if is_flat else 0.5), amount()
    load, limit = sum(weight[k] * b.u[k] for k in range(7)), int(weight[:3].sum())
    b.budget, b.fits = rd.Budget(b.u, 7), rd.UncertaintySet(expr=load == limit if is_flat else load <= limit)
    b.peak = pyo.Constraint(range(3), rule=lambda _, i: b.y >= sum(gains[i, k] * b.u[k] for k in range(7)))
    m.cost = pyo.Objective(expr=b.y)
    points = np.array(list(itertools.product([0, 1], repeat=7)))
    points = points[points @ weight == limit if is_flat else points @ weight <= limit]
    result = forced(PROOFS_FOR_LARGE_SETS, WITHOUT_SEARCHES)(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx((points @ gains.T).max(), rel=1e-4))
    assert list(result.worst_case.values()) in points.tolist()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_visit_to_many_points_finds_the_worst_and_solves_few_to_the_end(seed):
    """Vans carry each town's demand, and a shared limit that never binds makes one recourse problem of them."""
    towns, rng = range(13), np.random.default_rng(seed)
    demand, surge, price = rng.integers(5, 30, 13), rng.integers(1, 15, 13), rng.integers(10, 50, 13)
    m, b = empty_stages()
    b.u, b.vans = rd.Uncertain(towns, domain=pyo.Binary), pyo.Var(towns, domain=pyo.Integers, bounds=(0, 9))
    b.budget, b.fleet = rd.Budget(b.u, 3), pyo.Constraint(expr=sum(b.vans.values()) <= 100)
    b.carry = pyo.Constraint(towns, rule=lambda _, k: 7 * b.vans[k] >= demand[k] + surge[k] * b.u[k])
    m.cost = pyo.Objective(expr=sum(price[k] * b.vans[k] for k in towns))
    calm, surged = price * np.ceil(demand / 7), price * np.ceil((demand + surge) / 7)
    result = forced(WITHOUT_SEARCHES)(m, refine=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(calm.sum() + sum(sorted(surged - calm)[-3:])))
    assert sum(step.inner_iterations for step in result.history) < 378 / 4
