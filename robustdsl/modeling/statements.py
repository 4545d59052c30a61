"""Every expression that a model states, and the limits on their size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core.expr as tree
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.block import BlockData

from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.modeling.elements import ALL_BLOCKS, stands_in
from robustdsl.modeling.extrema import is_extremum
from robustdsl.modeling.record import record_of
from robustdsl.modeling.sets import SetDeclaration

# Pyomo's walkers and ours visit a shared part once for each use, at about a million operands a second.
MOST_OPERANDS = 5_000_000
# Each level takes a few frames of Python's stack, which has 1,000.
DEEPEST_EXTREMA = 100

# The component that states an expression, and the expression.
Statement = tuple[Any, Any]


def statements_of(model: BlockData) -> Iterator[Statement]:
    """The active rows and objectives, and the bounds of the Vars."""
    record = record_of(model)
    kinds = (pyo.Constraint, pyo.Objective, pyo.LogicalConstraint)
    for item in model.component_data_objects(kinds, active=True, descend_into=ALL_BLOCKS):
        stated = record.origins.get(item, item) if item.ctype is pyo.Objective else item
        yield stated, stated.expr
    yield from ((row, row.expr) for row in record.replaced if stands_in(row, model))
    for variable in model.component_data_objects(pyo.Var, active=True, descend_into=ALL_BLOCKS):
        for bound in (variable._lb, variable._ub):
            if bound is not None and bound.__class__ not in (int, float):
                yield variable, bound


def set_rows_of(model: BlockData) -> Iterator[Statement]:
    for component in model.component_objects(SetDeclaration, active=True):
        rows = component.values() if isinstance(component, pyo.Constraint) else ()
        yield from ((row, row.expr) for row in rows if row.active)


def is_operation(node: Any) -> bool:
    return node.__class__ not in native_types and hasattr(node, "is_expression_type") and node.is_expression_type()


def nodes_in(given: Any, seen: set[int]) -> Iterator[Any]:
    """The operations and operands of an expression, or of nested lists of them. `seen` operations are left out."""
    pending = [given]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types:
            yield node
        elif isinstance(node, list | tuple):
            pending += node
        elif isinstance(node, np.ndarray):
            pending += node.flat if node.dtype == object else ()
        elif not is_operation(node):
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            pending += node.args
            yield node


def refuse_oversized(model: BlockData) -> None:
    clock = Clock.ambient()
    measures: dict[int, tuple[Any, int, int]] = {}
    for owner, expression in (*statements_of(model), *set_rows_of(model)):
        clock.check()
        operands, depth = _measure(expression, measures)
        if operands > MOST_OPERANDS:
            raise ModelError(
                f"Written out, {owner} has more than {MOST_OPERANDS:,} operands. That happens when each expression "
                "of a chain uses the one before it twice. Use it once, as in (1 - loss) * stock, or give each a Var "
                "of its own and an equality."
            )
        if depth > DEEPEST_EXTREMA:
            raise ModelError(
                f"{owner} nests abs, rd.maximum and rd.minimum {depth:,} deep, and the limit is {DEEPEST_EXTREMA}. "
                "Give rd.maximum all its terms at once, or give each level a Var of its own."
            )


def _measure(expression: Any, known: dict[int, tuple[Any, int, int]]) -> tuple[int, int]:
    """How many operands it has when written out, and how deep its extrema nest. `known` also keeps each node alive."""
    if not is_operation(expression):
        return 1, 0
    pending, monomial = [expression], tree.MonomialTermExpression
    while pending:
        node = pending[-1]
        args = node.args
        # Most of a large model is number × Var.
        inner = [
            arg for arg in args if (arg.__class__ is not monomial or is_operation(arg.arg(0))) and is_operation(arg)
        ]
        if unknown := [arg for arg in inner if id(arg) not in known]:
            pending += unknown
            continue
        operands, depth = len(args) - len(inner), 0
        for arg in inner:
            _, own_operands, own_depth = known[id(arg)]
            operands, depth = operands + own_operands, max(depth, own_depth)
        known[id(pending.pop())] = node, min(operands, MOST_OPERANDS + 1), depth + is_extremum(node)
    return known[id(expression)][1:]
