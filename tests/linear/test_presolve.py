import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import robustdsl as rd
from robustdsl.linear.presolve import presolved
from tests.cases.models import empty_stages
from tests.reducing import ruled_problem

PLANTS, LINES = 30, 100


def network(seed):
    rng = np.random.default_rng(seed)
    shares, limits = rng.uniform(-1, 1, (LINES, PLANTS)), rng.uniform(15, 60, LINES)
    m, b = empty_stages()
    b.load, b.output = rd.Uncertain(bounds=(40, 60)), pyo.Var(range(PLANTS), bounds=(0, 10))
    b.balance = pyo.Constraint(expr=sum(b.output.values()) == b.load)
    flows = [sum(share * b.output[j] for j, share in enumerate(row)) for row in shares.tolist()]
    b.line = pyo.Constraint(range(LINES), rule=lambda _, i: (-limits[i], flows[i], limits[i]))
    m.cost = pyo.Objective(expr=sum(j * b.output[j] for j in range(PLANTS)))
    return m, shares, limits


@pytest.mark.parametrize("seed", range(2))
def test_a_row_goes_exactly_if_bounds_and_balance_imply_it(seed):
    m, shares, limits = network(seed)
    kept = set(presolved(ruled_problem(m)).row_names)
    balance = [np.ones(PLANTS), -np.ones(PLANTS)], [60, -40]
    for i, (row, limit) in enumerate(zip(shares, limits, strict=True)):
        largest = max(-linprog(sign * row, *balance, bounds=(0, 10)).fun for sign in (1, -1))
        assert (f"step[1].line[{i}]" in kept) == (largest > limit)
    assert 10 < len(kept) < LINES - 10
