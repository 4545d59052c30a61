"""The model on a scenario tree with free states: a relaxation of every non-anticipative policy."""

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.linear.duality import add_certain
from robustdsl.linear.problem import Problem
from robustdsl.programs.program import Program


def tree_program(problem: Problem, paths: list[Floats], program: Program) -> None:
    """State  min max over `paths`,  where paths share decisions for as long as they share a history.

    Any policy gives such decisions, so the optimum bounds them all.
    """
    columns, uncertainty = problem.columns, problem.uncertainty
    used = np.isin(np.arange(len(columns)), np.concatenate([problem.rows.column, problem.cost.column]))
    row_stage = problem.row_stages()
    stages = range(len(problem.stage_names) + 1)
    members = [np.flatnonzero(used & (columns.stage == t)) for t in stages]
    rows = [problem.rows.take(row_stage == t) for t in stages]
    worst = program.add_columns(-np.inf, np.inf, cost=1.0)
    place = np.full(len(columns), -1, dtype=np.intp)
    nodes: dict[tuple[int, bytes], np.ndarray] = {}
    for path in {path.tobytes(): path for path in paths}.values():
        program.clock.check()
        for t, own in enumerate(members):
            node = (t, (path[uncertainty.stage <= t] + 0.0).tobytes())
            is_new = node not in nodes
            if is_new:
                nodes[node] = program.add_columns(columns.lower[own], columns.upper[own], integer=columns.integer[own])
            place[own] = nodes[node]
            if is_new:
                add_certain(program, rows[t].at(path), place)
        cost = problem.cost.at(path)
        row = cost.matrix(program.width, place).tolil()
        row[0, worst[0]] = -1.0
        program.add_rows(row, -np.inf, -cost.constant, is_cost=True)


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
