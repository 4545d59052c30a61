"""Pyomo expressions as terms: coefficient × Var × uncertain parameter.

Pyomo's own visitors fold every Param into a number, which would replace the set by one point.
"""

import math
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any

import pyomo.core.expr as tree
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types

from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.rows import ONE
from robustdsl.modeling import nonlinear
from robustdsl.modeling.uncertain import Uncertain

# (column, parameter, coefficient)
Term = tuple[int, int, float]
# The id of a part of an expression -> its value, if it is constant.
_Constants = dict[int, float | None]

_STEPS_PER_CLOCK_CHECK = 4096


class Symbols:
    """Numbers the Vars and uncertain parameters of one model as it meets them."""

    def __init__(self, annotated: ComponentMap) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._annotated = annotated
        self._columns: dict[int, int] = {}
        self._places: dict[int, int] = {}

    def column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def place(self, parameter: Any) -> int:
        place = self._places.setdefault(id(parameter), len(self.parameters))
        if place == len(self.parameters):
            self.parameters.append(parameter)
        return place

    def is_uncertain(self, item: Any) -> bool:
        if getattr(item, "ctype", None) is not pyo.Param:
            return False
        return isinstance(item.parent_component(), Uncertain) or item in self._annotated

    def holds_uncertain(self, expression: Any) -> bool:
        if expression.__class__ in native_types:
            return False
        return any(map(self.is_uncertain, tree.identify_mutable_parameters(expression)))

    def is_atom(self, node: Any) -> bool:
        """Whether a part of an expression is read as if it were a Var."""
        return False

    def terms(self, expression: Any, owner: Any) -> list[Term]:
        """The terms of an expression, like ones not yet added up. `owner` is named in errors."""
        terms: list[Term] = []
        pending = [(expression, 1.0)]
        constants: _Constants = {}
        steps = 0
        while pending:
            node, factor = pending.pop()
            steps += 1
            if steps % _STEPS_PER_CLOCK_CHECK == 0:
                Clock.ambient().check()
            if node.__class__ in native_types:
                terms.append((ONE, ONE, factor * _number(node, owner)))
            elif not node.is_expression_type():
                terms.append(self._leaf(node, factor, owner))
            elif isinstance(node, tree.SumExpression):
                self._add_sum(node.args, factor, terms, pending)
            elif isinstance(node, tree.NegationExpression):
                pending.append((node.arg(0), -factor))
            elif self.is_atom(node):
                terms.append((self.column(node), ONE, factor))
            elif scaled := self._unscaled(node, factor, constants):
                pending.append(scaled)
            elif isinstance(node, tree.ProductExpression):
                self._add_product(node, factor, owner, terms, pending)
            elif node.is_named_expression_type():
                pending.append((node.arg(0), factor))
            else:
                pending.append(self._simplify(node, factor, owner))
        return terms

    def _add_sum(self, args: Any, factor: float, terms: list[Term], pending: list[Any]) -> None:
        # Most of a large model is sums of number × Var, so those skip the general path.
        columns, monomial = self._columns, tree.MonomialTermExpression
        for arg in args:
            if arg.__class__ is monomial:
                weight, variable = arg.args
                if weight.__class__ in (float, int) and not variable.fixed:
                    column = columns.get(id(variable))
                    terms.append((self.column(variable) if column is None else column, ONE, factor * weight))
                    continue
            pending.append((arg, factor))

    def _unscaled(self, node: Any, factor: float, constants: _Constants) -> tuple[Any, float] | None:
        """For c × e or e / c with a constant c: e and its factor. A chain of these then needs no recursion."""
        if isinstance(node, tree.ProductExpression):
            first, second = node.args
            if (weight := self._constant(first, constants)) is not None:
                return second, factor * weight
            if (weight := self._constant(second, constants)) is not None:
                return first, factor * weight
        elif isinstance(node, tree.DivisionExpression) and (divisor := self._constant(node.arg(1), constants)):
            return node.arg(0), factor / divisor
        return None

    def _constant(self, expression: Any, known: _Constants) -> float | None:
        """The value of an expression of numbers and certain Params. None for any other, or if it has no value."""
        if expression.__class__ in (float, int):
            return expression
        pending = [expression]
        while id(expression) not in known:
            node, value = pending[-1], None
            if node.__class__ in native_types:
                value = node
            elif not node.is_expression_type():
                is_certain = not (node.is_potentially_variable() or self.is_uncertain(node))
                value = node(exception=False) if is_certain else None
            elif node.is_named_expression_type() or not node.is_potentially_variable():
                if unknown := [arg for arg in node.args if id(arg) not in known]:
                    pending += unknown
                    continue
                values = [known[id(arg)] for arg in node.args]
                with suppress(ArithmeticError, ValueError):
                    value = None if None in values else node._apply_operation(values)
            known[id(pending.pop())] = float(value) if isinstance(value, Real) else None
        return known[id(expression)]

    def _add_product(self, node: Any, factor: float, owner: Any, terms: list[Term], pending: list[Any]) -> None:
        first, second = node.args
        if second.__class__ in native_types or not second.is_potentially_variable():
            first, second = second, first
        left = [(ONE, ONE, _number(first, owner))] if first.__class__ in native_types else self.terms(first, owner)
        if _is_constant(left):
            pending.append((second, factor * sum(term[2] for term in left)))
            return
        left, right = _collected(left), _collected(self.terms(second, owner))
        for column, parameter, weight in left:
            for other_column, other_parameter, other_weight in right:
                if ONE not in (column, other_column):
                    raise nonlinear.product_of_terms(owner, self.variables[column], self.variables[other_column])
                if ONE not in (parameter, other_parameter):
                    factors = self.parameters[parameter], self.parameters[other_parameter]
                    raise nonlinear.product_of_parameters(owner, *factors)
                terms.append(
                    (
                        max(column, other_column),
                        max(parameter, other_parameter),
                        factor * weight * other_weight,
                    )
                )

    def _leaf(self, node: Any, factor: float, owner: Any) -> Term:
        if node.is_variable_type():
            if not node.is_numeric_type():
                raise ModelError(f"{owner} uses the Boolean {node} as a number. Use a binary Var there.")
            if not node.fixed:
                return self.column(node), ONE, factor
            self.column(node)
        elif id(node) in self._places or self.is_uncertain(node):
            return ONE, self.place(node), factor
        value = node(exception=False)
        if value is None:
            raise ModelError(f"{node} has no value, and {owner} needs one. Give it a value.")
        return ONE, ONE, factor * _number(value, owner)

    def _simplify(self, node: Any, factor: float, owner: Any) -> tuple[Any, float]:
        """Any other operation is linear only by virtue of constant arguments."""
        if isinstance(node, tree.Expr_ifExpression):
            condition = node.arg(0)
            if pyo.is_fixed(condition) and not self.holds_uncertain(condition):
                return node.arg(1 if pyo.value(condition) else 2), factor
        elif node.is_numeric_type():
            parts = [_collected(self.terms(arg, owner)) for arg in node.args]
            values = [sum(term[2] for term in part) if _is_constant(part) else None for part in parts]
            try:
                if None not in values:
                    return _number(node._apply_operation(values), owner), factor
                if isinstance(node, tree.DivisionExpression) and values[1] is not None:
                    return node.arg(0), factor / values[1]
            except (ArithmeticError, ValueError) as error:
                raise ModelError(f"{owner} holds {node}, which has no value: {error}. Correct the data.") from None
            if isinstance(node, tree.PowExpression) and values[1] in (0, 1):
                return node.arg(0) if values[1] else 1.0, factor
        raise nonlinear.function(owner, node, holds_variable=not node.is_fixed())


def sides_of(constraint: Any) -> list[tuple[Any, Any]]:
    """Pairs (a, b) that stand for a <= b."""
    relation = constraint.expr
    args = relation.args
    if isinstance(relation, tree.EqualityExpression):
        return [(args[0], args[1]), (args[1], args[0])]
    pairs = pairwise(args)
    return [(a, b) for a, b in pairs if not _is_open(a, -math.inf) and not _is_open(b, math.inf)]


def _is_open(end: Any, infinity: float) -> bool:
    if end is None or end.__class__ in native_types:
        return end in (None, infinity)
    return not end.is_potentially_variable() and end(exception=False) == infinity


def _number(value: Any, owner: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ModelError(f"{owner} holds {value!r}, which is not a real number. Correct the data.") from None


def _is_constant(terms: list[Term]) -> bool:
    return all(column == parameter == ONE for column, parameter, _ in terms)


def _collected(terms: list[Term]) -> list[Term]:
    sums: dict[tuple[int, int], float] = {}
    for column, parameter, weight in terms:
        sums[column, parameter] = sums.get((column, parameter), 0.0) + weight
    return [(*key, weight) for key, weight in sums.items() if weight != 0]
