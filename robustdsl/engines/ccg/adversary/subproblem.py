"""What the adversary knows of one block: the worst point so far, and the pools of choices."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.ccg.adversary.recourse import Assessment, Recourse
from robustdsl.linear.inner import Inner, InnerBlock
from robustdsl.sets.polytope import Polytope
from robustdsl.settings import Settings

Choices = tuple[Floats, ...]

# Trying more pooled choices than this costs more than a recourse solve.
_MOST_TRIED = 12


class ProofEffort(IntEnum):
    # Search, and prove only what is as cheap to prove.
    SEARCH = 0
    # Get some proved bound, however loose, from small LPs.
    BOUND = 1
    EXACT = 2


@dataclass
class Pool:
    """The choices that one cell has made, latest last, and how far out its LP's columns have been."""

    choices: dict[bytes, Floats] = field(default_factory=dict)
    reach: Floats = field(default_factory=lambda: np.zeros(1))

    def add(self, choice: Floats, values: Floats) -> None:
        self.choices.pop(choice.tobytes(), None)
        self.choices[choice.tobytes()] = choice
        self.reach = np.maximum(self.reach, abs(values)) if len(values) else np.zeros(0)

    def latest(self) -> list[Floats]:
        return list(self.choices.values())[: -_MOST_TRIED - 1 : -1]

    def copy(self) -> "Pool":
        return Pool(dict(self.choices), self.reach)


class Evaluation(NamedTuple):
    """A block at one point. If the cost is infinite, `gradient` is that of the worst cell's violation."""

    point: Floats
    choices: Choices
    cost: float
    violation: float
    gradient: Floats

    @property
    def severity(self) -> tuple[float, float]:
        return self.cost, self.violation if self.cost == math.inf else 0.0


class Subproblem:
    def __init__(
        self,
        block: InnerBlock,
        pools: list[Pool],
        feasibility_tol: float,
        max_scenarios: int,
        settings: Settings,
        margin: float,
        clock: Clock,
    ) -> None:
        self.block, self.pools, self.clock, self.max_scenarios = block, pools, clock, max_scenarios
        self.settings = settings
        self.tolerance = tolerances.PROOF_SHARE * feasibility_tol
        self._feasibility_tol, self._margin = feasibility_tol, margin
        self.recourses = list(map(self.recourse_of, block.cells))
        self.evaluations: dict[bytes, Evaluation] = {}
        # For each cell that is known to have no recourse somewhere, such a member.
        self.infeasible_points: dict[int, Floats] = {}
        # The block's cost as the master has it, and points above that which a small step of the master cannot dodge.
        self.claimed, self.deep_points = math.inf, list[Floats]()
        # The least bound that any proof has given.
        self.proved = math.inf
        self.inner_iterations = 0
        self._worst: Evaluation | None = None

    @property
    def worst(self) -> Evaluation:
        assert self._worst is not None
        return self._worst

    @property
    def worst_cost(self) -> float:
        return -math.inf if self._worst is None else self._worst.cost

    @property
    def has_choices(self) -> bool:
        return any(inner.pooled.any() for inner in self.block.cells)

    def recourse_of(self, inner: Inner) -> Recourse:
        return Recourse(inner, self._feasibility_tol, self._margin / (4 * len(self.block.cells)), self.clock)

    def pieces(self, most: int) -> list[Polytope] | None:
        """The block's set, if it has at most so many points to list."""
        return self.block.product.pieces(min(most, self.max_scenarios))

    @property
    def is_infeasible(self) -> bool:
        return self._worst is not None and self._worst.cost == math.inf

    @property
    def margin(self) -> float:
        """How far above the worst cost found a proof may settle."""
        return max(self._margin, tolerances.LAST_DIGITS * max(abs(self.worst.cost), 1.0))

    @property
    def level(self) -> float:
        return self.worst.cost + self.margin

    def evaluate(self, point: Floats) -> Evaluation:
        """Solve the recourse at a member of the set."""
        key = point.tobytes()
        if key not in self.evaluations:
            self.inner_iterations += 1
            responses = [self.respond(number, point) for number in range(len(self.recourses))]
            evaluation = self._combine(
                point, tuple(choice for choice, _ in responses), [found for _, found in responses]
            )
            self.evaluations[key] = evaluation
            if self._worst is None or evaluation.severity > self._worst.severity:
                self._worst = evaluation
        return self.evaluations[key]

    def respond(self, number: int, point: Floats) -> tuple[Floats, Assessment]:
        """The same for one cell."""
        recourse = self.recourses[number]
        choice, found = recourse.respond(point[recourse.inner.support])
        if found.cost < math.inf:
            self.pools[number].add(choice, found.values)
        else:
            self.infeasible_points.setdefault(number, point)
        return choice, found

    def cheap_choices(self, point: Floats) -> Choices:
        """Choices that cost little more at the point than the worst so far: pooled ones if they do."""
        if self._worst is not None and all(pool.choices for pool in self.pools):
            best = [self._best_pooled(number, point) for number in range(len(self.pools))]
            if sum(cost for cost, _ in best) + self.block.slopes @ point <= self.worst.cost + self.margin / 2:
                return tuple(choice for _, choice in best)
        return self.evaluate(point).choices

    def cheap_choices_by_diving(self, point: Floats) -> Choices:
        """The same for a block of one cell, without a look at the pool, and without adding to it."""
        (recourse,), enough = self.recourses, self.worst.cost + self.margin / 2
        own = point[recourse.inner.support]
        choice = recourse.choose_below(own, enough - float(self.block.slopes @ point))
        is_enough = choice is not None and self.costs((choice,), point[None, :])[0] <= enough
        return (choice,) if choice is not None and is_enough else self.evaluate(point).choices

    def costs(self, choices: Choices, points: Floats) -> Floats:
        """What the block costs at each point with these choices."""
        total = points @ self.block.slopes
        for recourse, choice in zip(self.recourses, choices, strict=True):
            own = points[:, recourse.inner.support]
            if own.shape[1] == points.shape[1]:
                total += recourse.costs(choice, own)
            else:
                distinct, same = np.unique(own, axis=0, return_inverse=True)
                total += recourse.costs(choice, distinct)[same.ravel()]
        return total

    def assess(self, choices: Choices, point: Floats) -> Evaluation:
        pairs = zip(self.recourses, choices, strict=True)
        return self._combine(point, choices, [own.assess(choice, point[own.inner.support]) for own, choice in pairs])

    def _best_pooled(self, number: int, point: Floats) -> tuple[float, Floats]:
        recourse = self.recourses[number]
        own = point[None, recourse.inner.support]
        tried = ((float(recourse.costs(choice, own)[0]), choice) for choice in self.pools[number].latest())
        return min(tried, key=lambda pair: pair[0])

    def _combine(self, point: Floats, choices: Choices, parts: list[Assessment]) -> Evaluation:
        cost = float(self.block.slopes @ point) + sum(part.cost for part in parts)
        violation = max((part.violation for part in parts), default=0.0)
        gradient = self.block.slopes.copy() if cost < math.inf else np.zeros(len(point))
        for inner, part in zip(self.block.cells, parts, strict=True):
            if cost < math.inf or (part.cost == math.inf and part.violation == violation):
                gradient[inner.support] += part.gradient
                if cost == math.inf:
                    break
        return Evaluation(point, choices, cost, violation, gradient)
