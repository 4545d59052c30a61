"""One stage's decision, (30) in Guo et al. (2025): states from the rule, the rest from one small MILP."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import DataError, NumericalTroubleError
from robustdsl.linear.inner import inner_problem
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import Rows
from robustdsl.policy.plan import Plan
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program

# Rows are met exactly unless that costs more than this many tolerances of the guarantee.
PRICE_OF_EXACTNESS = 10


class StageDecision(NamedTuple):
    values: Floats
    violated: list[str]


class Dispatcher(ABC):
    """Decides one stage from the history alone. It starts cold each time, so ties always fall the same way."""

    def __init__(self, plan: Plan, problem: Problem, stage: int, row_numbers: Indices) -> None:
        """`problem` is the plan's normal form."""
        self._plan, self._stage_name = plan, ["here and now", *problem.stage_names][stage]
        self.columns = np.flatnonzero(problem.columns.stage == stage)
        reported = self._reported = plan.cost_variables.take(
            problem.columns.stage[plan.cost_variables.columns] == stage
        )
        row_numbers = row_numbers[~np.isin(row_numbers, reported.row_numbers)]
        self._rules = problem.rules.take(self.columns)
        self._is_free = problem.free[self.columns] & ~np.isin(self.columns, reported.columns)
        self._names = [problem.row_names[number] for number in row_numbers]
        self._rows, self._sizes = problem.rows.take(row_numbers), plan.sizes[row_numbers]
        self._history = problem.uncertainty.stage <= stage
        self._last: tuple[bytes, StageDecision] | None = None

    def decide(self, point: Floats, earlier: Floats) -> StageDecision:
        """`earlier` holds the values of all earlier stages' columns. Later entries of both go unread."""
        history, last = point[self._history].tobytes(), self._last
        # In operation each call repeats the history of the last one, and adds a stage.
        if last is None or last[0] != history:
            last = self._last = history, self._decide(np.where(self._history, point, np.nan), earlier)
        return last[1]

    def _decide(self, point: Floats, earlier: Floats) -> StageDecision:
        own = self._rules.sums(self._rules.terms(earlier, point))
        own = np.where(self._plan.problem.columns.integer[self.columns], np.round(own), own)
        values = earlier.copy()
        values[self.columns] = np.where(self._is_free, np.nan, own)
        if self._is_free.any():
            try:
                own[self._is_free] = self._recourse(point, values)
            except NumericalTroubleError as error:
                raise DataError(
                    f"{self._stage_name} cannot be decided: {error}. Check that the realisation is in the model's "
                    "units, and that no big-M is larger than it must be."
                ) from None
        values[self.columns] = own
        self._reported.fill_in(values, point)
        return StageDecision(values[self.columns] + 0.0, self._violated(values, point))

    def _violated(self, values: Floats, point: Floats) -> list[str]:
        rows, terms = self._rows, self._rows.terms(values, point)
        activity = rows.sums(terms)
        allowed = self._plan.feasibility_tol * self._sizes + tolerances.RESOLUTION * rows.sums(abs(terms))
        broken = np.maximum(activity - rows.upper, rows.lower - activity) > allowed
        return list(dict.fromkeys(self._names[row] for row in np.flatnonzero(broken)))

    @abstractmethod
    def _recourse(self, point: Floats, earlier: Floats) -> Floats:
        """The values of the stage's free columns."""


class RuleDispatcher(Dispatcher):
    """For a plan whose states follow rules, so that the rest of a stage bears on no later one."""

    def __init__(self, plan: Plan, problem: Problem, stage: int, row_numbers: Indices) -> None:
        super().__init__(plan, problem, stage, row_numbers)
        free = self.columns[self._is_free]
        movable = self._rows.having(self._rows.on(problem.free))
        bound = self._rows.take(movable).substitute(problem.rules, problem.ruled)
        cost = problem.cost.only(np.isin(problem.cost.column, free))
        self._inner = inner_problem(problem, free, bound, cost, np.arange(len(problem.uncertainty)))
        # The proof let rows give a little, so the integers are chosen with the same freedom.
        self._room = tolerances.DECISION_SHARE * plan.feasibility_tol * self._sizes[movable] * self._inner.soft
        # A copy of a ruled Var stays equal to it, or the cost would count a saving that no decision makes.
        copies = problem.free & problem.columns.generated & ~problem.columns.integer
        self._room[_links(self._rows, copies, problem.free)[movable]] = 0.0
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


def _links(rows: Rows, copies: Mask, free: Mask) -> Mask:
    """The equations in which one of these is the only free column."""
    is_alone = rows.sums(rows.on(free).astype(float)) == 1
    return rows.having(rows.on(copies)) & is_alone & (rows.lower == rows.upper)
