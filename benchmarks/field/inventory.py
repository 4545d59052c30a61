"""Inventories with many stages: several products, yields, whole lots and perishable stock."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd
from examples import whole_lots


def products(items: int = 5, periods: int = 10, factors: int = 4, seed: int = 0) -> pyo.ConcreteModel:
    """Orders take a period to arrive, and rush orders share one van. A few factors drive all demands."""
    rng = np.random.default_rng(seed)
    P, K = range(items), range(factors)
    loading = rng.uniform(-1, 1, (items, factors)) * 2 / factors
    backlog, holding, express = rng.uniform(0, 2, items), rng.uniform(0, 2, items), rng.uniform(1, 3, items)
    m = pyo.ConcreteModel()

    @rd.stage(m, range(periods))
    def period(b: Any, t: int) -> None:
        b.factor = rd.Uncertain(K, bounds=(-1, 1))
        b.order, b.level = pyo.Var(P, bounds=(0, 10)), pyo.Var(P)
        b.rush, b.held, b.short = (pyo.Var(P, domain=pyo.NonNegativeReals) for _ in range(3))

        @b.Constraint(P)
        def balance(b: Any, p: int) -> Any:
            before = m.period[t - 1].level[p] + m.period[t - 1].order[p] if t else 2
            season = 2 + (math.sin if p < items / 2 else math.cos)(2 * math.pi * t / 12)
            return b.level[p] == before + b.rush[p] - season - sum(loading[p, k] * b.factor[k] for k in K)

        b.split = pyo.Constraint(P, rule=lambda b, p: b.level[p] == b.held[p] - b.short[p])
        b.van = pyo.Constraint(expr=sum(b.rush.values()) <= 0.3 * items)
        b.cost = pyo.Expression(
            expr=sum(
                0.1 * b.order[p] + express[p] * b.rush[p] + holding[p] * b.held[p] + backlog[p] * b.short[p] for p in P
            )
        )

    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m


def yields(items: int = 3, periods: int = 12, seed: int = 0) -> pyo.ConcreteModel:
    """Items share a line, and an uncertain share of what was started a period ago is good."""
    rng = np.random.default_rng(seed)
    K = range(items)
    mean, holding = rng.uniform(40, 100, (items, periods)).round(), rng.uniform(1, 2, items).round(1)
    m = pyo.ConcreteModel()

    @rd.stage(m, range(periods))
    def period(b: Any, t: int) -> None:
        b.good, b.market = rd.Uncertain(K, bounds=(0.7, 1.0)), rd.Uncertain(bounds=(0.8, 1.2))
        b.level = pyo.Var(K)
        b.start, b.held, b.short = (pyo.Var(K, domain=pyo.NonNegativeReals) for _ in range(3))

        @b.Constraint(K)
        def balance(b: Any, k: int) -> Any:
            before = m.period[t - 1].level[k] + b.good[k] * m.period[t - 1].start[k] if t else 80
            return b.level[k] == before - mean[k, t] * b.market

        b.split = pyo.Constraint(K, rule=lambda b, k: b.level[k] == b.held[k] - b.short[k])
        b.line = pyo.Constraint(expr=sum(b.start.values()) <= round(1.35 * mean.sum(axis=0).mean()))
        b.cost = pyo.Expression(expr=sum(b.start[k] + holding[k] * b.held[k] + 5 * b.short[k] for k in K))

    m.cost = pyo.Objective(expr=sum(m.period[:].cost))
    return m


def fixed_lots(periods: int = 10, lots: int = 2, seed: int = 0) -> pyo.ConcreteModel:
    """Cheap orders placed in advance, whole lots that arrive at once, and backlog. After Bertsimas and Georghiou."""
    return whole_lots.build_model(periods, lots, seed)


def perishable(days: int = 28, life: int = 5, lead: int = 2, seed: int = 0) -> pyo.ConcreteModel:
    """A blood bank orders platelets with a lead time and issues them by age. The budgets grow as the root of time."""
    rng = np.random.default_rng(seed)
    ages = range(life)
    mean = 40 + 12 * np.sin(2 * np.pi * np.arange(days + 1) / 7) + rng.uniform(-4, 4, days + 1)
    m = pyo.ConcreteModel()
    m.pipeline = pyo.Var(range(1, lead + 1), bounds=(0, 80))

    @rd.stage(m, range(1, days + 1))
    def day(b: Any, t: int) -> None:
        b.demand = rd.Uncertain(bounds=(0.5 * mean[t], 1.5 * mean[t]))
        b.calm = rd.Budget([m.day[s].demand for s in range(1, t)] + [b.demand], math.sqrt(t))
        b.issue, b.left = pyo.Var(ages, domain=pyo.NonNegativeReals), pyo.Var(ages, domain=pyo.NonNegativeReals)
        b.short = pyo.Var(domain=pyo.NonNegativeReals)
        b.order = pyo.Var(bounds=(0, 80 if t + lead <= days else 0))

        @b.Constraint(ages)
        def ageing(b: Any, a: int) -> Any:
            if a == 0:
                return b.issue[a] + b.left[a] == (m.pipeline[t] if t <= lead else m.day[t - lead].order)
            return b.issue[a] + b.left[a] == (m.day[t - 1].left[a - 1] if t > 1 else 0)

        b.serve = pyo.Constraint(expr=sum(b.issue.values()) + b.short == b.demand)
        b.cost = pyo.Expression(expr=5 * b.order + sum(b.left.values()) + 8 * b.left[life - 1] + 25 * b.short)

    m.cost = pyo.Objective(expr=5 * sum(m.pipeline.values()) + sum(m.day[:].cost))
    return m
