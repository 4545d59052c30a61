"""The adversary's state for one block and one candidate, which all searches and proofs share."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.recourse import Assessment, Recourse
from robustdsl.linear.inner import Inner, InnerBlock
from robustdsl.sets.polytope import Polytope
from robustdsl.settings import Settings

# One choice for each cell of a block.
Choices = tuple[Floats, ...]

# How many of a pool's latest choices are tested at a point. Testing more takes longer than solving the cell's MILP.
_MOST_TRIED = 12


class ProofEffort(IntEnum):
    """How much may be spent on a candidate. Each proof decides what it does at each effort."""

    # Heuristics, and only those proofs that cost no more than they do.
    SEARCH = 0
    # Some proved bound, not necessarily tight, from small LPs.
    BOUND = 1
    # A bound within the margin of the true worst case, whatever it takes.
    EXACT = 2


@dataclass
class Pool:
    """The choices that one cell has used, with the latest last."""

    choices: dict[bytes, Floats] = field(default_factory=dict)
    # The largest magnitude that each of the LP's columns has had. `least_violation` sizes its box from this.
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
    """A block's choices and cost at one point.

    `gradient` is that of the cost. If the cost is infinite, it is that of the largest violation in any cell.
    """

    point: Floats
    choices: Choices
    cost: float
    violation: float
    gradient: Floats

    @property
    def severity(self) -> tuple[float, float]:
        """Orders points from mild to bad: by cost, and infeasible ones by their violation."""
        return self.cost, self.violation if self.cost == math.inf else 0.0


class Subproblem:
    """Solves one block's recourse at points of the set, and remembers the worst point and the best proved bound.

    A proof is exact once its bound is at most `level`: the worst cost found plus a small `margin`.
    """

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
        # By cell number: a point of the set at which that cell has no feasible recourse.
        self.infeasible_points: dict[int, Floats] = {}
        # The block's cost according to the master, and costlier points that no small change of the candidate escapes.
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
        """Whether some cell has columns that a choice fixes. If none has, the block's cost is convex on the set."""
        return any(inner.pooled.any() for inner in self.block.cells)

    def recourse_of(self, inner: Inner) -> Recourse:
        return Recourse(inner, self._feasibility_tol, self._margin / (4 * len(self.block.cells)), self.clock)

    def pieces(self, most: int) -> list[Polytope] | None:
        """The block's set as a union of polytopes, or None if they have more than `most` points to list."""
        return self.block.product.pieces(min(most, self.max_scenarios))

    @property
    def is_infeasible(self) -> bool:
        """Whether a point has been found at which the candidate has no feasible recourse."""
        return self._worst is not None and self._worst.cost == math.inf

    @property
    def margin(self) -> float:
        """How far above the worst cost found a bound may be and still count as exact."""
        return max(self._margin, tolerances.LAST_DIGITS * max(abs(self.worst.cost), 1.0))

    @property
    def level(self) -> float:
        return self.worst.cost + self.margin

    def evaluate(self, point: Floats) -> Evaluation:
        """Solve the recourse optimally at a point, which must be in the set, and update the worst point."""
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
        """Solve one cell at a point of the set, and pool its choice or note that it is infeasible."""
        recourse = self.recourses[number]
        choice, found = recourse.respond(point[recourse.inner.support])
        if found.cost < math.inf:
            self.pools[number].add(choice, found.values)
        else:
            self.infeasible_points.setdefault(number, point)
        return choice, found

    def cheap_choices(self, point: Floats) -> Choices:
        """Pooled choices that cost at most half a margin more than the worst so far, or else the optimal ones."""
        if self._worst is not None and all(pool.choices for pool in self.pools):
            best = [self._best_pooled(number, point) for number in range(len(self.pools))]
            if sum(cost for cost, _ in best) + self.block.slopes @ point <= self.worst.cost + self.margin / 2:
                return tuple(choice for _, choice in best)
        return self.evaluate(point).choices

    def cheap_choices_by_diving(self, point: Floats) -> Choices:
        """Like `cheap_choices` for a block of one cell, but from a dive: a short depth-first branch and bound.

        A choice found so is not pooled.
        """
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
