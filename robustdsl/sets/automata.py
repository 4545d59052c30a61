"""Finitely many paths through a factor that spans stages, as an automaton.

Its *node* after a stage is all that the past tells about the paths still possible, such as the budget that is left.
Pasts with the same future share a node.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.sets.factor import Factor


class Moves(NamedTuple):
    """From one node: the values that the stage's parameters can take, and the node to which each row leads."""

    points: Floats
    targets: Indices


@dataclass(frozen=True, eq=False)
class Automaton:
    """All lists are by stage, from 0 on. The only node before stage 0 is number 0."""

    # The factor's parameters that the stage reveals.
    parameters: list[Indices]
    # For each node before the stage.
    moves: list[list[Moves]]
    # For each node after the stage: a past that leads there, with NaN for the values that no later stage needs, in the
    # order of the factor's parameters; and the room that this past leaves in each row of the factor.
    remembered: list[Floats]
    rooms: list[Floats]


class TooManyError(Exception):
    """The automaton would have more moves than are allowed."""


class _Node(NamedTuple):
    past: Floats
    room: Floats
    # Of a listed factor, the members that agree with the past.
    members: Indices


_Step = Callable[[_Node, Indices], tuple[Floats, list[tuple[Hashable, Floats, Indices]]]]


def of_members(
    factor: Factor, members: Floats, stage: Indices, needed_until: Indices, stages: int, most: int
) -> Automaton:
    """`stage` and `needed_until` give, for each coordinate, when it is revealed and how long it must be remembered."""

    def step(node: _Node, own: Indices) -> tuple[Floats, list[tuple[Hashable, Floats, Indices]]]:
        points, group = np.unique(members[np.ix_(node.members, own)], axis=0, return_inverse=True)
        parts = np.split(node.members[np.argsort(group.ravel(), kind="stable")], np.cumsum(np.bincount(group.ravel())))
        return points, [(int(part[0]), node.room, part) for part in parts[:-1]]

    root = _Node(np.full(len(stage), np.nan), np.zeros(0), np.arange(len(members)))
    automaton = _build(factor, root, step, stage, needed_until, stages, most)
    assert automaton is not None
    return automaton


def of_grid(
    factor: Factor, options: list[Floats], stage: Indices, needed_until: Indices, stages: int, most: int
) -> Automaton | None:
    """The points at which each coordinate takes one of its `options` and the factor's rows hold. None if none does."""
    usage = [row_terms(factor, k, values) for k, values in enumerate(options)]
    least, most_used = (np.array([pick(own, axis=0) for own in usage]) for pick in (np.min, np.max))
    slack = factor.room + tolerances.CANCELLATION * abs(most_used).sum(axis=0)

    def step(node: _Node, own: Indices) -> tuple[Floats, list[tuple[Hashable, Floats, Indices]]]:
        points, rooms = np.zeros((1, 0)), node.room[None, :]
        for k in own:
            if len(points) * len(options[k]) > 4 * most:
                raise TooManyError
            points = np.column_stack([np.repeat(points, len(options[k]), axis=0), np.tile(options[k], len(points))])
            rooms = (rooms[:, None, :] - (usage[k] - least[k])).reshape(len(points), len(node.room))
            fits = (rooms >= -slack).all(axis=1)
            points, rooms = points[fits], rooms[fits]
        # More room than the later stages can use makes no difference.
        rooms = np.minimum(rooms, (most_used - least)[stage > stage[own[0]]].sum(axis=0))
        return points, [((room.round(11) + 0.0).tobytes(), room, node.members) for room in rooms]

    root = _Node(np.full(len(stage), np.nan), factor.rhs - least.sum(axis=0), np.zeros(0, dtype=np.intp))
    return _build(factor, root, step, stage, needed_until, stages, most)


def row_terms(factor: Factor, coordinate: int, values: Floats) -> Floats:
    """What the coordinate adds to each row of the factor, with a row for each of the values."""
    beyond = np.maximum(values - factor.centre[coordinate], 0)
    return np.outer(values, factor.linear[:, coordinate]) + np.outer(beyond, factor.kink[:, coordinate])


def knots(factor: Factor, coordinate: int) -> Floats:
    """Between these values, all rows are linear in the coordinate."""
    lower, upper = factor.lower[coordinate], factor.upper[coordinate]
    bends = [np.clip(factor.centre[coordinate], lower, upper)] if factor.kink[:, coordinate].any() else []
    return np.unique([lower, *bends, upper])


def _build(
    factor: Factor, root: _Node, step: _Step, stage: Indices, needed_until: Indices, stages: int, most: int
) -> Automaton | None:
    layers, moves, count = [[root]], list[list[Moves]](), 0
    for number in range(stages):
        own, places, layer = np.flatnonzero(stage == number), dict[Hashable, int](), list[_Node]()
        moves.append([])
        for place, node in enumerate(layers[-1]):
            points, ends = step(node, own) if len(own) else (np.zeros((1, 0)), [(place, node.room, node.members)])
            targets = []
            for point, (key, room, members) in zip(points, ends, strict=True):
                past = node.past.copy()
                past[own] = point + 0.0
                past[needed_until <= number] = np.nan
                targets.append(places.setdefault((key, past.tobytes()), len(layer)))
                layer += [_Node(past, room, members)] * (targets[-1] == len(layer))
            moves[-1].append(Moves(points, np.array(targets, dtype=np.intp)))
            if (count := count + len(points)) > most:
                raise TooManyError
        layers.append(layer)
    return _merged([factor.parameters[stage == number] for number in range(stages)], layers, moves)


def _merged(parameters: list[Indices], layers: list[list[_Node]], moves: list[list[Moves]]) -> Automaton | None:
    """Without the nodes that have no future, and with one node for all that have the same."""
    new, kept, merged = np.zeros(len(layers[-1]), dtype=np.intp), [layers[-1][:1]], list[list[Moves]]()
    for layer, own in zip(layers[-2::-1], moves[::-1], strict=True):
        places, later = dict[tuple[bytes, ...], int](), new
        new = np.full(len(layer), -1)
        kept.append([])
        merged.append([])
        # Of the nodes that merge, the one with the least room stands for all.
        for place in sorted(range(len(layer)), key=lambda place, layer=layer: layer[place].room.sum()):  # type: ignore[misc]
            points, targets = own[place].points, later[own[place].targets]
            if (alive := targets >= 0).any():
                key = layer[place].past.tobytes(), (points[alive] + 0.0).tobytes(), targets[alive].tobytes()
                new[place] = places.setdefault(key, len(kept[-1]))
                if new[place] == len(kept[-1]):
                    kept[-1].append(layer[place])
                    merged[-1].append(Moves(points[alive], targets[alive]))
    if not kept[-1]:
        return None
    after = kept[-2::-1]
    pasts = [np.array([node.past for node in layer]) for layer in after]
    return Automaton(parameters, merged[::-1], pasts, [np.array([node.room for node in layer]) for layer in after])
