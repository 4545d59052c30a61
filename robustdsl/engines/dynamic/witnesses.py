"""Paths that bear out a bound: one on which a policy costs as much, or some that no policy survives."""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.conflicts import hints, keeping, smallest
from robustdsl.engines.dynamic.lattice import Outcome, Visit
from robustdsl.engines.dynamic.lower import Lower
from robustdsl.engines.dynamic.passes import Passes
from robustdsl.engines.interface import ProvedPolicy
from robustdsl.engines.tree import tree_program
from robustdsl.linear.problem import Problem
from robustdsl.named import Named
from robustdsl.policy.operation import Course, Operator
from robustdsl.programs.program import Program

# The most members found by the adversary that are tried at a stage.
_MOST_FOUND = 200
# The most paths of a lattice that are listed when the fences do not tell which are to blame.
_MOST_PATHS = 512


def costly_path(
    problem: Problem, policy: ProvedPolicy, first: Floats, passes: Passes, bound: float, clock: Clock
) -> tuple[Floats, float]:
    """Run the policy against the outcomes that are worst for the lower functions. Returns the path and its cost.

    Those functions are bounds for every policy, so the cost is at least their bound. The lattice lies within the set.
    `first` gives the here-and-now columns that the policy does not name: the coefficients of an `rd.Rule`.
    """
    lattice, uncertainty, columns = passes.lattice, problem.uncertainty, problem.columns
    lower, operator = Lower(lattice, passes.lower.functions, passes.lower.room, clock), Operator(policy.plan)
    kept = np.flatnonzero(~((columns.stage == 0) & columns.generated))
    named, path = len(policy.here_and_now), uncertainty.nominal.copy()
    values = np.append(policy.here_and_now / columns.unit[:named], first[named:])
    outcome = lattice.outcomes(0, lattice.root.node)[0]
    for number in range(1, lattice.last + 1):
        state, outcomes = lattice.layers[number - 1].stage.state, lattice.outcomes(number, outcome.target)
        visit = Visit(number, outcome.target, state.sums(state.terms(values, path)))
        found = passes.upper.found[number][-_MOST_FOUND:]
        options = [*map(outcomes.__getitem__, range(len(outcomes)))]
        options += [outcomes.at(move, member) for move in outcomes.moves for member in found]
        outcome = max(options, key=lambda option, visit=visit: lower.solve(visit, option)[0].bound)  # type: ignore[misc]
        path[lattice.revealed(number)] = _with_prices(lower, visit, outcome)[lattice.revealed(number)]
        course = _run(operator, problem, path, number)
        values[kept] = course.values[: len(kept)] / columns.unit[kept]
    cost = course.cost / problem.cost_unit if course.inside else -math.inf
    # A bound from the whole tree may be above that of the lower functions. Then one of its paths reaches it.
    for other in passes.tree_paths:
        if cost >= bound - tolerances.LP_LAST_RESORT or clock.is_over:
            break
        if (rival := _run(operator, problem, other, lattice.last)).inside and rival.cost / problem.cost_unit > cost:
            path, cost = other, rival.cost / problem.cost_unit
    return path, cost


def cost_on(policy: ProvedPolicy, problem: Problem, path: Floats) -> float:
    return _run(Operator(policy.plan), problem, path, len(problem.stage_names)).cost / problem.cost_unit


def _run(operator: Operator, problem: Problem, path: Floats, number: int) -> Course:
    """Up to this stage. The policy's set may have more coordinates, for the indicators of its rules."""
    uncertainty, point = problem.uncertainty, np.full(len(operator.problem.uncertainty), np.nan)
    is_seen = (uncertainty.stage <= number) & uncertainty.observed
    point[: len(path)] = np.where(is_seen, uncertainty.frame.values(path), np.nan)
    return operator.run(point, number)


def _with_prices(lower: Lower, visit: Visit, outcome: Outcome) -> Floats:
    uncertainty, prices, point = (
        lower.lattice.uncertainty,
        lower.lattice.layers[visit.number].stage.prices,
        outcome.point,
    )
    if not len(prices) or not math.isfinite((solved := lower.solve(visit, outcome, is_relaxed=True))[0].bound):
        return point
    point, worst = point.copy(), np.full(len(point), np.nan)
    worst[prices] = solved[1].worst_prices()
    for factor in uncertainty.product(prices).factors:
        point[factor.parameters] = factor.nearest(worst[factor.parameters])
    return point


def diagnose(problem: Problem, passes: Passes, clock: Clock) -> Diagnosis:
    """For passes that have found no policy to exist. When time runs out, the answer is larger, not wrong."""
    lattice = passes.lattice
    futures = Lower(lattice, passes.lower.functions, 0.0, clock).futures(
        lattice.root, lattice.outcomes(0, lattice.root.node)[0]
    )
    paths = [_completed(problem, future) for future in futures]
    # Fences of parts remember no futures.
    if _fails(problem, paths, clock) or _fails(problem, paths := paths + _some_paths(passes), clock):
        return diagnose_on(problem, paths, clock)
    return _diagnosis(problem, list(dict.fromkeys(problem.row_names)), paths)


def diagnose_on(problem: Problem, paths: list[Floats], clock: Clock) -> Diagnosis:
    """For paths that no policy survives."""
    names = smallest(list(dict.fromkeys(problem.row_names)), lambda kept: _fails(keeping(problem, kept), paths, clock))
    return _diagnosis(problem, names, smallest(paths, lambda kept: _fails(keeping(problem, names), kept, clock)))


def _fails(problem: Problem, paths: list[Floats], clock: Clock) -> bool:
    if paths:
        tree_program(problem.without_cost(), paths, program := Program(clock))
    return bool(paths) and program.is_infeasible()


def _diagnosis(problem: Problem, names: list[str], paths: list[Floats]) -> Diagnosis:
    scenarios = [Named(problem.uncertainty.realisation(path)) for path in paths if len(path)]
    return Diagnosis(names, scenarios, False, hints(keeping(problem, names)))


def _completed(problem: Problem, future: Floats) -> Floats:
    path = np.where(np.isnan(future), problem.uncertainty.nominal, future)
    for factor in problem.uncertainty.factors:
        if not factor.contains(path[factor.parameters]):
            path[factor.parameters] = factor.nearest(future[factor.parameters])
    return path


def _some_paths(passes: Passes) -> list[Floats]:
    lattice, draw = passes.lattice, np.random.default_rng(0)
    ends = [lattice.outcomes(0, lattice.root.node)[0]]
    for number in range(1, lattice.last + 1):
        is_revealed = lattice.uncertainty.stage == number
        forks = [(end, place) for end in ends for place in range(len(lattice.outcomes(number, end.target)))]
        ends = []
        for end, place in (forks[chosen] for chosen in draw.permutation(len(forks))[:_MOST_PATHS]):
            point, target = lattice.outcomes(number, end.target)[place]
            ends.append(Outcome(np.where(is_revealed, point, end.point), target))
    return [end.point for end in ends]
