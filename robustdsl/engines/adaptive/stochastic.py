"""A risk measure among all policies, on a finite set: the multistage stochastic program, written out on its tree.

Every path of the set is in the tree, since the rows hold on all of them. The policy is a table of the state that each
history leaves, kept as value functions with one point for each node.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.adaptive.engine import refuse_written_rules
from robustdsl.engines.dynamic.chain import chain_of
from robustdsl.engines.dynamic.witnesses import diagnose_on
from robustdsl.engines.interface import ProvedPolicy, Report, Request
from robustdsl.engines.measuring import with_measure
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.engines.tree import Tree
from robustdsl.errors import ModelError, NumericalTroubleError, listing
from robustdsl.linear.conditioning import doubts, warn_of_bad_scaling
from robustdsl.linear.presolve import presolved
from robustdsl.linear.problem import Problem
from robustdsl.linear.reduction import reduce_without_rules
from robustdsl.linear.rows import ONE, Rows
from robustdsl.options import Options
from robustdsl.policy.plan import Plan, plan_of
from robustdsl.policy.value_functions import Node, PathTracker, Points, Rays, StageFunction, ValueFunctions
from robustdsl.programs.program import program_for
from robustdsl.programs.solution import Accuracy, Outcome, Solution
from robustdsl.sets.automata import Moves
from robustdsl.sets.grouping import groups
from robustdsl.sets.uncertainty import Uncertainty
from robustdsl.status import Status

# The most terms of rows and of the cost, and the most pairs of a sample and a path. More would exhaust the memory.
_MOST_ENTRIES = 20_000_000
# The paths that the measure ignores may take as much work as the solve did and at least this much, to this gap.
_LEAST_POLISH, _POLISH_GAP = 2.0, 1e-3
# The least effort for a diagnosis.
_DIAGNOSIS_EFFORT = 20.0


@dataclass(frozen=True)
class _Found(Guaranteed):
    solution: Floats
    # It gives the same object each time.
    policy: Callable[[], ProvedPolicy]


class StochasticEngine:
    """The measure's bound is that of one LP or MILP."""

    def __init__(self, request: Request) -> None:
        refuse_written_rules(request.statement)
        assert request.options.risk is not None
        self._request, self._reduced, options = request, reduce_without_rules(request.statement), request.options
        problem, notes = with_measure(self._reduced.problem, request.options.risk, request.is_remainder)
        warn_of_bad_scaling(problem)
        self._problem, self._paths = problem, _members(problem, options.max_scenarios)
        self.progress = BestSoFar[_Found](options, problem.cost_unit, request.clock, request.display)
        self.progress.seconds["transform"], self.progress.notes = request.clock.elapsed, notes
        self._diagnosis: Diagnosis | None = None

    def run(self) -> None:
        progress, watch = self.progress, Clock()
        progress.attempt(self._solve)
        progress.record("tree", len(self._paths), 0, {"master": watch.elapsed})
        if progress.status is Status.INFEASIBLE:
            clock = progress.clock.within(max(progress.clock.effort, _DIAGNOSIS_EFFORT))
            self._diagnosis = diagnose_on(self._problem, list(self._paths), clock)

    def best_policy(self) -> ProvedPolicy | None:
        return None if (best := self.progress.incumbent) is None else best.policy()

    def report(self) -> Report:
        progress, policy = self.progress, self.best_policy()
        is_known = progress.figures().bound is not None
        bound = math.inf if progress.status is Status.INFEASIBLE else progress.bound if is_known else -math.inf
        options = Options(risk=self._request.options.risk, threads=self._request.options.threads)
        return Report(
            progress.status,
            progress.figures(),
            policy,
            None if policy is None else policy.worst_case,
            self._reduced.policy_class,
            _TreeEvidence(self._problem, options, min(bound, progress.cost), policy),
            self._diagnosis,
            progress.history,
            progress.notes,
            progress.seconds,
        )

    def _solve(self) -> Status:
        progress, options, problem = self.progress, self._request.options, presolved(self._problem)
        progress.doubts = cache(partial(doubts, problem))
        progress.display.begin(f"solving the tree of {len(self._paths):,} paths")
        tree = Tree(problem, self._paths, program := program_for(options.solver, progress.clock))
        value, share = tree.minimise(problem.measure), tolerances.MASTER_SHARE

        def review(state: Solution) -> bool:
            progress.raise_bound(state.bound)
            if state.values is not None and state.objective < progress.cost:
                self._offer(tree, state.values)
            return False

        accuracy = Accuracy(share * options.rel_gap, share * progress.abs_gap, tolerances.PROOF_INTEGRALITY)
        solution = program.solve(accuracy, review=review)
        if solution.outcome is Outcome.UNBOUNDED:
            return Status.UNBOUNDED
        if solution.outcome is Outcome.INFEASIBLE:
            if not program.confirms_infeasibility():
                raise NumericalTroubleError("the tree was reported infeasible, though it has a solution")
            return Status.INFEASIBLE
        review(solution)
        progress.clock.check()
        if progress.incumbent is None:
            raise NumericalTroubleError("the tree's solution breaks one of its own rows")
        if options.refine is not False:
            with suppress(OutOfTimeError, NumericalTroubleError):
                self._polish(tree, value, progress.incumbent)
        return Status.OPTIMAL

    def _polish(self, tree: Tree, value: int, best: _Found) -> None:
        """The measure leaves the decisions on most paths open. Keep it, and lower the plain mean of all paths."""
        program, progress = tree.program, self.progress
        progress.display.begin("improving the policy on the other paths")
        limit = best.cost + tolerances.LAST_DIGITS * max(abs(best.cost), 1.0)
        program.set_bounds(np.array([value]), np.full(1, -np.inf), np.full(1, limit))
        program.set_costs(np.isin(np.arange(program.width), tree.costs) / len(tree.costs))
        program.clock = progress.clock.allowing(max(progress.clock.work, _LEAST_POLISH))
        values = program.solve(Accuracy(_POLISH_GAP, 0.0, tolerances.PROOF_INTEGRALITY), best.solution).values
        found = None if values is None else self._found(tree, values)
        if found is not None and progress.meets(progress.bound, found) >= progress.closed:
            progress.replace_incumbent(found)

    def _offer(self, tree: Tree, values: Floats) -> None:
        if (found := self._found(tree, values)) is not None:
            self.progress.offer(found)

    def _found(self, tree: Tree, values: Floats) -> _Found | None:
        """The rows and the measure are worked out from the decisions alone. None if a row does not hold."""
        problem, program, measure = tree.problem, tree.program, tree.problem.measure
        assert measure is not None
        values = np.clip(np.where(program.integer, np.round(values), values), program.lower, program.upper)
        row_stage, room = problem.row_stages(), tolerances.STATE_SHARE * self._request.options.feasibility_tol
        for stage, firsts in enumerate(tree.firsts):
            rows = tree.on(problem.rows.take(row_stage == stage), firsts)
            if (abs((activity := _sums(rows, values)) - np.clip(activity, rows.lower, rows.upper)) > room).any():
                return None
        costs, price, distances = (
            _sums(tree.on(problem.cost, np.arange(len(tree.paths))), values),
            values[tree.price],
            tree.distances(measure),
        )
        worst = np.where(distances < np.inf, costs - price * np.nan_to_num(distances, posinf=0.0), -np.inf).max(axis=1)
        cost = float(price * measure.radius + measure.probabilities.worst(worst) @ worst)
        return _Found(cost, cost, tree.paths[costs.argmax()], values, cache(partial(self._stated, tree, values, costs)))

    def _stated(self, tree: Tree, values: Floats, costs: Floats) -> ProvedPolicy:
        problem, reduced, request = self._problem, self._reduced, self._request
        now, first = np.flatnonzero(problem.columns.stage == 0), np.full(len(problem.columns), np.nan)
        held = Rows.of(np.arange(len(now)), now, ONE, 1.0, np.zeros(len(now)), np.zeros(len(now)))
        first[now] = _sums(tree.on(held, np.zeros(1, np.intp)), values)
        first = np.clip(np.where(tree.problem.used, first, 0.0), *problem.columns.box)
        with Clock().governing():
            functions = _functions(tree, problem, values, costs)
        worst, tolerance = self.progress.in_user_units(costs.max()), request.options.feasibility_tol
        plan = plan_of(problem, first, tolerance, worst, request.statement.aliases, reduced.cost_variables, functions)
        worst_case = problem.uncertainty.realisation(tree.paths[costs.argmax()])
        return ProvedPolicy(plan, worst_case, reduced.here_and_now(np.nan_to_num(first)))


