"""A serial supply chain with lead times."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

START_STOCK, START_DELIVERY = 40, 100
MOST_ORDERED, BACKLOG_PRICE = 160, 15


def supply_chain(echelons: int = 3, periods: int = 20, gamma: float = 6, seed: int = 0) -> pyo.ConcreteModel:
    """Echelon 0 sells and may backlog; each echelon orders from the next, with a lead time of 1 or 2."""
    rng = np.random.default_rng(seed)
    mean = (100 + 25 * np.sin(2 * np.pi * np.arange(periods) / 12) + rng.uniform(-10, 10, periods)).round()
    holding_cost = np.linspace(3, 1, echelons)
    m = pyo.ConcreteModel()

    @rd.stage(m, range(periods))
    def period(b: Any, t: int) -> None:
        b.demand = rd.Uncertain(bounds=(0.7 * mean[t], 1.3 * mean[t]))
        _move_stock(m, b, t, range(echelons))
        upstream = sum(holding_cost[e] * b.net[e] for e in range(1, echelons))
        b.cost = pyo.Expression(expr=sum(b.order[:]) + holding_cost[0] * b.held + BACKLOG_PRICE * b.backlog + upstream)

    m.budget = rd.Budget(m.period[:].demand, gamma)
    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m


def _move_stock(m: Any, b: Any, t: int, echelons: range) -> None:
    b.order = pyo.Var(echelons, bounds=(0, MOST_ORDERED))
    b.net = pyo.Var(echelons, bounds=lambda _, e: (None if e == 0 else 0, None))
    b.held = pyo.Var(domain=pyo.NonNegativeReals)
    b.backlog = pyo.Var(domain=pyo.NonNegativeReals)

    @b.Constraint(echelons)
    def balance(_: Any, e: int) -> Any:
        lead_time = 2 if e else 1
        before = m.period[t - 1].net[e] if t else START_STOCK
        arriving = m.period[t - lead_time].order[e] if t >= lead_time else START_DELIVERY
        leaving = b.order[e - 1] if e else b.demand
        return b.net[e] == before + arriving - leaving

    b.split = pyo.Constraint(expr=b.net[0] == b.held - b.backlog)
