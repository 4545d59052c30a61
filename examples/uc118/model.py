"""The unit commitment of Guo et al. (2025), doi:10.35833/MPCE.2024.000202.

Numbers in brackets are the paper's formulas.
"""

from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

from .network import transfer_factors
from .system import Case, Unit

CURTAILMENT_PRICE = 15.0  # $/MWh
SHEDDING_PRICE = 1000.0  # $/MWh

Wind = Literal["common", "independent"]


def build_model(
    case: Case,
    delta: float = 0.3,
    wind: Wind = "common",
    spatial_budget: float | None = None,
    load_delta: float = 0.0,
    fuel_pieces: int = 0,
    hour_budget: float | None = None,
    quadratic_fuel: bool = False,
) -> pyo.ConcreteModel:
    """Commit units before the day; then, hour by hour, see the wind and dispatch.

    Args:
        case: The system and its profiles, of any number of hours.
        delta: The largest error of the wind forecast, as a share of capacity.
        wind: Whether one value an hour drives all farms, or each farm has its own.
        spatial_budget: How many independent farms may be at their largest error in one hour.
        load_delta: The largest error of the system's load, as a share of its forecast.
        fuel_pieces: The number of chords that stand for each quadratic fuel curve; 0 keeps fuel linear.
        hour_budget: In how many hours the wind may be at its largest error. Independent farms each have this budget.
        quadratic_fuel: Whether to take the quadratic fuel curves as they are, in place of chords.
    """
    if quadratic_fuel and fuel_pieces:
        raise rd.ModelError("The fuel curves are either quadratic or in pieces. Choose one of the two.")
    if wind not in ("common", "independent"):
        raise rd.ModelError(f"wind is {wind!r}. Use 'common' or 'independent'.")
    if spatial_budget is not None and wind == "common":
        raise rd.ModelError("A spatial budget needs farms that differ. Choose independent wind.")
    m = pyo.ConcreteModel("unit commitment")
    m.hours = pyo.Set(initialize=case.hours)
    m.lines = pyo.RangeSet(len(case.lines))
    m.units = pyo.Set(initialize=[unit.name for unit in case.units])
    m.farms = pyo.Set(initialize=[farm.name for farm in case.farms])
    m.substations = pyo.Set(initialize=[substation.bus for substation in case.substations])
    units = {unit.name: unit for unit in case.units}
    factors = transfer_factors(case)
    _commit(m, units)

    @rd.stage(m, case.hours)
    def hour(b: Any, t: int) -> None:
        _generate(m, b, t, units)
        _ramp(m, b, t, units)
        _burn_fuel(m, b, t, units, fuel_pieces, quadratic_fuel)
        _harvest_wind(m, b, case, case.wind_forecast_pu[t - 1], delta, wind)
        if spatial_budget is not None:
            b.spatial_budget = rd.Budget(b.wind, spatial_budget)
        _shed(m, b, case, case.load_pu[t - 1], load_delta)
        _transmit(m, b, case, factors)

    if hour_budget is not None:
        _budget_hours(m, wind, hour_budget)
    _add_up_costs(m, units)
    return m


def _commit(m: Any, units: dict[str, Unit]) -> None:
    """(1a)-(1d) and (2a)-(2d), with the minimum times as sums over a window, which is their convex hull."""
    m.later_hours = pyo.Set(initialize=list(m.hours)[1:])
    m.on = pyo.Var(m.units, m.hours, domain=pyo.Binary)
    m.start = pyo.Var(m.units, m.later_hours, domain=pyo.Binary)
    m.stop = pyo.Var(m.units, m.later_hours, domain=pyo.Binary)

    def recent(switch: Any, u: str, t: int) -> Any:
        return sum(switch[u, s] for s in range(max(2, t - units[u].min_hours + 1), t + 1))

    @m.Constraint(m.units, m.later_hours)
    def switching(_: Any, u: str, t: int) -> Any:
        return m.on[u, t] - m.on[u, t - 1] == m.start[u, t] - m.stop[u, t]

    @m.Constraint(m.units, m.later_hours)
    def stays_on(_: Any, u: str, t: int) -> Any:
        return recent(m.start, u, t) <= m.on[u, t]

    @m.Constraint(m.units, m.later_hours)
    def stays_off(_: Any, u: str, t: int) -> Any:
        return recent(m.stop, u, t) <= 1 - m.on[u, t]


def _generate(m: Any, b: Any, t: int, units: dict[str, Unit]) -> None:
    """(1g) and (2e). A ramped unit is at its minimum in the hour it starts and the hour before it stops."""
    b.output = pyo.Var(m.units, bounds=lambda _, u: (0, units[u].max_mw))
    b.floor = pyo.Constraint(m.units, rule=lambda _, u: b.output[u] >= units[u].min_mw * m.on[u, t])

    @b.Constraint(m.units)
    def ceiling(_: Any, u: str) -> Any:
        unit, held = units[u], 0
        # A unit that may run for a single hour can both start and stop, so its ramp rows alone hold it.
        if unit.ramp_mw is not None and unit.min_hours > 1:
            held = (m.start[u, t] if t > 1 else 0) + (m.stop[u, t + 1] if t < len(m.hours) else 0)
        return b.output[u] <= unit.max_mw * m.on[u, t] - (unit.max_mw - unit.min_mw) * held


