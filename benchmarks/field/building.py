"""Predictive control of the heating of a building."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def building(zones: int = 4, hours: int = 24, seed: int = 0, cost: str = "quadratic") -> pyo.ConcreteModel:
    """Heating a row of zones, each with an air and a wall temperature, under bounded weather and occupancy errors.

    The input is chosen before the hour's disturbance. cost is "quadratic", or "absolute" for its 1-norm counterpart.
    """
    rng = np.random.default_rng(seed)
    Z = range(zones)
    leak, gain = rng.uniform(0.03, 0.06, zones), rng.uniform(0.25, 0.35, zones)
    m = pyo.ConcreteModel()
    m.heat = pyo.Var(Z, bounds=(0, 10))

    @rd.stage(m, range(1, hours + 1))
    def hour(b: Any, t: int) -> None:
        forecast, occupied = 4 + 5 * math.sin(2 * math.pi * (t - 9) / 24), 8 <= t % 24 <= 18
        b.outside = rd.Uncertain(bounds=(forecast - 3, forecast + 3))
        b.people = rd.Uncertain(Z, bounds=(0, 0.7 if occupied else 0.15))
        b.air = pyo.Var(Z, bounds=(20, 24) if occupied else (16, 26))
        b.wall = pyo.Var(Z)
        if t < hours:
            b.heat = pyo.Var(Z, bounds=(0, 10))
        last = m.hour[t - 1] if t > 1 else m
        air, wall = (last.air, last.wall) if t > 1 else ([20] * zones, [18] * zones)

        @b.Constraint(Z)
        def room(b: Any, z: int) -> Any:
            beside = sum(air[n] - air[z] for n in (z - 1, z + 1) if n in Z)
            return b.air[z] == (
                air[z]
                + 0.2 * (wall[z] - air[z])
                + 0.05 * beside
                + leak[z] * (b.outside - air[z])
                + gain[z] * last.heat[z]
                + b.people[z]
            )

        b.mass = pyo.Constraint(
            Z, rule=lambda b, z: b.wall[z] == wall[z] + 0.05 * (air[z] - wall[z]) + 0.01 * (b.outside - wall[z])
        )
        size = (lambda e: e**2) if cost == "quadratic" else abs
        b.cost = pyo.Expression(
            expr=sum(0.2 * size(last.heat[z]) + (size(b.air[z] - 22) if occupied else 0) for z in Z)
        )

    m.cost = pyo.Objective(expr=sum(m.hour[:].cost))
    return m
