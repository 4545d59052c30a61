"""The best proved policy and bound so far, and the record of how they came about. All tasks share it."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.options import Options
from robustdsl.solver.display import Display, Figures

# Of the open gap, and at most of the cost. The hour budget would spend most of its time on such differences.
_NEGLIGIBLE_SHARE, _MOST_NEGLIGIBLE = 0.02, 1e-3


@dataclass(frozen=True)
class Iteration:
    """One outer iteration, or one step of another task.

    Attributes:
        number: From 1.
        step: What was solved: `"master"`, `"held"` (its here-and-now integers fixed), `"branching"`, `"foresight"`,
            `"certificate"` or `"proof"`. The name of a start, such as `"memory=1"` or `"box"`, comes first while
            that stands in.
        objective: The best proved guarantee so far, or `None`.
        bound: The best proved bound so far, or `None`.
        gap: Their relative distance, or `None`.
        scenarios: How many the master held, over all blocks.
        inner_iterations: At how many points the adversary solved the recourse, over all blocks.
        seconds: The time of the `"master"` and of the `"adversary"`. Steps that run side by side share it.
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
    # The guarantee, and the cost at `worst_point`, which is minus infinity until that is known.
    cost: float
    attained: float
    worst_point: Floats


class Progress:
    def __init__(self, options: Options, cost_unit: float, clock: Clock, display: Display | None = None) -> None:
        self.options, self.cost_unit, self.clock = options, cost_unit, clock
        usual = float(np.clip(tolerances.ABS_GAP / abs(cost_unit), *tolerances.ABS_GAP_RANGE))
        self.abs_gap = usual if options.abs_gap is None else options.abs_gap / abs(cost_unit)
        self.incumbent: Incumbent | None = None
        self.bound = -math.inf
        self.history: list[Iteration] = []
        # Of all tasks by part, and of the loop on the problem itself by step.
        self.seconds: Counter[str] = Counter()
        self.loop_seconds: Counter[str] = Counter()
        # The critical scenarios, as whole points of the set.
        self.paths: list[Floats] = []
        # At the end: the least cost that a search has left standing, and the master's own scenarios.
        self.estimate = math.inf
        self.master_scenarios: list[Floats] = []
        # The latest point at which a candidate had no recourse.
        self.last_defeat: Floats | None = None
        # The rows that make a bound untrustworthy, given the cost to beat.
        self.doubts: Callable[[float], list[str]] = lambda _: []
        self.lock = threading.RLock()
        self._rivals: list[Incumbent] = []
        self.display = display or Display()
        self.display.figures = self.figures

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

    def could_improve(self, cost: float) -> bool:
        """Whether a policy of this cost would be better by more than the gap."""
        return cost < (math.inf if self.incumbent is None else self.cost - self.allowed_gap(self.cost))

    @property
    def negligible(self) -> float:
        """A difference in cost that is not worth pursuing while the gap is as wide as it is."""
        return min(_NEGLIGIBLE_SHARE * self.open_gap, _MOST_NEGLIGIBLE) * abs(self.cost) if self.incumbent else 0.0

    @property
    def closed(self) -> bool:
        return self.meets(self.bound)

    @property
    def open_gap(self) -> float:
        """As a share of the guarantee."""
        distance = self.cost - self.bound
        return distance / max(abs(self.cost), self.abs_gap, tolerances.ROUNDING) if distance < math.inf else math.inf

    @property
    def crossed(self) -> bool:
        slack = self.options.feasibility_tol * max(abs(self.cost), 1.0)
        return self.incumbent is not None and self.bound - self.cost > max(self.allowed_gap(self.cost), slack)

    def offer(self, found: Incumbent) -> None:
        """A policy that is a hair dearer than the best stays at hand, as only its worst case may be known."""
        with self.lock:
            rivals = sorted([*self._rivals, found], key=lambda rival: (rival.cost, -rival.attained))
            self._rivals = [rival for rival in rivals if rival.cost <= rivals[0].cost + self.allowed_gap(rival.cost)]
            self._choose()

    def raise_bound(self, bound: float) -> None:
        with self.lock:
            self.bound = max(self.bound, bound)
            self._choose()

    def replace_incumbent(self, found: Incumbent | None) -> None:
        self.incumbent, self._rivals = found, [] if found is None else [found]

    def figures(self) -> Figures:
        """As the user has them. A bound that crosses the guarantee proves nothing."""
        objective = None if self.incumbent is None else float(self.cost * self.cost_unit) + 0.0
        known = math.isfinite(self.bound) and not self.crossed and not self.doubts(self.cost)
        bound = float(min(self.bound, self.cost) * self.cost_unit) + 0.0 if known else None
        gap = _relative_gap(objective, bound, self.options.rel_gap, self.abs_gap * abs(self.cost_unit))
        return Figures(objective, bound, gap)

    def record(self, step: str, scenarios: int, inner_iterations: int, seconds: dict[str, float]) -> None:
        with self.lock:
            figures = self.figures()
            self.history.append(Iteration(len(self.history) + 1, step, *figures, scenarios, inner_iterations, seconds))
            self.seconds.update(seconds)
            self.display.log(len(self.history), figures, scenarios, inner_iterations, step)

    def _choose(self) -> None:
        if self._rivals:
            self.incumbent = next((rival for rival in self._rivals if self.meets(self.bound, rival)), self._rivals[0])


def _relative_gap(objective: float | None, bound: float | None, rel_gap: float, abs_gap: float) -> float | None:
    """|objective − bound| / |objective|. Near zero it is scaled so that `abs_gap` counts as `rel_gap`."""
    if objective is None or bound is None:
        return None
    size = max(abs(objective), abs_gap / rel_gap if rel_gap else abs_gap)
    return abs(objective - bound) / size if size else math.inf if objective != bound else 0.0
