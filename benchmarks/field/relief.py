"""Stocking for disaster relief."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def relief(towns: int = 30, seed: int = 0, gamma: float = 5) -> pyo.ConcreteModel:
    """Stock depots before a disaster that raises needs, spoils stock and narrows roads. After Ni, Shu and Song."""
    rng = np.random.default_rng(seed)
    N = range(towns)
    place = rng.uniform(0, 10, (towns, 2))
    far = np.linalg.norm(place[:, None] - place[None], axis=2)
    roads = sorted({tuple(sorted((i, int(j)))) for i in N for j in np.argsort(far[i])[1:4]})
    arcs = roads + [(j, i) for i, j in roads]
    need, rent = rng.uniform(50, 150, towns), rng.uniform(300, 600, towns)
    m = pyo.ConcreteModel()
    m.open = pyo.Var(N, domain=pyo.Binary)
    m.stock = pyo.Var(N, domain=pyo.NonNegativeReals)
    m.room = pyo.Constraint(N, rule=lambda m, i: m.stock[i] <= 800 * m.open[i])

    @rd.stage(m)
    def after(b: Any) -> None:
        b.need = rd.Uncertain(N, bounds=lambda b, i: (need[i], 2 * need[i]), nominal=dict(enumerate(need)))
        b.usable = rd.Uncertain(N, bounds=(0.4, 0.95), nominal=0.95)
        b.width = rd.Uncertain(roads, bounds=(60, 300), nominal=300)
        b.few_needs, b.few_spoilt, b.few_cut = (
            rd.Budget(b.need, gamma),
            rd.Budget(b.usable, 2),
            rd.Budget(b.width, gamma),
        )
        b.flow, b.short = pyo.Var(arcs, domain=pyo.NonNegativeReals), pyo.Var(N, domain=pyo.NonNegativeReals)
        b.road = pyo.Constraint(roads, rule=lambda b, i, j: b.flow[i, j] + b.flow[j, i] <= b.width[i, j])

        @b.Constraint(N)
        def serve(b: Any, i: int) -> Any:
            net = sum(b.flow[j, k] - b.flow[k, j] for j, k in arcs if k == i)
            return b.usable[i] * m.stock[i] + net + b.short[i] >= b.need[i]

    m.cost = pyo.Objective(
        expr=sum(rent[i] * m.open[i] + 3 * m.stock[i] + 25 * m.after.short[i] for i in N)
        + sum(0.5 * far[a] * m.after.flow[a] for a in arcs)
    )
    return m
