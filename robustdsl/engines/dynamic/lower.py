"""Lower bounds on the cost to come after each stage: cuts, and fences around the states that have a future."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.engines.dynamic.lattice import Lattice, Outcome, Visit
from robustdsl.engines.dynamic.stage_program import Answer, StageProgram, WarmPrograms
from robustdsl.linear.intervals import Box
from robustdsl.policy.value_functions import Node

# The most paths that one fence remembers for a diagnosis.
_MOST_PATHS = 64


class Part(NamedTuple):
    """A box of states, with cuts and fences that hold within it alone. Only integers make parts necessary."""

    box: Box
    cuts: Floats
    fences: Floats

    def holds(self, state: Floats) -> bool:
        near = tolerances.LP_LAST_RESORT
        return bool(((self.box.lower - near <= state) & (state <= self.box.upper + near)).all())

    def at(self, state: Floats) -> float:
        return _highest(self.cuts, self.fences, state)


class LowerFunction(NamedTuple):
    """A *plane* is a row of slopes and a constant. The cost is at least each cut, and infinite above any fence."""

    cuts: Floats
    fences: Floats
    # For each fence, the futures that no policy survives beyond it. The parameters of other stages are NaN.
    futures: tuple[list[Floats], ...] = ()
    # If there are parts, a state with a future lies in one of them.
    parts: tuple[Part, ...] | None = None

    def at(self, state: Floats) -> float:
        everywhere = _highest(self.cuts, self.fences, state)
        if self.parts is None:
            return everywhere
        return max(everywhere, min((part.at(state) for part in self.parts if part.holds(state)), default=math.inf))


def _highest(cuts: Floats, fences: Floats, state: Floats) -> float:
    point = np.append(state, 1.0)
    if (fences @ point > tolerances.LP_FEASIBILITY).any():
        return math.inf
    return float((cuts @ point).max(initial=-math.inf))


# By the number of a stage and a node after it.
LowerFunctions = dict[tuple[int, Node], LowerFunction]


class CutProgram(StageProgram):
    """A stage with a lower function as its future. Until that has a cut, the future is free and gives no bound."""

    def __init__(self, stage: Stage, point: Floats, parts: tuple[Part, ...] | None, room: float, clock: Clock) -> None:
        super().__init__(stage, point, room, clock)
        self.parts, self._future = parts, self.program.add_columns(0.0, 0.0, cost=1.0)
        self._cuts = self._fences = 0
        self._own = [
            (np.append(self._add(part.cuts, True), self._add(part.fences, False)), np.vstack([part.cuts, part.fences]))
            for part in parts or ()
        ]
        for rows, _ in self._own:
            self._switch(rows, np.full(len(rows), np.inf))

    def follow(self, function: LowerFunction) -> None:
        if len(function.cuts) > self._cuts:
            self._add(function.cuts[self._cuts :], True)
            if not self._cuts:
                self.program.set_bounds(self._future, np.full(1, -np.inf), np.full(1, np.inf))
        self._add(function.fences[self._fences :], False)
        self._cuts, self._fences = len(function.cuts), len(function.fences)

    def minimum(self) -> Answer:
        cost, bound = super().minimum() if self.parts is None else self._minimum_of_parts()
        return Answer(cost, bound if self._cuts or bound == math.inf else -math.inf)

    def _minimum_of_parts(self) -> Answer:
        """The parts' relaxations tell which of their MILPs must be solved."""
        integers = np.flatnonzero(self.program.integer)
        self.program.runner.presolves = False
        with self.program.relaxing(integers):
            relaxed = [self._within(place, is_relaxed=True).bound for place in range(len(self._own))]
        best, bound, values = math.inf, math.inf, np.zeros(0)
        for place in np.argsort(relaxed, kind="stable").tolist():
            if relaxed[place] >= best - tolerances.LAST_DIGITS:
                bound = min(bound, relaxed[place])
                break
            answer = self._within(place, is_relaxed=False)
            bound = min(bound, answer.bound)
            if answer.cost < best:
                best, values = answer.cost, self._values
        self._values = values
        return Answer(best, bound)

    def _within(self, place: int, is_relaxed: bool) -> Answer:
        assert self.parts is not None
        (rows, planes), outgoing = self._own[place], self.stage.outgoing
        self.program.set_bounds(outgoing, *self.parts[place].box)
        self._switch(rows, -planes[:, -1])
        if is_relaxed:
            answer = Answer(math.inf, self.program.minimum())
        else:
            answer = super().minimum()
            self._values = self.values() if answer.cost < math.inf else np.zeros(0)
        self._switch(rows, np.full(len(rows), np.inf))
        return answer

    def _switch(self, rows: Indices, upper: Floats) -> None:
        self.program.set_sides(rows, np.full(len(rows), -np.inf), upper)

    def _add(self, planes: Floats, is_cut: bool) -> Indices:
        if not len(planes):
            return np.zeros(0, dtype=np.intp)
        matrix = np.column_stack([planes[:, :-1], np.full(len(planes), -float(is_cut))])
        columns = np.append(self.stage.outgoing, self._future)
        return self.program.add_rows(matrix, -np.inf, -planes[:, -1], columns, is_cost=True)


