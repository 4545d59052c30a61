"""Network design against link failures."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

SOURCES = range(3)
SOURCE_SHARE = 0.6  # The most that one source gives, of all demand
BUILDING_COST, FLOW_COST = 20, 0.1  # Per unit of length
UNMET_PRICE = 200


@dataclass(frozen=True, eq=False)
class _Network:
    nodes: range
    arcs: range
    ends: list[tuple[int, int]]
    length: np.ndarray
    demand: np.ndarray
    capacity: np.ndarray


def network_design(nodes: int = 20, arcs: int = 50, failures: int = 2, seed: int = 0) -> pyo.ConcreteModel:
    """Build two-way links so that three sources serve the other nodes when any `failures` links are out."""
    network = _draw(nodes, arcs, seed)
    m = pyo.ConcreteModel()
    m.build = pyo.Var(network.arcs, domain=pyo.Binary)

    @rd.stage(m)
    def outage(b: Any) -> None:
        b.failed = rd.Uncertain(network.arcs, domain=pyo.Binary)
        b.budget = rd.Budget(b.failed, failures)
        _route(m, b, network)

    link_cost = sum(
        BUILDING_COST * length * m.build[a] + FLOW_COST * length * sum(m.outage.flow[a, :])
        for a, length in zip(network.arcs, network.length, strict=True)
    )
    m.cost = pyo.Objective(expr=link_cost + UNMET_PRICE * sum(m.outage.unmet[:]))
    return m


def _draw(nodes: int, arcs: int, seed: int) -> _Network:
    rng = np.random.default_rng(seed)
    place = rng.uniform(0, 100, (nodes, 2))
    distance = np.linalg.norm(place[:, None] - place[None], axis=2)
    ends = _ranked_links(distance)[:arcs]
    demand = rng.uniform(10, 30, nodes).round()
    demand[SOURCES] = 0
    return _Network(
        nodes=range(nodes),
        arcs=range(arcs),
        ends=ends,
        length=np.array([distance[link] for link in ends]).round(),
        demand=demand,
        capacity=rng.uniform(80, 160, arcs).round(),
    )


def _ranked_links(distance: np.ndarray) -> list[tuple[int, int]]:
    """The links from each node to its three nearest, then all others from the shortest."""
    nodes = range(len(distance))
    near = {(min(i, j), max(i, j)) for i in nodes for j in np.argsort(distance[i])[1:4].tolist()}
    others = [link for link in combinations(nodes, 2) if link not in near]
    return sorted(near) + sorted(others, key=lambda link: distance[link])


def _route(m: Any, b: Any, network: _Network) -> None:
    b.flow = pyo.Var(network.arcs, [1, -1], domain=pyo.NonNegativeReals)
    b.supply = pyo.Var(SOURCES, bounds=(0, SOURCE_SHARE * network.demand.sum()))
    b.unmet = pyo.Var(network.nodes, bounds=lambda _, n: (0, network.demand[n]))

    @b.Constraint(network.arcs)
    def usable(_: Any, a: int) -> Any:
        return sum(b.flow[a, :]) <= network.capacity[a] * m.build[a] * (1 - b.failed[a])

    @b.Constraint(network.nodes)
    def balance(_: Any, n: int) -> Any:
        signs = {a: 1 if n == head else -1 for a, (tail, head) in enumerate(network.ends) if n in (tail, head)}
        arriving = sum(sign * (b.flow[a, 1] - b.flow[a, -1]) for a, sign in signs.items())
        return arriving + (b.supply[n] if n in SOURCES else 0) + b.unmet[n] == network.demand[n]
