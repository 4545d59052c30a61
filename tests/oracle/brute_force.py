"""Solve a problem as one MILP over a list of points, straight from the definition of a policy.

Each variable has a column for each history that it can tell apart. A rule adds its coefficients as columns,
and one equation per history. Nothing here comes from the library. All values are costs: a maximised objective
is negated, infeasible is +inf and unbounded is -inf.
"""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import milp
from scipy.sparse import dok_array

from tests.oracle import points

WORST = "worst cost"
# Guarded rows hold a few bounded terms of single digits.
BIG_M = 200
# HiGHS may not tell unbounded from infeasible, so the cost has a floor that no bounded problem nears.
COST_FLOOR = -1e5
# Each point has integers of its own, so a polygon's corners are thinned out.
MOST_CORNERS = 24


class Program:
    """A MILP whose columns are known by any hashable key. They are free unless a row bounds them."""

    def __init__(self):
        self.columns = {WORST: 0}
        self.integers = set()
        self.rows = {}

    def add(self, form, lower, upper):
        entries = frozenset((self.columns.setdefault(key, len(self.columns)), a) for key, a in form.items())
        self.rows[entries, lower, upper] = None

    def least_worst_cost(self):
        matrix = dok_array((len(self.rows), len(self.columns)))
        for i, (entries, _, _) in enumerate(self.rows):
            for j, coefficient in entries:
                matrix[i, j] = coefficient
        _, lower, upper = zip(*self.rows, strict=True)
        cost, least = np.zeros(len(self.columns)), np.full(len(self.columns), -math.inf)
        cost[0], least[0] = 1, COST_FLOOR
        # HiGHS's presolve has called feasible programs "unbounded or infeasible", which is status 4.
        for presolve in (True, False):
            answer = milp(
                cost,
                constraints=(matrix.tocsr(), lower, upper),
                bounds=(least, math.inf),
                integrality=[key in self.integers for key in self.columns],
                options={"mip_rel_gap": 1e-7, "presolve": presolve},
            )
            if answer.status != 4:
                break
        if answer.status == 2:
            return math.inf
        assert answer.status == 0, f"brute force failed: {answer.message}"
        return -math.inf if answer.fun < 0.99 * COST_FLOOR else answer.fun


def cost_on(problem, listed_points, adaptations=None, holds_branches=False):
    """The least worst-case cost over the given points. With `holds_branches`, a concave use keeps to one branch."""
    adaptations = adaptations or problem.adaptations()
    program = Program()
    for point in listed_points:
        cost, constant = add_point(program, problem, point, adaptations, holds_branches)
        program.add({**cost, WORST: -1}, -math.inf, -constant)
    return program.least_worst_cost()


def add_point(program, problem, point, adaptations, holds_branches):
    """State the rows at a point. Returns the cost there, as a form and a constant."""
    columns = [_column(program, problem, v, how, problem.visible(v), point) for v, how in enumerate(adaptations)]
    for extremum in problem.extrema:
        _add_extremum(program, extremum, columns, point, holds_branches and not extremum.is_convex)
    for row in problem.all_rows():
        _add_row(program, row, columns, point)
    form, constant = _at(problem.objective, columns, point)
    return {key: problem.sense * coefficient for key, coefficient in form.items()}, problem.sense * constant


def _column(program, problem, v, adaptation, visible, point):
    variable = problem.variables[v]
    past = tuple(x for x, known in zip(point, problem.parameters, strict=True) if known.stage <= variable.stage)
    column = (v, () if adaptation == "static" else past)
    if variable.integer:
        program.integers.add(column)
    if adaptation in ("static", "free"):
        return column
    basis = {(v, "intercept"): 1.0}
    if "affine" in adaptation:
        basis |= {(v, "slope", p): point[p] for p in visible}
    if adaptation == "chosen":
        basis |= {(v, "sum", i): sum(a * point[p] for p, a in own.items()) for i, own in enumerate(problem.rules[v])}
    if "steps" in adaptation:
        basis |= {(v, "step", p, at): float(point[p] >= at) for p in visible for at in points.breakpoints(problem, p)}
    if variable.integer:
        program.integers.update(basis)
    program.add({**basis, column: -1}, 0, 0)
    return column


