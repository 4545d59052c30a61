"""What a fully adaptive policy knows of the future: after each stage, a bound on the cost still to come.

All numbers are in the normal form of the policy's problem.
"""

from dataclasses import dataclass
from itertools import product
from math import floor, prod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.linear.rows import Rows
from robustdsl.programs.program import Program
from robustdsl.sets.automata import Moves

# One node of each tracker.
Node = tuple[int, ...]


class Points(NamedTuple):
    """States, each with a cost to come that the policy does not exceed from there.

    The same holds for a mixture of points that belong to one *piece*, with that mixture of their costs.
    """

    states: Floats
    costs: Floats
    pieces: Indices


class Rays(NamedTuple):
    """Directions in which the state may leave the points, each with the most that a unit of it adds to the cost."""

    directions: Floats
    costs: Floats


def add_mixture(program: Program, links: Indices, rays: Rays, parts: list[tuple[Points, float]]) -> Indices:
    """Put  Σ λ point + Σ μ ray  into the rows `links`, with a minus sign, and their costs into the objective.

    The λ of each part sum to its share, and lie in one piece. Returns the columns of the λ.
    """
    program.add_columns(np.zeros(len(rays.costs)), np.inf, rays.costs, entries=(links, -rays.directions.T))
    weights = []
    for (states, costs, pieces), share in parts:
        names, piece = np.unique(pieces, return_inverse=True)
        is_single = len(names) == len(pieces) > 1
        own = program.add_columns(np.zeros(len(costs)), np.inf, costs, is_single, entries=(links, -states.T))
        program.add_rows(np.ones((1, len(own))), share, share, own)
        if len(names) > 1 and not is_single:
            chosen = program.add_columns(np.zeros(len(names)), 1.0, integer=True)
            sums = sp.csr_array((np.ones(len(own)), (piece, np.arange(len(own)))))
            program.add_rows(sp.hstack([sums, -sp.eye_array(len(names))]), 0.0, 0.0, np.append(own, chosen))
        weights.append(own)
    return np.concatenate(weights)


@dataclass(frozen=True, eq=False)
class PathTracker:
    """Follows the automaton of a finite factor. A value off the set counts as the nearest that is possible."""

    # Both are by stage, from 0 on.
    parameters: list[Indices]
    moves: list[list[Moves]]

    def nodes(self, point: Floats, stage: int) -> list[tuple[int, float]]:
        node = 0
        for parameters, moves in zip(self.parameters[: stage + 1], self.moves, strict=False):
            points, targets = moves[node]
            node = int(targets[abs(points - point[parameters]).sum(axis=1).argmin()])
        return [(node, 1.0)]


@dataclass(frozen=True, eq=False)
class BudgetTracker:
    """Follows a whole budget. What is left of it is a mixture of the two adjacent whole levels."""

    parameters: Indices
    # For each parameter, three values in order, and what it spends of the budget at each. Between them it is linear.
    knots: Floats
    spending: Floats
    gamma: float
    # By stage from 0 on, the level of each node after it, in rising order. The last stands for all higher ones too.
    levels: list[Floats]

    def nodes(self, point: Floats, stage: int) -> list[tuple[int, float]]:
        """`point` is NaN where it is not yet revealed."""
        spent = np.nansum(list(map(np.interp, point[self.parameters], self.knots, self.spending)))
        levels = self.levels[stage]
        place = float(np.interp(self.gamma - spent, levels, np.arange(len(levels))))
        below = floor(place + tolerances.MEMBERSHIP)
        above = place - below
        return [(below, 1.0)] if above <= tolerances.MEMBERSHIP else [(below, 1 - above), (below + 1, above)]


@dataclass(frozen=True, eq=False)
class StageFunction:
    """The cost to come after one stage."""

    # The state, in the problem's columns and parameters.
    state: Rows
    rays: Rays
    points: dict[Node, Points]
    # A row of slopes and a constant for each plane below the cost to come on an ordinary day. They only break ties.
    nominal_cuts: Floats


@dataclass(frozen=True, eq=False)
class ValueFunctions:
    trackers: list[PathTracker | BudgetTracker]
    # By stage, from 0 on.
    stages: list[StageFunction]

    def mixture(self, point: Floats, stage: int) -> list[tuple[Points, float]]:
        """The points that count after this history, with their shares."""
        known, parts = self.stages[stage].points, []
        for choice in product(*(tracker.nodes(point, stage) for tracker in self.trackers)):
            if (node := tuple(own for own, _ in choice)) in known:
                parts.append((known[node], prod(share for _, share in choice)))
        return parts