class Lower:
    """Solves stages against the lower functions, and raises those by the duals of the stages' relaxations."""

    def __init__(self, lattice: Lattice, functions: LowerFunctions, room: float, clock: Clock) -> None:
        self.lattice, self.functions, self.room, self.clock = lattice, functions, room, clock
        stages = (layer.stage for layer in lattice.layers)
        self._relaxed = [replace(own, integer=own.integer & False) if own.integer.any() else own for own in stages]
        self._programs = WarmPrograms[CutProgram]()
        flat = (np.append(np.zeros(len(layer.stage.state)), layer.floor)[None, :] for layer in lattice.layers)
        self._floors = [LowerFunction(cut[np.isfinite(cut[:, -1])], cut[:0]) for cut in flat]

    def function(self, number: int, node: Node) -> LowerFunction:
        if (known := self.functions.get((number, node))) is not None:
            return known
        return self._floors[number]

    def before(self, visit: Visit) -> float:
        """The lower function's value for the state that the visit finds."""
        return self.function(visit.number - 1, visit.node).at(visit.state)

    def solve(self, visit: Visit, outcome: Outcome, is_relaxed: bool = False) -> tuple[Answer, CutProgram]:
        """The relaxation has no integers and no parts."""
        function = self.function(visit.number, outcome.target)
        stage = self._relaxed[visit.number] if is_relaxed else self.lattice.layers[visit.number].stage
        parts = None if is_relaxed else function.parts
        program = self._programs.get(
            (stage, parts is None, outcome.target, outcome.point[stage.coefficients].tobytes()),
            lambda: CutProgram(stage, outcome.point, parts, self.room, self.clock),
            lambda kept: kept.parts is not parts,
        )
        program.follow(function)
        return program.solve(visit.state, outcome.point), program

    def after(self, visit: Visit, outcome: Outcome) -> Visit | None:
        """Where the decision leads that is best against the lower function. None if there is no decision."""
        answer, program = self.solve(visit, outcome)
        if answer.cost == math.inf:
            return None
        return Visit(visit.number + 1, outcome.target, program.state_left())

    def cut(self, visit: Visit, outcomes: Iterable[tuple[Outcome, float]]) -> bool:
        """Add the highest cut that these outcomes give, or a fence. Each comes with a limit on its cost."""
        best, plane = self.before(visit), None
        for outcome, limit in outcomes:
            if not is_above(limit, best):
                continue
            answer, program = self.solve(visit, outcome, is_relaxed=True)
            if answer.bound == math.inf:
                return self._fence(visit, outcome)
            if is_above(answer.bound, best):
                best, plane = answer.bound, _plane(program.slope(outcome.point), visit.state, answer.bound)
        if plane is None:
            return False
        for node in self.lattice.harder(visit.number - 1, visit.node):
            function = self.function(visit.number - 1, node)
            self.functions[visit.number - 1, node] = function._replace(cuts=np.vstack([function.cuts, plane]))
        return True

    def futures(self, visit: Visit, outcome: Outcome) -> list[Floats]:
        """Futures that no policy survives, if the stage has no decision at this outcome."""
        return self._least_violation(visit, outcome)[1]

    def _fence(self, visit: Visit, outcome: Outcome) -> bool:
        plane, futures = self._least_violation(visit, outcome)
        if plane[:-1] @ visit.state + plane[-1] <= tolerances.LP_FEASIBILITY:
            return False
        for node in self.lattice.harder(visit.number - 1, visit.node):
            function = self.function(visit.number - 1, node)
            fences, known = np.vstack([function.fences, plane]), (*function.futures, futures)
            self.functions[visit.number - 1, node] = function._replace(fences=fences, futures=known)
        return True

    def _least_violation(self, visit: Visit, outcome: Outcome) -> tuple[Floats, list[Floats]]:
        """That violation is convex in the state, and zero wherever a decision exists. So its tangent is a fence."""
        stage, function = self._relaxed[visit.number], self.function(visit.number, outcome.target)
        costless = replace(stage, cost=stage.cost.only(np.zeros(0, dtype=np.intp)))
        elastic = StageProgram(costless, outcome.point, 0.0, self.clock)
        program, fences = elastic.program, function.fences
        fenced = program.add_rows(fences[:, :-1], -np.inf, -fences[:, -1], stage.outgoing, is_cost=True)
        for sign in (1.0, -1.0):
            every = np.arange(program.height)
            program.add_columns(np.zeros(len(every)), np.inf, 1.0, entries=(every, sign * np.eye(len(every))))
        violation = elastic.solve(visit.state, outcome.point).bound
        pressing = np.flatnonzero(abs(program.duals()[fenced]) > tolerances.LP_OPTIMALITY)
        later = [future for place in pressing for future in function.futures[place]]
        is_revealed = self.lattice.uncertainty.stage == visit.number
        futures = [np.where(is_revealed, outcome.point, future) for future in later or [outcome.point * np.nan]]
        distinct = list({future.tobytes(): future for future in futures}.values())
        return _plane(elastic.slope(outcome.point), visit.state, violation), distinct[:_MOST_PATHS]


def _plane(slope: Floats, state: Floats, value: float) -> Floats:
    return np.append(slope, value - slope @ state)


def is_above(value: float, other: float) -> bool:
    """By more than the last digits."""
    return value > other and (math.isinf(value) or value - other > tolerances.LAST_DIGITS * max(abs(value), 1.0))
