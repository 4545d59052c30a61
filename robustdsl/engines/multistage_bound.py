"""A bound on the best of all non-anticipative policies."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.dynamic.bound import bound_by_cuts
from robustdsl.engines.tree import branches, tree_program
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.conditioning import doubts
from robustdsl.linear.presolve import presolved
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.programs.program import program_for
from robustdsl.programs.solution import Accuracy, Outcome

# The tree grows by itself while it has at most so many terms, and so many integer columns.
_SMALL_TERMS = 100_000
_SMALL_INTEGERS = 200
_MOST_PATHS = 64
# Each tree has so many times the paths of the last, so that the smaller ones add little to the time.
_GROWTH = 4
# The work for cuts where there is no time limit.
_USUAL_CUT_WORK = 5.0


def multistage_bound(
    problem: Problem, critical: list[Floats], grow: int | None, to_beat: float, options: Options, clock: Clock
) -> float:
    """By cuts and by trees, or by a tree alone if its growth is given. `critical[0]` is the worst case."""
    problem, bound = presolved(problem), -math.inf
    if doubts(problem, to_beat):
        return bound
    if problem.measure is not None:
        return _bound_by_trees(problem, [[*problem.measure.samples, *critical]], to_beat, options, clock)
    if grow is None and problem.states:
        try:
            share = clock.share(0.5) if clock.effort_left < math.inf else clock.allowing(_USUAL_CUT_WORK)
            bound = bound_by_cuts(problem, options, share).bound
        except KeyboardInterrupt:
            return bound
        # A policy that is feasible on the whole set is feasible on any part of it.
        bound = -math.inf if bound == math.inf > to_beat else bound
    trees = _trees(problem, critical, grow, clock)
    return bound if bound >= to_beat else max(bound, _bound_by_trees(problem, trees, to_beat, options, clock))


def _bound_by_trees(
    problem: Problem, trees: Iterable[list[Floats]], to_beat: float, options: Options, clock: Clock
) -> float:
    """The best bound of ever larger trees, so that a time limit leaves one."""
    bound = -math.inf
    accuracy = Accuracy(tolerances.ADVERSARY_SHARE * options.rel_gap, 0.0, tolerances.MASTER_INTEGRALITY)
    with suppress(OutOfTimeError, NumericalTroubleError, KeyboardInterrupt), clock.governing():
        for paths in trees:
            tree_program(problem, paths, program := program_for(options.solver, clock))
            solution = program.solve(accuracy)
            if solution.outcome is Outcome.INFEASIBLE and program.confirms_infeasibility():
                # A policy that is feasible on the whole set is feasible on any tree.
                return bound if to_beat < math.inf else math.inf
            bound = max(bound, solution.bound)
    return bound


def _trees(problem: Problem, critical: list[Floats], grow: int | None, clock: Clock) -> Iterator[list[Floats]]:
    if grow is None:
        integers = int((problem.columns.integer & (problem.columns.stage > 0)).sum())
        most = min(_SMALL_TERMS // max(len(problem.rows.row), 1), _SMALL_INTEGERS // max(integers, 1), _MOST_PATHS)
        grow = max(most - len(critical), 0)
    grown, size, branched = {path.tobytes(): path for path in critical}, 0, 0
    while size < len(critical) + grow:
        wanted = min(max(_GROWTH * size, 1), len(critical) + grow)
        while branched < len(grown) < wanted:
            grown |= {path.tobytes(): path for path in branches(problem, [*grown.values()][branched], clock)}
            branched += 1
        if size == (size := min(wanted, len(grown))):
            return
        yield [*grown.values()][:size]
