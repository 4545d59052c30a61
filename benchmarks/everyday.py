"""The everyday models with default options, followed through their log."""

import io
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import partial
from typing import Any, NamedTuple

import robustdsl as rd
from benchmarks import commitment, field
from benchmarks.measuring import Measurement

SECONDS, EARLY_SECONDS = 60, 10
FIRST_POLICY = "seconds to the first policy"


class Model(NamedTuple):
    name: str
    build: Callable[..., Any]
    # An optimum, or the guarantee of a narrower class, of the box or of rounding.
    known: float | None
    options: Mapping[str, Any] = {}
    first_policy_seconds: float = 10
    needs_data: bool = False


MODELS = [
    Model("microgrid-6", partial(field.microgrid_two_stage, 6), 8_033.18),
    Model("microgrid-12", partial(field.microgrid_two_stage, 12), 8_624.39),
    Model("microgrid-integer", partial(field.microgrid_two_stage, 6, False), 8_033.18),
    Model("location-3", partial(field.location_declared, 30, 3), 853_517.85),
    Model("location-9", partial(field.location_declared, 30, 9), 998_391),
    Model("location-15", partial(field.location_declared, 30, 15), 1_079_818),
    Model("location-all-met", partial(field.location_transportation, 30, 30, 9), None),
    Model("rostering-binary", partial(field.rostering, gamma=3, binary_set=True), 1_572),
    Model("rostering", field.rostering, 1_951.36),
    Model("network", field.network_design, 16_695.2),
    Model("microgrid-hourly", partial(field.microgrid_multistage, 6), 8_092.5),
    Model("setups", field.lot_sizing, 26_329.1),
    Model("supply-chain", field.supply_chain, 14_951.45),
    Model("hydro", partial(field.hydro_thermal, stages=52), 611_012.34),
    Model("capacity", partial(field.capacity_expansion, 8), 14_112.26, {"integer_states": "piecewise"}),
    Model("hour-budget", partial(commitment.with_hour_budget, hours=8), 3_225_192, {"memory": 1}, 40, True),
]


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
            shown = {"objective": objective, "bound": bound}
            marks |= {f"{name} at {EARLY_SECONDS} s": float(text) for name, text in shown.items() if text != "-"}
    return marks
