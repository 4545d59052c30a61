"""Published problems on round sets, and a budget written as a 1-norm."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd
from benchmarks import field
from examples import location_transport, production_inventory
from robustdsl.arrays import Floats


def returns(assets: int) -> tuple[Floats, Floats]:
    """The means and the deviations of Ben-Tal and Nemirovski (1999)."""
    number = np.arange(1, assets + 1)
    return 1.15 + 0.05 * number / assets, 0.05 / (3 * assets) * np.sqrt(2 * number * assets * (assets + 1))


def portfolio(assets: int, radius: float) -> pyo.ConcreteModel:
    mean, spread = returns(assets)
    m = pyo.ConcreteModel()
    m.weight = pyo.Var(range(assets), domain=pyo.NonNegativeReals)
    m.all_invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)

    @rd.stage(m)
    def market(b: Any) -> None:
        b.growth = rd.Uncertain(range(assets), nominal=dict(enumerate(mean.tolist())))
        b.surprises = rd.Ellipsoid(b.growth, radius, np.diag(spread**2))

    m.wealth = pyo.Objective(expr=sum(m.market.growth[i] * m.weight[i] for i in m.weight), sense=pyo.maximize)
    return m


def inventory(radius: float) -> pyo.ConcreteModel:
    m = production_inventory.build_model()
    m.ball = rd.Ellipsoid(m.period[:].demand, radius)
    return m


def location() -> pyo.ConcreteModel:
    m = location_transport.build_model()
    m.delivery.all_surges.deactivate()
    m.delivery.neighbours.deactivate()
    m.ball = rd.UncertaintySet(expr=sum(surge**2 for surge in m.delivery.surge.values()) <= 1)
    return m


def microgrid(as_norm: bool) -> pyo.ConcreteModel:
    m = field.microgrid_two_stage(12)
    for budget, error in (
        (m.pv_budget, field.microgrid.PV_ERROR),
        (m.load_budget, field.microgrid.LOAD_ERROR),
    ) * as_norm:
        shares = (abs(own - pyo.value(own)) / (error * pyo.value(own)) for own in budget.parameters)
        m.add_component(f"{budget.name}_as_norm", rd.UncertaintySet(expr=sum(shares) <= budget.gamma))
        budget.deactivate()
    return m