def _ramp(m: Any, b: Any, t: int, units: dict[str, Unit]) -> None:
    """(1e) and (1f), on the output above the minimum. They make the ramped outputs the states."""
    ramped = [u for u, unit in units.items() if unit.ramp_mw is not None and t > 1]

    def rise(u: str) -> Any:
        return b.output[u] - m.hour[t - 1].output[u] - units[u].min_mw * (m.start[u, t] - m.stop[u, t])

    def reach(u: str) -> Any:
        return units[u].ramp_mw * (m.on[u, t] - m.start[u, t])

    b.ramp_up = pyo.Constraint(ramped, rule=lambda _, u: rise(u) <= reach(u))
    b.ramp_down = pyo.Constraint(ramped, rule=lambda _, u: -rise(u) <= reach(u))


def _burn_fuel(m: Any, b: Any, t: int, units: dict[str, Unit], pieces: int, is_quadratic: bool) -> None:
    """Linear fuel cost, plus a quadratic term: as it is, or as a Var that lies above each of its chords."""
    curved = [u for u, unit in units.items() if pieces and unit.quadratic_cost]
    b.surcharge = pyo.Var(curved, bounds=lambda _, u: (0, units[u].quadratic_cost * units[u].max_mw ** 2))
    b.chords = pyo.ConstraintList()
    for u in curved:
        for left, right in pairwise(np.linspace(units[u].min_mw, units[u].max_mw, pieces + 1).tolist()):
            chord = (left + right) * b.output[u] - left * right * m.on[u, t]
            b.chords.add(b.surcharge[u] >= units[u].quadratic_cost * chord)

    @b.Expression(m.units)
    def fuel_cost(_: Any, u: str) -> Any:
        if is_quadratic and units[u].quadratic_cost:
            return units[u].fuel_cost * b.output[u] + units[u].quadratic_cost * b.output[u] ** 2
        return units[u].fuel_cost * b.output[u] + (b.surcharge[u] if u in curved else 0)


def _harvest_wind(m: Any, b: Any, case: Case, forecast: float, delta: float, wind: Wind) -> None:
    """(3) and (4), with the wind as a share of capacity."""
    index = () if wind == "common" else (m.farms,)
    b.wind = rd.Uncertain(*index, bounds=(max(forecast - delta, 0), min(forecast + delta, 1)), nominal=forecast)
    capacity = {farm.name: farm.capacity_mw for farm in case.farms}
    available = {w: capacity[w] * (b.wind[w] if index else b.wind) for w in m.farms}
    b.wind_used = pyo.Var(m.farms, bounds=lambda _, w: (0, capacity[w]))
    b.wind_limit = pyo.Constraint(m.farms, rule=lambda _, w: b.wind_used[w] <= available[w])
    b.curtailed = pyo.Expression(expr=sum(available[w] - b.wind_used[w] for w in m.farms))


def _budget_hours(m: Any, wind: Wind, budget: float) -> None:
    """One budget over all hours for the common wind, or one for each independent farm."""
    if wind == "common":
        m.hour_budget = rd.Budget(m.hour[:].wind, budget)
        return

    @m.Block(m.farms)
    def farm(b: Any, w: str) -> None:
        b.hour_budget = rd.Budget(m.hour[:].wind[w], budget)


def _shed(m: Any, b: Any, case: Case, forecast: float, delta: float) -> None:
    """(5), with one integer per bus in place of a binary per outlet. `demand` is a share of the peak."""
    bounds = (forecast * (1 - delta), forecast * (1 + delta))
    b.demand = rd.Uncertain(bounds=bounds, nominal=forecast) if delta else forecast
    outlet_mw = {s.bus: case.peak_load_mw[s.bus] / s.outlets for s in case.substations}
    trippable = {s.bus: (0, s.trippable) for s in case.substations}
    b.tripped = pyo.Var(m.substations, domain=pyo.NonNegativeIntegers, bounds=trippable)
    b.shed = pyo.Expression(m.substations, rule=lambda _, bus: outlet_mw[bus] * b.demand * b.tripped[bus])


def _transmit(m: Any, b: Any, case: Case, factors: list[dict[int, float]]) -> None:
    """(6). Shedding acts on the network as an infeed."""
    infeeds = [(unit.bus, b.output[unit.name]) for unit in case.units]
    infeeds += [(farm.bus, b.wind_used[farm.name]) for farm in case.farms]
    infeeds += [(bus, shed.expr) for bus, shed in b.shed.items()]
    b.balance = pyo.Constraint(expr=sum(mw for _, mw in infeeds) == sum(case.peak_load_mw.values()) * b.demand)

    @b.Expression(m.lines)
    def flow(_: Any, line: int) -> Any:
        share = factors[line - 1]
        fed = pyo.quicksum(share[bus] * mw for bus, mw in infeeds if bus in share)
        return fed - sum(factor * case.peak_load_mw[bus] for bus, factor in share.items()) * b.demand

    @b.Constraint(m.lines)
    def line_limit(_: Any, line: int) -> Any:
        limit = case.lines[line - 1].limit_mw
        return (-limit, b.flow[line], limit)


def _add_up_costs(m: Any, units: dict[str, Unit]) -> None:
    """(7), in the parts of the paper's Table III."""
    hours = list(m.hour.values())
    running = sum(units[u].hourly_cost * on for (u, _), on in m.on.items())
    starting = sum(units[u].startup_cost * start for (u, _), start in m.start.items())
    parts = {"commitment": running + starting}
    for fuel in ("coal", "gas"):
        parts[fuel] = sum(b.fuel_cost[u] for b in hours for u in units if units[u].fuel == fuel)
    parts["curtailment"] = CURTAILMENT_PRICE * sum(b.curtailed for b in hours)
    parts["shedding"] = SHEDDING_PRICE * sum(shed for b in hours for shed in b.shed.values())
    m.cost_part = pyo.Expression(list(parts), initialize=parts)
    m.cost = pyo.Objective(expr=sum(m.cost_part.values()))
