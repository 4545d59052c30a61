"""Capacity expansion, with integer states."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

START_DEMAND, SHORTAGE_PRICE, DISCOUNT = 300, 20, 0.92
MOST_INITIAL, MOST_ORDERED, MOST_UNITS = 10, 4, 20  # Units of each technology


@dataclass(frozen=True, eq=False)
class _Market:
    technologies: range
    size: np.ndarray
    price: np.ndarray
    running_cost: np.ndarray
    growth: np.ndarray


def capacity_expansion(stages: int = 6, technologies: int = 3, seed: int = 0) -> pyo.ConcreteModel:
    """Whole units are ordered in one stage and run from the next. Demand is the sum of uncertain growths."""
    market = _draw(stages, technologies, seed)
    m = pyo.ConcreteModel()
    m.initial = pyo.Var(market.technologies, domain=pyo.NonNegativeIntegers, bounds=(0, MOST_INITIAL))

    @rd.stage(m, range(stages))
    def year(b: Any, t: int) -> None:
        b.growth = rd.Uncertain(bounds=(0.3 * market.growth[t], 1.7 * market.growth[t]))
        demand = START_DEMAND + b.growth + sum(m.year[earlier].growth for earlier in range(t))
        _run_and_order(b, market, m.year[t - 1].units if t else m.initial, demand)

    initial_cost = sum(market.price[k] * m.initial[k] for k in market.technologies)
    m.cost = pyo.Objective(expr=initial_cost + sum(DISCOUNT**t * m.year[t].cost for t in range(stages)))
    return m


def _draw(stages: int, technologies: int, seed: int) -> _Market:
    rng = np.random.default_rng(seed)
    size = np.linspace(150, 40, technologies).round()
    return _Market(
        technologies=range(technologies),
        size=size,
        price=(size * np.linspace(9, 4, technologies) * rng.uniform(0.9, 1.1, technologies)).round(),
        running_cost=(np.linspace(1, 4, technologies) * rng.uniform(0.9, 1.1, technologies)).round(2),
        growth=rng.uniform(50, 80, stages).round(),
    )


def _run_and_order(b: Any, market: _Market, installed: Any, demand: Any) -> None:
    technologies = market.technologies
    b.units = pyo.Var(technologies, domain=pyo.NonNegativeIntegers, bounds=(0, MOST_UNITS))
    b.output = pyo.Var(technologies, domain=pyo.NonNegativeReals)
    b.short = pyo.Var(domain=pyo.NonNegativeReals)
    ordered = [b.units[k] - installed[k] for k in technologies]
    b.kept = pyo.Constraint(technologies, rule=lambda _, k: (0, ordered[k], MOST_ORDERED))
    b.available = pyo.Constraint(technologies, rule=lambda _, k: b.output[k] <= market.size[k] * installed[k])
    b.served = pyo.Constraint(expr=sum(b.output[:]) + b.short >= demand)
    spent = sum(market.price[k] * ordered[k] + market.running_cost[k] * b.output[k] for k in technologies)
    b.cost = pyo.Expression(expr=spent + SHORTAGE_PRICE * b.short)
