"""Branch and bound for problems whose uncertainty is in the cost alone, after Kämmerling and Kurtz (2020).

For these, a master with one copy of the recourse per scenario has a weak relaxation. Here a node is a box of
first-stage values x. At any point ξ of the set, the deterministic optimum over that box is a lower bound for the node.
The best such bound is  max_ξ min_(x, y) cost,  which cutting planes find with one deterministic MILP each. It is exact
once x is fixed. The solutions met on the way stay feasible at every ξ, so all nodes share them.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.provers import prove
from robustdsl.engines.ccg.task import QueuedCandidate, SharedState, Task
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.duality import add_certain
from robustdsl.linear.intervals import Box
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Outcome

# Nodes between two lines of the log.
_NODES_PER_RECORD = 100
# Every so many nodes, a node's first stage is proved as a policy, since a better incumbent prunes more. A column's
# branching priority is its cost plus this fraction of the mean cost, so that one without cost is not ignored.
_NODES_PER_TRIAL, _LEAST_PRIORITY = 20, 0.05
# Iterations of the main loop before branching starts. They are quick, and the policy that they find prunes the tree.
_ITERATIONS_FIRST = 4


def applies(shared: SharedState) -> bool:
    """Needs certain rows, a polyhedral set, bounded columns, an all-integer first stage, and integer recourse."""
    problem, columns = shared.whole.problem, shared.whole.problem.columns
    moving = shared.whole.first & (columns.lower < columns.upper)
    return bool(
        shared.whole.blocks
        and not problem.ruled.any()
        and not len(problem.rows.parameters)
        and not any(factor.lists or factor.cones or factor.integer.any() for factor in problem.uncertainty.factors)
        and np.isfinite([columns.lower, columns.upper]).all()
        and moving.any()
        and columns.integer[moving].all()
        and columns.integer[~shared.whole.first].any()
    )


class _Mixture(NamedTuple):
    """The point at which the best of a node's known solutions costs most, and that cost.

    The LP's duals give `weights` for the solutions that bind there, whose first stages are `firsts`.
    """

    point: Floats
    cost: float
    firsts: Floats
    weights: Floats


def is_ready(shared: SharedState) -> bool:
    has_waited = shared.settings.main_loop_last or shared.main_loop.iterations >= _ITERATIONS_FIRST
    return has_waited and shared.progress.incumbent is not None


def run(task: Task) -> None:
    with task.step("master", "branching"):
        _Branching(task).run()


class _Branching:
    """The best-first search, with the deterministic MILP (the oracle) and the solutions that it has returned."""

    def __init__(self, task: Task) -> None:
        whole, progress = task.shared.whole, task.progress
        self.task, self.whole, self.progress = task, whole, progress
        problem = self.problem = whole.problem
        self._first = np.flatnonzero(whole.first)
        self._product = problem.uncertainty.product(problem.cost.parameters)
        self._oracle = task.program()
        columns = problem.columns
        add_certain(
            self._oracle, problem.rows, self._oracle.add_columns(columns.lower, columns.upper, 0, columns.integer)
        )
        self._oracle.branch_plainly()
        # Each known solution's first stage, and its cost as slopes followed by a constant.
        self._firsts = np.zeros((0, len(self._first)))
        self._planes = np.zeros((0, len(self._product.parameters) + 1))
        self._solves = 0
        prices = abs(problem.cost.matrix(len(columns)).toarray()[0, self._first])
        self._priorities = prices + (_LEAST_PRIORITY * prices.mean() or 1.0)

    def run(self) -> None:
        """Raise the bound until the gap closes or no node is left."""
        progress, columns, order = self.progress, self.problem.columns, count()
        assert progress.incumbent is not None
        root = Box(columns.lower, columns.upper).take(self._first)
        start = progress.incumbent.worst_point[self._product.parameters]
        nodes, settled = [(progress.bound, next(order), root, start)], math.inf
        for visited in count(1):
            bound, _, box, point = heapq.heappop(nodes)
            bound, mixture = self._tighten(bound, box, point)
            children = (
                [] if mixture is None else [(child, mixture.point) for child in _split(box, mixture, self._priorities)]
            )
            if mixture is not None and children and visited % _NODES_PER_TRIAL == 1:
                self._try(mixture)
            settled = settled if children else min(settled, bound)
            for child in children:
                heapq.heappush(nodes, (bound, next(order), *child))
            self.task.raise_bound(min(settled, nodes[0][0] if nodes else math.inf))
            if not nodes or progress.closed or visited % _NODES_PER_RECORD == 0:
                self.task.record("branching", len(nodes), self._solves)
                self._solves = 0
            if not nodes or progress.closed:
                return

    def _cutoff(self) -> float:
        return self.progress.cost - 0.9 * self.progress.allowed_gap(self.progress.cost)

    def _tighten(self, bound: float, box: Box, point: Floats) -> tuple[float, _Mixture | None]:
        """Raise a node's bound by cutting planes. Returns it, and a mixture to branch on unless the node is pruned."""
        while bound < self._cutoff():
            mixture = self._mix(box)
            if mixture is None or mixture.cost >= self._cutoff():
                known = len(self._planes)
                bound = max(bound, self._solve(box, point if mixture is None else mixture.point))
                if len(self._planes) == known and bound < self._cutoff():
                    return bound, mixture
            elif len(np.unique(mixture.firsts, axis=0)) > 1:
                # The known solutions already beat the cutoff, so no further MILP could settle the node.
                return bound, mixture
            else:
                self._adopt(mixture)
        return bound, None

    def _try(self, mixture: _Mixture) -> None:
        """Prove the worst case of the mixture's heaviest first stage, and offer it as a policy."""
        values, point = np.full(len(self.whole.first), np.nan), self.problem.uncertainty.nominal.copy()
        values[self._first], point[self._product.parameters] = mixture.firsts[mixture.weights.argmax()], mixture.point
        prove(QueuedCandidate(self.whole, values, mixture.cost, point), ProofEffort.EXACT, self.task, self.task.clock)
        self.task.clock.check()

    def _adopt(self, mixture: _Mixture) -> None:
        """The mixture has a single first stage and costs less than the cutoff, so that must be a better policy."""
        before = self.progress.cost
        self._try(mixture)
        if self.progress.cost >= before:
            raise NumericalTroubleError("a first stage that should have improved the policy did not")

    def _mix(self, box: Box) -> _Mixture | None:
        """Solve the LP over the known solutions that lie in the box. None if there are none."""
        fits = np.flatnonzero(((box.lower <= self._firsts) & (self._firsts <= box.upper)).all(axis=1))
        if not len(fits):
            return None
        program = Program(self.task.clock)
        point = self._product.add_to(program)
        columns = np.append(point, program.add_columns(-np.inf, np.inf, cost=-1.0))
        planes = self._planes[fits]
        rows = program.add_rows(np.column_stack([-planes[:, :-1], np.ones(len(fits))]), -np.inf, planes[:, -1], columns)
        cost, weights = -program.minimum(), -program.duals()[rows]
        used = weights > tolerances.ROUNDING
        return _Mixture(self._product.snap(program.values()[point]), cost, self._firsts[fits[used]], weights[used])

    def _solve(self, box: Box, point: Floats) -> float:
        """A bound on the node's deterministic optimum at a point. Its solution joins the known ones."""
        problem, oracle, whole = self.problem, self._oracle, self.problem.uncertainty.nominal.copy()
        whole[self._product.parameters] = point
        cost = problem.cost.at(whole)
        oracle.set_bounds(self._first, *box)
        oracle.set_costs(cost.matrix(oracle.width).toarray()[0], float(cost.constant[0]))
        abs_gap = tolerances.ADVERSARY_SHARE * self.progress.allowed_gap(self.progress.cost)
        self._solves += 1
        cutoff = self._cutoff()
        solution = oracle.finish(Accuracy(abs_gap=abs_gap, integrality=tolerances.MASTER_INTEGRALITY, cutoff=cutoff))
        if solution.values is None:
            return cutoff if solution.outcome is Outcome.INFEASIBLE else -math.inf
        paid = problem.cost.given(solution.values)
        plane = np.append(paid.slopes(len(whole)).toarray()[0, self._product.parameters], paid.constant)
        first = solution.values[self._first]
        if not ((self._planes == plane).all(axis=1) & (self._firsts == first).all(axis=1)).any():
            self._planes, self._firsts = np.vstack([self._planes, plane]), np.vstack([self._firsts, first])
        return solution.bound


def _split(box: Box, mixture: _Mixture, priorities: Floats) -> list[Box]:
    """Branch on the column where the mixture's solutions disagree most, weighted by its priority."""
    mean = np.average(mixture.firsts, axis=0, weights=mixture.weights)
    spread = mixture.weights @ abs(mixture.firsts - mean)
    place = int((spread * priorities * (spread > tolerances.ROUNDING)).argmax())
    if spread[place] <= tolerances.ROUNDING:
        return []
    below, above = box.upper.copy(), box.lower.copy()
    below[place] = min(math.floor(mean[place]), box.upper[place] - 1)
    above[place] = below[place] + 1
    return [Box(box.lower, below), Box(above, box.upper)]
