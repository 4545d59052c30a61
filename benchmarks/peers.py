"""The same problems in RSOME and PyROS, each with its default or recommended settings."""

import logging
import math
import time

import numpy as np
import pyomo.environ as pyo

from benchmarks import ellipsoids
from benchmarks.measuring import Measurement
from examples import lot_sizing, production_inventory


def _distances(stores: int) -> np.ndarray:
    places = np.round(10 * np.random.default_rng(stores).random((stores, 2)), 4)
    return np.linalg.norm(places[:, None] - places[None, :], axis=2)


def rsome_portfolio(assets: int, radius: float) -> Measurement:
    from rsome import eco_solver, norm, ro

    start, (mean, spread) = time.perf_counter(), ellipsoids.returns(assets)
    model = ro.Model()
    surprise, weight = model.rvar(assets), model.dvar(assets)
    model.maxmin((mean + spread * surprise) @ weight, norm(surprise) <= radius)
    model.st(weight.sum() == 1, weight >= 0)
    model.solve(eco_solver, display=False)
    return Measurement(time.perf_counter() - start, float(model.get()))


def rsome_inventory(radius: float | None = None, periods: int = 24) -> Measurement:
    """On the box, or with ECOS on its part within a ball."""
    from rsome import eco_solver, norm, ro

    start, data = time.perf_counter(), production_inventory
    season = np.array([data.season(t) for t in range(1, periods + 1)])
    model = ro.Model()
    demand, make = model.rvar(periods), model.ldr((3, periods))
    for t in range(1, periods):
        make[:, t].adapt(demand[:t])
    cost = np.outer(list(data.UNIT_COST.values()), season)
    ball = [] if radius is None else [norm((demand - 1000 * season) * (1 / (200 * season))) <= radius]
    model.minmax((cost * make).sum(), (demand >= 800 * season, demand <= 1200 * season, *ball))
    model.st(make >= 0, make <= data.PERIOD_CAPACITY, make.sum(axis=1) <= data.SEASON_CAPACITY)
    stock = data.LEAST_STOCK + np.tri(periods) @ (make.sum(axis=0) - demand)
    model.st(stock >= data.LEAST_STOCK, stock <= data.MOST_STOCK)
    model.solve(None if radius is None else eco_solver, display=False)
    return Measurement(time.perf_counter() - start, float(model.get()))


def rsome_lot_sizing(stores: int) -> Measurement:
    from rsome import ro

    start, most = time.perf_counter(), lot_sizing.LARGEST_DEMAND
    model = ro.Model()
    demand, stock, ship = model.rvar(stores), model.dvar(stores), model.ldr((stores, stores))
    ship.adapt(demand)
    cost = lot_sizing.STOCK_COST * stock.sum() + (_distances(stores) * ship).sum()
    model.minmax(cost, (demand >= 0, demand <= most, demand.sum() <= most * math.sqrt(stores)))
    model.st(stock + ship.sum(axis=0) - ship.sum(axis=1) >= demand, ship >= 0)
    model.st(stock >= 0, stock <= lot_sizing.LARGEST_STOCK)
    model.solve(display=False)
    return Measurement(time.perf_counter() - start, float(model.get()))


def pyros_lot_sizing(stores: int) -> Measurement:
    from pyomo.contrib import pyros

    start, most, distance = time.perf_counter(), lot_sizing.LARGEST_DEMAND, _distances(stores)
    sites = range(stores)
    routes = [(i, j) for i in sites for j in sites if i != j]
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(sites, initialize=most / math.sqrt(stores) / 2, mutable=True)
    m.stock = pyo.Var(sites, bounds=(0, lot_sizing.LARGEST_STOCK), initialize=0)
    m.ship = pyo.Var(routes, bounds=(0, None), initialize=0)
    arrivals = [sum(m.ship[j, i] - m.ship[i, j] for j in sites if j != i) for i in sites]
    m.covered = pyo.Constraint(sites, rule=lambda _, i: m.stock[i] + arrivals[i] >= m.demand[i])
    shipping = sum(float(distance[route]) * m.ship[route] for route in routes)
    m.cost = pyo.Objective(expr=lot_sizing.STOCK_COST * sum(m.stock.values()) + shipping)
    matrix = np.vstack([np.eye(stores), -np.eye(stores), np.ones(stores)])
    region = pyros.PolyhedralSet(matrix, [most] * stores + [0] * stores + [most * math.sqrt(stores)])
    highs, quiet = pyo.SolverFactory("appsi_highs"), logging.getLogger("benchmarks.pyros")
    quiet.setLevel(logging.ERROR)
    results = pyo.SolverFactory("pyros").solve(
        m,
        [m.stock],
        [m.ship],
        [m.demand],
        region,
        highs,
        highs,
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
        decision_rule_order=1,
        progress_logger=quiet,
    )
    return Measurement(time.perf_counter() - start, float(results.final_objective_value))
