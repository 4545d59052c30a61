"""A portfolio that is rebalanced under uncertain returns."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def rebalancing(assets: int = 6, periods: int = 6, gamma: float = 2, seed: int = 0) -> pyo.ConcreteModel:
    """Trades cost fees, and `gamma` returns a period may fall short. The cost is minus the final cash."""
    rng = np.random.default_rng(seed)
    A, risk = range(assets), np.linspace(0, 1, assets)
    mean = (1.02 + 0.04 * risk + rng.uniform(-0.02, 0.02, (periods, assets))).round(3)
    fall = (0.02 + 0.1 * risk * rng.uniform(0.5, 1.5, (periods, assets))).round(3)
    m = pyo.ConcreteModel()

    @rd.stage(m, range(periods))
    def period(b: Any, t: int) -> None:
        b.shock = rd.Uncertain(A, bounds=(0, 1), nominal=0)
        b.few = rd.Budget(b.shock, gamma)
        b.hold, b.buy, b.sell = (pyo.Var(A, domain=pyo.NonNegativeReals) for _ in range(3))
        b.cash = pyo.Var(domain=pyo.NonNegativeReals)

        @b.Constraint(A)
        def trade(b: Any, a: int) -> Any:
            grown = (mean[t, a] - fall[t, a] * b.shock[a]) * m.period[t - 1].hold[a] if t else 0
            return b.hold[a] == grown + b.buy[a] - b.sell[a]

        before = 1.005 * m.period[t - 1].cash if t else 100
        b.purse = pyo.Constraint(expr=b.cash == before + 0.995 * sum(b.sell.values()) - 1.005 * sum(b.buy.values()))
        b.cost = pyo.Expression(expr=-b.cash if t == periods - 1 else 0)

    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m
