"""Narrower classes of policies."""

from dataclasses import replace

import numpy as np

from robustdsl.linear.blocks import Decomposition, decompose


def restrictions(whole: Decomposition) -> list[tuple[str, Decomposition]]:
    """Easier classes within the one asked for, easiest first, each with its name.

    The memory shortens until the blocks are untied. Where integers are all the free recourse there is, they can
    seldom adapt against the rules' equalities, yet they make the master hard; so they are made static first.
    """
    found, longer = [], whole
    for memory in (1, 0):
        if not any(block.is_tied for block in longer.blocks):
            break
        problem = whole.problem.with_memory(memory)
        if len(problem.rules.row) < len(longer.problem.rules.row):
            longer = decompose(problem)
            found.append((f"memory={memory}", longer))
    problem = next((shorter.problem for name, shorter in found if name == "memory=1"), whole.problem)
    free = whole.problem.free & ~whole.first
    if problem.adaptive.any() and free.any() and problem.columns.integer[free].all():
        static = replace(problem.columns, stage=np.where(free, 0, problem.columns.stage))
        found.append(("static integers", decompose(replace(problem, columns=static))))
    return found[::-1]
