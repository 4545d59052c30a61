"""The adversary's work on one block, cheapest means first. A task is a pure function, so it can run anywhere."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import InnerBlock
from robustdsl.solver.adversary.proofs.affine_recourse import prove_by_affine_recourse
from robustdsl.solver.adversary.proofs.cutting_planes import prove_by_cutting_planes
from robustdsl.solver.adversary.proofs.least_violation import deep_point, prove_by_least_violation
from robustdsl.solver.adversary.proofs.regions import prove_by_regions
from robustdsl.solver.adversary.search import search
from robustdsl.solver.adversary.subproblem import Pool, Subproblem

# So many vertices cost no more to visit than a search does: without choices to make, and with them.
_FEW_VERTICES = 3_000
_FEW_VERTICES_WITH_CHOICES = 300
_MOST_VERTICES_TO_SPLIT = 20_000
_FEW_SPLITS = 40
# A loop that needs more turns than this is likely to be dodging its scenarios.
_PLAIN_TURNS = 4
# In pairs of complementarity, for one choice and in all.
_SMALL_CELL, _SMALL_BLOCK = 40, 600
_MANY_SPLITS = 2_000
_SCENARIOS_WITHOUT_CHOICES = 4


class Effort(IntEnum):
    # Search, and prove only what is as cheap to prove.
    SEARCH = 0
    # Also get some proved bound, however loose, if an LP gives one.
    BOUND = 1
    EXACT = 2


@dataclass(frozen=True)
class Task:
    block: InnerBlock
    pools: list[Pool]
    starts: list[Floats]
    # The block's cost as the master has it.
    claimed: float
    margin: float
    effort: Effort
    feasibility_tol: float
    max_scenarios: int
    # Counts the candidates examined.
    turn: int
    clock: Clock


@dataclass(frozen=True)
class WorstCase:
    worst_point: Floats
    # The cost at that point, and a proved bound on the cost at every point. Either may be infinite.
    attained: float
    proved: float
    exact: bool
    # Points at which the master is wrong.
    scenarios: list[Floats]
    pools: list[Pool]
    inner_iterations: int
    trouble: str = ""


def examine(task: Task) -> WorstCase:
    subproblem = Subproblem(
        task.block, [pool.copy() for pool in task.pools], task.feasibility_tol, task.margin, task.clock
    )
    subproblem.probe(task.starts[0])
    proved, trouble, deep = math.inf, "", None
    try:
        for proof in _proofs(subproblem, task):
            try:
                proved = min(proved, proof())
            except NumericalTroubleError as error:
                trouble = str(error)
            if subproblem.defeated or proved <= subproblem.level:
                break
        if (
            task.turn > _PLAIN_TURNS
            and _has_integers(subproblem)
            and subproblem.worst.cost > task.claimed + subproblem.margin
        ):
            deep = _deep_point(subproblem, task)
    except OutOfTimeError:
        pass
    except NumericalTroubleError as error:
        trouble = str(error)
    worst = subproblem.worst
    proved = math.inf if subproblem.defeated else max(proved, worst.cost)
    exact = subproblem.defeated or proved <= subproblem.level
    scenarios = _scenarios(subproblem, task.claimed) + ([] if deep is None else [deep])
    return WorstCase(
        worst.point,
        worst.cost,
        proved,
        exact,
        scenarios,
        subproblem.pools,
        subproblem.inner_iterations,
        "" if exact else trouble,
    )


def _proofs(subproblem: Subproblem, task: Task) -> Iterator[Callable[[], float]]:
    """Ever dearer means to a proved bound on the block's cost."""
    cells, product = task.block.cells, task.block.product
    if all(inner.is_priced for inner in cells):
        yield partial(prove_by_cutting_planes, subproblem)
    has_choices = any(inner.pooled.any() for inner in cells)
    few = product.pieces(min(_FEW_VERTICES_WITH_CHOICES if has_choices else _FEW_VERTICES, task.max_scenarios))
    if few is None:
        yield partial(_search, subproblem, task)
    elif not subproblem.defeated:
        yield partial(prove_by_regions, subproblem, few, _MANY_SPLITS if task.effort is Effort.EXACT else _FEW_SPLITS)
    if subproblem.defeated or task.effort is Effort.SEARCH:
        return
    yield partial(prove_by_affine_recourse, subproblem)
    if task.effort is Effort.BOUND:
        return
    if few is None:
        splits = has_choices and not all(factor.discrete.all() for factor in product.factors)
        many = product.pieces(min(_MOST_VERTICES_TO_SPLIT if splits else task.max_scenarios, task.max_scenarios))
        if many is not None:
            yield partial(prove_by_regions, subproblem, many, _MANY_SPLITS)
    yield partial(prove_by_least_violation, subproblem)


def _search(subproblem: Subproblem, task: Task) -> float:
    search(subproblem, task.starts, task.turn)
    return math.inf


def _has_integers(subproblem: Subproblem) -> bool:
    return any(inner.integer.any() for inner in subproblem.block.cells)


def _deep_point(subproblem: Subproblem, task: Task) -> Floats | None:
    """Only where choices can cease to be feasible between the points of the set, and the MILP is small."""
    product, cells, worst = task.block.product, task.block.cells, subproblem.worst.point
    between = any(
        (~f.discrete & (f.lower < worst[span]) & (worst[span] < f.upper)).any() for f, span in product.parts()
    )
    sizes = [len(inner.rows) + 2 * inner.matrix.shape[1] for inner in cells]
    total = sum(size * len(pool.choices) for size, pool in zip(sizes, subproblem.pools, strict=True))
    if not between or all(inner.is_priced for inner in cells) or max(sizes) > _SMALL_CELL or total > _SMALL_BLOCK:
        return None
    return deep_point(subproblem, task.claimed + subproblem.margin)


def _scenarios(subproblem: Subproblem, claimed: float) -> list[Floats]:
    if subproblem.defeated:
        return [subproblem.worst.point]
    wrong = [probe for probe in subproblem.probes.values() if probe.cost > claimed + subproblem.margin / 2]
    wrong.sort(key=lambda probe: -probe.cost)
    return [probe.point for probe in wrong[: 1 if _has_integers(subproblem) else _SCENARIOS_WITHOUT_CHOICES]]
