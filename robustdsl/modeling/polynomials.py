"""Reads an expression that is linear but for extrema, functions, and products of two Vars or of two parameters."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pyomo.core.expr as tree
from pyomo.common.numeric_types import native_types

from robustdsl.linear.rows import ONE
from robustdsl.modeling import nonlinear
from robustdsl.modeling.expressions import Symbols, Term
from robustdsl.modeling.extrema import Atoms, is_extremum, outermost

# A sum of  coefficient × atom × parameter,  by (atom, parameter).
Sum = dict[tuple[int, int], float]

_FUNCTIONS = (tree.PowExpression, tree.UnaryFunctionExpression)


@dataclass(eq=False)
class Pair:
    """The product of two atoms, or of two parameters, each given as (atom, parameter) with `ONE` for the other."""

    first: tuple[int, int]
    second: tuple[int, int]


def may_be_curved(expression: Any, symbols: Symbols) -> bool:
    """A quick test, which misses no function of what varies, and no product but that of a Var and a parameter."""

    def is_suspect(node: Any) -> bool:
        if not isinstance(node, tree.ProductExpression):
            inner = (
                node.args if _is_function(node) else node.args[1:] if isinstance(node, tree.DivisionExpression) else ()
            )
            return any(_may_vary(arg, symbols) for arg in inner)
        first, second = node.args
        if first.__class__ in native_types or second.__class__ in native_types:
            return False
        first, second = (second, first) if first.is_potentially_variable() else (first, second)
        return first.is_potentially_variable() or (symbols.holds_uncertain(first) and symbols.holds_uncertain(second))

    return next(outermost(expression, is_suspect), None) is not None


def _may_vary(node: Any, symbols: Symbols) -> bool:
    return node.__class__ not in native_types and (node.is_potentially_variable() or symbols.holds_uncertain(node))


def _is_function(node: Any) -> bool:
    return isinstance(node, _FUNCTIONS) and not is_extremum(node)


class Polynomials(Atoms):
    """Its atoms, in `variables`, are Vars, extrema, powers and other functions, and `Pair`s. c / e is c × e⁻¹."""

    def __init__(self, symbols: Symbols, owner: Any) -> None:
        super().__init__(symbols)
        self.owner = owner
        self._pairs: dict[tuple[tuple[int, int], ...], int] = {}
        # By the id of e⁻¹: the product that stands for a quotient, and the quotient.
        self._quotients: dict[int, tuple[Any, Any]] = {}

    def sum_of(self, expression: Any) -> Sum:
        row = self.row(expression, self.owner)
        keys = zip(row.column.tolist(), row.parameter.tolist(), strict=True)
        return dict(zip(keys, row.coefficient.tolist(), strict=True))

    def number(self, expression: Any) -> float | None:
        """None if it varies."""
        if expression.__class__ in (int, float):
            return float(expression)
        own = self.sum_of(expression)
        return own.get((ONE, ONE), 0.0) if set(own) <= {(ONE, ONE)} else None

    @property
    def is_curved(self) -> bool:
        """Whether it has met a function or a `Pair`, even one that cancels."""
        return any(isinstance(item, Pair) or _is_function(item) for item in self.variables)

    def is_variable(self, atom: int) -> bool:
        return atom != ONE and not isinstance(item := self.variables[atom], Pair) and item.is_variable_type()

    def is_function(self, atom: int) -> bool:
        return atom != ONE and _is_function(self.variables[atom])

    def as_written(self, atom: int) -> Any:
        item = self.variables[atom]
        return self._quotients[id(item)][1] if id(item) in self._quotients else item

    def symbol(self, key: tuple[int, int]) -> Any:
        """The atom or the parameter."""
        return self.parameters[key[1]] if key[0] == ONE else self.variables[key[0]]

    def expression(self, terms: Sum, stand_ins: dict[int, Any] | None = None) -> Any:
        """`stand_ins` replace some atoms."""
        parts = []
        for (atom, parameter), weight in terms.items():
            factors = [] if parameter == ONE else [self.parameters[parameter]]
            factors += [] if atom == ONE else [(stand_ins or {}).get(atom, self.variables[atom])]
            parts += [math.prod(factors, start=1 if weight == 1 else weight)] * (weight != 0)
        return tree.SumExpression(parts) if len(parts) > 1 else parts[0] if parts else 0.0

    def is_atom(self, node: Any) -> bool:
        if not _is_function(node):
            return super().is_atom(node)
        numbers = list(map(self.number, node.args))
        return None in numbers and numbers[1:] not in ([0], [1])

    def _simplify(self, node: Any, factor: float, owner: Any) -> tuple[Any, float]:
        if not isinstance(node, tree.DivisionExpression) or self.number(node.arg(1)) is not None:
            return super()._simplify(node, factor, owner)
        reciprocal = tree.PowExpression((node.arg(1), -1))
        product = tree.ProductExpression((node.arg(0), reciprocal))
        self._quotients[id(reciprocal)] = product, node
        return product, factor

    def _add_product(self, node: Any, factor: float, owner: Any, terms: list[Term], pending: list[Any]) -> None:
        sides = sorted(node.args, key=lambda side: side.__class__ not in native_types and side.is_expression_type())
        left = self._added_up(sides[0])
        if set(left) <= {(ONE, ONE)}:
            # A chain of fixed factors then needs no recursion.
            pending.append((sides[1], factor * sum(left.values())))
            return
        right = self._added_up(sides[1])
        for first, weight in left.items():
            terms += [(*self._product(first, second), factor * weight * other) for second, other in right.items()]

    def _added_up(self, expression: Any) -> Sum:
        """As `sum_of`, but quicker for a short one."""
        sums = defaultdict[tuple[int, int], float](float)
        for atom, parameter, weight in self.terms(expression, self.owner):
            sums[atom, parameter] += weight
        return {key: weight for key, weight in sums.items() if weight}

    def _product(self, first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
        atoms = [atom for atom in (first[0], second[0]) if atom != ONE]
        parameters = [parameter for parameter in (first[1], second[1]) if parameter != ONE]
        if len(parameters) == 2:
            if atoms:
                raise nonlinear.product_of_parameters(self.owner, *(self.parameters[k] for k in parameters))
            return self._pair(first, second), ONE
        if len(atoms) < 2:
            return max(first[0], second[0]), max(first[1], second[1])
        for atom in filter(self.is_function, atoms):
            function = self.as_written(atom)
            if isinstance(function, tree.DivisionExpression):
                raise nonlinear.function(self.owner, function, holds_variable=True)
        if not all(map(self.is_variable, atoms)):
            raise nonlinear.product_of_terms(self.owner, *map(self._factor, atoms))
        return self._pair((atoms[0], ONE), (atoms[1], ONE)), max(first[1], second[1])

    def _pair(self, *factors: tuple[int, int]) -> int:
        key = tuple(sorted(factors))
        if key not in self._pairs:
            self._pairs[key] = self.column(Pair(*factors))
        return self._pairs[key]

    def _factor(self, atom: int) -> Any:
        item = self.variables[atom]
        return self.symbol(item.first) * self.symbol(item.second) if isinstance(item, Pair) else item
