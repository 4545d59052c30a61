"""The model on a scenario tree with free states: a relaxation of every non-anticipative policy."""

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.linear.duality import add_certain
from robustdsl.linear.measure import Measure
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.program import Program


class Tree:
    """States the rows on some paths, which share their decisions for as long as they share a history.

    Any policy gives such decisions. A *node* of a stage is one of the histories up to it.
    """

    def __init__(self, problem: Problem, paths: Floats, program: Program) -> None:
        self.problem, self.paths, self.program = problem, paths + 0.0, program
        columns, row_stage = problem.columns, problem.row_stages()
        # By stage: the first path through each node, and the node of each path.
        self.firsts, self.nodes = list[Indices](), list[Indices]()
        # A column's place in the first node of its stage, and how far that moves from one node to the next.
        self._place, self._stride = np.zeros((2, len(columns)), dtype=np.intp)
        for stage in range(len(problem.stage_names) + 1):
            program.clock.check()
            history = self.paths[:, (problem.uncertainty.stage <= stage) & problem.uncertainty.observed]
            _, firsts, nodes = np.unique(history, axis=0, return_index=True, return_inverse=True)
            self.firsts.append(firsts)
            self.nodes.append(nodes.ravel())
            own = np.flatnonzero(problem.used & (columns.stage == stage))
            copies = np.tile(own, len(firsts))
            self._place[own], self._stride[own] = program.width + np.arange(len(own)), len(own)
            program.add_columns(*columns.box.take(copies), integer=columns.integer[copies])
            add_certain(program, self.on(problem.rows.take(row_stage == stage), firsts), np.arange(program.width))
        # The column of λ, once a measure has been stated.
        self.price = ONE
        # A column for each path that is at least its cost.
        self.costs = program.add_columns(np.full(len(paths), -np.inf), np.inf)
        costs = self.on(problem.cost, np.arange(len(paths)))
        matrix = sp.hstack([costs.matrix(int(self.costs[0])), -sp.eye_array(len(paths))])
        program.add_rows(matrix, -np.inf, -costs.constant, is_cost=True)

    def on(self, rows: Rows, paths: Indices) -> Rows:
        """The rows on each of these paths in turn, in the program's columns."""
        stage, count = padded(self.problem.columns.stage, 0)[rows.column], len(paths)
        nodes = np.array(self.nodes)[:, paths][stage].T
        column = padded(self._place, ONE)[rows.column] + nodes * padded(self._stride, 0)[rows.column]
        factors = np.column_stack([self.paths[paths], np.ones(count)])[:, rows.parameter]
        row, sides = rows.row + len(rows) * np.arange(count)[:, None], np.tile([rows.lower, rows.upper], count)
        return Rows.of(row.ravel(), column.ravel(), ONE, (factors * rows.coefficient).ravel(), *sides)

    def minimise(self, measure: Measure | None = None) -> int:
        """Minimise the greatest cost, or a measure whose samples are among the paths. Returns its column."""
        program, costs = self.program, self.costs
        value = int(program.add_columns(-np.inf, np.inf, cost=1.0)[0])
        if measure is None:
            matrix = sp.hstack([sp.eye_array(len(costs)), -np.ones((len(costs), 1))])
            program.add_rows(matrix, -np.inf, 0.0, np.append(costs, value))
            return value
        mean, price = program.add_columns([-np.inf, 0.0], [np.inf, np.inf if measure.radius else 0.0])
        worst = program.add_columns(np.full(len(measure.samples), -np.inf), np.inf)
        for column, distances in zip(worst, self.distances(measure), strict=True):
            program.clock.check()
            near = np.flatnonzero(distances < np.inf)
            matrix = sp.hstack([sp.eye_array(len(near)), -np.column_stack([distances[near], np.ones(len(near))])])
            program.add_rows(matrix, -np.inf, 0.0, np.r_[costs[near], price, column], is_cost=True)
        measure.probabilities.bound_mean(program, worst, int(mean))
        row = np.array([[1.0, measure.radius, -1.0]])
        program.add_rows(row, -np.inf, 0.0, np.array([mean, price, value]), is_cost=True)
        self.price = int(price)
        return value

    def distances(self, measure: Measure) -> Floats:
        """From each sample to each path; infinite where it cannot move there."""
        if measure.metric is not None:
            return np.array([measure.metric.distances(self.paths, sample) for sample in measure.samples])
        observed, table = self.problem.uncertainty.observed, np.full((len(measure.samples), len(self.paths)), np.inf)
        for row, sample in zip(table, measure.samples, strict=True):
            row[abs(self.paths - sample)[:, observed].sum(axis=1).argmin()] = 0.0
        return table


def tree_program(problem: Problem, paths: list[Floats], program: Program) -> None:
    """State the problem's objective on these paths. The optimum bounds that of all policies."""
    Tree(problem, np.unique(paths, axis=0), program).minimise(problem.measure)


def branches(problem: Problem, path: Floats, clock: Clock) -> list[Floats]:
    """Members of the set that follow `path` up to a stage and then turn towards the opposite extreme."""
    uncertainty = problem.uncertainty
    middle = (uncertainty.lower + uncertainty.upper) / 2
    opposite = np.where(path >= middle, uncertainty.lower, uncertainty.upper)
    found = []
    for stage in np.unique(uncertainty.stage):
        for later in (uncertainty.stage >= stage, uncertainty.stage == stage):
            clock.check()
            branch = path.copy()
            for factor in uncertainty.product(np.flatnonzero(later)).factors:
                own = factor.parameters
                branch[own] = factor.furthest(path[own], ~later[own], opposite[own] - path[own])
            found.append(branch)
    return list({branch.tobytes(): branch for branch in found if not np.array_equal(branch, path)}.values())
