"""The jobs on the 118-bus case."""

import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import robustdsl as rd
from benchmarks.measuring import Measurement
from examples import uc118

DELTA = 0.3


def build(folder: Path, wind: Any = "common", delta: float = DELTA, days: int = 1) -> pyo.ConcreteModel:
    return uc118.build_model(uc118.read_case(folder).repeated(days), delta, wind)


def with_hour_budget(folder: Path, hours: float) -> pyo.ConcreteModel:
    return uc118.build_model(uc118.read_case(folder), DELTA, hour_budget=hours)


def deterministic(folder: Path) -> Measurement:
    """D: the same Pyomo model on the lowest-wind day, by plain HiGHS."""
    start = time.perf_counter()
    model = build(folder)
    for hour, forecast in zip(model.hour.values(), uc118.read_case(folder).wind_forecast_pu, strict=True):
        hour.wind.set_value(max(forecast - DELTA, 0))
    pyo.SolverFactory("highs").solve(model)
    return Measurement(time.perf_counter() - start, pyo.value(model.cost))


def operation(folder: Path) -> Measurement:
    """The sample days, with the slowest single stage's decision along the worst case among the parts."""
    case, model = uc118.read_case(folder), build(folder)
    result = rd.solve(model, memory=1, rel_gap=1e-3, refine=False)
    assert result.policy is not None and result.worst_case is not None
    seen, slowest = {}, 0.0
    for name, value in result.worst_case.items():
        seen[name] = value
        start = time.perf_counter()
        result.policy.decide(seen)
        slowest = max(slowest, time.perf_counter() - start)
    start = time.perf_counter()
    result.policy.simulate(uc118.sample_frame(case, model), progress=False)
    return Measurement(time.perf_counter() - start, parts={"slowest stage": slowest})
