"""Capacitated lot-sizing with set-up times and lost sales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

SETUP_TIME, MOST_STOCK, LOST_SALE_PRICE = 15, 400, 40


@dataclass(frozen=True, eq=False)
class _Plant:
    items: range
    mean_demand: np.ndarray
    setup_cost: np.ndarray
    holding_cost: np.ndarray
    unit_cost: np.ndarray
    capacity: int


def lot_sizing(
    items: int = 3, periods: int = 12, gamma: float = 4, static_setups: bool = False, seed: int = 0
) -> pyo.ConcreteModel:
    """Each item has a budget over the horizon. Set-ups are fixed at the start, or are integer recourse."""
    plant = _draw(items, periods, seed)
    m = pyo.ConcreteModel()
    if static_setups:
        m.setup = pyo.Var(plant.items, range(periods), domain=pyo.Binary)

    @rd.stage(m, range(periods))
    def period(b: Any, t: int) -> None:
        mean = plant.mean_demand[:, t]
        b.demand = rd.Uncertain(plant.items, bounds=lambda _, k: (0.75 * mean[k], 1.25 * mean[k]))
        if not static_setups:
            b.setup = pyo.Var(plant.items, domain=pyo.Binary)
        setup = [m.setup[k, t] if static_setups else b.setup[k] for k in plant.items]
        _produce(b, m.period[t - 1].stock if t else [0] * items, setup, plant)

    for k in plant.items:
        m.add_component(f"budget_{k}", rd.Budget(m.period[:].demand[k], gamma))
    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m


def _draw(items: int, periods: int, seed: int) -> _Plant:
    rng = np.random.default_rng(seed)
    mean_demand = rng.uniform(40, 100, (items, periods)).round()
    return _Plant(
        items=range(items),
        mean_demand=mean_demand,
        setup_cost=rng.uniform(150, 350, items).round(),
        holding_cost=rng.uniform(1, 2, items).round(1),
        unit_cost=rng.uniform(4, 8, items).round(1),
        capacity=round(1.8 * mean_demand.sum(axis=0).mean()),
    )


def _produce(b: Any, stock_before: Any, setup: list[Any], plant: _Plant) -> None:
    b.make = pyo.Var(plant.items, bounds=(0, plant.capacity))
    b.stock = pyo.Var(plant.items, bounds=(0, MOST_STOCK))
    b.lost = pyo.Var(plant.items, domain=pyo.NonNegativeReals)

    @b.Constraint(plant.items)
    def balance(_: Any, k: int) -> Any:
        return b.stock[k] == stock_before[k] + b.make[k] + b.lost[k] - b.demand[k]

    def item_cost(k: int) -> Any:
        making = plant.setup_cost[k] * setup[k] + plant.unit_cost[k] * b.make[k]
        return making + plant.holding_cost[k] * b.stock[k] + LOST_SALE_PRICE * b.lost[k]

    b.running = pyo.Constraint(plant.items, rule=lambda _, k: b.make[k] <= plant.capacity * setup[k])
    b.line = pyo.Constraint(expr=sum(b.make[k] + SETUP_TIME * setup[k] for k in plant.items) <= plant.capacity)
    b.cost = pyo.Expression(expr=sum(item_cost(k) for k in plant.items))
