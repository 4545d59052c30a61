"""The outer master: the first stage, the dualized rows, and a copy of the recourse for each scenario."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Block, Decomposition
from robustdsl.linear.duality import add_certain, counterpart
from robustdsl.linear.rows import ONE, Rows
from robustdsl.programs.highs import Program
from robustdsl.programs.solution import Accuracy, Outcome, Solution


@dataclass(frozen=True)
class Candidate:
    # NaN but for the first-stage columns.
    values: Floats
    block_costs: Floats
    # The worst case over the master's scenarios, and the master's own objective, which refining changes.
    cost: float
    objective: float


@dataclass(frozen=True)
class Answer:
    outcome: Outcome
    bound: float
    candidate: Candidate | None


class Master:
    def __init__(self, decomposition: Decomposition, program: Program) -> None:
        self.decomposition, self.program = decomposition, program
        problem = self.problem = decomposition.problem
        self.scenarios: list[list[Floats]] = [[] for _ in decomposition.blocks]
        self._first = np.flatnonzero(decomposition.first)
        self._place = np.full(len(problem.columns), -1, dtype=np.intp)
        self._place[self._first] = self._add_columns(self._first)
        self.first_integers: Indices = np.flatnonzero(program.integer)
        dual = counterpart(decomposition.robust_rows, decomposition.robust_cost, problem.uncertainty, len(self._place))
        costs, self._offset = dual.add_to(program, self._place), float(dual.cost.constant[0])
        open_end = np.array([np.inf if block.has_cost else 0.0 for block in decomposition.blocks])
        self._block_costs = program.add_columns(-open_end, open_end)
        self._costs = np.concatenate([costs, np.ones(len(open_end))])
        program.set_costs(self._costs, self._offset)
        self._movement = self._measure_slopes()
        self._limits = (-math.inf, math.inf)
        self._total_row: Indices | None = None
        self._copies: dict[tuple[int, bytes], Indices] = {}
        self._last: Floats | None = None

    def add(self, number: int, point: Floats) -> bool:
        """Make one block answer one more point of its set. False if it already does."""
        block = self.decomposition.blocks[number]
        point = block.product.made_real(point)
        if any(np.array_equal(point, known) for known in self.scenarios[number]):
            return False
        self.scenarios[number].append(point)
        whole = self._copy(block, point)
        if block.has_cost:
            cost = Rows.total([block.cost, *(cell.cost for cell in block.cells)]).at(whole)
            row = cost.matrix(self.program.width, self._place).tolil()
            row[0, self._block_costs[number]] = -1.0
            self.program.add_rows(row, -np.inf, -cost.constant, is_cost=True)
        return True

    def paths(self) -> list[Floats]:
        """Whole points of the set that hold all the scenarios between them."""
        nominal, paths = self.problem.uncertainty.nominal, list[Floats]()
        for block, points in zip(self.decomposition.blocks, self.scenarios, strict=True):
            own = block.product.parameters
            for point in points:
                fitting = (path for path in paths if (np.isnan(path[own]) | (path[own] == point)).all())
                if (path := next(fitting, None)) is None:
                    paths.append(path := np.full(len(nominal), np.nan))
                path[own] = point
        return [np.where(np.isnan(path), nominal, path) for path in paths] or [nominal]

    def add_paths(self, paths: list[Floats]) -> None:
        for number, block in enumerate(self.decomposition.blocks):
            for path in paths:
                self.add(number, path[block.product.parameters])

    def limit_cost(self, lower: float, upper: float) -> None:
        self._limits = (lower, upper)
        if self._total_row is None:
            self._total_row = self.program.add_rows(self._costs[None, :], -np.inf, np.inf, is_cost=True)
        self.program.set_sides(self._total_row, np.array([lower - self._offset]), np.array([upper - self._offset]))

    def aim_at(self, point: Floats) -> None:
        """Minimise the cost at one point instead of the worst case."""
        self._movement = None
        for block in self.decomposition.blocks:
            self._copy(block, point[block.product.parameters])
        cost = self.problem.cost.substitute(self.problem.rules, self.problem.adaptive).at(point)
        self.program.set_costs(cost.matrix(self.program.width, self._place).toarray()[0], float(cost.constant[0]))

    def solve(self, accuracy: Accuracy, clock: Clock, held: Floats | None = None) -> Answer:
        """With `held`, the first-stage integers keep the values that they have there."""
        program, patient = self.program, self.program.clock
        fixed = self.first_integers[: 0 if held is None else None]
        with program.relaxing(fixed, None if held is None else held[self._first[fixed]]):
            for integrality in dict.fromkeys((accuracy.integrality, tolerances.STRICT_INTEGRALITY)):
                program.clock = clock
                solution = program.solve(replace(accuracy, integrality=integrality), self._start(held))
                program.clock = patient
                polished = self._polished(solution)
                if solution.values is None or polished.values is not None or solution.outcome is Outcome.STOPPED:
                    break
        best = solution if polished.values is None else polished
        return Answer(solution.outcome, solution.bound, self._candidate(best))

    def _start(self, held: Floats | None) -> Floats | None:
        if self._last is None:
            return None
        start = np.full(self.program.width, np.nan)
        start[: len(self._last)] = self._last
        if len(self._last) < len(start) or held is not None:
            start[~self.program.integer] = np.nan
        return start

    def _polished(self, solution: Solution) -> Solution:
        """With the integers exactly whole, so that nothing leaks through a large coefficient."""
        if solution.values is None:
            return solution
        integers = np.flatnonzero(self.program.integer)
        with self.program.relaxing(integers, solution.values[integers]):
            exact = self.program.finish() if len(integers) else solution
            return exact if exact.values is None or self._movement is None else self._least_moving(exact)

    def _least_moving(self, solution: Solution) -> Solution:
        """Of all equally good solutions, one whose rules move least.

        Most slopes are not pinned down by the scenarios. Left arbitrary, each costs iterations to correct.
        """
        assert solution.values is not None and self._movement is not None
        cost = float(self._costs @ solution.values[: len(self._costs)]) + self._offset
        lower, upper = self._limits
        self.limit_cost(lower, cost)
        self.program.set_costs(self._movement)
        try:
            steady = self.program.finish()
        except NumericalTroubleError:
            # The cost's limit leaves no room at all, and the solution in hand is as good.
            steady = solution
        self.program.set_costs(self._costs, self._offset)
        self.limit_cost(lower, upper)
        return solution if steady.values is None else replace(solution, values=steady.values)

    def _measure_slopes(self) -> Floats | None:
        """Costs that add up how far the rules move their Vars across the set."""
        rules, uncertainty = self.problem.rules, self.problem.uncertainty
        terms = np.flatnonzero((rules.column != ONE) & (rules.parameter != ONE))
        if not len(terms) or not self.decomposition.blocks:
            return None
        weights = np.tile((uncertainty.upper - uncertainty.lower)[rules.parameter[terms]], 2)
        parts, unit = self.program.add_columns(np.zeros(len(weights)), np.inf), sp.eye_array(len(terms))
        self.program.add_rows(
            sp.hstack([unit, -unit, unit]), 0.0, 0.0, np.append(self._place[rules.column[terms]], parts)
        )
        return np.append(np.zeros(parts[0]), weights)

    def _candidate(self, solution: Solution) -> Candidate | None:
        if solution.values is None:
            return None
        found = self._last = np.clip(solution.values, self.program.lower, self.program.upper)
        values = np.full(len(self._place), math.nan)
        values[self._first] = found[: len(self._first)]
        cost = float(self._costs @ found[: len(self._costs)]) + self._offset
        return Candidate(values, found[self._block_costs], cost, solution.objective)

    def _add_columns(self, chosen: Indices) -> Indices:
        columns = self.problem.columns
        return self.program.add_columns(columns.lower[chosen], columns.upper[chosen], integer=columns.integer[chosen])

    def _copy(self, block: Block, point: Floats) -> Floats:
        """Point `_place` at the block's copy for this point, made now for each cell that has none."""
        problem = self.problem
        whole = problem.uncertainty.nominal.copy()
        whole[block.product.parameters] = point
        for cell in block.cells:
            key = (id(cell), whole[cell.parameters].tobytes())
            if key in self._copies:
                self._place[cell.columns] = self._copies[key]
                continue
            self._place[cell.columns] = self._copies[key] = self._add_columns(cell.columns)
            held = cell.rows.columns
            self._define(held[problem.adaptive[held]], whole)
            add_certain(self.program, cell.rows.at(whole), self._place)
        return whole

    def _define(self, ruled: Indices, whole: Floats) -> None:
        """A ruled Var stays a column with one defining row; putting the rule in would fill every row."""
        if len(ruled):
            columns = self.problem.columns
            self._place[ruled] = self.program.add_columns(columns.lower[ruled], columns.upper[ruled])
            add_certain(self.program, self.problem.definitions(ruled).at(whole), self._place)