def _add_extremum(program, extremum, columns, point, is_held):
    """A column that equals the extremum at this point, by a binary for each branch."""
    own, sign = ("extremum", len(columns), point), -1 if extremum.kind == "min" else 1
    branches = [_at(branch, columns, point) for branch in extremum.branches]
    if extremum.kind == "abs":
        branches.append(({key: -a for key, a in branches[0][0].items()}, -branches[0][1]))
    chosen = [("branch", len(columns), k, () if is_held else point) for k in range(len(branches))]
    for (form, constant), binary in zip(branches, chosen, strict=True):
        excess = {key: -sign * a for key, a in form.items()} | {own: sign}
        program.add(excess, sign * constant, math.inf)
        if not extremum.is_convex:
            program.add(excess | {binary: BIG_M}, -math.inf, sign * constant + BIG_M)
            program.add({binary: 1}, 0, 1)
    if not extremum.is_convex:
        program.integers.update(chosen)
        program.add(dict.fromkeys(chosen, 1), 1, 1)
    columns.append(own)


def _at(terms, columns, point):
    form, constant = defaultdict(float), 0.0
    for (v, p), coefficient in terms.items():
        value = coefficient * (1 if p is None else point[p])
        if v is None:
            constant += value
        else:
            form[columns[v]] += value
    return form, constant


def _add_row(program, row, columns, point):
    form, constant = _at(row.terms, columns, point)
    for sign, end in ((1, row.upper), (-1, row.lower)):
        if end is not None:
            side = {key: sign * coefficient for key, coefficient in form.items()}
            release = 0 if row.guard is None else BIG_M
            if release:
                side[columns[row.guard]] = release
            program.add(side, -math.inf, sign * (end - constant) + release)


def cost_range(problem, suspects=()):
    """(low, high) around the optimum of the policy class. They are equal where the vertices are enough.

    Free integer recourse on a continuous set has no finite proof. There, some points give the low end, with
    the `suspects` among them, and integers held constant give the high end.
    """
    adaptations, continuous = problem.adaptations(), set(problem.continuous_parameters())
    # Continuous prices act on blocks with certain rows and a set of their own, where the minimax theorem
    # says that waiting for the prices gains nothing in the worst case.
    priced = set()
    for v, p in problem.objective:
        if p in continuous and problem.is_continuous_recourse(v):
            adaptations[v] = "static"
            priced.add(p)
    corners = points.vertices(problem)
    free_integers = {v for v, how in enumerate(adaptations) if how == "free" and problem.variables[v].integer}
    around = points.vertices(problem, outer=True) if problem.ellipses else corners
    # An ellipse may tie a price to another parameter. Waiting can then gain something, so the low end lets it.
    is_tied = any(0 < len(priced & set(ellipse.parameters)) < 2 for ellipse in problem.ellipses)
    waiting = problem.adaptations() if is_tied else adaptations
    if not (continuous - priced and (free_integers or problem.has_concave_extrema())):
        if problem.ellipses:
            return cost_on(problem, corners + list(suspects), waiting), cost_on(problem, around, adaptations)
        return (cost_on(problem, corners, adaptations),) * 2
    held = ["static" if v in free_integers else how for v, how in enumerate(adaptations)]
    grid = (
        corners[:: 1 + len(corners) // MOST_CORNERS * len(problem.ellipses)]
        + points.samples(problem, 12, seed=0)
        + list(suspects)
    )
    return cost_on(problem, grid, waiting), cost_on(problem, around, held, holds_branches=True)


def has_finite_proof(problem):
    """Whether finitely many scenarios settle the optimum: all but free integers on a continuous set."""
    pairs = zip(problem.adaptations(), problem.variables, strict=True)
    has_choices = problem.has_concave_extrema() or any(how == "free" and v.integer for how, v in pairs)
    return not problem.continuous_parameters() or not has_choices


def multistage_cost(problem, listed_points):
    """The optimum of all policies that do not look ahead, on the tree of the given points."""
    return cost_on(problem, listed_points, ["free" if v.stage else "static" for v in problem.variables])
