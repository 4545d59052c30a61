"""The master problem: the first stage, the dualized rows, and a copy of the recourse for each scenario.

With φ the first stage, and one column θ_b for the worst-case cost of each block b, it is

    min  (the worst cost outside the blocks) + Σ_b θ_b
    s.t. the rows without free recourse hold on the whole set (by duality),
         for each scenario ξ of block b:  a copy y of its recourse is feasible at (φ, ξ),  and  θ_b >= cost(φ, y, ξ).

The scenarios are only some points of the set, so its optimum is a lower bound on the problem's.

Columns have two numberings: that of the *problem*, with one for each Var, and that of the *program*, the MILP that is
solved, with a new one in each copy of the recourse. A column's *place* is its number in the program.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.master.counts import IntegerCounts
from robustdsl.engines.ccg.master.dual_cuts import DualCuts
from robustdsl.engines.ccg.master.recombination import Diagram, Layer
from robustdsl.engines.ccg.master.stabiliser import Stabiliser
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Cell, Decomposition, RecourseBlock
from robustdsl.linear.duality import add_certain, counterpart
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Outcome, Solution
from robustdsl.settings import Settings

# In the level method, a candidate may cost this fraction of the way from the master's optimum to the best known cost.
# It is near the 1 / (2 + √2) of Lemaréchal, Nemirovskii and Nesterov. This level is not the adversary's.
_LEVEL_SHARE = 0.3
# A candidate with many slopes may cost this share more than the optimum, and at most the second share of the master's
# gap. On the optimal face itself, the stabilising LP is so ill-conditioned that HiGHS can take minutes.
_FACE_ROOM, _FACE_GAP_SHARE = 1e-7, 0.01


@dataclass(frozen=True)
class Candidate:
    """A first stage that a master proposes, with what the master claims that it costs."""

    # For each column of the problem; NaN outside the first stage.
    values: Floats
    # θ_b: the worst-case cost that the master claims for each block.
    block_costs: Floats
    # The worst cost over the master's scenarios, and the master's objective value. They differ only in refining.
    cost: float
    objective: float
    # Under a risk measure: what the master claims for each sample of each summand, and a bound on the worst case if
    # one has been proved already.
    sample_costs: list[Floats] = field(default_factory=list)
    worst_cost: float = math.inf


@dataclass(frozen=True)
class Answer:
    """The result of one solve of a master. `bound` is a lower bound on its optimum."""

    outcome: Outcome
    bound: float
    candidate: Candidate | None


# Called during a long solve with its state, and with a function that turns its incumbent into a candidate. Returns
# whether to stop the solve.
MasterReview = Callable[[Solution, Callable[[], Candidate | None]], bool]


class Objective(Protocol):
    """What a master minimises in place of the worst-case cost."""

    def state(self, master: "Master") -> Rows:
        """Add to the master what is needed, and return the objective as one certain row in its program's columns."""


