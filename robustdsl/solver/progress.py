"""The best proved policy and bound so far, and the record of how they came about."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.options import Options

_LINE = "{:>5} {:>15} {:>15} {:>9} {:>9} {:>6} {:>8}  {}"


@dataclass(frozen=True)
class Iteration:
    """One outer iteration.

    Attributes:
        number: From 1.
        step: What the master was: `"master"`, `"held"` (its here-and-now integers fixed), `"branching"`
            or `"foresight"`, after `"memory=k"` or `"static integers"` while a narrower class stands in.
        objective: The best proved guarantee so far, or `None`.
        bound: The best proved bound so far, or `None`.
        gap: Their relative distance, or `None`.
        scenarios: How many the master held, over all blocks.
        inner_iterations: At how many points the adversary solved the recourse, over all blocks.
        seconds: The time of the `"master"` and of the `"adversary"`.
    """

    number: int
    step: str
    objective: float | None
    bound: float | None
    gap: float | None
    scenarios: int
    inner_iterations: int
    seconds: dict[str, float]


@dataclass(frozen=True)
class Incumbent:
    values: Floats
    # The guarantee, and the cost at `worst_point`.
    cost: float
    attained: float
    worst_point: Floats


class Progress:
    def __init__(self, options: Options, cost_unit: float, clock: Clock) -> None:
        self.options, self.cost_unit, self.clock = options, cost_unit, clock
        usual = float(np.clip(tolerances.ABS_GAP / abs(cost_unit), *tolerances.ABS_GAP_RANGE))
        self.abs_gap = usual if options.abs_gap is None else options.abs_gap / abs(cost_unit)
        self.incumbent: Incumbent | None = None
        self.bound = -math.inf
        self.history: list[Iteration] = []
        # The critical scenarios, as whole points of the set.
        self.paths: list[Floats] = []
        # The rows that make a bound untrustworthy, given the cost to beat.
        self.doubts: Callable[[float], list[str]] = lambda _: []

    @property
    def cost(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.cost

    def allowed_gap(self, value: float) -> float:
        """How far a bound may lie from `value`."""
        return max(self.abs_gap, max(self.options.rel_gap, tolerances.ROUNDING) * abs(value))

    def meets(self, bound: float, incumbent: Incumbent | None = None) -> bool:
        """Whether the guarantee is within the gap of `bound`, and of the cost of its own worst case."""
        best = incumbent or self.incumbent
        return best is not None and best.cost - min(bound, best.attained) <= self.allowed_gap(best.cost)

    @property
    def closed(self) -> bool:
        return self.meets(self.bound)

    @property
    def crossed(self) -> bool:
        slack = self.options.feasibility_tol * max(abs(self.cost), 1.0)
        return self.incumbent is not None and self.bound - self.cost > max(self.allowed_gap(self.cost), slack)

    def offer(self, found: Incumbent) -> None:
        best = self.incumbent
        if best is None or (found.cost, -found.attained) < (best.cost, -best.attained):
            self.incumbent = found

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def figures(self) -> tuple[float | None, float | None, float | None]:
        """Objective, bound and gap, as the user has them. A bound that crosses the guarantee proves nothing."""
        objective = None if self.incumbent is None else float(self.cost * self.cost_unit) + 0.0
        known = math.isfinite(self.bound) and not self.crossed and not self.doubts(self.cost)
        bound = float(min(self.bound, self.cost) * self.cost_unit) + 0.0 if known else None
        return (
            objective,
            bound,
            _relative_gap(objective, bound, self.options.rel_gap, self.abs_gap * abs(self.cost_unit)),
        )

    def record(self, step: str, scenarios: int, inner_iterations: int, seconds: dict[str, float]) -> None:
        record = Iteration(len(self.history) + 1, step, *self.figures(), scenarios, inner_iterations, seconds)
        self.history.append(record)
        if record.number == 1:
            self.say(_LINE.format("iter", "objective", "bound", "gap", "scenarios", "inner", "seconds", "step"))
        shown = ((record.objective, ".8g"), (record.bound, ".8g"), (record.gap, ".3%"))
        figures = ("-" if value is None else format(value, style) for value, style in shown)
        self.say(_LINE.format(record.number, *figures, scenarios, inner_iterations, f"{self.clock.elapsed:.1f}", step))

    def say(self, text: str) -> None:
        if self.options.tee:
            print(text, flush=True)


def _relative_gap(objective: float | None, bound: float | None, rel_gap: float, abs_gap: float) -> float | None:
    """|objective − bound| / |objective|. Near zero it is scaled so that `abs_gap` counts as `rel_gap`."""
    if objective is None or bound is None:
        return None
    size = max(abs(objective), abs_gap / rel_gap if rel_gap else abs_gap)
    return abs(objective - bound) / size if size else math.inf if objective != bound else 0.0
