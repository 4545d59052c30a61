"""A small lattice written out as a tree, and solved as one MILP. That is far quicker than cuts on parts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.lattice import Lattice, Visit
from robustdsl.linear.duality import add_certain
from robustdsl.linear.rows import ONE, Rows
from robustdsl.policy.value_functions import Node
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy

# The most nodes and integer columns of a tree that is written out.
_MOST_NODES, _MOST_INTEGERS = 400, 300


class Tree(NamedTuple):
    """What the MILP has found. The lists are empty if it has no solution."""

    bound: float = -math.inf
    # The states of its solution, from the last stage backwards, and its paths from the costliest on.
    visits: Sequence[Visit] = ()
    paths: Sequence[Floats] = ()


class _Branch(NamedTuple):
    """A history up to some stage, with the columns of the state that it leaves and its cost so far as a row."""

    node: Node
    path: Floats
    state: Indices
    cost: Rows


def solve_as_tree(lattice: Lattice, abs_gap: float, clock: Clock) -> Tree:
    """Nothing is found if the tree is too large. At the end of the clock, the bound so far still holds."""
    if not _is_small(lattice):
        return Tree()
    program, nothing = Program(clock), np.zeros(0, dtype=np.intp)
    worst = program.add_columns(-np.inf, np.inf, cost=1.0)
    spent = Rows.of(0, worst, ONE, -1.0, [-np.inf], [0.0])
    layers = [[_Branch(lattice.root.node, lattice.uncertainty.nominal, nothing, spent)]]
    for number in range(lattice.last + 1):
        layers.append([child for parent in layers[-1] for child in _children(lattice, number, parent, program)])
    costs = Rows.stack([leaf.cost for leaf in layers[-1]])
    program.add_rows(costs.matrix(program.width), -np.inf, -costs.constant, is_cost=True)
    solution = program.solve(Accuracy(abs_gap=abs_gap))
    if (values := solution.values) is None:
        # Infeasibility is left to the passes, whose fences give the diagnosis.
        return Tree(solution.bound if solution.bound < math.inf else -math.inf)
    numbers = range(lattice.last, 0, -1)
    visits = [Visit(number, branch.node, values[branch.state]) for number in numbers for branch in layers[number]]
    order = np.argsort(-costs.sums(costs.terms(values, np.zeros(0))), kind="stable")
    return Tree(solution.bound, visits, [layers[-1][place].path for place in order])


def _is_small(lattice: Lattice) -> bool:
    """Dualized prices are left out too, since a path would lack their values."""
    reached, nodes, integers = [lattice.root.node], 0, 0
    for number, layer in enumerate(lattice.layers):
        moves = [move for node in reached for move in lattice.outcomes(number, node).moves]
        count = len(moves) * len(layer.samples)
        nodes, integers = nodes + count, integers + count * int(layer.stage.integer.sum())
        if nodes > _MOST_NODES or integers > _MOST_INTEGERS or len(layer.stage.prices) or not layer.samples_suffice:
            return False
        reached = [move.target for move in moves] * len(layer.samples)
    return True


def _children(lattice: Lattice, number: int, parent: _Branch, program: Program) -> list[_Branch]:
    stage, outcomes, children = lattice.layers[number].stage, lattice.outcomes(number, parent.node), []
    for point, target in map(outcomes.__getitem__, range(len(outcomes))):
        place = np.append(program.add_columns(*stage.bounds, integer=stage.integer), parent.state)
        add_certain(program, stage.rows.at(point), place)
        cost = stage.cost.at(point)
        cost = Rows.of(0, np.append(place, ONE)[cost.column], ONE, cost.coefficient, cost.lower, cost.upper)
        path = np.where(lattice.uncertainty.stage == number, point, parent.path)
        children.append(_Branch(target, path, place[stage.outgoing], Rows.total([parent.cost, cost])))
    return children
