"""The everyday models with default options, followed through their log."""

import io
import math
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import partial
from typing import Any, NamedTuple

import robustdsl as rd
from benchmarks import commitment, field
from benchmarks.field.by_hand import Bounds
from benchmarks.measuring import Measurement

SECONDS, EARLY_SECONDS = 60, 10
OPTIMAL = 1e-4
FIRST_POLICY = "seconds to the first policy"
EARLY_OBJECTIVE, EARLY_BOUND = f"objective at {EARLY_SECONDS} s", f"bound at {EARLY_SECONDS} s"


class Model(NamedTuple):
    name: str
    build: Callable[..., Any]
    # An optimum, or the guarantee of a narrower class, of the box or of rounding.
    known: float | None
    # The gap to reach, and by when.
    aim: float = OPTIMAL
    aim_seconds: float = SECONDS
    # The C&CG that a user would write, and whether it is to be beaten.
    by_hand: Callable[..., Bounds] | None = None
    is_race: bool = False
    options: Mapping[str, Any] = {}
    first_policy_seconds: float = 10
    needs_data: bool = False


def _microgrid(gamma: int, known: float) -> Model:
    build, by_hand = partial(field.microgrid_two_stage, gamma), partial(field.microgrid_by_hand, gamma)
    return Model(f"microgrid-{gamma}", build, known, aim_seconds=5, by_hand=by_hand)


def _location(gamma: int, known: float) -> Model:
    by_hand = partial(field.location_by_hand, 30, gamma, limit=2 * SECONDS)
    return Model(f"location-{gamma}", partial(field.location_declared, 30, gamma), known, by_hand=by_hand, is_race=True)


MODELS = [
    _microgrid(6, 8_033.18),
    _microgrid(12, 8_624.39),
    Model("microgrid-integer", partial(field.microgrid_two_stage, 6, False), 8_033.18, aim_seconds=10),
    _location(3, 853_517.85),
    _location(9, 998_391),
    _location(15, 1_079_818),
    Model("location-all-met", partial(field.location_transportation, 30, 30, 9), None),
    Model("rostering-binary", partial(field.rostering, gamma=3, binary_set=True), 1_572, 0.02),
    Model("rostering", field.rostering, 1_951.36, 0.1),
    Model("network", field.network_design, 16_695.2, 0.25),
    Model("microgrid-hourly", partial(field.microgrid_multistage, 6), 8_092.5, 0.003),
    Model("setups", field.lot_sizing, 26_329.1, 0.05),
    Model("supply-chain", field.supply_chain, 14_951.45, 0.1),
    Model("hydro", partial(field.hydro_thermal, stages=52), 611_012.34, aim_seconds=5),
    Model("capacity", partial(field.capacity_expansion, 8), 14_112.26, options={"integer_states": "piecewise"}),
    Model(
        "hour-budget",
        partial(commitment.with_hour_budget, hours=8),
        3_225_192,
        aim=math.inf,
        options={"memory": 1},
        first_policy_seconds=40,
        needs_data=True,
    ),
]
TITLES = {
    "microgrid-6": "Microgrid, two stages, Γ = 6",
    "microgrid-12": "Microgrid, two stages, Γ = 12",
    "microgrid-integer": "Microgrid, two stages, Γ = 6, integer recourse",
    "location-3": "Location, 30 sites, Γ = 3",
    "location-9": "Location, 30 sites, Γ = 9",
    "location-15": "Location, 30 sites, Γ = 15",
    "location-all-met": "Location, Γ = 9, all demand met",
    "rostering-binary": "Rostering, 3 surges in a binary set",
    "rostering": "Rostering, Γ = 6",
    "network": "Network design, 2 of 50 links fail",
    "microgrid-hourly": "Microgrid, 24 stages, Γ = 6",
    "setups": "Lot-sizing with set-ups, 12 stages",
    "supply-chain": "Supply chain, 20 stages",
    "hydro": "Hydro, 52 stages",
    "capacity": "Capacity expansion, 8 stages, piecewise integer states",
    "hour-budget": "118 buses, `memory=1`, a budget of 8 hours",
}


def by_hand(model: Model) -> Measurement:
    assert model.by_hand is not None
    start = time.perf_counter()
    guarantee, bound = model.by_hand()
    gap = 1 - bound / guarantee
    return Measurement(
        time.perf_counter() - start, guarantee, bound, gap, "optimal" if gap <= OPTIMAL else "time_limit"
    )


def follow(model: Model, *arguments: Any) -> Measurement:
    start = time.perf_counter()
    built = model.build(*arguments)
    with redirect_stdout(log := io.StringIO()):
        result = rd.solve(built, time_limit=SECONDS, tee=True, **model.options)
    parts = {("solve" if name == "total" else name): seconds for name, seconds in result.seconds.items()}
    figures = (result.objective, result.bound, result.gap, result.status)
    return Measurement(time.perf_counter() - start, *figures, parts, marks=_marks(log.getvalue()))


def _marks(log: str) -> dict[str, float]:
    """A figure counts from the line that first shows it, which may be a second after it was proved."""
    header, *lines = log[log.index(" iter ") :].splitlines()
    marks, seconds_end = dict[str, float](), header.index("seconds") + len("seconds")
    for line in (line for line in lines if not line.startswith("refine")):
        _, objective, bound, *_, seconds = line[:seconds_end].split()
        if objective != "-":
            marks.setdefault(FIRST_POLICY, float(seconds))
        if float(seconds) <= EARLY_SECONDS:
            shown = {EARLY_OBJECTIVE: objective, EARLY_BOUND: bound}
            marks |= {name: float(text) for name, text in shown.items() if text != "-"}
    return marks
