"""A day of a microgrid with a turbine, a battery, solar panels and a grid link, in kW and kWh."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd
from examples.microgrid import HOURS, LOAD, PV, dispatch

PV_ERROR, LOAD_ERROR = 0.15, 0.1  # Shares of the forecast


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
            dispatch(b.hour[t], t, before, charging[t], b.load_kw[t] - (b.pv[t] if t in sunny else 0))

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
        dispatch(b, t % len(HOURS), m.hour[t - 1] if t else None, charging, b.load_kw - (b.pv if t in sunny else 0))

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


def _around(forecast: float, error: float) -> tuple[float, float]:
    return (1 - error) * forecast, (1 + error) * forecast
