"""Maxima, minima and absolute values, and expressions that are linear but for those."""

import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core.expr as tree
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from robustdsl.errors import ModelError
from robustdsl.linear.rows import ONE, Rows
from robustdsl.modeling.elements import elements
from robustdsl.modeling.expressions import Symbols
from robustdsl.modeling.nonlinear import EXTREMA


def maximum(*expressions: Any) -> Any:
    """The greatest of some numbers, Vars, parameters or expressions, or of one iterable of them.

    It may stand in a row, a bound, the objective, a disjunct or an `rd.UncertaintySet`, and may be nested.
    Python's own `max` cannot work there, as it compares at once.
    """
    return _extremum("maximum", expressions)


def minimum(*expressions: Any) -> Any:
    """The least of them. See `maximum`."""
    return _extremum("minimum", expressions)


def _extremum(name: str, given: tuple[Any, ...]) -> Any:
    args = tuple(item.item() if isinstance(item, np.generic) else item for item in elements(given))
    if not args:
        raise ModelError(f"rd.{name} got nothing to compare. Give it at least one expression.")
    for item in args:
        if not (isinstance(item, Real) or getattr(item, "is_numeric_type", bool)()) or (
            isinstance(item, Real) and math.isnan(item)
        ):
            raise ModelError(f"rd.{name} got {item}, which is no number. Give it numbers, Vars or expressions.")
    plain, certain, variable = {
        "maximum": (max, tree.NPV_MaxExpression, MaxExpression),
        "minimum": (min, tree.NPV_MinExpression, MinExpression),
    }[name]
    symbolic = [item for item in args if not isinstance(item, Real)]
    if len(args) == 1 or not symbolic:
        return plain(args)
    return (variable if any(item.is_potentially_variable() for item in symbolic) else certain)(args)


def is_extremum(node: Any) -> bool:
    return isinstance(node, EXTREMA)


def sign_of(node: Any) -> float:
    """An extremum times this is the maximum of its `branches` times this."""
    return -1.0 if isinstance(node, MinExpression) else 1.0


def branches(node: Any) -> list[Any]:
    return [node.arg(0), -node.arg(0)] if isinstance(node, tree.AbsExpression) else list(node.args)


def extrema_in(expression: Any) -> Iterator[Any]:
    """The outermost ones, constant or not."""
    return outermost(expression, is_extremum)


def outermost(expression: Any, is_wanted: Callable[[Any], bool]) -> Iterator[Any]:
    """The operations that are wanted, and lie in no other such."""
    pending, seen, monomial = [expression], set(), tree.MonomialTermExpression
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or not node.is_expression_type() or id(node) in seen:
            continue
        seen.add(id(node))
        if is_wanted(node):
            yield node
        else:
            # Most of a large model is number × Var.
            pending += [arg for arg in node.args if arg.__class__ is not monomial or arg.args[0].__class__ is not float]


class Atoms(Symbols):
    """Reads each extremum as if it were a Var. Parameters keep the numbers that they have in the model."""

    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols._annotated)
        self.parameters, self._places = symbols.parameters, symbols._places

    def is_atom(self, node: Any) -> bool:
        return is_extremum(node) and self.varies(node)

    def varies(self, node: Any) -> bool:
        return node.__class__ not in native_types and (not node.is_fixed() or self.holds_uncertain(node))

    def row(self, expression: Any, owner: Any) -> Rows:
        """As a row that is at most zero, whose columns are places in `variables`."""
        column, parameter, coefficient = np.array([*self.terms(expression, owner), (ONE, ONE, 0.0)]).T
        if not np.isfinite(coefficient).all():
            raise ModelError(
                f"{owner} holds NaN or infinite data. Give it finite numbers, and leave out a term that never counts."
            )
        return Rows.of(0, column, parameter, coefficient, [-np.inf], [0.0])
