"""One stage's decision, (30) in Guo et al. (2025): states from the rule, the rest from one small MILP."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import inner_problem
from robustdsl.policy.stage import Stage, StageDecision
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program

# Rows are met exactly unless that costs more than this many tolerances of the guarantee.
PRICE_OF_EXACTNESS = 10


class Dispatcher(ABC):
    """Takes the policy's own decision in one stage. It starts cold each time, so ties always fall the same way."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._plan = stage, stage.plan
        self._free = stage.decided[stage.problem.free[stage.decided]]

    def decide(self, point: Floats, earlier: Floats) -> StageDecision:
        """`point` is the history, and `earlier` holds the values of all earlier stages' columns. The rest is NaN."""
        values = self._stage.by_rule(earlier, point)
        if len(self._free):
            values[self._free] = np.nan
            values[self._free] = self._recourse(point, values)
        return self._stage.decision(values, point)

    @abstractmethod
    def _recourse(self, point: Floats, earlier: Floats) -> Floats:
        """The values of the stage's free columns. `earlier` also has those of its ruled ones."""


class RuleDispatcher(Dispatcher):
    """For states that follow their rules, and have done so far. The rest of a stage then bears on no later one."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        problem, rows = stage.problem, stage.rows
        movable = rows.having(rows.on(problem.free))
        bound = rows.take(movable).substitute(problem.rules, problem.ruled)
        cost = problem.cost.only(np.isin(problem.cost.column, self._free))
        self._inner = inner_problem(problem, self._free, bound, cost, np.arange(len(problem.uncertainty)))
        # The proof let rows give a little, so the integers are chosen with the same freedom.
        self._room = tolerances.DECISION_SHARE * self._plan.feasibility_tol * stage.sizes[movable] * self._inner.soft
        # A copy of a ruled Var stays equal to it, or the cost would count a saving that no decision makes.
        self._room[stage.links[movable]] = 0.0
        self._added = self._inner.affine(np.zeros(self._inner.pooled.sum()))
        # A thread takes one of these while it decides.
        self._idle: list[Program] = []

    def _recourse(self, point: Floats, earlier: Floats) -> Floats:
        inner, point = self._inner, point[self._inner.support]
        try:
            program = self._idle.pop()
        except IndexError:
            program = inner.program_at(point, Clock())
        values = self._cheapest(program, point)
        if not inner.has_uncertain_coefficients:
            program.set_bounds(np.arange(program.width), *inner.bounds)
            program.set_integer(np.flatnonzero(inner.integer), True)
            program.forget()
            self._idle.append(program)
        return values

    def _cheapest(self, program: Program, point: Floats) -> Floats:
        inner, plan, room = self._inner, self._plan, self._room
        (lower, upper), numbers = self._sides(point, *self._added), np.arange(len(room))
        program.set_sides(numbers, lower - room, upper + room)
        loose = cheapest(program)
        if loose.values is None:
            return self._least_violation(point, lower, upper)
        integers = np.flatnonzero(inner.integer)
        held, paid = loose.values[integers], 0.0
        if program.has_big_m:
            # A big-M and its constant must cancel before the parameters are added, or they take all the digits.
            offset, slopes = inner.affine(np.where(inner.integer, loose.values, 0.0)[inner.pooled])
            lower, upper = self._sides(point, offset, slopes)
            held, paid = 0 * held, float((slopes - self._added[1])[-1] @ point + (offset - self._added[0])[-1])
        program.set_integer(integers, False)
        program.set_bounds(integers, held, held)
        size = max(abs(plan.objective / plan.problem.cost_unit), abs(loose.objective), 1.0)
        affordable = loose.objective - paid + PRICE_OF_EXACTNESS * plan.feasibility_tol * size
        for share in (0.0, 0.01, 1.0):
            program.set_sides(numbers, lower - share * room, upper + share * room)
            exact = cheapest(program)
            if exact.values is not None and (exact.objective <= affordable or share == 1):
                return np.where(inner.integer, loose.values, np.clip(exact.values, *inner.bounds))
        return np.clip(loose.values, *inner.bounds)

    def _sides(self, point: Floats, offset: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        rows, moved = self._inner.rows, slopes @ point
        return (rows.lower - offset - moved)[:-1], (rows.upper - offset - moved)[:-1]

    def _least_violation(self, point: Floats, lower: Floats, upper: Floats) -> Floats:
        """Outside the set: break the rows as little as possible, and then cost as little as possible."""
        inner, count = self._inner, len(lower)
        matrix, unit, program = inner.matrix_at(point), sp.eye_array(count), Program()
        own = program.add_columns(*inner.bounds, integer=inner.integer)
        slacks = program.add_columns(np.zeros(2 * count), np.inf, cost=1.0)
        program.add_rows(sp.hstack([matrix[:count], unit, -unit]), lower, upper)
        program.skip_heuristics()
        least = cheapest(program).values
        if least is None:
            raise NumericalTroubleError("a stage with slack on every row had no solution")
        program.set_bounds(slacks, np.zeros(2 * count), np.maximum(least[slacks], 0))
        program.set_costs(matrix[[-1]].toarray()[0])
        best = cheapest(program).values
        return np.clip((least if best is None else best)[own], *inner.bounds)
