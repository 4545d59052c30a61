"""Keep a stock with orders in whole lots: value functions against affine states.

A stock that is affine in the demands cannot jump by a lot, so the default class must fix all but the last lots in
advance. With `policy="fully_adaptive"` a lot is ordered when the stock calls for it. Its gap stays open, since the
demands are continuous. The model is after Bertsimas and Georghiou.
"""

import argparse

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

LARGEST_ORDER = 100
ADVANCE_PRICE, LOT_PRICE = 3, 5
HOLDING_COST, BACKLOG_COST = 2, 8


def build_model(periods: int = 8, lots: int = 2, seed: int = 0) -> pyo.ConcreteModel:
    """Orders placed in advance are cheap. Up to `lots` whole lots a period cost more, and arrive at once."""
    rng = np.random.default_rng(seed)
    low, high = rng.integers(0, 26, periods + 1).tolist(), rng.integers(75, 101, periods + 1).tolist()
    m = pyo.ConcreteModel()
    m.periods = pyo.RangeSet(periods)
    m.advance = pyo.Var(m.periods, bounds=(0, LARGEST_ORDER))

    @rd.stage(m, m.periods)
    def period(b: pyo.Block, t: int) -> None:
        b.demand = rd.Uncertain(bounds=(low[t], high[t]))
        b.lot = pyo.Var(range(lots), domain=pyo.Binary)
        b.stock = pyo.Var()
        before = m.period[t - 1].stock if t > 1 else 0
        ordered = LARGEST_ORDER // lots * sum(b.lot.values())
        b.balance = pyo.Constraint(expr=b.stock == before + m.advance[t] + ordered - b.demand)
        b.cost = pyo.Expression(expr=LOT_PRICE * ordered + rd.maximum(HOLDING_COST * b.stock, -BACKLOG_COST * b.stock))

    m.cost = pyo.Objective(expr=ADVANCE_PRICE * sum(m.advance.values()) + sum(m.period[:].cost))
    return m


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=8, help="the length of the horizon")
    parser.add_argument("--work-limit", type=float, default=20, help="units of work for each of the two solves")
    options = parser.parse_args(argv)
    m = build_model(options.periods)

    for label, policy in (("affine stock", "partially_affine"), ("free stock", "fully_adaptive")):
        result = rd.solve(m, policy=policy, work_limit=options.work_limit)
        if result.objective is None:
            print(result)
            return 1
        advance = " ".join(f"{order.value:.1f}" for order in m.advance.values())
        print(f"{label}: worst-case cost {result.objective:,.1f} ({result.status}), in advance {advance}")
    if result.bound is not None:
        print(f"no policy does better than {result.bound:,.1f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
