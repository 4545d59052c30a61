"""Hydro-thermal scheduling over a year."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

LOWEST_FILL, START_FILL = 0.1, 0.5  # Shares of a reservoir's size
LOWEST_OUTPUT = 0.4  # Share of a running unit's capacity
SHEDDING_PRICE = 500


@dataclass(frozen=True, eq=False)
class _System:
    reservoirs: range
    units: range
    inflow: np.ndarray
    size: np.ndarray
    power_per_release: np.ndarray
    turbine_limit: np.ndarray
    demand: np.ndarray
    capacity: np.ndarray
    fuel_cost: np.ndarray
    no_load_cost: np.ndarray


def hydro_thermal(reservoirs: int = 4, stages: int = 24, units: int = 3, seed: int = 0) -> pyo.ConcreteModel:
    """A cascade of reservoirs with inflows in a box, and thermal units switched on or off in each stage."""
    system = _draw(reservoirs, stages, units, seed)
    m = pyo.ConcreteModel()

    @rd.stage(m, range(stages))
    def week(b: Any, t: int) -> None:
        mean = system.inflow[:, t]
        b.inflow = rd.Uncertain(system.reservoirs, bounds=lambda _, r: (0.7 * mean[r], 1.3 * mean[r]))
        _add_decisions(b, system, lowest_fill=START_FILL if t == stages - 1 else LOWEST_FILL)
        _balance_water(b, system, m.week[t - 1].volume if t else START_FILL * system.size)
        _serve(b, system, system.demand[t])

    m.cost = pyo.Objective(expr=sum(m.week[:].cost))
    return m


def _draw(reservoirs: int, stages: int, units: int, seed: int) -> _System:
    rng = np.random.default_rng(seed)
    season = np.sin(2 * np.pi * np.arange(stages) / stages)
    inflow = np.outer(rng.uniform(20, 50, reservoirs), 1 + 0.5 * season).round(1)
    return _System(
        reservoirs=range(reservoirs),
        units=range(units),
        inflow=inflow,
        size=rng.uniform(200, 500, reservoirs).round(),
        power_per_release=rng.uniform(0.8, 1.3, reservoirs).round(2),
        turbine_limit=(1.6 * inflow.mean(axis=1).cumsum()).round(),
        demand=(550 - 100 * season + rng.uniform(-30, 30, stages)).round(),
        capacity=rng.uniform(120, 200, units).round(),
        fuel_cost=np.sort(rng.uniform(20, 60, units)).round(),
        no_load_cost=rng.uniform(300, 800, units).round(),
    )


def _add_decisions(b: Any, system: _System, lowest_fill: float) -> None:
    b.volume = pyo.Var(system.reservoirs, bounds=lambda _, r: (lowest_fill * system.size[r], system.size[r]))
    b.release = pyo.Var(system.reservoirs, bounds=lambda _, r: (0, system.turbine_limit[r]))
    b.spill = pyo.Var(system.reservoirs, domain=pyo.NonNegativeReals)
    b.on = pyo.Var(system.units, domain=pyo.Binary)
    b.output = pyo.Var(system.units, domain=pyo.NonNegativeReals)
    b.shed = pyo.Var(domain=pyo.NonNegativeReals)


def _balance_water(b: Any, system: _System, volume_before: Any) -> None:
    @b.Constraint(system.reservoirs)
    def water(_: Any, r: int) -> Any:
        upstream = b.release[r - 1] + b.spill[r - 1] if r else 0
        return b.volume[r] == volume_before[r] + b.inflow[r] + upstream - b.release[r] - b.spill[r]


def _serve(b: Any, system: _System, demand: float) -> None:
    units, capacity = system.units, system.capacity
    b.at_most = pyo.Constraint(units, rule=lambda _, u: b.output[u] <= capacity[u] * b.on[u])
    b.at_least = pyo.Constraint(units, rule=lambda _, u: b.output[u] >= LOWEST_OUTPUT * capacity[u] * b.on[u])
    hydro_power = sum(system.power_per_release[r] * b.release[r] for r in system.reservoirs)
    b.served = pyo.Constraint(expr=hydro_power + sum(b.output[:]) + b.shed == demand)
    thermal_cost = sum(system.no_load_cost[u] * b.on[u] + system.fuel_cost[u] * b.output[u] for u in units)
    b.cost = pyo.Expression(expr=thermal_cost + SHEDDING_PRICE * b.shed)
