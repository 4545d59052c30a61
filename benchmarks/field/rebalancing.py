"""A portfolio that is rebalanced under uncertain returns."""

import pyomo.environ as pyo

from examples.rebalancing import build_model


def rebalancing(assets: int = 6, periods: int = 6, gamma: float = 2, seed: int = 0) -> pyo.ConcreteModel:
    """The example with a cost for each stage, like the other models. The cost is minus the final cash."""
    m = build_model(assets, periods, gamma, seed)
    m.del_component(m.wealth)
    for t, b in m.period.items():
        b.cost = pyo.Expression(expr=-b.cash if t == periods - 1 else 0)
    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m
