"""A newsvendor with several items and past demands."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def newsvendor_data(items: int = 5, days: int = 50, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Past demands with a column for each item, and the cost of a unit too many and of one too few."""
    rng = np.random.default_rng(seed)
    past = rng.lognormal(np.log(rng.uniform(25, 50, items)), 0.35, (days, items)).clip(0, 100)
    return past, rng.uniform(1, 3, items), rng.uniform(4, 9, items)


def newsvendor(items: int = 5, days: int = 50, seed: int = 0) -> tuple[pyo.ConcreteModel, np.ndarray]:
    """Orders under a shared limit. Returns the model, and the past demands."""
    K, (past, over, under) = range(items), newsvendor_data(items, days, seed)
    m = pyo.ConcreteModel()
    m.order = pyo.Var(K, bounds=(0, 100))
    m.limit = pyo.Constraint(expr=sum(m.order.values()) <= 45 * items)

    @rd.stage(m)
    def season(b: Any) -> None:
        b.demand = rd.Uncertain(K, bounds=(0, 100))

    excess = [m.order[k] - m.season.demand[k] for k in K]
    m.cost = pyo.Objective(expr=sum(rd.maximum(over[k] * excess[k], -under[k] * excess[k]) for k in K))
    return m, past
