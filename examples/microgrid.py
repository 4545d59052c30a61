"""From a CSV file of past days to a saved policy for a microgrid, judged on days that it has not seen.

A turbine, a battery and a grid link serve the net load, which is the load less the solar output, in kW. The file has
a row per day, and the columns h00 to h23. Without one, made-up days stand in.
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustdsl as rd
from robustdsl.cli.stopping import Stop, stoppable
from robustdsl.files import check_writable

HOURS = range(24)
# A spreadsheet would rewrite a heading such as 07:00.
COLUMNS = [f"h{t:02}" for t in HOURS]
# fmt: off
PV = [0, 0, 0, 0, 0, 0, 40, 180, 420, 680, 900, 1050,
      1100, 1040, 880, 640, 380, 150, 30, 0, 0, 0, 0, 0]
LOAD = [420, 390, 370, 360, 370, 430, 560, 700, 820, 900, 960, 980,
        900, 860, 850, 880, 940, 1050, 1150, 1180, 1080, 880, 660, 500]
# fmt: on

TARIFF = [0.48] * 7 + [0.9] + [1.35] * 3 + [0.9] * 7 + [1.35] * 5 + [0.48]
FEED_IN_SHARE = 0.6  # Of the tariff
GRID_LIMIT = 1500

TURBINE_MIN, TURBINE_MAX, RAMP_LIMIT = 80, 800, 200
FUEL_COST = 0.67

ENERGY_MIN, ENERGY_START, ENERGY_MAX = 400, 1000, 1800
BATTERY_POWER, EFFICIENCY = 500, 0.95
WEAR_COST = 0.1

HELD_OUT_SHARE = 0.25


def dispatch(b: Any, t: int, before: Any, charging: Any, net_load: Any) -> None:
    """The Vars, rows and cost of hour `t`. `before` is the block of the hour before, or None."""
    b.turbine = pyo.Var(bounds=(TURBINE_MIN, TURBINE_MAX))
    b.charge = pyo.Var(bounds=(0, BATTERY_POWER))
    b.discharge = pyo.Var(bounds=(0, BATTERY_POWER))
    b.energy = pyo.Var(bounds=(ENERGY_MIN, ENERGY_MAX))
    b.buy = pyo.Var(bounds=(0, GRID_LIMIT))
    b.sell = pyo.Var(bounds=(0, GRID_LIMIT))
    b.balance = pyo.Constraint(expr=b.turbine + b.discharge + b.buy == net_load + b.charge + b.sell)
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


def build_model(fitted: rd.FittedSet) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()

    @rd.stage(m, HOURS)
    def hour(b: pyo.Block, t: int) -> None:
        b.net_load = rd.Uncertain(bounds=fitted.bounds[COLUMNS[t]], nominal=fitted.nominal[COLUMNS[t]])
        b.charging = pyo.Var(domain=pyo.Binary)
        dispatch(b, t, m.hour[t - 1] if t else None, b.charging, b.net_load)

    m.cost = pyo.Objective(expr=sum(m.hour[:].cost))
    return m


def made_up_days(count: int = 160) -> pd.DataFrame:
    """Each day has its own sky and its own level of load, and each hour some noise."""
    draw = np.random.default_rng(0)
    sky, level = draw.uniform(0.5, 1.0, (count, 1)), draw.uniform(0.9, 1.1, (count, 1))
    net = np.array(LOAD) * level * draw.uniform(0.97, 1.03, (count, len(HOURS))) - np.array(PV) * sky
    return pd.DataFrame(net.round(), pd.RangeIndex(1, count + 1, name="day"), COLUMNS)


def read_days(path: Path) -> pd.DataFrame:
    table = rd.read_table(path, COLUMNS)
    return pd.DataFrame({column: table.numbers(column) for column in COLUMNS})


def solve_and_judge(past: pd.DataFrame, held_out: pd.DataFrame, options: argparse.Namespace, stop: Stop) -> int:
    """After Ctrl-C, the best policy so far is saved and the remaining steps are left out."""
    with stop.allowed():
        result = rd.solve(build_model(rd.fit_set(past, coverage=1.0)), memory=1, time_limit=options.time_limit)
    print(result)
    if result.policy is None:
        return 1

    refined = result.policy
    with suppress(KeyboardInterrupt), stop.allowed():
        refined = result.refine(past.to_numpy(), options.slack, options.time_limit)
        for name, policy in (("solved", result.policy), ("refined", refined)):
            stop.check()
            summary = policy.simulate(held_out.to_numpy()).summary().round(1)
            print(f"\nAs {name}, with the guarantee {policy.objective:.1f}, on {len(held_out)} held-out days:")
            print(summary)
    try:
        if options.save:
            refined.save(options.save)
    except rd.DataError as error:
        print("error:", error, file=sys.stderr)
        return 2
    return 0


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=Path, metavar="DAYS.csv", help="past days, the oldest first")
    parser.add_argument("--write-days", type=Path, metavar="DAYS.csv", help="write the made-up days, and stop")
    parser.add_argument("--save", type=Path, metavar="POLICY.json", help="where to save the policy")
    parser.add_argument("--slack", type=float, default=0.01, help="the share of the guarantee to give up")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds, for the solve and for refining")
    options = parser.parse_args(argv)
    if options.write_days:
        rd.write_table(made_up_days(), options.write_days)
        return 0
    if options.save:
        check_writable(options.save)
    days = made_up_days() if options.days is None else read_days(options.days)
    if not (held := int(HELD_OUT_SHARE * len(days))):
        raise rd.DataError(f"{options.days} has too few days to hold any out. Give at least 4.")
    with stoppable() as stop, stop.deferred():
        return solve_and_judge(days[:-held], days[-held:], options, stop)


if __name__ == "__main__":
    raise SystemExit(main())
