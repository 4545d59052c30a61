"""Real fleets, and models of families that the schedule was not fitted to, with the default class."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from benchmarks import field
from benchmarks.field import fleet
from benchmarks.measuring import Measurement

LOOSE: Mapping[str, Any] = {"memory": 1, "rel_gap": 0.01}
LARGE_FLEET, LARGE_BUDGET = "ca/Scenario400_reserves_3", 6


class Case(NamedTuple):
    title: str
    build: Callable[[], Any]
    options: Mapping[str, Any]
    seconds: float
    # The guarantee to reach in that time. Without one, the solve must be optimal.
    target: float | None = None


CASES = [
    Case("RTS fleet, Γ = 12, `memory=1`, gap 1%", partial(fleet.build, gamma=12), LOOSE, 35),
    Case("RTS fleet, 48 hours, gap 1%", partial(fleet.build, hours=48), {"rel_gap": 0.01}, 60),
    Case("Building, 24 stages", partial(field.building, cost="absolute"), {}, 60, 75),
    Case("Blood bank, 28 stages", field.perishable, {}, 25, 9_800),
    Case("Sizes, two stages", field.sizes, {}, 25),
    Case("Disaster relief, two stages", field.relief, {}, 60, math.inf),
]


def deterministic_large_fleet() -> Measurement:
    """The same Pyomo model with the lowest wind, by plain HiGHS to the same gap."""
    start = time.perf_counter()
    model = fleet.build(LARGE_FLEET, idle_ramps=False, low_wind=True)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": LOOSE["rel_gap"]})
    return Measurement(time.perf_counter() - start, pyo.value(model.cost))


def large_fleet() -> Any:
    return fleet.build(LARGE_FLEET, gamma=LARGE_BUDGET, idle_ramps=False)
