"""Depth-first branch and bound on a warm-started LP, for small MILPs that are solved very often.

HiGHS takes milliseconds to set up any MILP, in which time it could solve dozens of small LPs.
"""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Outcome, Solution

# An unbounded program is solved with its columns within ± this. Any very cheap solution shows the adversary that the
# point is not the worst case.
_FAR = 1e7
# The parent's cost, which is a lower bound, and the integers' lower and upper bounds.
_Node = tuple[float, Floats]

# The most nodes in a dive, which take about as long as HiGHS needs for a small MILP. And the most fractional integers
# at the root, since so few nodes seldom settle more.
_MOST_NODES, _MOST_FRACTIONS = 40, 4
# The most nonzeros of an LP in which a dive proves its optimum unique. In larger ones that mostly uses up the nodes.
_MOST_ENTRIES_FOR_TIES = 1_000


def cheapest(program: Program, abs_gap: float | None = None) -> Solution:
    """Solve a small MILP, by its relaxation or a few nodes where that is enough, and otherwise by HiGHS.

    With `abs_gap` at None, ties are broken as HiGHS breaks them, so that a saved policy decides as it did.
    """
    integers = np.flatnonzero(program.integer)
    if program.has_big_m or not len(integers):
        return _bounded(program, Accuracy(abs_gap=abs_gap or 0.0))
    with program.relaxing(integers):
        relaxed, dived = _bounded(program, Accuracy()), None
        if relaxed.values is not None:
            dived = dive(program, integers, relaxed, abs_gap)
    return relaxed if relaxed.values is None else dived or _bounded(program, Accuracy(abs_gap=abs_gap or 0.0))


def _bounded(program: Program, accuracy: Accuracy) -> Solution:
    solution = program.finish(accuracy)
    if solution.outcome is not Outcome.UNBOUNDED:
        return solution
    columns, lower, upper = np.arange(program.width), program.lower.copy(), program.upper.copy()
    program.set_bounds(columns, np.clip(-_FAR, lower, upper), np.clip(_FAR, lower, upper))
    solution = program.finish(accuracy)
    program.set_bounds(columns, lower, upper)
    return solution


def dive(program: Program, integers: Indices, relaxed: Solution, abs_gap: float | None) -> Solution | None:
    """The optimum with these columns integer, starting from the LP's solution. None if a few nodes do not prove it.

    With `abs_gap` at None, it is also None if other integers are as good, so that HiGHS breaks the tie.
    """
    fractions = (program.rounding_errors(relaxed.found())[integers] > tolerances.STRICT_INTEGRALITY).sum()
    if not fractions:
        return _rounded(integers, relaxed.found(), relaxed.objective, relaxed.bound)
    if fractions > _MOST_FRACTIONS or (abs_gap is None and program.entries > _MOST_ENTRIES_FOR_TIES):
        return None
    bounds = np.array([program.lower[integers], program.upper[integers]])
    best = _search(program, integers, _split(program, integers, bounds, relaxed.objective, relaxed.found()), abs_gap)
    program.set_bounds(integers, *bounds)
    return best


def dive_below(program: Program, integers: Indices, cutoff: float) -> Floats | None:
    """The first solution with these columns integer that a few nodes find below the cutoff, or None.

    HiGHS can stop at its first solution, but that one may be far above its cutoff.
    """
    given = np.array([program.lower[integers], program.upper[integers]])
    nodes, found = [(-math.inf, given)], None
    for _ in range(_MOST_NODES):
        if not nodes:
            break
        _, bounds = nodes.pop()
        program.set_bounds(integers, *bounds)
        if -math.inf < (cost := program.minimum()) < cutoff:
            if not (below := _split(program, integers, bounds, cost, program.values())):
                found = program.values()
                break
            nodes += [(cost, side) for _, side in below if (side[0] <= side[1]).all()]
    program.set_bounds(integers, *given)
    return found


def _search(program: Program, integers: Indices, nodes: list[_Node], abs_gap: float | None) -> Solution | None:
    best, cutoff, solved = None, math.inf, 0
    while nodes:
        floor, bounds = nodes.pop()
        if floor >= cutoff or (bounds[0] > bounds[1]).any():
            continue
        program.set_bounds(integers, *bounds)
        if (solved := solved + 1) > _MOST_NODES or (cost := program.minimum()) == -math.inf:
            return None
        if cost >= cutoff:
            continue
        values, tie = program.values(), tolerances.MASTER_INTEGRALITY * max(abs(cost), 1.0)
        if below := _split(program, integers, bounds, cost, values):
            nodes += below
        elif abs_gap is not None:
            cutoff = cost - max(abs_gap, tolerances.LAST_DIGITS * abs(cost))
            best = _rounded(integers, values, cost, cutoff)
        elif best is not None and cost + tie > best.objective:
            return None
        else:
            cutoff, best = cost + tie, _rounded(integers, values, cost, cost)
            nodes += _others(bounds, cost, values[integers], program.reduced_costs()[integers], tie)
    return best


def _others(bounds: Floats, cost: float, whole: Floats, reduced_costs: Floats, tie: float) -> list[_Node]:
    """Nodes that cover this node's other integer points, except those that a reduced cost shows to cost more."""
    nodes = []
    for k in np.flatnonzero((bounds[0] < bounds[1]) & (abs(reduced_costs) <= tie)):
        down, up, bounds = bounds.copy(), bounds.copy(), bounds.copy()
        down[1, k], up[0, k], bounds[:, k] = whole[k] - 1, whole[k] + 1, whole[k]
        nodes += [(cost, down), (cost, up)]
    return nodes


def _rounded(integers: Indices, values: Floats, cost: float, bound: float) -> Solution:
    values[integers] = np.round(values[integers]) + 0.0
    return Solution(Outcome.OPTIMAL, cost, bound, values)


def _split(program: Program, integers: Indices, bounds: Floats, cost: float, values: Floats) -> list[_Node]:
    """The two children from branching on the most fractional column, the nearer one last. Empty if all are whole."""
    rounding_errors = program.rounding_errors(values)[integers]
    if rounding_errors[k := rounding_errors.argmax()] <= tolerances.STRICT_INTEGRALITY:
        return []
    value, down, up = values[integers[k]], bounds.copy(), bounds.copy()
    down[1, k], up[0, k] = math.floor(value), math.ceil(value)
    return [(cost, side) for side in ((down, up) if value % 1 >= 0.5 else (up, down))]
