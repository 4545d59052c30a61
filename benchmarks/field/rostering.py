"""Staff rostering with integer recourse, after Zhao and Zeng (2012)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

from .surges import add_surges

SHIFT_HOURS = 8
MOST_OVERTIME, OVERTIME_WAGE = 4, 15


@dataclass(frozen=True, eq=False)
class _Workforce:
    staff: range
    part_timers: range
    shifts: range
    wage: np.ndarray
    call_out_fee: np.ndarray
    hourly_wage: np.ndarray
    unmet_price: np.ndarray
    least_shifts: list[int]
    most_shifts: list[int]
    least_calls: list[int]
    most_calls: list[int]
    demand: np.ndarray


def rostering(
    staff: int = 12,
    part_timers: int = 3,
    shifts: int = 21,
    gamma: float = 6,
    deviation: float = 0.2,
    binary_set: bool = False,
    seed: int = 0,
) -> pyo.ConcreteModel:
    """Roster full-time staff; then see the demand, call part-timers and buy whole overtime hours."""
    data = _draw(staff, part_timers, shifts, seed)
    m = pyo.ConcreteModel()
    _roster_staff(m, data)

    @rd.stage(m)
    def week(b: Any) -> None:
        add_surges(b, data.shifts, gamma, binary_set)
        _call_in_help(b, data)

        @b.Constraint(data.shifts)
        def cover(_: Any, t: int) -> Any:
            supplied = SHIFT_HOURS * sum(m.works[:, t]) + sum(b.hours[:, t]) + b.overtime[t] + b.unmet[t]
            return supplied >= data.demand[t] * (1 + deviation * b.g[t])

    m.cost = pyo.Objective(expr=_cost(m, m.week, data))
    return m


def _draw(staff: int, part_timers: int, shifts: int, seed: int) -> _Workforce:
    rng = np.random.default_rng(seed)
    return _Workforce(
        staff=range(staff),
        part_timers=range(part_timers),
        shifts=range(shifts),
        wage=rng.uniform(5, 15, (staff, shifts)).round(1),
        call_out_fee=rng.uniform(20, 30, (part_timers, shifts)).round(1),
        hourly_wage=rng.uniform(4, 8, (part_timers, shifts)).round(1),
        unmet_price=rng.uniform(40, 50, shifts).round(1),
        least_shifts=rng.integers(4, 9, staff).tolist(),
        most_shifts=rng.integers(8, 15, staff).tolist(),
        least_calls=rng.integers(2, 5, part_timers).tolist(),
        most_calls=rng.integers(4, 7, part_timers).tolist(),
        demand=rng.uniform(30, 60, shifts).round(),
    )


def _roster_staff(m: Any, data: _Workforce) -> None:
    """Nobody works three shifts in a row."""
    m.works = pyo.Var(data.staff, data.shifts, domain=pyo.Binary)

    @m.Constraint(data.staff, data.shifts[:-2])
    def rest(_: Any, i: int, t: int) -> Any:
        return sum(m.works[i, shift] for shift in range(t, t + 3)) <= 2

    @m.Constraint(data.staff)
    def contract(_: Any, i: int) -> Any:
        return (data.least_shifts[i], sum(m.works[i, :]), data.most_shifts[i])


def _call_in_help(b: Any, data: _Workforce) -> None:
    """No part-timer works two shifts in a row."""
    part_timers, shifts = data.part_timers, data.shifts
    b.called = pyo.Var(part_timers, shifts, domain=pyo.Binary)
    b.hours = pyo.Var(part_timers, shifts, bounds=(0, SHIFT_HOURS))
    b.overtime = pyo.Var(shifts, domain=pyo.NonNegativeIntegers, bounds=(0, MOST_OVERTIME))
    b.unmet = pyo.Var(shifts, domain=pyo.NonNegativeReals)
    b.rest = pyo.Constraint(part_timers, shifts[:-1], rule=lambda _, j, t: b.called[j, t] + b.called[j, t + 1] <= 1)

    @b.Constraint(part_timers)
    def contract(_: Any, j: int) -> Any:
        return (data.least_calls[j], sum(b.called[j, :]), data.most_calls[j])

    b.present = pyo.Constraint(part_timers, shifts, rule=lambda _, j, t: b.hours[j, t] <= SHIFT_HOURS * b.called[j, t])


def _cost(m: Any, week: Any, data: _Workforce) -> Any:
    full_time = sum(data.wage[shift] * works for shift, works in m.works.items())
    part_time = sum(
        data.call_out_fee[shift] * called + data.hourly_wage[shift] * week.hours[shift]
        for shift, called in week.called.items()
    )
    shortfall = sum(OVERTIME_WAGE * week.overtime[t] + data.unmet_price[t] * week.unmet[t] for t in data.shifts)
    return full_time + part_time + shortfall
