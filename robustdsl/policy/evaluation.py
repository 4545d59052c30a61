"""The value of a Pyomo expression at values that the model does not hold."""

from collections.abc import Callable
from numbers import Number
from typing import Any


def is_expression(key: Any) -> bool:
    return hasattr(key, "is_expression_type") and bool(key.is_expression_type())


def evaluate(expression: Any, value_of: Callable[[Any], float]) -> float:
    """`value_of` gives the leaves. There is no recursion, as a stock may be a chain of thousands of Expressions."""
    values: dict[int, Any] = {}
    # Each node is kept here, so that no other can take its id.
    pending, met = [expression], []
    while pending:
        node = pending.pop()
        if id(node) in values:
            continue
        met.append(node)
        if not is_expression(node):
            values[id(node)] = node if isinstance(node, Number) else value_of(node)
        elif lacking := [arg for arg in node.args if id(arg) not in values]:
            pending += [node, *lacking]
        else:
            values[id(node)] = node._apply_operation([values[id(arg)] for arg in node.args])
    return float(values[id(expression)])
