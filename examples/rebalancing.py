"""Rebalance a portfolio with trading fees and uncertain returns: a parameter that multiplies a state.

A return times a holding that follows a rule would be quadratic, so affine rules cannot state this model. Value
functions can, and `policy="fully_adaptive"` finds the best of all policies.
"""

import argparse

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd

FIRST_CASH = 100
FEE = INTEREST = 0.005


def build_model(assets: int = 3, periods: int = 4, gamma: float = 1, seed: int = 0) -> pyo.ConcreteModel:
    """Later assets promise more and can fall further. At most `gamma` returns a period fall all the way."""
    rng = np.random.default_rng(seed)
    risk = np.linspace(0, 1, assets)
    mean = (1.02 + 0.04 * risk + rng.uniform(-0.02, 0.02, (periods, assets))).round(3)
    fall = (0.02 + 0.1 * risk * rng.uniform(0.5, 1.5, (periods, assets))).round(3)
    m = pyo.ConcreteModel()
    m.assets = pyo.RangeSet(0, assets - 1)

    @rd.stage(m, range(periods))
    def period(b: pyo.Block, t: int) -> None:
        if t:
            b.shock = rd.Uncertain(m.assets, bounds=(0, 1), nominal=0)
            b.few = rd.Budget(b.shock, gamma)
        b.hold, b.buy, b.sell = (pyo.Var(m.assets, domain=pyo.NonNegativeReals) for _ in range(3))
        b.cash = pyo.Var(domain=pyo.NonNegativeReals)

        @b.Constraint(m.assets)
        def trade(_: pyo.Block, a: int) -> object:
            grown = (mean[t, a] - fall[t, a] * b.shock[a]) * m.period[t - 1].hold[a] if t else 0
            return b.hold[a] == grown + b.buy[a] - b.sell[a]

        before = (1 + INTEREST) * m.period[t - 1].cash if t else FIRST_CASH
        proceeds = (1 - FEE) * sum(b.sell.values()) - (1 + FEE) * sum(b.buy.values())
        b.purse = pyo.Constraint(expr=b.cash == before + proceeds)

    m.wealth = pyo.Objective(expr=m.period[periods - 1].cash, sense=pyo.maximize)
    return m


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=3, help="the number of assets")
    parser.add_argument("--periods", type=int, default=4, help="the length of the horizon")
    parser.add_argument("--gamma", type=float, default=1, help="how many returns a period may fall")
    parser.add_argument("--work-limit", type=float, default=60, help="units of work, each roughly a second")
    options = parser.parse_args(argv)
    m = build_model(options.assets, options.periods, options.gamma)

    result = rd.solve(m, policy="fully_adaptive", work_limit=options.work_limit)
    if result.policy is None:
        print(result)
        return 1
    print(f"{FIRST_CASH} in cash grows to at least {result.objective:.2f} ({result.status})")
    for label, path in (("no return falls", result.policy.nominal), ("the worst happens", result.worst_case)):
        decisions = result.policy.decide(path)
        print(f"if {label}:")
        for b in m.period.values():
            holdings = " ".join(f"{decisions[hold]:6.2f}" for hold in b.hold.values())
            print(f"  {b.name}: hold {holdings}, cash {decisions[b.cash]:6.2f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
