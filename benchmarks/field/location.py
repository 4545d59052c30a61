"""Open and size facilities, then see the demand and ship. The data ranges follow Zeng and Zhao (2013)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

from .surges import add_surges

UNMET_PRICE = 2000


@dataclass(frozen=True)
class LocationData:
    """Demand and its largest surge by customer; the largest size and the costs by site; freight by both."""

    demand: list[float]
    surge: list[float]
    largest: list[float]
    opening_cost: list[float]
    size_cost: list[float]
    freight: list[list[float]]

    @property
    def sites(self) -> range:
        return range(len(self.largest))

    @property
    def customers(self) -> range:
        return range(len(self.demand))


def location_transportation(
    sites: int = 15, customers: int = 15, gamma: float = 5, binary_set: bool = False, seed: int = 0
) -> pyo.ConcreteModel:
    """All demand must be met, so a plan that builds too little has no recourse."""
    data = _ample_data(sites, customers, seed)
    m = pyo.ConcreteModel()
    m.open = pyo.Var(data.sites, domain=pyo.Binary)
    m.capacity = pyo.Var(data.sites, domain=pyo.NonNegativeReals)
    m.built = pyo.Constraint(data.sites, rule=lambda _, i: m.capacity[i] <= data.largest[i] * m.open[i])

    @rd.stage(m)
    def market(b: Any) -> None:
        add_surges(b, data.customers, gamma, binary_set)
        b.ship = pyo.Var(data.sites, data.customers, domain=pyo.NonNegativeReals)
        b.supply = pyo.Constraint(data.sites, rule=lambda _, i: sum(b.ship[i, :]) <= m.capacity[i])

        @b.Constraint(data.customers)
        def demand(_: Any, j: int) -> Any:
            return sum(b.ship[:, j]) >= data.demand[j] + data.surge[j] * b.g[j]

    m.cost = pyo.Objective(expr=_building_cost(data, m.open, m.capacity) + _freight_cost(data, m.market.ship))
    return m


def location_declared(sites: int = 30, gamma: float = 9, seed: int = 0) -> pyo.ConcreteModel:
    """Unmet demand has a price. This is the problem that `location_by_hand` solves."""
    data = location_data(sites, seed)
    m = pyo.ConcreteModel()
    building_cost = build_sites(m, data)

    @rd.stage(m)
    def later(b: Any) -> None:
        b.share = rd.Uncertain(data.customers, bounds=(0, 1), nominal=0)
        b.budget = rd.Budget(b.share, gamma)
        b.cost = pyo.Expression(expr=ship(m, b, data, b.share))

    m.cost = pyo.Objective(expr=building_cost + m.later.cost)
    return m


def location_data(n: int, seed: int) -> LocationData:
    """The instance of `location_declared`, with `n` sites and `n` customers."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(10, 501, n)
    return LocationData(
        demand=demand.tolist(),
        surge=np.round(demand * rng.uniform(0.1, 0.5, n)).tolist(),
        largest=rng.integers(200, 701, n).tolist(),
        opening_cost=rng.integers(100, 1001, n).tolist(),
        size_cost=rng.integers(10, 101, n).tolist(),
        freight=rng.integers(1, 1001, (n, n)).tolist(),
    )


def build_sites(m: Any, data: LocationData) -> Any:
    """Add the first stage of `location_declared`, and return its cost."""
    m.open = pyo.Var(data.sites, domain=pyo.Binary)
    m.size = pyo.Var(data.sites, domain=pyo.NonNegativeReals)
    m.fits = pyo.Constraint(data.sites, rule=lambda _, i: m.size[i] <= data.largest[i] * m.open[i])
    return _building_cost(data, m.open, m.size)


def ship(m: Any, b: Any, data: LocationData, shares: Any) -> Any:
    """Add to `b` the recourse of `location_declared` for these shares of the surges, and return its cost."""
    b.ship = pyo.Var(data.sites, data.customers, domain=pyo.NonNegativeReals)
    b.unmet = pyo.Var(data.customers, domain=pyo.NonNegativeReals)
    b.supply = pyo.Constraint(data.sites, rule=lambda _, i: sum(b.ship[i, j] for j in data.customers) <= m.size[i])

    @b.Constraint(data.customers)
    def cover(_: Any, j: int) -> Any:
        return sum(b.ship[i, j] for i in data.sites) + b.unmet[j] >= data.demand[j] + data.surge[j] * shares[j]

    return _freight_cost(data, b.ship) + UNMET_PRICE * sum(b.unmet.values())


def _ample_data(sites: int, customers: int, seed: int) -> LocationData:
    """An instance whose sites can together meet every surge at once."""
    rng = np.random.default_rng(seed)
    demand = rng.uniform(10, 500, customers).round()
    surge = (demand * rng.uniform(0.1, 0.5, customers)).round()
    largest = rng.uniform(200, 700, sites).round()
    return LocationData(
        demand=demand.tolist(),
        surge=surge.tolist(),
        largest=np.ceil(largest * max(1, 1.1 * (demand + surge).sum() / largest.sum())).tolist(),
        opening_cost=rng.uniform(100, 1000, sites).round().tolist(),
        size_cost=rng.uniform(10, 100, sites).round().tolist(),
        freight=rng.uniform(1, 1000, (sites, customers)).round().tolist(),
    )


def _building_cost(data: LocationData, opened: Any, size: Any) -> Any:
    return sum(data.opening_cost[i] * opened[i] + data.size_cost[i] * size[i] for i in data.sites)


def _freight_cost(data: LocationData, shipped: Any) -> Any:
    return sum(data.freight[i][j] * amount for (i, j), amount in shipped.items())