class Master:
    """A relaxation of the problem that grows as scenarios are added. By default it minimises their worst cost.

    Blocks are named by their `number`, and a block's scenario has values for that block's parameters alone.
    """

    def __init__(self, decomposition: Decomposition, program: Program, settings: Settings) -> None:
        self.decomposition, self.program, self._settings = decomposition, program, settings
        problem = self.problem = decomposition.problem
        self.scenarios: list[list[Floats]] = [[] for _ in decomposition.blocks]
        self._first = np.flatnonzero(decomposition.first)
        # The program's column for each of the problem's. For recourse, it is that of the copy last used.
        self._place = np.full(len(problem.columns), -1, dtype=np.intp)
        self._place[self._first] = self._add_columns(self._first)
        self.first_integers: Indices = np.flatnonzero(program.integer)
        dual = counterpart(decomposition.robust_rows, decomposition.robust_cost, problem.uncertainty, len(self._place))
        costs, self._offset = dual.add_to(program, self._place), float(dual.cost.constant[0])
        # θ_b is free, or fixed at zero for a block that has only to be feasible.
        open_end = np.array([np.inf if block.has_cost else 0.0 for block in decomposition.blocks])
        self.block_costs = program.add_columns(-open_end, open_end)
        self._costs = np.concatenate([costs, np.ones(len(open_end))])
        program.set_costs(self._costs, self._offset)
        has_slopes = ((problem.rules.column != ONE) & (problem.rules.parameter != ONE)).any()
        # With cones, the interior point method already gives central solutions.
        needs_stabiliser = has_slopes and decomposition.blocks and not problem.uncertainty.in_round.any()
        self.stabiliser = Stabiliser(problem, program, self._place) if needs_stabiliser else None
        self._counts = IntegerCounts(decomposition, settings.fewest_counted)
        self._count_columns = np.array(list(map(self._add_count, self._counts.members)), dtype=np.intp)
        self._limits = (-math.inf, math.inf)
        self._total_row = program.add_rows(self._costs[None, :], -np.inf, np.inf, is_cost=True)
        self._objective = self._costs, self._offset
        # The program's columns for each copy. Scenarios that agree on a cell's parameters share its copy.
        self._copies: dict[tuple[int, bytes], Indices] = {}
        self._diagrams = list(map(self._diagram, decomposition.blocks, self.block_costs.tolist()))
        self._infeasible_points: list[list[Floats]] = [[] for _ in decomposition.blocks]
        self._dual_cuts = DualCuts(problem, program.clock)
        # The last solution, from which the next solve starts.
        self._last_solution: Floats | None = None
        self._face_room = 0.0

    def add(self, number: int, points: list[Floats], infeasible_points: Mapping[int, Floats] = {}) -> bool:
        """Add points of its set to one block, and `infeasible_points` to single cells. False if none is new."""
        block, diagram, known = self.decomposition.blocks[number], self._diagrams[number], self.scenarios[number]
        before = len(known), len(self._copies)
        for point in map(block.product.made_real, points):
            self.program.clock.check()
            if not any(np.array_equal(point, other) for other in known):
                known.append(point)
                self._add_scenario(number, point)
        for cell, point in infeasible_points.items():
            self._add_infeasible_point(number, cell, block.product.made_real(point))
        if diagram is not None:
            diagram.extend()
        return (len(known), len(self._copies)) != before

    def add_dual_cuts(self, number: int, candidate: Candidate, points: list[Floats]) -> None:
        """On a set with cones, add the Benders cuts that the candidate violates at these points."""
        block, width = self.decomposition.blocks[number], len(self._place)
        if block.product.is_round and points and self.decomposition.dualizes:
            paths, claimed = [self._as_path(block, point) for point in points], candidate.block_costs[number]
            cuts = self._dual_cuts.at(block, candidate.values, claimed, paths)
            dual = counterpart(cuts, block.cost.only(np.zeros(0, dtype=np.intp)), self.problem.uncertainty, width + 1)
            dual.add_to(self.program, np.append(self._place, self.block_costs[number]))

    def paths(self) -> list[Floats]:
        """A few paths that together contain the scenarios of all blocks."""
        nominal, paths = self.problem.uncertainty.nominal, list[Floats]()
        for block, points, infeasible_points in zip(
            self.decomposition.blocks, self.scenarios, self._infeasible_points, strict=True
        ):
            own = block.product.parameters
            for point in points + infeasible_points:
                fitting = (path for path in paths if (np.isnan(path[own]) | (path[own] == point)).all())
                if (path := next(fitting, None)) is None:
                    paths.append(path := np.full(len(nominal), np.nan))
                path[own] = point
        return [np.where(np.isnan(path), nominal, path) for path in paths] or [nominal]

    def add_paths(self, paths: list[Floats]) -> None:
        for number, block in enumerate(self.decomposition.blocks):
            self.add(number, [path[block.product.parameters] for path in paths])

    def limit_cost(self, lower: float, upper: float) -> None:
        """Keep the worst-case cost between these limits."""
        self._limits = (lower, upper)
        self._limit(self.program, lower, upper)

    def replace_cost(self, costs: Floats) -> None:
        """Let these costs of the program's columns take the place of the worst-case cost."""
        self._total_row = self.program.add_rows(costs[None, :], -np.inf, np.inf, is_cost=True)
        self._costs, self._offset = self._objective = costs, 0.0
        self.program.set_costs(costs)

    def minimise(self, objective: Objective) -> None:
        """Use this objective from now on. `limit_cost` still limits the worst-case cost."""
        self.stabiliser, row = None, objective.state(self)
        self._objective = row.matrix(self.program.width).toarray()[0], float(row.constant[0])
        self.program.set_costs(*self._objective)

    def placed(self, rows: Rows) -> Rows:
        """The same first-stage rows, renumbered to the program's columns."""
        return replace(rows, column=padded(self._place, ONE)[rows.column])

    def cost_at(self, cell: Cell, point: Floats) -> Rows:
        """The cost of the cell's copy for a point of the set, in the program's columns. The copy is made if need be."""
        first_stage = self._place.copy()
        self._use_copy(cell, point)
        cost, self._place = self.placed(cell.cost.at(point)), first_stage
        return cost

    def places(self, columns: Indices) -> Indices:
        """The program's columns for these first-stage columns."""
        return self._place[columns]

    def copied_integers(self, cell: Cell, point: Floats) -> Indices:
        """The program's columns for the cell's integers in its copy for this point; empty if there is no such copy."""
        places = self._copies.get(_key(cell, point))
        return np.zeros(0, dtype=np.intp) if places is None else places[self.problem.columns.integer[cell.columns]]

    def relaxing_first_stage(self) -> AbstractContextManager[None]:
        """For a while, let the first-stage integers and their counts be continuous."""
        return self.program.relaxing(np.append(self.first_integers, self._count_columns))

    def start_from(self, values: Floats) -> None:
        """Let the next solve begin with these first-stage integers."""
        self._last_solution = np.where(self.program.integer[: len(self._first)], values[self._first], np.nan)

    def solve(
        self,
        accuracy: Accuracy,
        fixed_values: Floats | None = None,
        review: MasterReview | None = None,
        to_beat: float = -math.inf,
    ) -> Answer:
        """Solve the master, with each first-stage integer fixed whose entry in `fixed_values` is not NaN.

        With fixed integers, the answer's bound is no bound on the problem. Given `to_beat`, the best known cost, a
        master that is an LP takes a step of the level method: its candidate may cost somewhat more than the optimum, so
        as to stay near the stabiliser's centre.
        """
        program, kept = (
            self.program,
            np.full(len(self._first), np.nan) if fixed_values is None else fixed_values[self._first],
        )
        fixed = self.first_integers[~np.isnan(kept[self.first_integers])]
        if self.stabiliser is not None and len(self.stabiliser.slopes) >= self._settings.many_slopes:
            self._face_room = min(_FACE_ROOM, _FACE_GAP_SHARE * accuracy.rel_gap)
        with (
            program.relaxing(fixed, kept[fixed]),
            program.relaxing(self._count_columns[: 0 if fixed_values is None else None]),
        ):
            integers, reviewing = np.flatnonzero(program.integer), None
            if review is not None and len(integers):
                # The review needs a copy, since HiGHS will be busy with the program itself.
                reviewing = partial(self._review, review, program.relaxation(), integers)
            # If the solution is infeasible once its integers are rounded, solve again with a stricter tolerance.
            for integrality in dict.fromkeys((accuracy.integrality, tolerances.STRICT_INTEGRALITY)):
                solution = program.solve(
                    replace(accuracy, integrality=integrality), self._start(fixed_values), reviewing
                )
                if solution.values is None:
                    return Answer(solution.outcome, solution.bound, None)
                if program.clock.is_over:
                    return Answer(Outcome.STOPPED, solution.bound, None)
                with program.relaxing(integers, solution.values[integers]):
                    polished = self._polished(program) if len(integers) else self._polished(program, solution, to_beat)
                if polished is not None or solution.outcome is Outcome.STOPPED:
                    break
        self._last_solution = solution.found() if polished is None else polished
        return Answer(solution.outcome, solution.bound, self._candidate(self._last_solution))

    def _review(self, review: MasterReview, lp_copy: Program, integers: Indices, state: Solution) -> bool:
        def candidate() -> Candidate | None:
            rounded = np.round(state.found()[integers])
            lp_copy.set_bounds(integers, rounded, rounded)
            polished = self._polished(lp_copy)
            return None if polished is None else self._candidate(polished)

        return review(state, candidate)

    def _start(self, fixed_values: Floats | None) -> Floats | None:
        if self._last_solution is None:
            return None
        start = np.full(self.program.width, np.nan)
        start[: len(self._last_solution)] = self._last_solution
        if len(self._last_solution) < len(start) or fixed_values is not None:
            start[~self.program.integer] = np.nan
        return start

    def _polished(
        self, program: Program, solution: Solution | None = None, to_beat: float = -math.inf
    ) -> Floats | None:
        """Solve the LP that is left with the integers fixed, and take the good solution nearest to the centre.

        A good solution is an optimal one, or one whose cost is at most `_LEVEL_SHARE` of the way from the optimum to
        `to_beat`. The centre is the stabiliser's. The caller fixes the integers at exactly whole values, so that no
        large coefficient can exploit the integrality tolerance.
        """
        values = (solution or program.finish()).values
        if values is None or self.stabiliser is None:
            return values
        (lower, upper), least = self._limits, self._cost_of(values)
        self._limit(program, lower, least + max(_LEVEL_SHARE * (to_beat - least), self._face_room * abs(least)))
        program.set_costs(self.stabiliser.distance)
        # The limit on the cost may be numerically too tight. Then the solution in hand stays.
        with program.basis_aside() if to_beat > least else nullcontext(), suppress(NumericalTroubleError):
            values = program.finish().found()
        program.set_costs(self._costs, self._offset)
        self._limit(program, lower, upper)
        return values

    def _limit(self, program: Program, lower: float, upper: float) -> None:
        program.set_sides(self._total_row, np.array([lower - self._offset]), np.array([upper - self._offset]))

    def _cost_of(self, values: Floats) -> float:
        return float(self._costs @ values[: len(self._costs)]) + self._offset

    def _add_count(self, members: Indices) -> int:
        count, places = self.program.add_columns(-np.inf, np.inf, integer=True), self._place[members]
        self.program.add_rows(np.append(np.ones(len(places)), -1.0)[None, :], 0.0, 0.0, np.append(places, count))
        return int(count[0])

    def _candidate(self, solution: Floats) -> Candidate:
        found = np.clip(solution, self.program.lower, self.program.upper)
        values = np.full(len(self._place), math.nan)
        values[self._first] = found[: len(self._first)]
        costs, offset = self._objective
        return Candidate(
            values, found[self.block_costs], self._cost_of(found), float(costs @ found[: len(costs)]) + offset
        )

    def _add_columns(self, chosen: Indices) -> Indices:
        columns = self.problem.columns
        return self.program.add_columns(columns.lower[chosen], columns.upper[chosen], integer=columns.integer[chosen])

    def _diagram(self, block: RecourseBlock, block_cost: int) -> Diagram | None:
        if not block.has_cost or not block.is_tied:
            return None
        diagram = Diagram(block, self.problem.uncertainty.stage, self.program, block_cost, self._settings.diagram_width)
        return diagram if diagram.is_useful else None

    def _add_scenario(self, number: int, point: Floats) -> None:
        """Add a copy of each cell at the point, and make the block's cost at least the sum of theirs."""
        block, diagram = self.decomposition.blocks[number], self._diagrams[number]
        if diagram is not None:
            columns = [self._layer_cost(block, diagram, layer, point) for layer in diagram.layers]
            row = np.append(np.ones(len(columns)), -1.0)[None, :]
            self.program.add_rows(row, -np.inf, 0.0, np.append(columns, self.block_costs[number]), is_cost=True)
            return
        path = self._as_path(block, point)
        for cell in block.cells:
            self._use_copy(cell, path)
        if block.has_cost:
            cost = Rows.total([block.cost, *(cell.cost for cell in block.cells)])
            self._bound_cost(cost.at(path), self.block_costs[number])

    def _add_infeasible_point(self, number: int, cell: int, point: Floats) -> None:
        """Copy this cell alone, since its feasibility does not depend on the others."""
        block, diagram, copies = self.decomposition.blocks[number], self._diagrams[number], len(self._copies)
        if diagram is None:
            self._use_copy(block.cells[cell], self._as_path(block, point))
        else:
            self._layer_cost(block, diagram, next(layer for layer in diagram.layers if layer.cell == cell), point)
        self._infeasible_points[number] += [point] * (len(self._copies) - copies)

    def _layer_cost(self, block: RecourseBlock, diagram: Diagram, layer: Layer, point: Floats) -> int:
        """The column for the cost of the layer's cell at the point. The copy is made if need be."""
        if (column := diagram.cost_column(layer, point)) is None:
            cell, path = block.cells[layer.cell], self._as_path(block, point)
            self._use_copy(cell, path)
            linear = block.cost.only(np.isin(block.cost.parameter, block.product.parameters[layer.fresh]))
            column = int(self.program.add_columns(-np.inf, np.inf)[0])
            self._bound_cost(Rows.total([cell.cost, linear]).at(path), column)
            diagram.add(layer, point, column)
        return column

    def _bound_cost(self, cost: Rows, column: int) -> None:
        """Add the row  cost <= column."""
        terms = cost.column != ONE
        row, columns = np.append(cost.coefficient[terms], -1.0), np.append(self._place[cost.column[terms]], column)
        self.program.add_rows(row[None, :], -np.inf, -cost.constant, columns, is_cost=True)

    def _as_path(self, block: RecourseBlock, point: Floats) -> Floats:
        """A block's point, completed with the nominal values of all other parameters."""
        path = self.problem.uncertainty.nominal.copy()
        path[block.product.parameters] = point
        return path

    def _use_copy(self, cell: Cell, path: Floats) -> None:
        """Point `_place` at the cell's copy for this point, made now if it has none."""
        if (key := _key(cell, path)) in self._copies:
            self._place[cell.columns] = self._copies[key]
            return
        self.program.clock.wait_for_turn()
        self._place[cell.columns] = self._copies[key] = self._add_columns(cell.columns)
        outside = np.setdiff1d(cell.rows.columns, cell.columns, assume_unique=True)
        self._add_rule_columns(outside[self.problem.adaptive[outside]], path)
        add_certain(self.program, self._counts.rows_of(cell).at(path), np.append(self._place, self._count_columns))

    def _add_rule_columns(self, ruled: Indices, path: Floats) -> None:
        """Give each Var with a rule a column and a defining row. Substituting the rule would make the rows dense."""
        if len(ruled):
            columns = self.problem.columns
            self._place[ruled] = self.program.add_columns(columns.lower[ruled], columns.upper[ruled])
            add_certain(self.program, self.problem.definitions(ruled).at(path), self._place)


def _key(cell: Cell, path: Floats) -> tuple[int, bytes]:
    return id(cell), path[cell.parameters].tobytes()
