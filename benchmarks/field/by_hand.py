"""What a user would write instead: plain C&CG in Pyomo and HiGHS.

Each adversary maximises the dual of the recourse, derived by hand, with a binary `hit` for each deviation.
`hit_price` stands for the product of that binary and the price of the row that it moves.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from examples import microgrid
from examples.microgrid import EFFICIENCY, FEED_IN_SHARE, HOURS, TARIFF

from .location import UNMET_PRICE, LocationData, build_sites, location_data, ship
from .microgrid import LOAD_ERROR, PV_ERROR, forecasts

GAP = 1e-4
DEVIATIONS = ("pv", "load")
LIMITS = ("turbine_min", "turbine_max", "charge", "discharge", "energy_min", "energy_max", "ramp_down", "ramp_up")


class Bounds(NamedTuple):
    """The worst-case cost of the best plan found, and a cost that no plan beats."""

    guarantee: float
    bound: float


def location_by_hand(sites: int, gamma: int, seed: int = 0, limit: float = 300) -> Bounds:
    """Solve `location_declared`, or return the bounds of the last whole round after `limit` seconds."""
    data = location_data(sites, seed)
    end, master_solver = time.perf_counter() + limit, pyo.SolverFactory("highs")
    master, building_cost = _location_master(data)
    hit, guarantee, bound = dict.fromkeys(data.customers, 0), math.inf, -math.inf
    with suppress(TimeoutError):
        while guarantee == math.inf or guarantee - bound > GAP * guarantee:
            master.cuts.add(master.worst >= ship(master, master.copy[len(master.cuts)], data, hit))
            bound = _optimum(master, gap=5e-5, solver=master_solver, end=end)
            adversary = _location_adversary(data, [size.value for size in master.size.values()], gamma)
            guarantee = min(guarantee, pyo.value(building_cost) + _optimum(adversary, gap=2e-5, end=end))
            hit = _rounded(adversary.hit)
    return Bounds(guarantee, bound)


def microgrid_by_hand(gamma: int, seed: int = 0) -> Bounds:
    """Solve `microgrid_two_stage` with day-ahead modes. It assumes, unproved, that the grid link never fills."""
    pv, load = forecasts(seed)
    master = _microgrid_master()
    hit, guarantee = dict.fromkeys(product(DEVIATIONS, HOURS), 0), math.inf
    while True:
        _add_day(master, pv, load, hit)
        bound = _optimum(master, gap=1e-5)
        adversary = _microgrid_adversary(pv, load, _rounded(master.charging), gamma)
        guarantee = min(guarantee, _optimum(adversary, gap=1e-5))
        if guarantee - bound <= GAP * guarantee:
            return Bounds(guarantee, bound)
        hit = _rounded(adversary.hit)


def _optimum(model: pyo.ConcreteModel, gap: float, solver: Any = None, end: float = math.inf) -> float:
    if solver is None:
        solver = pyo.SolverFactory("highs")
    options = {"mip_rel_gap": gap, "time_limit": max(end - time.perf_counter(), 0.0)}
    results = solver.solve(model, options=options, load_solutions=False)
    if results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit:
        raise TimeoutError
    model.solutions.load_from(results)
    return float(pyo.value(model.cost))


def _rounded(binaries: Any) -> dict[Any, int]:
    return {index: round(binary.value) for index, binary in binaries.items()}


def _location_master(data: LocationData) -> tuple[pyo.ConcreteModel, Any]:
    """The master before its first scenario, and its first-stage cost."""
    m = pyo.ConcreteModel()
    building_cost = build_sites(m, data)
    m.worst = pyo.Var(domain=pyo.NonNegativeReals)
    m.copy = pyo.Block(pyo.Any)
    m.cuts = pyo.ConstraintList()
    m.cost = pyo.Objective(expr=building_cost + m.worst)
    return m, building_cost


def _location_adversary(data: LocationData, size: list[float], gamma: int) -> pyo.ConcreteModel:
    """`rent` is the dual of a site's supply row, and `price` that of a customer's cover row."""
    sites, customers = data.sites, data.customers
    m = pyo.ConcreteModel()
    m.rent = pyo.Var(sites, domain=pyo.NonNegativeReals)
    m.price = pyo.Var(customers, bounds=(0, UNMET_PRICE))
    m.hit = pyo.Var(customers, domain=pyo.Binary)
    m.hit_price = pyo.Var(customers, domain=pyo.NonNegativeReals)
    m.route = pyo.Constraint(sites, customers, rule=lambda _, i, j: m.price[j] - m.rent[i] <= data.freight[i][j])
    m.within_price = pyo.Constraint(customers, rule=lambda _, j: m.hit_price[j] <= m.price[j])
    m.only_if_hit = pyo.Constraint(customers, rule=lambda _, j: m.hit_price[j] <= UNMET_PRICE * m.hit[j])
    m.budget = pyo.Constraint(expr=sum(m.hit.values()) <= gamma)
    value = sum(
        data.demand[j] * m.price[j] + data.surge[j] * m.hit_price[j] - size[i] * m.rent[i]
        for i, j in zip(sites, customers, strict=True)
    )
    m.cost = pyo.Objective(expr=value, sense=pyo.maximize)
    return m


def _microgrid_master() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.charging = pyo.Var(HOURS, domain=pyo.Binary)
    m.worst = pyo.Var()
    m.cuts = pyo.ConstraintList()
    m.hour = pyo.Block(pyo.Any)
    m.cost = pyo.Objective(expr=m.worst)
    return m


def _add_day(master: Any, pv: np.ndarray, load: np.ndarray, hit: Mapping[tuple[str, int], int]) -> None:
    """A copy of the recourse, for the day with the least sun and the most load in the hours that are hit."""
    day = [master.hour[len(master.cuts), t] for t in HOURS]
    for t in HOURS:
        pv_kw = pv[t] * (1 - PV_ERROR * hit["pv", t])
        load_kw = load[t] * (1 + LOAD_ERROR * hit["load", t])
        microgrid.dispatch(day[t], t, day[t - 1] if t else None, master.charging[t], load_kw - pv_kw)
    master.cuts.add(master.worst >= sum(hour.cost for hour in day))


def _microgrid_adversary(
    pv: np.ndarray, load: np.ndarray, charging: Mapping[int, int], gamma: int
) -> pyo.ConcreteModel:
    """`price` is the dual of an hour's balance, `storage_price` that of its storage row, and `rent` that of a limit."""
    m = pyo.ConcreteModel()
    # While the grid link has room, power is worth between what it sells for and what it costs.
    m.price = pyo.Var(HOURS, bounds=lambda _, t: (FEED_IN_SHARE * TARIFF[t], TARIFF[t]))
    m.storage_price = pyo.Var(HOURS)
    m.rent = pyo.Var(HOURS, LIMITS, domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    m.hit = pyo.Var(DEVIATIONS, HOURS, domain=pyo.Binary)
    m.hit_price = pyo.Var(DEVIATIONS, HOURS, domain=pyo.NonNegativeReals)
    value = microgrid.ENERGY_START * m.storage_price[0]
    for t in HOURS:
        _add_dual_rows(m, t)
        _add_product_rows(m, t)
        value += _net_load_value(m, t, pv[t], load[t]) + _limits_value(m, t, charging[t])
    for deviation in DEVIATIONS:
        m.rows.add(sum(m.hit[deviation, :]) <= gamma)
    m.cost = pyo.Objective(expr=value, sense=pyo.maximize)
    return m


def _add_dual_rows(m: Any, t: int) -> None:
    """One row each for the hour's turbine, charge, discharge and energy."""
    price, storage_price = m.price[t], m.storage_price[t]
    rent = {limit: m.rent[t, limit] for limit in LIMITS}
    turbine_value = price + rent["turbine_min"] - rent["turbine_max"] + _ramp_rent(m, t) - _ramp_rent(m, t + 1)
    next_storage_price = m.storage_price[t + 1] if t + 1 in HOURS else 0
    m.rows.add(turbine_value == microgrid.FUEL_COST)
    m.rows.add(-price - EFFICIENCY * storage_price - rent["charge"] <= microgrid.WEAR_COST)
    m.rows.add(price + storage_price / EFFICIENCY - rent["discharge"] <= microgrid.WEAR_COST)
    m.rows.add(storage_price - next_storage_price + rent["energy_min"] - rent["energy_max"] == 0)


def _ramp_rent(m: Any, t: int) -> Any:
    """The dual of the ramp into hour `t`. No ramp leads into the day or out of it."""
    return m.rent[t, "ramp_down"] - m.rent[t, "ramp_up"] if t in HOURS[1:] else 0


def _add_product_rows(m: Any, t: int) -> None:
    """McCormick's upper rows are enough, since the objective pushes `hit_price` up."""
    for deviation in DEVIATIONS:
        hit, hit_price = m.hit[deviation, t], m.hit_price[deviation, t]
        m.rows.add(hit_price <= m.price[t] - FEED_IN_SHARE * TARIFF[t] * (1 - hit))
        m.rows.add(hit_price <= TARIFF[t] * hit)


def _net_load_value(m: Any, t: int, pv: float, load: float) -> Any:
    forecast = (load - pv) * m.price[t]
    return forecast + PV_ERROR * pv * m.hit_price["pv", t] + LOAD_ERROR * load * m.hit_price["load", t]


def _limits_value(m: Any, t: int, charging: int) -> Any:
    """Each limit's rent times its right-hand side, with upper limits negated."""
    right_hand_side = {
        "turbine_min": microgrid.TURBINE_MIN,
        "turbine_max": -microgrid.TURBINE_MAX,
        "charge": -microgrid.BATTERY_POWER * charging,
        "discharge": -microgrid.BATTERY_POWER * (1 - charging),
        "energy_min": microgrid.ENERGY_START if t == HOURS[-1] else microgrid.ENERGY_MIN,
        "energy_max": -microgrid.ENERGY_MAX,
        "ramp_down": -microgrid.RAMP_LIMIT,
        "ramp_up": -microgrid.RAMP_LIMIT,
    }
    return sum(right_hand_side[limit] * m.rent[t, limit] for limit in LIMITS)
