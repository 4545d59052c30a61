"""A day of a microgrid with a turbine, a battery, solar panels and a grid link, in kW and kWh."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

HOURS = range(24)
# fmt: off
PV = [0, 0, 0, 0, 0, 0, 40, 180, 420, 680, 900, 1050,
      1100, 1040, 880, 640, 380, 150, 30, 0, 0, 0, 0, 0]
LOAD = [420, 390, 370, 360, 370, 430, 560, 700, 820, 900, 960, 980,
        900, 860, 850, 880, 940, 1050, 1150, 1180, 1080, 880, 660, 500]
# fmt: on
PV_ERROR, LOAD_ERROR = 0.15, 0.1  # Shares of the forecast

TARIFF = [0.48] * 7 + [0.9] + [1.35] * 3 + [0.9] * 7 + [1.35] * 5 + [0.48]
FEED_IN_SHARE = 0.6  # Of the tariff
GRID_LIMIT = 1500

TURBINE_MIN, TURBINE_MAX, RAMP_LIMIT = 80, 800, 200
FUEL_COST = 0.67

ENERGY_MIN, ENERGY_START, ENERGY_MAX = 400, 1000, 1800
BATTERY_POWER, EFFICIENCY = 500, 0.95
WEAR_COST = 0.1


def microgrid_two_stage(gamma: float = 6, day_ahead_modes: bool = True, seed: int = 0) -> pyo.ConcreteModel:
    """The whole day is revealed at once. The battery's modes are fixed the day before, or are integer recourse."""
    pv, load = forecasts(seed)
    sunny = [t for t in HOURS if pv[t] > 0]
    m = pyo.ConcreteModel()
    if day_ahead_modes:
        m.charging = pyo.Var(HOURS, domain=pyo.Binary)

    @rd.stage(m)
    def day(b: Any) -> None:
        b.pv = rd.Uncertain(sunny, bounds={t: _around(pv[t], PV_ERROR) for t in sunny})
        b.load_kw = rd.Uncertain(HOURS, bounds={t: _around(load[t], LOAD_ERROR) for t in HOURS})
        if not day_ahead_modes:
            b.charging = pyo.Var(HOURS, domain=pyo.Binary)
        charging = m.charging if day_ahead_modes else b.charging
        b.hour = pyo.Block(HOURS)
        for t in HOURS:
            before = b.hour[t - 1] if t else None
            dispatch(b.hour[t], t, before, charging[t], b.pv[t] if t in sunny else 0, b.load_kw[t])

    m.pv_budget = rd.Budget(m.day.pv, gamma)
    m.load_budget = rd.Budget(m.day.load_kw, gamma)
    m.cost = pyo.Objective(expr=sum(m.day.hour[:].cost))
    return m


def microgrid_multistage(
    gamma: float = 6, day_ahead_modes: bool = False, seed: int = 0, days: int = 1
) -> pyo.ConcreteModel:
    """The same microgrid, with each hour revealed in turn. Each budget spans all days."""
    pv, load = np.hstack([forecasts(seed + day) for day in range(days)])
    hours = range(len(load))
    sunny = [t for t in hours if pv[t] > 0]
    m = pyo.ConcreteModel()
    if day_ahead_modes:
        m.charging = pyo.Var(hours, domain=pyo.Binary)

    @rd.stage(m, hours)
    def hour(b: Any, t: int) -> None:
        if t in sunny:
            b.pv = rd.Uncertain(bounds=_around(pv[t], PV_ERROR))
        b.load_kw = rd.Uncertain(bounds=_around(load[t], LOAD_ERROR))
        if not day_ahead_modes:
            b.charging = pyo.Var(domain=pyo.Binary)
        charging = m.charging[t] if day_ahead_modes else b.charging
        dispatch(b, t % len(HOURS), m.hour[t - 1] if t else None, charging, b.pv if t in sunny else 0, b.load_kw)

    m.pv_budget = rd.Budget([m.hour[t].pv for t in sunny], gamma)
    m.load_budget = rd.Budget(m.hour[:].load_kw, gamma)
    m.cost = pyo.Objective(expr=sum(m.hour[:].cost))
    return m


def forecasts(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The solar output and the load, by hour."""
    rng = np.random.default_rng(seed)
    pv = np.array(PV) * rng.uniform(0.95, 1.05, len(HOURS))
    load = np.array(LOAD) * rng.uniform(0.95, 1.05, len(HOURS))
    return pv.round(), load.round()


def dispatch(b: Any, t: int, before: Any, charging: Any, pv: Any, load: Any) -> None:
    """The Vars, rows and cost of hour `t`. `before` is the block of the hour before, or None."""
    b.turbine = pyo.Var(bounds=(TURBINE_MIN, TURBINE_MAX))
    b.charge = pyo.Var(bounds=(0, BATTERY_POWER))
    b.discharge = pyo.Var(bounds=(0, BATTERY_POWER))
    b.energy = pyo.Var(bounds=(ENERGY_MIN, ENERGY_MAX))
    b.buy = pyo.Var(bounds=(0, GRID_LIMIT))
    b.sell = pyo.Var(bounds=(0, GRID_LIMIT))
    b.balance = pyo.Constraint(expr=b.turbine + pv + b.discharge + b.buy == load + b.charge + b.sell)
    b.may_charge = pyo.Constraint(expr=b.charge <= BATTERY_POWER * charging)
    b.may_discharge = pyo.Constraint(expr=b.discharge <= BATTERY_POWER * (1 - charging))
    stored = ENERGY_START if before is None else before.energy
    b.storage = pyo.Constraint(expr=b.energy == stored + EFFICIENCY * b.charge - b.discharge / EFFICIENCY)
    if before is not None:
        b.ramp = pyo.Constraint(expr=(-RAMP_LIMIT, b.turbine - before.turbine, RAMP_LIMIT))
    if t == HOURS[-1]:
        b.refilled = pyo.Constraint(expr=b.energy >= ENERGY_START)
    trade = TARIFF[t] * (b.buy - FEED_IN_SHARE * b.sell)
    b.cost = pyo.Expression(expr=FUEL_COST * b.turbine + WEAR_COST * (b.charge + b.discharge) + trade)


def _around(forecast: float, error: float) -> tuple[float, float]:
    return (1 - error) * forecast, (1 + error) * forecast
