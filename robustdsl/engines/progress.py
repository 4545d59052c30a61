"""An engine's best proved policy and bound so far, and the record of how they came about."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.display import Display, Figures
from robustdsl.errors import NumericalTroubleError, listing
from robustdsl.history import Iteration
from robustdsl.options import Options
from robustdsl.status import Status, limit_reached


@dataclass(frozen=True)
class Guaranteed:
    """What is known of a policy's cost. Each engine adds its own description of the policy."""

    # No member of the set costs more.
    cost: float
    # The cost at `worst_point`, or minus infinity until that is known.
    attained: float
    worst_point: Floats


Policy = TypeVar("Policy", bound=Guaranteed)


class BestSoFar(Generic[Policy]):
    """The incumbent and the bound of one engine. All its threads share this, and costs are in units of `cost_unit`."""

    def __init__(self, options: Options, cost_unit: float, clock: Clock, display: Display | None = None) -> None:
        self.options, self.cost_unit, self.clock = options, cost_unit, clock
        usual = float(np.clip(tolerances.ABS_GAP / abs(cost_unit), *tolerances.ABS_GAP_RANGE))
        self.abs_gap = usual if options.abs_gap is None else options.abs_gap / abs(cost_unit)
        self.incumbent: Policy | None = None
        self.bound = -math.inf
        self.status = Status.INTERRUPTED
        self.notes: list[str] = []
        self.history: list[Iteration] = []
        # By part: "transform", "master" and "adversary".
        self.seconds = defaultdict[str, float](float)
        # The rows that make a bound untrustworthy, given the cost to beat.
        self.doubts: Callable[[float], list[str]] = lambda _: []
        self.lock = threading.RLock()
        self._rivals: list[Policy] = []
        self.display = display or Display()
        self.display.figures = self.figures

    @property
    def cost(self) -> float:
        best = self.incumbent
        return math.inf if best is None else best.cost

    def allowed_gap(self, value: float) -> float:
        """How far a bound may lie from `value`."""
        return max(self.abs_gap, max(self.options.rel_gap, tolerances.ROUNDING) * abs(value))

    def meets(self, bound: float, incumbent: Policy | None = None) -> bool:
        """Whether the guarantee is within the gap of `bound`, and of the cost of its own worst case."""
        best = incumbent or self.incumbent
        return best is not None and best.cost - min(bound, best.attained) <= self.allowed_gap(best.cost)

    def could_improve(self, cost: float) -> bool:
        """Whether a policy of this cost would be better by more than the gap."""
        return cost < (math.inf if self.incumbent is None else self.cost - self.allowed_gap(self.cost))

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

    def offer(self, found: Policy) -> None:
        """Policies within the gap of the best stay at hand, since only one of them may have a known worst case."""
        with self.lock:
            rivals = sorted([*self._rivals, found], key=lambda rival: (rival.cost, -rival.attained))
            self._rivals = [rival for rival in rivals if rival.cost <= rivals[0].cost + self.allowed_gap(rival.cost)]
            self._choose()

    def raise_bound(self, bound: float) -> None:
        with self.lock:
            self.bound = max(self.bound, bound)
            self._choose()

    def replace_incumbent(self, found: Policy | None) -> None:
        self.incumbent, self._rivals = found, [] if found is None else [found]

    def figures(self) -> Figures:
        """In the user's units. A bound that crosses the guarantee proves nothing."""
        objective = None if self.incumbent is None else self.in_user_units(self.cost)
        known = math.isfinite(self.bound) and not self.crossed and not self.doubts(self.cost)
        bound = self.in_user_units(min(self.bound, self.cost)) if known else None
        gap = _relative_gap(objective, bound, self.options.rel_gap, self.abs_gap * abs(self.cost_unit))
        return Figures(objective, bound, gap)

    def in_user_units(self, cost: float) -> float:
        return float(cost * self.cost_unit) + 0.0

    def record(self, step: str, scenarios: int, inner_iterations: int, seconds: dict[str, float]) -> None:
        with self.lock:
            figures = self.figures()
            self.history.append(Iteration(len(self.history) + 1, step, *figures, scenarios, inner_iterations, seconds))
            self.add_seconds(seconds)
            self.display.log(len(self.history), figures, scenarios, inner_iterations, step)

    def add_seconds(self, seconds: dict[str, float]) -> None:
        for part, more in seconds.items():
            self.seconds[part] += more

    def attempt(self, work: Callable[[], Status]) -> None:
        """Do the work, and turn each way in which it can stop into a status. Nothing else makes a solve optimal."""
        try:
            with self.clock.governing():
                self.status = work()
        except OutOfTimeError:
            self.status = Status.OPTIMAL if self.closed else limit_reached(self.clock)
        except KeyboardInterrupt:
            self.clock.cancel()
            self.status = Status.INTERRUPTED
        except NumericalTroubleError as error:
            self.status = Status.NUMERICAL_TROUBLE
            self.notes.append(f"Numerical trouble: {error}. Shrink any big-M, or raise feasibility_tol.")
        self._withhold_what_is_not_proved()

    def _withhold_what_is_not_proved(self) -> None:
        if doubted := self.doubts(self.cost):
            proved = self.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
            self.status, self.bound = Status.NUMERICAL_TROUBLE if proved else self.status, -math.inf
            self.notes.append(
                f"No bound can be trusted, as terms of {listing(doubted)} are too far apart for the solver. Drop "
                "the negligible ones, give their Vars bounds, or shrink a big-M."
            )
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            self.replace_incumbent(None)
            self.bound = -math.inf
        if self.crossed:
            self.status, self.bound = Status.NUMERICAL_TROUBLE, -math.inf
            self.notes.append("The bound crossed the guarantee, so it is withheld. Shrink any big-M.")
        elif self.status is Status.OPTIMAL and not self.closed:
            self.status = Status.STALLED

    def _choose(self) -> None:
        if self._rivals:
            self.incumbent = next((rival for rival in self._rivals if self.meets(self.bound, rival)), self._rivals[0])


def _relative_gap(objective: float | None, bound: float | None, rel_gap: float, abs_gap: float) -> float | None:
    """|objective − bound| / |objective|. Near zero it is scaled so that `abs_gap` counts as `rel_gap`."""
    if objective is None or bound is None:
        return None
    size = max(abs(objective), abs_gap / rel_gap if rel_gap else abs_gap)
    return abs(objective - bound) / size if size else math.inf if objective != bound else 0.0
