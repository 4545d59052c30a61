"""A newsvendor with several items and past demands."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def newsvendor(items: int = 5, days: int = 50, seed: int = 0) -> tuple[pyo.ConcreteModel, np.ndarray]:
    """Orders under a shared limit. Returns the model, and past demands with a column for each item."""
    rng = np.random.default_rng(seed)
    K = range(items)
    past = rng.lognormal(np.log(rng.uniform(25, 50, items)), 0.35, (days, items)).clip(0, 100)
    over, under = rng.uniform(1, 3, items), rng.uniform(4, 9, items)
    m = pyo.ConcreteModel()
    m.order = pyo.Var(K, bounds=(0, 100))
    m.limit = pyo.Constraint(expr=sum(m.order.values()) <= 45 * items)

    @rd.stage(m)
    def season(b: Any) -> None:
        b.demand = rd.Uncertain(K, bounds=(0, 100))

    excess = [m.order[k] - m.season.demand[k] for k in K]
    m.cost = pyo.Objective(expr=sum(rd.maximum(over[k] * excess[k], -under[k] * excess[k]) for k in K))
    return m, past
