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
from robustdsl.solver.certificate import prove_by_affine_recourse
from robustdsl.solver.judge import Judge, Pool
from robustdsl.solver.regions import prove_by_regions
from robustdsl.solver.search import search
from robustdsl.solver.separation import deep_point, prove_by_cutting_planes, prove_by_separation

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
class Verdict:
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


def examine(task: Task) -> Verdict:
    judge = Judge(task.block, [pool.copy() for pool in task.pools], task.feasibility_tol, task.margin, task.clock)
    judge.probe(task.starts[0])
    proved, trouble, deep = math.inf, "", None
    try:
        for proof in _proofs(judge, task):
            try:
                proved = min(proved, proof())
            except NumericalTroubleError as error:
                trouble = str(error)
            if judge.defeated or proved <= judge.level:
                break
        if task.turn > _PLAIN_TURNS and _has_integers(judge) and judge.worst.cost > task.claimed + judge.margin:
            deep = _deep_point(judge, task)
    except OutOfTimeError:
        pass
    except NumericalTroubleError as error:
        trouble = str(error)
    worst = judge.worst
    proved = math.inf if judge.defeated else max(proved, worst.cost)
    exact = judge.defeated or proved <= judge.level
    scenarios = _scenarios(judge, task.claimed) + ([] if deep is None else [deep])
    return Verdict(
        worst.point, worst.cost, proved, exact, scenarios, judge.pools, judge.inner_iterations, "" if exact else trouble
    )


def _proofs(judge: Judge, task: Task) -> Iterator[Callable[[], float]]:
    """Ever dearer means to a proved bound on the block's cost."""
    cells, product = task.block.cells, task.block.product
    if all(inner.is_priced for inner in cells):
        yield partial(prove_by_cutting_planes, judge)
    has_choices = any(inner.pooled.any() for inner in cells)
    few = product.pieces(min(_FEW_VERTICES_WITH_CHOICES if has_choices else _FEW_VERTICES, task.max_scenarios))
    if few is None:
        yield partial(_search, judge, task)
    elif not judge.defeated:
        yield partial(prove_by_regions, judge, few, _MANY_SPLITS if task.effort is Effort.EXACT else _FEW_SPLITS)
    if judge.defeated or task.effort is Effort.SEARCH:
        return
    yield partial(prove_by_affine_recourse, judge)
    if task.effort is Effort.BOUND:
        return
    if few is None:
        splits = has_choices and not all(factor.discrete.all() for factor in product.factors)
        many = product.pieces(min(_MOST_VERTICES_TO_SPLIT if splits else task.max_scenarios, task.max_scenarios))
        if many is not None:
            yield partial(prove_by_regions, judge, many, _MANY_SPLITS)
    yield partial(prove_by_separation, judge)


def _search(judge: Judge, task: Task) -> float:
    search(judge, task.starts, task.turn)
    return math.inf


def _has_integers(judge: Judge) -> bool:
    return any(inner.integer.any() for inner in judge.block.cells)


def _deep_point(judge: Judge, task: Task) -> Floats | None:
    """Only where choices can cease to be feasible between the points of the set, and the MILP is small."""
    product, cells, worst = task.block.product, task.block.cells, judge.worst.point
    between = any(
        (~f.discrete & (f.lower < worst[span]) & (worst[span] < f.upper)).any() for f, span in product.parts()
    )
    sizes = [len(inner.rows) + 2 * inner.matrix.shape[1] for inner in cells]
    total = sum(size * len(pool.choices) for size, pool in zip(sizes, judge.pools, strict=True))
    if not between or all(inner.is_priced for inner in cells) or max(sizes) > _SMALL_CELL or total > _SMALL_BLOCK:
        return None
    return deep_point(judge, task.claimed + judge.margin)


def _scenarios(judge: Judge, claimed: float) -> list[Floats]:
    if judge.defeated:
        return [judge.worst.point]
    wrong = [probe for probe in judge.probes.values() if probe.cost > claimed + judge.margin / 2]
    wrong.sort(key=lambda probe: -probe.cost)
    return [probe.point for probe in wrong[: 1 if _has_integers(judge) else _SCENARIOS_WITHOUT_CHOICES]]