@dataclass(frozen=True, eq=False)
class _TreeEvidence:
    """An `Evidence`. The policy has been polished on all paths, so there is nothing to refine."""

    problem: Problem
    options: Options
    bound: float
    policy: ProvedPolicy | None

    def shortcomings(self) -> str:
        return ""

    def scenarios(self) -> list[Floats]:
        return [] if self.problem.measure is None else list(self.problem.measure.samples)

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        return float(self.bound * self.problem.cost_unit) + 0.0

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        assert self.policy is not None
        return self.policy.plan


def continuous_parameters(uncertainty: Uncertainty) -> list[str]:
    return list(compress(uncertainty.names, uncertainty.observed & ~uncertainty.discrete))


def refuse_continuous_sets(uncertainty: Uncertainty, remedy: str) -> None:
    if names := listing(continuous_parameters(uncertainty)):
        raise ModelError(
            f"risk needs a finite set if the policy is fully adaptive, but {names} can take any value in a range. Such "
            "a policy could tell each sample from all others by its first values, so its measure would mean nothing. "
            f"List the outcomes with rd.Scenarios, or {remedy}."
        )


def _members(problem: Problem, most: int) -> Floats:
    uncertainty, measure = problem.uncertainty, problem.measure
    assert measure is not None
    size = len(problem.rows.row) + len(problem.cost.row) + len(measure.samples)
    whole, fitting = uncertainty.product(np.arange(len(uncertainty))), max(_MOST_ENTRIES // size, 1)
    if (pieces := whole.pieces(min(most, fitting))) is None:
        limit = f"max_scenarios={most:,}" if most < fitting else f"{fitting:,}, which is all that fits in memory"
        raise ModelError(
            f"With risk, a fully adaptive policy is found on the tree of all paths of the set, and they are more than "
            f"{limit}. List fewer outcomes, or choose a policy class with rules."
        )
    paths = np.vstack([piece.points for piece in pieces])[:, np.argsort(whole.parameters)] + 0.0
    return np.asarray(paths[np.unique(paths[:, uncertainty.observed], axis=0, return_index=True)[1]])


def _sums(rows: Rows, values: Floats) -> Floats:
    return rows.sums(rows.terms(values, np.zeros(0)))


def _functions(tree: Tree, problem: Problem, values: Floats, costs: Floats) -> ValueFunctions:
    """A tracker whose nodes are the tree's, and for each node its state and the greatest cost still to come."""
    chain, uncertainty = (
        chain_of(tree.problem, len(problem.columns) * (len(problem.uncertainty) + 1) ** 2),
        problem.uncertainty,
    )
    assert chain is not None
    parameters, moves, stages, parents = [], [], [], np.zeros(len(costs), dtype=np.intp)
    for stage, firsts, nodes in zip(chain, tree.firsts, tree.nodes, strict=True):
        parameters.append(revealed := np.flatnonzero((uncertainty.stage == stage.number) & uncertainty.observed))
        children = groups(parents[firsts], np.ones(len(firsts), dtype=bool)).values()
        # After the last stage all histories are one node.
        is_last = stage is chain[-1]
        moves.append([Moves(tree.paths[np.ix_(firsts[own], revealed)], own * (not is_last)) for own in children])
        firsts, nodes = (np.array([costs.argmax()]), 0 * nodes) if is_last else (firsts, nodes)
        states = _sums(tree.on(stage.state, firsts), values).reshape(len(firsts), len(stage.state))
        np.maximum.at(to_come := np.full(len(firsts), -np.inf), nodes, costs)
        to_come -= _sums(tree.on(problem.cost.only(problem.term_stages(problem.cost) <= stage.number), firsts), values)
        points: dict[Node, Points] = {
            (node,): Points(states[[node]], to_come[[node]], np.zeros(1, np.intp)) for node in range(len(firsts))
        }
        rays, no_cuts = Rays(states[:0], np.zeros(0)), np.zeros((0, len(stage.state) + 1))
        stages.append(StageFunction(stage.state, rays, points, no_cuts))
        parents = nodes
    return ValueFunctions([PathTracker(parameters, moves)], stages)
