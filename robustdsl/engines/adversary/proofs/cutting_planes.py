"""Proves the exact worst case when the uncertainty is in the costs alone, by Kelley's cutting planes.

A recourse solution then stays feasible on the whole set, and its cost is linear in the parameters. So each pooled
solution gives a plane that is nowhere below its cell's cost. Maximising the sum of each cell's lowest plane over the
set gives an upper bound. Solving the recourse at the maximiser either attains that bound or adds a plane. No big-M is
needed.
"""

import math
from collections.abc import Iterator

import numpy as np

from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    # It runs to the end at the first effort, so the later ones have nothing to add.
    if effort is ProofEffort.SEARCH and all(inner.is_priced for inner in subproblem.block.cells):
        yield _converged_bound(subproblem)


def _converged_bound(subproblem: Subproblem) -> float:
    program = Program(subproblem.clock)
    point = subproblem.block.product.add_to(program)
    levels = program.add_columns(np.full(len(subproblem.pools), -np.inf), np.inf)
    costs = np.zeros(program.width)
    costs[point], costs[levels] = -subproblem.block.slopes, -1.0
    program.set_costs(costs)
    stated: set[tuple[int, bytes]] = set()
    while not subproblem.is_infeasible:
        known = len(stated)
        for number, (recourse, pool) in enumerate(zip(subproblem.recourses, subproblem.pools, strict=True)):
            support = recourse.inner.support
            for key, choice in pool.choices.items():
                if (number, key) not in stated:
                    stated.add((number, key))
                    found = recourse.assess(choice, np.zeros(len(support)))
                    if found.cost < math.inf:
                        columns = np.append(point[support], levels[number])
                        program.add_rows(np.append(-found.gradient, 1.0)[None, :], -np.inf, found.cost, columns)
        solution = program.finish(Accuracy(abs_gap=subproblem.margin / 4))
        subproblem.evaluate(subproblem.block.product.snap(solution.found()[point]))
        if -solution.bound <= subproblem.level or (
            known == len(stated) == sum(len(pool.choices) for pool in subproblem.pools)
        ):
            return max(-solution.bound, subproblem.worst.cost)
    return math.inf
