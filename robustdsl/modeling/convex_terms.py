"""Splits an expression into a linear part and convex functions of linear expressions, or refuses it with the term."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pyomo.core.expr as tree

from robustdsl import tolerances
from robustdsl.errors import ModelError
from robustdsl.linear.curvature import EXP, LOG, POWER, Curve
from robustdsl.linear.rows import ONE
from robustdsl.linear.squares import squares_of
from robustdsl.modeling import nonlinear
from robustdsl.modeling.polynomials import Pair, Polynomials, Sum
from robustdsl.modeling.reader import Reader

# A Var or a parameter, as (atom, parameter) with `ONE` for the other.
Key = tuple[int, int]
# The coefficient of each parameter, and of `ONE`.
Weight = dict[int, float]
# The coefficient of each product of two keys, which are in order.
_Form = dict[tuple[Key, Key], float]

_CONSTANT, _SQUARE = (ONE, ONE), Curve(POWER, 2.0)


class Use(NamedTuple):
    """weight × curve(argument). `text` is the function as the user knows it."""

    weight: Weight
    curve: Curve
    argument: Sum
    text: str


class Splitter:
    """For the expressions of one row or objective. `can_be_positive` tells it of a weight, on the whole set."""

    def __init__(self, reader: Reader, owner: Any, can_be_positive: Callable[[Weight], bool]) -> None:
        self.atoms = Polynomials(reader.symbols, owner)
        self._reader, self._owner, self._can_be_positive = reader, owner, can_be_positive

    def split(self, terms: Sum, ways: set[float]) -> tuple[Sum, list[Use]]:
        """The linear part, with the extrema, and the uses. `ways` holds 1 if less can be better, and −1 if more can."""
        atoms, linear, weights = self.atoms, Sum(), defaultdict[int, Weight](dict)
        for (atom, parameter), coefficient in terms.items():
            if atoms.is_function(atom) or (atom != ONE and isinstance(atoms.variables[atom], Pair)):
                weights[atom][parameter] = coefficient
            else:
                linear[atom, parameter] = coefficient
        uses, products, sense = [], _Form(), max(ways, default=1.0)
        for atom, weight in weights.items():
            if not isinstance(pair := atoms.variables[atom], Pair):
                uses.append(self._use(atom, weight, sense))
            elif pair.first == pair.second:
                symbol = atoms.symbol(pair.first)
                uses.append(Use(weight, _SQUARE, {pair.first: 1.0}, f"{symbol}*{symbol}"))
            elif set(weight) == {ONE} and len(ways) < 2:
                products[min(pair.first, pair.second), max(pair.first, pair.second)] = weight[ONE]
            else:
                raise self._of_product(pair.first, pair.second)
        linear, uses = self._with_squares(linear, uses, products, sense)
        for use in uses:
            if any(self._can_be_positive(_scaled(use.weight, -way)) for way in ways):
                has_variable = any(atom != ONE for atom, _ in use.argument)
                raise nonlinear.not_convex(self._owner, use.text, has_variable)
        return linear, uses

    def _use(self, atom: int, weight: Weight, sense: float) -> Use:
        node, written = self.atoms.variables[atom], self.atoms.as_written(atom)
        inner, curve, scale, stretch = node.arg(0), None, 1.0, 1.0
        if not isinstance(node, tree.PowExpression):
            curve, scale = _FUNCTIONS.get(node.getname(), (None, 1.0))
        elif (exponent := self.atoms.number(node.arg(1))) is not None:
            curve, scale = Curve(POWER, exponent), -1.0 if 0 < exponent < 1 else 1.0
            if exponent % 2 == 1 and not self._can_be_positive(_scaled(weight, sense)):
                # An odd power is concave below zero.
                scale = stretch = -1.0
        elif (base := self.atoms.number(inner)) is not None and base > 0:
            inner, curve, stretch = node.arg(1), Curve(EXP), math.log(base)
        if curve is None:
            raise nonlinear.function(self._owner, written, holds_variable=not node.is_fixed())
        argument = self.atoms.sum_of(inner)
        if not all(own == ONE or self.atoms.is_variable(own) for own, _ in argument):
            raise nonlinear.nested(self._owner, written, inner)
        return Use(_scaled(weight, scale), curve, {key: stretch * own for key, own in argument.items()}, str(written))

    def _with_squares(self, linear: Sum, uses: list[Use], products: _Form, sense: float) -> tuple[Sum, list[Use]]:
        """Products and squares of the wrong sign are added up with other squares, and factorised anew.

        As few squares as possible lose the form that the user gave them: first those of a single Var or parameter.
        """
        squares = {number: use for number, use in enumerate(uses) if _is_plain_square(use)}
        wrong = {number for number, use in squares.items() if use.weight[ONE] * sense < 0}
        single = {number: keys[0] for number, use in squares.items() if len(keys := _keys([use])) == 1}
        touched = {*(key for pair in products for key in pair), *_keys(squares[number] for number in wrong)}
        touched.update(key for pair in _mixed(linear, {*touched, *single.values()}) for key in pair)
        if not touched:
            return linear, uses
        faults = []
        for pooled in (wrong | {number for number, key in single.items() if key in touched}, set(squares)):
            rest, form = defaultdict(float, linear), dict(products)
            _expand([squares[number] for number in sorted(pooled)], rest, form)
            try:
                found = self._factorised(rest, form, sense)
                return rest, [use for number, use in enumerate(uses) if number not in pooled] + found
            except ModelError as fault:
                faults.append(fault)
        if wrong and not products:
            # The user's own square is the better culprit, and the caller names it.
            return linear, uses
        raise faults[0]

    def _factorised(self, linear: Sum, form: _Form, sense: float) -> list[Use]:
        """Products of a Var and a parameter move from `linear` into the squares, where those then stay convex."""
        mixed = _mixed(linear, {key for pair in form for key in pair})
        graph, uses = nx.Graph(list(form | mixed)), []
        for keys in sorted(map(sorted, nx.connected_components(graph))):
            pairs = [(min(edge), max(edge)) for edge in graph.edges(keys)]
            own = {pair: form[pair] for pair in pairs if pair in form}
            taken = {pair: mixed[pair] for pair in pairs if pair in mixed}
            if (found := self._squares(keys, own | taken, sense)) is not None:
                for parameter, variable in taken:
                    del linear[variable[0], parameter[1]]
            elif (found := self._squares(keys, own, sense)) is None:
                raise self._of_form(own, sense)
            uses += found
        return uses

    def _squares(self, keys: list[Key], form: _Form, sense: float) -> list[Use] | None:
        place, matrix = {key: number for number, key in enumerate(keys)}, np.zeros((len(keys), len(keys)))
        for (first, second), coefficient in form.items():
            matrix[place[first], place[second]] = sense * coefficient / 2
        # Within a stage the Vars go first, so that no square holds one more than it must.
        ranks = [2 * self._reader.stage_of(self.atoms.symbol(key)) + (key[0] != ONE) for key in keys]
        if (squares := squares_of(matrix + matrix.T, np.array(ranks))) is None:
            return None
        uses = []
        for weight, vector in squares:
            argument = {keys[number]: float(vector[number]) for number in np.flatnonzero(vector)[::-1]}
            shown = self.atoms.expression({key: float(f"{own:.4g}") for key, own in argument.items()})
            uses.append(Use({ONE: sense * weight}, _SQUARE, argument, str(shown**2)))
        return uses

    def _of_form(self, form: _Form, sense: float) -> ModelError:
        """Names the product that its squares outweigh least."""

        def excess(pair: tuple[Key, Key]) -> float:
            return form[pair] ** 2 / max(math.prod(sense * form.get((key, key), 0.0) for key in pair), 1e-300)

        for first, second in form:
            if first == second and sense * form[first, second] < 0:
                return nonlinear.not_convex(self._owner, f"{self.atoms.symbol(first)}**2", first[0] != ONE)
        return self._of_product(*max((pair for pair in form if pair[0] != pair[1]), key=excess))

    def _of_product(self, first: Key, second: Key) -> ModelError:
        fault = nonlinear.product_of_parameters if first[0] == second[0] == ONE else nonlinear.product_of_terms
        return fault(self._owner, self.atoms.symbol(first), self.atoms.symbol(second))


# By Pyomo's name: the curve, and the factor that makes the function of it.
_FUNCTIONS = {
    "exp": (Curve(EXP), 1.0),
    "log": (Curve(LOG), -1.0),
    "log10": (Curve(LOG), -1 / math.log(10)),
    "sqrt": (Curve(POWER, 0.5), -1.0),
}


def _scaled(weight: Weight, factor: float) -> Weight:
    return {parameter: factor * coefficient for parameter, coefficient in weight.items()}


def _is_plain_square(use: Use) -> bool:
    return use.curve == _SQUARE and set(use.weight) == {ONE} and all(ONE in key for key in use.argument)


def _keys(uses: Iterable[Use]) -> list[Key]:
    return [key for use in uses for key in use.argument if key != _CONSTANT]


def _mixed(linear: Sum, keys: set[Key]) -> _Form:
    """The products of a parameter and a Var that are both among the keys."""
    pairs = {((ONE, parameter), (atom, ONE)): own for (atom, parameter), own in linear.items() if own}
    return {pair: own for pair, own in pairs.items() if keys.issuperset(pair)}


def _expand(squares: list[Use], linear: Sum, form: _Form) -> None:
    """Add them to the linear part and to the form. What cancels but for rounding is dropped."""
    for use in squares:
        for first, left in use.argument.items():
            for second, right in use.argument.items():
                more, joint = use.weight[ONE] * left * right, (max(first[0], second[0]), max(first[1], second[1]))
                is_linear = ONE in (first[0], second[0]) and ONE in (first[1], second[1])
                target: dict[Any, float] = linear if is_linear else form
                key = joint if is_linear else (min(first, second), max(first, second))
                target[key] = target.get(key, 0.0) + more
                if abs(target[key]) <= tolerances.CANCELLATION * abs(more):
                    del target[key]
