"""Factors that tie stages, as automata whose node joins the state."""

from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.policy.value_functions import BudgetTracker, PathTracker
from robustdsl.sets import automata
from robustdsl.sets.automata import Automaton, Moves, TooManyError
from robustdsl.sets.enumeration import hull_points
from robustdsl.sets.factor import Factor

# The most moves of one automaton, over all stages and nodes.
_MOST_MOVES = 200_000
# The most vertices that serve as paths through a continuous factor, and how many paths are drawn where there are more.
_MOST_PATHS, _DRAWN_PATHS = 256, 16


class Track(NamedTuple):
    automaton: Automaton
    # How a policy follows it. Only a track that covers its factor has one.
    tracker: PathTracker | BudgetTracker | None
    # Whether each of its paths is a member of the factor.
    is_within: bool

    def comparable(self, stage: int, node: int) -> tuple[list[int], list[int]]:
        """The nodes after this stage that have every future of `node`, and those whose every future it has."""
        rooms, remembered = self.automaton.rooms[stage], self.automaton.remembered[stage]
        if rooms.shape[1] != 1:
            return [node], [node]
        is_alike = ((remembered == remembered[node]) | np.isnan(remembered)).all(axis=1)
        more, less = (np.flatnonzero(is_alike & (sign * (rooms - rooms[node])[:, 0] >= 0)) for sign in (1, -1))
        return more.tolist(), less.tolist()

    @property
    def width(self) -> int:
        """The most nodes after any stage."""
        return max(map(len, self.automaton.rooms))

    def branching(self, stage: int) -> int:
        return max(len(moves.points) for moves in self.automaton.moves[stage])


class Timing(NamedTuple):
    """For each coordinate of a factor, the stage that reveals it and the last that uses it. Stages count from 0."""

    stage: Indices
    needed_until: Indices
    stages: int


def of_finite(factor: Factor, timing: Timing) -> Track | None:
    """Exactly the factor's members. None if they are too many."""
    try:
        if factor.lists:
            members = hull_points(factor, _MOST_MOVES) if factor.members is None else factor.members
            automaton = None if members is None else automata.of_members(factor, members, *timing, _MOST_MOVES)
        elif (factor.upper - factor.lower).max() < _MOST_PATHS:
            options = [np.arange(lower, upper + 0.5) for lower, upper in zip(*factor.box, strict=True)]
            automaton = automata.of_grid(factor, options, *timing, _MOST_MOVES)
        else:
            return None
    except TooManyError:
        return None
    return None if automaton is None else Track(automaton, PathTracker(automaton.parameters, automaton.moves), True)


def of_budget(factor: Factor, timing: Timing, most_moves: int) -> Track | None:
    """The levels of a whole budget that holds the factor, if the factor has one row. Each deviation spends one."""
    if len(factor.rhs) != 1 or factor.cones or (factor.discrete & (factor.lower < factor.upper)).any():
        return None
    deviations = factor.deviations
    usage = deviations.usage.dense(deviations.usage.linear)[0]
    if (usage < 0).any() or not usage.any():
        return None
    unit = usage[usage > 0].min()
    given = float(deviations.room[0] / unit)
    gamma = ceil(given - tolerances.MEMBERSHIP)
    is_within = gamma - given <= tolerances.MEMBERSHIP and usage.max() <= unit * (1 + tolerances.MEMBERSHIP)
    knots = np.column_stack([factor.lower, deviations.base, factor.upper])
    spending = np.zeros_like(knots)
    spending[deviations.coordinate, np.where(deviations.step > 0, 2, 0)] = usage > 0
    spenders = np.bincount(timing.stage, spending.any(axis=1), timing.stages)
    past, future = np.cumsum(spenders), spenders.sum() - np.cumsum(spenders)
    levels = [np.arange(min(max(gamma - a, 0), b), min(gamma, b) + 1) for a, b in zip(past, future, strict=True)]
    moves = []
    for number, (before, after) in enumerate(zip([np.array([gamma]), *levels], levels, strict=False)):
        own = np.flatnonzero(timing.stage == number)
        if (listed := _corners(knots[own], spending[own], gamma, most_moves)) is None:
            return None
        points, spent = listed
        targets = (np.minimum(before[:, None] - spent, after[-1]) - after[0]).astype(np.intp)
        moves.append([Moves(points[spent <= b], row[spent <= b]) for b, row in zip(before, targets, strict=True)])
    parameters = [factor.parameters[timing.stage == number] for number in range(timing.stages)]
    nothing = [np.full((len(own), len(knots)), np.nan) for own in levels]
    automaton = Automaton(parameters, moves, nothing, [own[:, None] for own in levels])
    return Track(automaton, BudgetTracker(factor.parameters, knots, spending, float(gamma), levels), bool(is_within))


def _corners(knots: Floats, spending: Floats, gamma: int, most: int) -> tuple[Floats, Floats] | None:
    """The choices of one knot for each coordinate that the budget allows, and what each spends."""
    points, spent = np.zeros((1, 0)), np.zeros(1)
    for values, costs in zip(knots, spending, strict=True):
        kept = np.unique(values, return_index=True)[1]
        pairs = np.array(
            [pair for pair in product(range(len(points)), kept) if spent[pair[0]] + costs[pair[1]] <= gamma]
        )
        points, spent = (
            np.column_stack([points[pairs[:, 0]], values[pairs[:, 1]]]),
            spent[pairs[:, 0]] + costs[pairs[:, 1]],
        )
        if len(points) > most:
            return None
    return points, spent


def of_some_members(factor: Factor, timing: Timing, nominal: Floats, draw: np.random.Generator) -> list[Track]:
    """Tracks through a part of the factor, which serve for a bound. The richer ones come first."""
    automatons: list[Automaton | None] = []
    if (vertices := hull_points(factor, _MOST_PATHS)) is not None:
        automatons.append(automata.of_members(factor, np.vstack([vertices, nominal]), *timing, _MOST_MOVES))
    elif not factor.cones and not factor.lists:
        options = [automata.knots(factor, k) for k in range(len(nominal))]
        options = [np.unique(own.round()) if whole else own for own, whole in zip(options, factor.integer, strict=True)]
        try:
            automatons.append(automata.of_grid(factor, options, *timing, _MOST_MOVES // 10))
        except TooManyError:
            automatons.append(None)
    for paths in (np.vstack([nominal, drawn_members(factor, _DRAWN_PATHS, draw)]), nominal[None, :]):
        automatons.append(automata.of_members(factor, paths, *timing, _MOST_MOVES))
    return [Track(automaton, None, True) for automaton in automatons if automaton is not None]


def drawn_members(factor: Factor, count: int, draw: np.random.Generator) -> Floats:
    """Extreme members: all up, all down, and in random directions."""
    width, ones = factor.upper - factor.lower, np.ones(len(factor.lower))
    directions = np.vstack([ones, -ones, draw.standard_normal((count, len(ones)))])[:count]
    return factor.maximisers(directions / np.where(width > 0, width, 1.0))
