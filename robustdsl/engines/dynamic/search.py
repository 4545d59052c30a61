"""Chooses the passes and rounds that a problem needs, and shares the effort among them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.cells import Cells, Covers
from robustdsl.engines.dynamic.framing import Framing, decided_earlier
from robustdsl.engines.dynamic.lattice import Lattice, Visit
from robustdsl.engines.dynamic.lower import LowerFunctions
from robustdsl.engines.dynamic.ordinary import OrdinaryDays
from robustdsl.engines.dynamic.passes import Knowledge, Passes, Solved
from robustdsl.engines.dynamic.upper import Upper
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.intervals import Box
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import Rows
from robustdsl.options import Options
from robustdsl.policy.value_functions import Node, Points, Rays, StageFunction, ValueFunctions

# Where the guarantee and the bound need separate work, the guarantee gets so many times the effort.
_GUARANTEE_WEIGHT = 3.0
# One in so many passes begins with ordinary outcomes, so that a solve that is stopped has had some.
_PASSES_PER_ORDINARY = 16
# Rounds of cells end after so many in a row that gain less than the gap, or without a limit less than this share.
_IDLE_ROUNDS, _GAIN_WITHOUT_LIMIT = 3, 0.005
# The most rounds that may end without any policy.
_FRUITLESS_ROUNDS = 12
# Before each round of cells, the guide gets this share of the rounds' work, and at least so much.
_GUIDE_SHARE, _LEAST_GUIDE_WORK = 0.15, 0.2
# The share of the open gap that the adversary may add in one round, over all stages.
_ROUND_MARGIN = 0.02
# Without a limit, the bound's passes end once they have had as much effort as the guarantee's, and at least this.
_LEAST_BOUND_EFFORT = 5.0


class Proved(NamedTuple):
    """A policy on `problem`, with its guarantee. `values` are NaN for the columns of later stages."""

    problem: Problem
    cost: float
    values: Floats
    functions: ValueFunctions


@dataclass
class Memory:
    """All that a search has learnt, so that another on the same problem can go on from it."""

    best: Proved | None = None
    bound: float = -math.inf
    outer: Knowledge = field(default_factory=Knowledge)
    inner: Knowledge = field(default_factory=Knowledge)
    nominal: LowerFunctions = field(default_factory=dict)
    covers: Covers = field(default_factory=dict)

    def copy(self) -> "Memory":
        covers = {number: list(cells) for number, cells in self.covers.items()}
        return Memory(self.best, self.bound, self.outer.copy(), self.inner.copy(), dict(self.nominal), covers)


class TooManyStatesError(Exception):
    """Value functions cannot be of use."""


class Search:
    """Works for a guarantee on the outer lattice, and for a bound on the inner one. Both end up in `memory`."""

    def __init__(
        self,
        problem: Problem,
        memory: Memory,
        options: Options,
        allowed_gap: Callable[[float], float],
        clock: Clock,
        samples: Floats | None = None,
    ) -> None:
        self.memory, self._options, self._allowed_gap, self._clock = memory, options, allowed_gap, clock
        self._problem = decided_earlier(problem)
        framing = Framing.of(self._problem, options.settings)
        stated = framing if self._problem is problem else Framing.of(problem, options.settings)
        if framing is None or stated is None:
            raise TooManyStatesError
        self.outer = framing.outer()
        self._ordinary = OrdinaryDays(framing.nominal(), memory.nominal, samples, clock)
        needs_cells = self.outer.has_integer_recourse and not framing.is_finite
        self._cells = Cells(self.outer, memory.covers, options, clock) if needs_cells else None
        # With cells, these passes only guide them.
        self._passes = self._passes_on(self.outer.sampled() if needs_cells else self.outer, memory.outer)
        is_within = self.outer.is_within and stated is framing
        self._inner = None if is_within else self._passes_on(stated.inner(), memory.inner)
        self.is_exact = is_within and not needs_cells
        self.is_unbounded, self.troubles = False, list[str]()
        # What the passes of earlier guides have counted.
        self._counted = np.zeros(3)
        self._tasks: dict[str, Iterator[None]] = {}
        self._effort = defaultdict[str, float](float)

    @property
    def bounding(self) -> Passes:
        """The passes whose lattice lies within the set."""
        return self._inner or self._passes

    @property
    def counts(self) -> tuple[int, int, float]:
        """Of the passes and rounds, of the states visited, and of the seconds spent on worst cases."""
        counts = self._counted + sum(map(_counts, filter(None, (self._passes, self._inner))), np.zeros(3))
        if self._cells is not None:
            counts += [self._cells.count, 0, self._cells.upper.seconds]
        return int(counts[0]), int(counts[1]), float(counts[2])

    @property
    def is_finished(self) -> bool:
        return not self._tasks

    def begin(self, hint: ValueFunctions | None) -> None:
        """`hint` comes from a like model. Its points are states worth a visit."""
        self._tasks["guarantee"] = self._pass_on(hint) if self._cells is None else self._round_on(self._cells, hint)
        if self._inner is not None:
            self._tasks["bound"] = self._inner.run()

    def step(self) -> None:
        """A little work on the task that has had least."""
        name = min(self._tasks, key=lambda name: self._effort[name] / (_GUARANTEE_WEIGHT if name != "bound" else 1))
        before = self._clock.effort
        try:
            next(self._tasks[name])
        except StopIteration:
            del self._tasks[name]
        except NumericalTroubleError as error:
            self.troubles.append(str(error))
            del self._tasks[name]
        finally:
            self._effort[name] += self._clock.effort - before
            self.memory.bound = max(self.memory.bound, self.bounding.bound)
        has_had_enough = self._effort["bound"] > max(self._effort["guarantee"], _LEAST_BOUND_EFFORT)
        if list(self._tasks) == ["bound"] and self._clock.effort_left == math.inf and has_had_enough:
            self._tasks.clear()

    def polish(self, passes: int, work: float) -> None:
        """Improve the best policy on ordinary days, within so many passes and about so much work."""
        if (best := self.memory.best) is None:
            return
        stage, end = self.outer.layers[0].stage, self._clock.work + work
        first = Visit(1, self.outer.outcomes(0, self.outer.root.node)[0].target, _state(stage.state, best.values))
        for _ in self._ordinary.follow_nominal(first):
            pass
        if self._cells is None:
            list(self._passes.upper.derive_rays())
        for _ in range(passes if self._cells is None else 0):
            if self._clock.work < end:
                list(self._ordinary.explore(self._passes, first))
        # Points are only added or improved, so the guarantee holds with the latest ones.
        points = (
            [own.points for own in best.functions.stages] if self._cells else self._by_stage(self.memory.outer.upper)
        )
        rays = [own.rays for own in best.functions.stages]
        self.memory.best = best._replace(functions=self._functions(rays, points))

    def _pass_on(self, hint: ValueFunctions | None) -> Iterator[None]:
        passes, explored = self._passes, -_PASSES_PER_ORDINARY
        for _ in passes.run(self._hinted_visits(hint)):
            is_new = self._offer(passes.best, passes.upper)
            if is_new and self._options.refine is not False and passes.count >= explored + _PASSES_PER_ORDINARY:
                first, explored = passes.first_visit(passes.best.values), passes.count
                yield from self._ordinary.follow_nominal(first)
                yield from self._ordinary.explore(passes, first)
            yield
        self._offer(passes.best, passes.upper)
        self.is_unbounded = passes.is_unbounded

    def _round_on(self, cells: Cells, hint: ValueFunctions | None) -> Iterator[None]:
        yield from cells.upper.derive_rays()
        if hint is not None and not cells.covers and self._fits(hint) and not hint.trackers:
            cells.covers |= {number: _cells_of(own.points[()]) for number, own in enumerate(hint.stages[:-1])}
        idle, spent, members = 0, 0.0, dict[int, Floats]()
        while idle < (_IDLE_ROUNDS if cells.best.cost < math.inf else _FRUITLESS_ROUNDS):
            yield from self._guide(members, max(_GUIDE_SHARE * spent, _LEAST_GUIDE_WORK), is_thorough=not cells.count)
            guide, cost, began = self._passes, cells.best.cost, self._clock.work
            if (first := guide.decide_here_and_now()) is None:
                return
            if cells.covers.get(0) and (cost < math.inf or not cells.count):
                first = first._replace(state=cells.covers[0][0].lower)
            elif guide.best.cost < math.inf:
                first = guide.first_visit(guide.best.values)
            size = next((own for own in (cost, guide.best.cost, guide.bound) if math.isfinite(own)), 1.0)
            gap = max(cost - guide.bound if cost - guide.bound < math.inf else abs(size), self._allowed_gap(size))
            if self._options.refine is not False:
                yield from self._ordinary.follow_nominal(first)
            yield from cells.round(first, guide, _ROUND_MARGIN * gap / self.outer.last)
            self._offer(cells.best, cells.upper)
            self.is_unbounded = cells.upper.is_endless and cells.best.cost < math.inf
            worthwhile = max(
                self._allowed_gap(size), _GAIN_WITHOUT_LIMIT * abs(size) * (self._clock.effort_left == math.inf)
            )
            idle, spent = 0 if cost - cells.best.cost > worthwhile else idle + 1, spent + self._clock.work - began
            for number, found in cells.worst_members.items():
                members[number] = found[:: math.ceil(len(found) / _IDLE_ROUNDS)]
            yield
        if self._inner is None:
            yield from self._guide(members, max(spent, _LEAST_GUIDE_WORK), is_thorough=True)

    def _guide(self, members: dict[int, Floats], work: float, is_thorough: bool) -> Iterator[None]:
        """Passes on the samples and on the members that were worst for cells. Cuts for fewer members still hold."""
        self._counted += _counts(self._passes)
        known = Knowledge(self.memory.outer.lower)
        # Only the first and the last guide need the whole tree, for a first decision and for the bound.
        settings = replace(
            self._options.settings, writes_out_trees=self._options.settings.writes_out_trees and is_thorough
        )
        options = replace(self._options, settings=settings)
        earlier = self._passes
        self._passes = Passes(self.outer.sampled(members), known, options, self._allowed_gap, self._clock)
        self._passes.tree_paths = earlier.tree_paths
        end = math.inf
        for _ in self._passes.run():
            end = min(end, self._clock.work + work) if self._passes.count else end
            if self._clock.work > end:
                return
            yield

    def _passes_on(self, lattice: Lattice, known: Knowledge) -> Passes:
        return Passes(lattice, known, self._options, self._allowed_gap, self._clock)

    def _fits(self, hint: ValueFunctions) -> bool:
        return [len(own.state) for own in hint.stages] == [len(layer.stage.state) for layer in self.outer.layers]

    def _hinted_visits(self, hint: ValueFunctions | None) -> Iterator[Visit]:
        for number in range(self.outer.last, 0, -1) if hint is not None and self._fits(hint) else []:
            assert hint is not None
            known, seen = hint.stages[number - 1].points, set[bytes]()
            # The hardest nodes come first, since their points serve the easier ones too.
            for node in sorted(set(self.outer.nodes(number)) & set(known), reverse=True):
                for state in known[node].states:
                    easier = self.outer.easier(number - 1, node)
                    if state.tobytes() + repr(node).encode() not in seen:
                        seen.update(state.tobytes() + repr(own).encode() for own in easier)
                        yield Visit(number, node, state)

    def _offer(self, solved: Solved, upper: Upper) -> bool:
        if solved.cost >= (math.inf if self.memory.best is None else self.memory.best.cost):
            return False
        columns, stage = self._problem.columns, self.outer.layers[0].stage
        values = np.where(columns.stage == 0, np.clip(0.0, *columns.box), np.nan)
        values[stage.columns] = np.clip(solved.values[: len(stage.columns)], *columns.box.take(stage.columns))
        functions = self._functions(upper.rays, self._by_stage(solved.functions))
        self.memory.best = Proved(self._problem, solved.cost, values, functions)
        return True

    def _by_stage(self, functions: dict[tuple[int, Node], Points]) -> list[dict[Node, Points]]:
        by_stage = [dict[Node, Points]() for _ in self.outer.layers]
        for (number, node), points in functions.items():
            by_stage[number][node] = points
        return by_stage

    def _functions(self, rays: list[Rays], points: list[dict[Node, Points]]) -> ValueFunctions:
        states = (layer.stage.state for layer in self.outer.layers)
        stages = [StageFunction(*own) for own in zip(states, rays, points, self._ordinary.cuts(), strict=True)]
        return ValueFunctions([track.tracker for track in self.outer.tracks if track.tracker is not None], stages)


def _counts(passes: Passes) -> Floats:
    return np.array([passes.count, passes.visits, passes.upper.seconds])


def _state(state: Rows, values: Floats) -> Floats:
    return state.sums(state.terms(values, np.zeros(0)))


def _cells_of(points: Points) -> list[Box]:
    pieces = (points.states[points.pieces == piece] for piece in np.unique(points.pieces))
    return [Box(states.min(axis=0), states.max(axis=0)) for states in pieces]
