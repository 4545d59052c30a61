"""Production and substitution in large whole quantities."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def sizes(count: int = 10, seed: int = 0) -> pyo.ConcreteModel:
    """Large whole quantities in both stages: make sizes, and cut larger ones down. The highest demand is the worst."""
    rng = np.random.default_rng(seed)
    S, base = range(count), (2500 * rng.integers(1, 13, count)).tolist()
    cuts = [(i, j) for i in S for j in range(i + 1)]
    m = pyo.ConcreteModel()

    def plan(b: Any, demand: Any, earlier: Any) -> None:
        b.on = pyo.Var(S, domain=pyo.Binary)
        b.make, b.cut = (pyo.Var(index, domain=pyo.Integers, bounds=(0, 200_000)) for index in (S, cuts))
        b.met = pyo.Constraint(S, rule=lambda b, j: sum(b.cut[:, j]) >= demand[j])
        b.running = pyo.Constraint(S, rule=lambda b, i: b.make[i] <= 200_000 * b.on[i])
        b.stocked = pyo.Constraint(S, rule=lambda b, i: sum(sum(c.cut[i, :]) - c.make[i] for c in [*earlier, b]) <= 0)
        b.line = pyo.Constraint(expr=sum(b.make.values()) <= 200_000)
        made = sum(450 * b.on[i] + (0.75 + 0.01 * i) * b.make[i] for i in S)
        b.cost = pyo.Expression(expr=made + 0.008 * sum(b.cut[i, j] for i, j in cuts if i != j))

    m.now = pyo.Block()
    plan(m.now, base, [])

    @rd.stage(m)
    def later(b: Any) -> None:
        b.demand = rd.Uncertain(S, bounds=lambda b, i: (0.7 * base[i], 1.3 * base[i]))
        plan(b, b.demand, [m.now])

    m.cost = pyo.Objective(expr=m.now.cost + m.later.cost)
    return m
