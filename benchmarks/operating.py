"""A step of a rolling horizon against one deterministic solve, and the forecast day of the RTS fleet."""

import math
import random
import time
from typing import Any

import pyomo.environ as pyo

import robustdsl as rd
from benchmarks import field
from benchmarks.measuring import Measurement

DETERMINISTIC, MEDIAN, FORECAST, FREE = "deterministic", "median step", "forecast day", "dispatched freely"
_REPEATS = 3


def commitment(units: int, hours: int, seed: int = 0) -> pyo.ConcreteModel:
    """Units with ramps and start-up costs, and wind within a box."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.units, m.hours = pyo.RangeSet(units), pyo.RangeSet(hours)
    size = {g: draw.choice([60, 100, 150, 200]) for g in m.units}
    price, idle = ({g: draw.uniform(*ends) for g in m.units} for ends in ((15, 50), (100, 400)))
    total = sum(size.values())
    m.on, m.start = pyo.Var(m.units, m.hours, domain=pyo.Binary), pyo.Var(m.units, m.hours, bounds=(0, 1))
    m.starts = pyo.Constraint(
        m.units, m.hours, rule=lambda m, g, t: m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t > 1 else 1)
    )

    @rd.stage(m, m.hours)
    def hour(b: Any, t: int) -> None:
        b.wind = rd.Uncertain(bounds=(0.07 * total, 0.2 * total))
        b.output = pyo.Var(m.units, bounds=(0, None))
        b.shed, b.spill = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        b.most = pyo.Constraint(m.units, rule=lambda b, g: b.output[g] <= size[g] * m.on[g, t])
        b.least = pyo.Constraint(m.units, rule=lambda b, g: b.output[g] >= 0.3 * size[g] * m.on[g, t])
        if t > 1:
            before = m.hour[t - 1].output
            b.ramp = pyo.Constraint(m.units, rule=lambda b, g: (-0.4 * size[g], b.output[g] - before[g], 0.4 * size[g]))
        load = total * (0.6 + 0.18 * math.sin(math.pi * t / 12))
        b.balance = pyo.Constraint(expr=sum(b.output.values()) + b.wind + b.shed - b.spill == load)
        running = (price[g] * b.output[g] + idle[g] * m.on[g, t] + 300 * m.start[g, t] for g in m.units)
        b.cost = pyo.Expression(expr=1000 * b.shed + sum(running))

    m.cost = pyo.Objective(expr=sum(m.hour[t].cost for t in m.hours))
    return m


def steps(units: int, hours: int) -> Measurement:
    """The slowest turn of a day: a solve of the rest with the morning's commitment, and the hour's decisions."""
    plain = min(_deterministic(commitment(units, hours)) for _ in range(_REPEATS))
    result = rd.solve(model := commitment(units, hours))
    assert result.policy is not None
    seen, decided, seconds = dict[str, float](), result.policy.decide({}), []
    for name, value in result.policy.sample(1, seed=0).iloc[0].items():
        seen[str(name)], start = value, time.perf_counter()
        result = rd.solve(model, seen=seen, decided=decided, start=result)
        assert result.policy is not None
        decided = result.policy.decide(seen)
        seconds.append(time.perf_counter() - start)
    marks = {DETERMINISTIC: plain, MEDIAN: sorted(seconds)[len(seconds) // 2]}
    return Measurement(max(seconds), result.objective, status=result.status, marks=marks)


def forecast_day(**options: Any) -> Measurement:
    """The policy's cost on the forecast day, and that of its commitment when plain HiGHS dispatches that day."""
    result = rd.solve(model := field.fleet.build(), rel_gap=0.01, **options)
    assert result.policy is not None
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_binary():
            variable.fix()
    _deterministic(model)
    marks = {FORECAST: result.policy.decide(result.policy.nominal).cost, FREE: pyo.value(model.cost)}
    return Measurement(result.seconds["total"], result.objective, status=result.status, marks=marks)


def _deterministic(model: pyo.ConcreteModel) -> float:
    """Solve at the nominal values. Returns the seconds."""
    start = time.perf_counter()
    pyo.SolverFactory("highs").solve(model)
    return time.perf_counter() - start
