"""Cover inequalities, on designs that are small enough to list."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from robustdsl.engines.ccg.task import Task
from tests.cases.models import amount, empty_stages
from tests.forcing import (
    STARTS_FIRST,
    WITHOUT_SEARCHES,
    forced,
)

solve = forced(STARTS_FIRST, WITHOUT_SEARCHES, {"starts": (), "bounds": ("covers",)})


@pytest.fixture
def bounds(monkeypatch):
    """Those that the covers give, in the user's money. They run first, and alone."""
    given, raise_bound = [], Task.raise_bound

    def record(task, bound):
        if task.label == "covers":
            given.append(bound * task.shared.whole.problem.cost_unit)
        raise_bound(task, bound)

    monkeypatch.setattr(Task, "raise_bound", record)
    return given


# How a unit of some size limits its output y, with a switch x and a failure u.
LIMITS = {
    "product": lambda y, size, x, u: [y <= size * x * (1 - u)],
    "two rows": lambda y, size, x, u: [y <= size * x, y <= size * (1 - u)],
    "big-M": lambda y, size, x, u: [y <= size * x, y <= size * (1 - u) + 1000 * (1 - x)],
}


def plants(sizes, prices, demand, gamma, limit="product", penalty=20, sense=pyo.minimize, available=False):
    """Plant i makes at the price i. What is not made costs the penalty, or must not be if that is None."""
    m, b = empty_stages()
    units = range(len(sizes))
    m.x = pyo.Var(units, domain=pyo.Binary)
    b.u = rd.Uncertain(units, domain=pyo.Binary, nominal=int(available))
    b.budget, b.y, b.short = rd.Budget(b.u, gamma), amount(units), amount(upper=None if penalty else 0)
    b.limits = pyo.ConstraintList()
    for i in units:
        for row in LIMITS[limit](b.y[i], sizes[i], m.x[i], 1 - b.u[i] if available else b.u[i]):
            b.limits.add(row)
    b.serve = pyo.Constraint(expr=sum(b.y.values()) + b.short >= demand)
    cost = sum(prices[i] * m.x[i] + i * b.y[i] for i in units) + (penalty or 0) * b.short
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m, b


def least_cost(sizes, prices, demand, gamma, penalty=20, built=(), safe=()):
    def running(working):
        made = np.diff(np.minimum(np.cumsum(sizes * working), demand), prepend=0)
        short = demand - made.sum()
        return made @ np.arange(len(sizes)) + (short and short * (penalty or np.inf))

    states = np.array(list(itertools.product((0, 1), repeat=len(sizes))))
    failures = states[(states.sum(axis=1) <= gamma) & ~states[:, list(safe)].any(axis=1)]
    designs = states[states[:, list(built)].all(axis=1)]
    return min(prices @ x + max(running(x * (1 - u)) for u in failures) for x in designs)


def assert_optimum(model, optimum, bounds, sign=1):
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(sign * optimum, rel=1e-4))
    assert bounds
    assert max(sign * bound for bound in bounds) <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seed", range(4))
def test_covers_agree_with_enumeration(seed, limit, bounds):
    rng = np.random.default_rng(seed)
    data = rng.integers(4, 9, 5), rng.integers(5, 30, 5), 9, 1 + seed % 2
    penalty, sense = None if seed == 2 else 20, pyo.maximize if seed == 1 else pyo.minimize
    m, _ = plants(*data, limit, penalty, sense, available=seed == 3)
    assert_optimum(m, least_cost(*data, penalty), bounds, int(sense))


@pytest.mark.parametrize("limit", LIMITS)
def test_covers_alone_find_that_a_spare_is_needed(limit, bounds):
    """Any plant serves the demand. The first two cost 10 + 11, and the second makes 3 at the price 1."""
    assert_optimum(plants([3] * 4, [10, 11, 12, 13], 3, 1, limit)[0], 24, bounds)
    assert bounds[0] < 24 == pytest.approx(bounds[-1], rel=1e-4)


@pytest.mark.parametrize(("built", "safe"), [([0], []), ([], [3]), ([0, 1], [3])])
def test_units_that_always_exist_or_never_fail(built, safe, bounds):
    data = np.array([4, 5, 6, 7, 5]), np.array([9, 14, 11, 25, 8]), 9, 2
    m, b = plants(*data)
    for i in built:
        m.x[i].fix(1)
    for i in safe:
        b.limits[i + 1].set_value(b.y[i] <= data[0][i] * m.x[i])
    assert_optimum(m, least_cost(*data, built=built, safe=safe), bounds)


def test_a_row_with_two_switches_belongs_to_no_unit(bounds):
    """An extension for 1 gives the first plant 3 that cannot fail, which is all that is needed."""
    m, b = plants([3] * 3, [10, 11, 12], 3, 1)
    m.extension = pyo.Var(domain=pyo.Binary)
    b.limits[1].set_value(b.y[0] <= 3 * m.x[0] * (1 - b.u[0]) + 3 * m.extension)
    m.cost.expr += m.extension
    assert_optimum(m, 1, bounds)


def test_blocks_fail_apart(bounds):
    """Each stage can lose a plant. The first builds two for 10 each, and the second pays 15 for going short."""
    m, *stages = empty_stages(2)
    m.x = pyo.Var([1, 2], range(3), domain=pyo.Binary)
    for b in stages:
        b.u = rd.Uncertain(range(3), domain=pyo.Binary, nominal=0)
        b.budget, b.y, b.short = rd.Budget(b.u, 1), amount(range(3)), amount()
        b.limits = pyo.Constraint(range(3), rule=lambda b, i: b.y[i] <= m.x[b.index(), i] * (1 - b.u[i]))
        b.serve = pyo.Constraint(expr=sum(b.y.values()) + b.short >= 1)
    m.cost = pyo.Objective(expr=10 * sum(m.x.values()) + 25 * stages[0].short + 15 * stages[1].short)
    assert_optimum(m, 20 + 15, bounds)


def test_a_failure_moves_no_other_parameter(bounds):
    """The plant gives 10, less 2 if it fails or 3 in bad weather, but never both. So 3 are short at worst."""
    m, b = empty_stages()
    m.x = pyo.Var(domain=pyo.Binary)
    b.u, b.weather = rd.Uncertain(bounds=(0, 1), nominal=0), rd.Uncertain(bounds=(-3, 3), nominal=0)
    b.budget, b.y, b.short = rd.Budget([b.u, b.weather], 1), amount(), amount()
    b.limit = pyo.Constraint(expr=b.y <= (10 - 2 * b.u + b.weather) * m.x)
    b.serve = pyo.Constraint(expr=b.y + b.short >= 10)
    m.cost = pyo.Objective(expr=m.x + b.short)
    assert_optimum(m, 1 + 3, bounds)


def test_no_design_survives(bounds):
    assert solve(plants([3, 3], [1, 1], 3, 2, penalty=None)[0]).status == "infeasible"
    assert bounds
