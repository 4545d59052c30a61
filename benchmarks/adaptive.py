"""The models with free states, and a plain dual dynamic program as their yardstick."""

import runpy
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import field
from benchmarks.measuring import Measurement

SECONDS = 60
# A solve that closes within so many seconds is fast enough, whatever the yardstick takes.
FAST_ENOUGH = 10


class Case(NamedTuple):
    title: str
    build: Callable[[], Any]
    # The guarantee to reach. Where the yardstick closes, it is the optimum.
    target: float
    # The yardstick's options, if it closes.
    yardstick: Mapping[str, Any] | None = None


CASES = [
    Case("Five products, 10 stages", field.products, 43.09, {}),
    Case("Supply chain with a budget, 20 stages", field.supply_chain, 11_366, {"across": 6}),
    Case("Portfolio, 6 stages", field.rebalancing, -108.05, {"within": 2, "floor": -1000}),
    Case("Yields, 12 stages", field.yields, 23_180, {}),
    Case("Ten products, 25 stages", partial(field.products, 10, 25), 172),
    Case("Whole lots, 10 stages", field.fixed_lots, 5_220),
]


def plain_program(script: Path, case: Case) -> Measurement:
    """`script` has a function `solve`, which returns the guarantee and the bound."""
    solve, start = runpy.run_path(str(script))["solve"], time.perf_counter()
    guarantee, bound = solve(case.build(), seconds=2 * SECONDS, **(case.yardstick or {}))
    return Measurement(time.perf_counter() - start, float(guarantee), float(bound))
