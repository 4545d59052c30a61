"""The best of all non-anticipative policies, from one program with a copy of each stage's Vars per node of a tree.

A tree of true members gives a lower bound. The tree of vertices gives an upper bound if a policy on it extends to
inner points by mixing. For that, integers must not adapt to continuous parameters, and a continuous parameter may
multiply only earlier stages' Vars. A price on a stage's own Vars is the exception: by the minimax theorem, a convex
stage loses nothing if it decides before it sees the price, and then pays at the worst vertex of the prices.
"""

import math
import random
from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from tests.multistage import sets
from tests.multistage.problem import Ellipsoid, Variable, stage_of

# A MILP that needs more nodes gives a wider interval.
NODE_LIMIT = 2000


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def is_exact(self):
        return math.isclose(self.low, self.high, rel_tol=1e-6, abs_tol=1e-6)


class Tree:
    """The program on a tree. Its nodes do not see the `hidden` prices; `inner` points join each node's vertices."""

    def __init__(self, problem, hidden=(), inner=0, outer=False, static_integers=False):
        self.problem, self.hidden, self.inner, self.outer = problem, hidden, inner, outer
        self.rng = random.Random(0)
        self.columns, self.entries, self.lower, self.upper = [], [], [], []
        self.static = {n: self.column(v) for n, v in problem.variables.items() if static_integers and v.integer}
        self.worst = self.node(0, [{}], {})

    def column(self, variable):
        self.columns.append(variable)
        return len(self.columns) - 1

    def row(self, terms, columns, point, equal=False, others=()):
        weighted = [(v, a * (point[p] if p else 1)) for (v, p), a in terms.items()]
        entries = [*((columns[v], a) for v, a in weighted if v), *others]
        self.entries += [(len(self.upper), column, a) for column, a in entries]
        self.upper.append(-sum(a for v, a in weighted if not v))
        self.lower.append(self.upper[-1] if equal else -math.inf)

    def node(self, stage, histories, columns):
        """Add a node for histories that differ only in hidden prices. Returns the column of its worst cost to go."""
        problem, history = self.problem, histories[0]
        own = {name: v for name, v in problem.variables.items() if name[0] == stage}
        columns = columns | {n: self.static[n] if n in self.static else self.column(v) for n, v in own.items()}
        for row in problem.rows:
            if stage_of(row.terms) == stage:
                self.row(row.terms, columns, history, row.equal)
        worst, future = self.column(Variable(None)), self.column(Variable(0 if stage == problem.stages else None))
        cost = {key: a for key, a in problem.cost.items() if stage_of([key]) == stage}
        for priced in histories:
            self.row(cost, columns, priced, others=[(future, 1), (worst, -1)])
        for alike in self.children(stage + 1, history) if stage < problem.stages else []:
            self.row({}, columns, history, others=[(self.node(stage + 1, alike, columns), 1), (future, -1)])
        return worst

    def children(self, stage, history):
        corners = sets.vertices(self.problem, stage, history, self.outer)
        points = corners + [sets.mixture(corners, self.rng) for _ in range(self.inner)]
        alike = defaultdict(list)
        for member, point in product(sets.members(self.problem, stage, history), points):
            seen = tuple(round(value, 8) for name, value in (member | point).items() if name not in self.hidden)
            alike[seen].append(history | member | point)
        return alike.values()

    def solve(self):
        rows, columns, values = zip(*self.entries, strict=True)
        matrix = csr_array((values, (rows, columns)), shape=(len(self.upper), len(self.columns)))
        lower = [-math.inf if v.lower is None else v.lower for v in self.columns]
        upper = [math.inf if v.upper is None else v.upper for v in self.columns]
        answer = milp(
            np.eye(1, len(self.columns), self.worst)[0],
            integrality=[v.integer for v in self.columns],
            bounds=Bounds(lower, upper),
            constraints=LinearConstraint(matrix, self.lower, self.upper),
            options={"mip_rel_gap": 1e-7, "node_limit": NODE_LIMIT},
        )
        if answer.status == 2:
            return Interval(math.inf, math.inf)
        if answer.x is None:
            raise ArithmeticError(f"the brute force failed: {answer.message}")
        return Interval(answer.fun if answer.mip_dual_bound is None else answer.mip_dual_bound, answer.fun)


def prices(problem):
    """The continuous parameters that multiply Vars which see them. Those must be prices of a convex stage."""
    products = {(v, p) for v, p in problem.products() if v[0] >= p[0] and not problem.is_discrete(p)}
    names = {p for _, p in products}
    assert not any(p in names for row in problem.rows for _, p in row.terms), "a price stands in a row"
    assert all(v[0] == p[0] for v, p in products), "a price outlives its stage"
    assert not (names and adapts_integers(problem)), "prices meet integer recourse"
    for r in problem.restrictions:
        assert names.isdisjoint(r.names) or (names.issuperset(r.names) and not sets.spans_stages(r)), "a tied price"
    return names


def adapts_integers(problem):
    return any(stage > 0 and variable.integer for (stage, _), variable in problem.variables.items())


def best_of_all(problem):
    """An interval that holds the least worst-case cost. An infeasible model costs infinity."""
    hidden, larger = prices(problem), sets.enlarged(problem)
    static = adapts_integers(problem) and not all(map(problem.is_discrete, problem.parameters))
    above = Tree(larger, hidden, outer=True, static_integers=static).solve()
    is_enlarged = any(r not in larger.restrictions for r in problem.restrictions)
    if not (static or is_enlarged or any(isinstance(r, Ellipsoid) for r in problem.restrictions)):
        return above
    return Interval(Tree(problem, hidden, inner=int(static or is_enlarged)).solve().low, above.high)
