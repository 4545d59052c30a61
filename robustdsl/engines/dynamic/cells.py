"""Upper functions for stages with integers on sets that are not finite.

There the cost to come is not convex, and no list of outcomes gives its worst case. So the states that a policy reaches
are covered with boxes, the *cells*. Each gets an affine function, raised by its worst residual, which the adversary
proves. Every *round* proves all cells from the last stage backwards, and then splits those that fit worst.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.lattice import Lattice, Outcome, Visit
from robustdsl.engines.dynamic.passes import Passes, Solved
from robustdsl.engines.dynamic.residuals import Residual, ResidualTask
from robustdsl.engines.dynamic.upper import Upper
from robustdsl.linear.intervals import Box
from robustdsl.options import Options
from robustdsl.policy.value_functions import Points

# By the number of the stage that leaves the state.
Covers = dict[int, list[Box]]

# How many paths are run to see which states a policy reaches.
_PATHS = 16
# A new cell reaches beyond the states that it covers by this share of their range, on each side.
_WIDENING = 0.1
# The most coordinates in which a cell has a width. It has a point at each corner.
_MOST_WIDE = 6
# How often a cell without a proof is halved within one round.
_MOST_HALVINGS = 3
# The share of a stage's cells that are split after a round.
_SPLIT_SHARE = 0.5


class _Piece(NamedTuple):
    """A cell with its proved function, and how far that lies above the cost where it was looked at."""

    box: Box
    slope: Floats
    residual: Residual
    excess: float


class Cells:
    """`lattice` has no tracks."""

    def __init__(self, lattice: Lattice, covers: Covers, options: Options, clock: Clock) -> None:
        self.lattice, self.covers, self._clock = lattice, covers, clock
        self.upper = Upper(lattice, {}, options, clock)
        self.best, self.count = Solved(math.inf, np.zeros(0), {}), 0
        # By stage, the members of its local set that were worst for some cell in the last round.
        self.worst_members = dict[int, Floats]()
        self._draw, self._pieces = np.random.default_rng(0), dict[int, list[_Piece]]()
        # The states from which a proof failed, with the member that made it fail.
        self._escapes = list[tuple[Visit, Outcome]]()

    def round(self, first: Visit, guide: Passes, margin: float) -> Iterator[None]:
        """From this first visit. Where no cell is proved yet, the lower functions of `guide` make the decisions."""
        reached = defaultdict[int, list[Floats]](list)
        if not any(_holds(box, first.state) for box in self.covers.get(0, [])):
            self.covers.clear()
            self.upper.forget()
            self._pieces.clear()
            self._escapes.clear()
        for visit, outcome in [*self._escapes, *[(first, None)] * _PATHS]:
            self._run_path(visit, outcome, guide, reached)
            yield
        self._escapes = []
        for number in range(self.lattice.last):
            self._cover(
                number,
                np.array(reached[number]).reshape(len(reached[number]), len(self.lattice.layers[number].box.lower)),
            )
        self.upper.forget()
        for number in range(self.lattice.last, 0, -1):
            yield from self._prove(number, reached[number - 1], margin)
            if (number - 1, ()) not in self.upper.functions:
                break
        root, self.count = self.lattice.root, self.count + 1
        solved = self.upper.solve(root, self.lattice.outcomes(0, ())[0])
        if solved is not None and solved[0].cost < self.best.cost:
            self.best = Solved(solved[0].cost, solved[1].values(), dict(self.upper.functions))

    def _run_path(self, visit: Visit, outcome: Outcome | None, guide: Passes, reached: dict[int, list[Floats]]) -> None:
        """Paths differ in their outcomes: the worst for the policy, extreme ones, inner ones, or all of one kind."""
        kind, place = self._draw.integers(4), self._draw.random()
        while True:
            reached[visit.number - 1].append(visit.state)
            if visit.number == self.lattice.last:
                return
            if outcome is None:
                outcomes = self._outcomes(visit.number)
                outcome = outcomes[int((place if kind == 0 else self._draw.random()) * len(outcomes))]
                if kind == 1:
                    outcome = self._inner_outcome(visit.number, outcome)
                elif kind == 2 and self.upper.function(visit.number, ()) is not None:
                    outcome = max(outcomes, key=lambda own: self.upper.cost(visit, own))
            solved = self.upper.solve(visit, outcome)
            if solved is not None and solved[0].cost < math.inf:
                visit = Visit(visit.number + 1, (), solved[1].values()[solved[1].stage.outgoing])
            elif (following := guide.lower.after(visit, outcome)) is not None:
                visit = following
            else:
                return
            outcome = None

    def _outcomes(self, number: int) -> list[Outcome]:
        outcomes, layer = self.lattice.outcomes(number, ()), self.lattice.layers[number]
        members = np.vstack([layer.samples[: 2**_MOST_WIDE], self.worst_members.get(number, layer.samples[:0])])
        return [outcomes.at(outcomes.moves[0], member) for member in np.unique(members, axis=0)]

    def _inner_outcome(self, number: int, outcome: Outcome) -> Outcome:
        other = self.lattice.outcomes(number, ())[int(self._draw.integers(len(self.lattice.layers[number].samples)))]
        between = outcome.point + self._draw.random() * (other.point - outcome.point)
        return Outcome(np.where(self.lattice.uncertainty.discrete, outcome.point, between), ())

    def _cover(self, number: int, states: Floats) -> None:
        """Split the cells that are reached and fit worst, and give the states outside every cell new ones."""
        cells, is_whole = self.covers.setdefault(number, []), self.lattice.layers[number].stage.is_whole
        pieces = [own for own in self._pieces.get(number, []) if any(_holds(own.box, state) for state in states)]
        pieces.sort(key=lambda piece: -piece.excess)
        for piece in pieces[: math.ceil(_SPLIT_SHARE * len(pieces))]:
            if piece.excess > tolerances.ROUNDING and any(piece.box is box for box in cells):
                cells[:] = [box for box in cells if box is not piece.box] + _halves(piece.box)
        states = np.where(is_whole, states.round(), states)
        outside = states[np.array([not any(_holds(box, state) for box in cells) for state in states], dtype=bool)]
        for counts in np.unique(outside[:, is_whole], axis=0):
            own = outside[(outside[:, is_whole] == counts).all(axis=1)]
            # States on either side of the cells that exist get a cell each, which starts where those end.
            alike = [box for box in cells if (box.lower[is_whole] == counts).all()]
            cells += _around(own, alike, self.lattice.layers[number].box)

    def _prove(self, number: int, reached: list[Floats], margin: float) -> Iterator[None]:
        pieces, waiting, members = list[_Piece](), self.covers[number - 1], list[Floats]()
        for halvings in range(_MOST_HALVINGS + 1):
            tasks, estimates = list[ResidualTask](), list[float]()
            for box in filter(lambda box: self._is_statable(number, box), waiting):
                tasks.append(self._task(number, box, margin, estimates))
                yield
            waiting = []
            for task, estimate, residual in zip(tasks, estimates, self.upper.residuals(tasks), strict=True):
                members.append(residual.local)
                if residual.proved < math.inf:
                    pieces.append(_Piece(task.box, task.slope, residual, residual.proved - estimate))
                    continue
                outcomes = self.lattice.outcomes(number, ())
                if not halvings:
                    escape = Visit(number, (), residual.state), outcomes.at(outcomes.moves[0], residual.local)
                    self._escapes.append(escape)
                waiting += _retreat(task.box, reached)
            yield
        self.covers[number - 1], self._pieces[number - 1] = [piece.box for piece in pieces], pieces
        if members:
            self.worst_members[number] = np.unique(members, axis=0)
        if pieces:
            self.upper.functions[number - 1, ()] = _points(pieces, self.upper.is_convex[number - 1])

    def _is_statable(self, number: int, box: Box) -> bool:
        terms, is_wide = self.lattice.layers[number].stage.given_terms, box.lower < box.upper
        return is_wide.sum() <= _MOST_WIDE and not len(terms.only(terms.on(is_wide)).parameters)

    def _task(self, number: int, box: Box, margin: float, estimates: list[float]) -> ResidualTask:
        """The slope is that of the cost between opposite faces, as far as the known members show it."""
        layer, outcomes, points = self.lattice.layers[number], self._outcomes(number), self.upper.function(number, ())
        assert points is not None
        centre, width, slope = (box.lower + box.upper) / 2, box.upper - box.lower, np.zeros(len(box.lower))

        def costs_at(state: Floats) -> Floats:
            return np.array([self.upper.cost(Visit(number, (), state), outcome) for outcome in outcomes])

        at_centre = costs_at(centre)
        looked = [(centre, at_centre.max())]
        for k in np.flatnonzero(width):
            step = (np.arange(len(width)) == k) * width / 2
            looked += [(state, costs_at(state).max()) for state in (centre - step, centre + step)]
            if max(looked[-1][1], looked[-2][1]) < math.inf:
                slope[k] = (looked[-1][1] - looked[-2][1]) / width[k]
        estimates.append(min(cost - slope @ (state - box.lower) for state, cost in looked))
        starts = [outcomes[int(at_centre.argmax())].point[layer.local.parameters]]
        future = self.upper.rays[number], points
        return ResidualTask(layer, self.lattice.uncertainty.nominal, future, box, slope, starts, margin, True)


def _holds(box: Box, state: Floats) -> bool:
    near = tolerances.LP_LAST_RESORT
    return bool(((box.lower - near <= state) & (state <= box.upper + near)).all())


def _hull(states: Floats) -> Box:
    lower, upper = states.min(axis=0), states.max(axis=0)
    return Box(lower, np.where(upper - lower > tolerances.LP_LAST_RESORT, upper, lower))


def _around(states: Floats, cells: list[Box], limits: Box) -> list[Box]:
    """Cells for states that lie outside these cells, which have the same whole coordinates."""
    known = _hull(np.vstack([end for box in cells for end in box])) if cells else _hull(states)
    everything = _hull(np.vstack([states, *known]))
    spare = _WIDENING * (everything.upper - everything.lower)
    wider = Box(*(np.clip(end, *limits) for end in (everything.lower - spare, everything.upper + spare)))
    wider = Box(*np.where(spare > 0, wider, everything))
    if not cells:
        return [wider]
    found, rest = [], Box(wider.lower.copy(), wider.upper.copy())
    for k, side in product(np.flatnonzero(spare), (0, 1)):
        slab = Box(rest.lower.copy(), rest.upper.copy())
        slab[1 - side][k] = rest[side][k] = known[side][k]
        is_beyond = (states[:, k] - known[side][k]) * (2 * side - 1) > tolerances.LP_LAST_RESORT
        found += [slab] * bool(is_beyond.any())
        states = states[~is_beyond]
    return found + ([_hull(states)] if len(states) else [])


def _halves(box: Box) -> list[Box]:
    width = box.upper - box.lower
    if not width.any():
        return [box]
    is_split, middle = np.arange(len(width)) == width.argmax(), (box.lower + box.upper) / 2
    return [
        Box(box.lower, np.where(is_split, middle, box.upper)),
        Box(np.where(is_split, middle, box.lower), box.upper),
    ]


def _retreat(box: Box, reached: list[Floats]) -> list[Box]:
    """In place of a cell without a proof: the hull of the states reached in it, or else those of its halves."""

    def shrunk(part: Box) -> list[Box]:
        inside = [np.clip(state, *part) for state in reached if _holds(part, state)]
        return [_hull(np.array(inside))] if inside else []

    if not (box.lower < box.upper).any():
        return []
    whole = shrunk(box)
    return [own for half in _halves(box) for own in shrunk(half)] if np.allclose(whole or 0, [box]) else whole


def _points(pieces: list[_Piece], is_convex: bool) -> Points:
    """The corners of the cells. If the cost is convex, any of them may be mixed."""
    states, costs, numbers = [], [], []
    for number, (box, slope, residual, _) in enumerate(pieces):
        corners = list(product(*map(np.unique, np.transpose(box))))
        states.append(np.array(corners).reshape(len(corners), len(slope)))
        costs.append(residual.proved + (states[-1] - box.lower) @ slope)
        numbers += [0 if is_convex else number] * len(corners)
    return Points(np.vstack(states), np.concatenate(costs), np.array(numbers))
