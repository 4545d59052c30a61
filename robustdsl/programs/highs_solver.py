"""HiGHS, for LPs and MILPs."""

import math
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.programs import work
from robustdsl.programs.extreme_coefficients import split_large, split_small
from robustdsl.programs.model import Model
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution

# The fewest nonzeros of a MILP that may restart. HiGHS 1.16.1 can crash the process when a restart leaves an empty LP.
# That happens only to small MILPs, which gain little from restarts.
_FEWEST_ENTRIES_TO_RESTART = 3_000
# The nodes spent on completing a partial start, as in HiGHS itself.
_COMPLETION_NODES = 500


class HighsSolver:
    """A `Solver` that takes every program without cones."""

    def solve(self, model: Model, accuracy: Accuracy, start: Floats | None, review: Review | None) -> Solution:
        runner = model.runner
        if model.has_extreme_coefficients:
            return _solve_with_split_coefficients(model, accuracy)
        start = _completed(model, start, accuracy) if runner.is_mixed and start is not None else None
        runner.review = review if runner.is_mixed else None
        try:
            solution = _run(model, accuracy, start)
        finally:
            runner.review = None
        if runner.is_mixed and solution.outcome is Outcome.OPTIMAL and not model.is_whole(accuracy.integrality):
            return _solve_with_split_coefficients(model, accuracy)
        return solution


def _completed(model: Model, start: Floats, accuracy: Accuracy) -> Floats | None:
    """Complete a partial start. HiGHS would do so by a smaller MILP, and report that one's bound as the program's."""
    known = np.flatnonzero(model.integer & ~np.isnan(start))
    if len(known) in (0, model.integer.sum()):
        return start if len(known) else None
    with model.relaxing(known, np.clip(start[known], model.lower[known], model.upper[known])):
        return _run(model, replace(accuracy, nodes=_COMPLETION_NODES), None).values


def _solve_with_split_coefficients(model: Model, accuracy: Accuracy) -> Solution:
    arrays, split = model.arrays(), type(model)(model.clock)
    is_constraint = np.isin(np.arange(model.height), model.cost_rows, invert=True)
    rows = split_large(arrays.matrix, arrays.sides, np.array([model.lower, model.upper]), model.integer, is_constraint)
    split.add_columns(model.lower, model.upper, integer=model.integer)
    split.add_columns(np.full(len(rows.tops), -np.inf), rows.tops, integer=True)
    rows = split_small(rows)
    split.add_columns(np.full(rows.matrix.shape[1] - split.width, -np.inf), np.inf)
    split.add_rows(rows.matrix, rows.lower, rows.upper, is_cost=True)
    split.set_costs(arrays.costs, arrays.offset)
    # Presolve would put the coefficients together again.
    split.runner.presolves = False
    solution = _run(split, accuracy, None)
    return solution if solution.values is None else replace(solution, values=solution.values[: model.width])


def _run(model: Model, accuracy: Accuracy, start: Floats | None) -> Solution:
    runner = model.runner
    if is_mixed := runner.is_mixed:
        runner.set_options(
            mip_rel_gap=accuracy.rel_gap,
            mip_abs_gap=accuracy.abs_gap,
            mip_max_nodes=accuracy.nodes,
            mip_feasibility_tolerance=accuracy.integrality,
            mip_allow_restart=model.tuning.get("mip_allow_restart", model.entries >= _FEWEST_ENTRIES_TO_RESTART),
        )
        runner.wide_integers = int((model.upper - model.lower > work.WIDE_RANGE)[model.integer].sum())
        if start is not None:
            runner.start_from(start)
    outcome = runner.settle(model.clock, model.is_reliable, accuracy.cutoff if is_mixed else math.inf)
    if outcome is Outcome.OPTIMAL and not is_mixed:
        return Solution(outcome, model.objective(), model.objective(), model.values())
    if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED) or not is_mixed or (state := runner.milp_state()) is None:
        return Solution(outcome)
    bound, has_solution = state
    objective = model.objective() if has_solution or outcome is Outcome.OPTIMAL else math.inf
    return Solution(
        outcome, objective, min(bound, objective, accuracy.cutoff), model.values() if objective < math.inf else None
    )
