"""The classes of policies to refine in, from quick restricted ones to the class asked for."""

from collections.abc import Iterator

import numpy as np

from robustdsl import tolerances
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.refinement.loop import PolicyClass
from robustdsl.engines.ccg.starts.affine import without_recourse
from robustdsl.engines.ccg.starts.simplification import recourse
from robustdsl.engines.ccg.task import SharedState
from robustdsl.linear.blocks import Decomposition, decompose


def classes(
    whole: Decomposition, progress: Progress, finished: list[PolicyClass], is_large: bool = False
) -> Iterator[PolicyClass]:
    """Quickest first. The caller appends to `finished` those that it has refined to the end.

    A model that `is_large` begins with affine recourse wherever that is an LP, as each round of scenarios is slow.
    """
    original, shared = progress.incumbent, SharedState(whole, progress)
    assert original is not None
    short = shared.with_memory(1) if whole.is_tied else whole

    def memories() -> Iterator[Decomposition]:
        """A memory of 1, and then the full memory, unless even the short one did not finish."""
        if short is not whole and _admits(short, original):
            count = len(finished)
            yield short
            if len(finished) == count:
                return
        yield whole

    is_affine_first = (is_large and not recourse(whole)[1].any()) or short.is_tied or not _admits(short, original)
    if is_affine_first:
        # Affine recourse with static integers needs one LP and no proof.
        for unrestricted in memories():
            if (problem := without_recourse(unrestricted)) is not None:
                yield PolicyClass(decompose(problem), unrestricted, is_banded=unrestricted is short)
        if _admits(blind := shared.with_memory(0), original) and blind is not whole:
            yield PolicyClass(blind, blind)
    elif (is_affine_first := _has_only_integer_recourse(whole)) and (problem := without_recourse(whole)) is not None:
        yield PolicyClass(decompose(problem), whole)
    for unrestricted in memories():
        yield PolicyClass(unrestricted, unrestricted)
    # Even one cell can need many scenarios, if it sees many parameters.
    if not (is_affine_first or finished) and whole.blocks and (problem := without_recourse(short)) is not None:
        yield PolicyClass(decompose(problem), short)


def _has_only_integer_recourse(whole: Decomposition) -> bool:
    """Then the rules alone must absorb what the integers cannot, and the loop needs many scenarios."""
    continuous, integer = recourse(whole)
    return bool(integer.any() and not continuous.any() and len(whole.problem.rules.parameters))


def _admits(decomposition: Decomposition, incumbent: Incumbent) -> bool:
    """Whether the incumbent's here-and-now values lie within this class's bounds."""
    columns, now = decomposition.problem.columns, decomposition.problem.columns.stage == 0
    return not (abs(incumbent.values - np.clip(incumbent.values, *columns.box)) > tolerances.LP_LAST_RESORT)[now].any()
