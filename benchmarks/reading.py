"""A reserve that covers the sum of many parameters, on each kind of set. Nearly all the work is in reading it."""

import math
import time
import tracemalloc
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd
from benchmarks.measuring import Measurement, solve
from robustdsl.arrays import Floats

# The smaller size of each, in parameters or in scenarios.
SIZES = {"box": 500, "budget": 500, "1-norm": 500, "ellipsoid": 500, "quadratic row": 500, "scenarios": 1_000}
CPU, ALLOCATED, KNOWN = "CPU seconds", "MB allocated", "known optimum"
_GAMMA, _RADIUS, _SCENARIO_WIDTH = 70, 2, 5


def reserve(kind: str, size: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.reserve = pyo.Var()

    @rd.stage(m)
    def week(b: Any) -> None:
        b.use = rd.Uncertain(range(_SCENARIO_WIDTH if kind == "scenarios" else size), bounds=(10, 30))
        shares = ((use - 20) / 10 for use in b.use.values())
        if kind == "budget":
            b.limit = rd.Budget(b.use, _GAMMA)
        elif kind == "1-norm":
            b.limit = rd.UncertaintySet(expr=sum(map(abs, shares)) <= _GAMMA)
        elif kind == "ellipsoid":
            b.limit = rd.Ellipsoid(b.use, _RADIUS)
        elif kind == "quadratic row":
            b.limit = rd.UncertaintySet(expr=sum(share**2 for share in shares) <= _RADIUS**2)
        elif kind == "scenarios":
            b.limit = rd.Scenarios(b.use, _scenarios(size))

    m.enough = pyo.Constraint(expr=m.reserve >= sum(m.week.use.values()))
    m.cost = pyo.Objective(expr=m.reserve)
    return m


def solved(kind: str, size: int) -> Measurement:
    start = time.process_time()
    measurement = solve(reserve, kind, size)
    return replace(measurement, marks={CPU: time.process_time() - start, KNOWN: _optimum(kind, size)})


def traced(kind: str, size: int) -> Measurement:
    """The imports fill most of the peak memory. This slower run tells the most that Python and NumPy add to it."""
    tracemalloc.start()
    return replace(solve(reserve, kind, size), marks={ALLOCATED: tracemalloc.get_traced_memory()[1] / 2**20})


def _scenarios(count: int) -> Floats:
    return np.random.default_rng(0).uniform(10, 30, (count, _SCENARIO_WIDTH))


def _optimum(kind: str, size: int) -> float:
    if kind == "scenarios":
        return float(_scenarios(size).sum(axis=1).max())
    shares = {"box": size, "budget": _GAMMA, "1-norm": _GAMMA}.get(kind, _RADIUS * math.sqrt(size))
    return 20 * size + 10 * shares
