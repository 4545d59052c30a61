"""Reads a row of the set that is convex but not linear, as rows with kinks, and cones.

A maximum of two terms in one parameter is a kink, so a 1-norm is the row of a budget. Other maxima are written out
term by term while that makes few rows. Beyond that each gets a coordinate s of its own, with s >= each term.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isclose, isfinite, prod
from typing import Any

import numpy as np
import pyomo.core.expr as tree
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.numeric_types import native_types

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.rows import ONE
from robustdsl.modeling.expressions import Symbols, sides_of
from robustdsl.modeling.extrema import Atoms, branches, is_extremum, sign_of
from robustdsl.sets.assembly import DeclaredSet, Restriction
from robustdsl.sets.cones import Cone
from robustdsl.sets.quadratics import Quadratic, Squares
from robustdsl.sets.roots import LARGEST_BLOCK, LargeBlockError
from robustdsl.sets.terms import Terms


class _Curves(Atoms):
    """Squares, products and square roots of parameters are atoms too."""

    def is_atom(self, node: Any) -> bool:
        Clock.ambient().check()
        if isinstance(node, tree.ProductExpression):
            return all(map(self.varies, node.args))
        return (is_extremum(node) or self.power(node) in (0.5, 2)) and self.varies(node)

    def varies(self, node: Any) -> bool:
        """A set row holds no free Var. So this can stop at the first parameter, where Pyomo's walks cannot."""
        pending = [node]
        while pending:
            if (node := pending.pop()).__class__ in native_types:
                continue
            if node.is_expression_type():
                pending += node.args
            elif self.is_uncertain(node):
                return True
        return False

    def power(self, node: Any) -> float | None:
        if isinstance(node, tree.PowExpression) and not self.varies(node.arg(1)):
            return float(pyo.value(node.arg(1)))
        return 0.5 if isinstance(node, tree.UnaryFunctionExpression) and node.getname() == "sqrt" else None


@dataclass(frozen=True)
class _Form:
    """Σ weight × coordinate, with ONE for the constant, plus Σ weight × atom."""

    linear: dict[int, float] = field(default_factory=dict)
    atoms: list[tuple[float, Any]] = field(default_factory=list)

    def plus(self, weight: float, other: "_Form") -> "_Form":
        return self.plus_all([(weight, other)])

    def plus_all(self, parts: Iterable[tuple[float, "_Form"]]) -> "_Form":
        linear, atoms = defaultdict(float, self.linear), list(self.atoms)
        for weight, other in parts:
            for place, value in other.linear.items():
                total = linear[place] + weight * value
                linear[place] = total if abs(total) > tolerances.CANCELLATION * abs(linear[place]) else 0.0
            atoms += [(weight * own, node) for own, node in other.atoms]
        return _Form(dict(linear), atoms)

    def without(self, *nodes: Any) -> "_Form":
        dropped = set(map(id, nodes))
        return _Form(self.linear, [atom for atom in self.atoms if id(atom[1]) not in dropped])

    @property
    def places(self) -> set[int]:
        return {place for place, value in self.linear.items() if value and place != ONE}

    def on(self, places: Indices) -> Floats:
        """The weights of these coordinates, and then the constant."""
        return np.array([self.linear.get(place, 0.0) for place in [*places.tolist(), ONE]])


def is_curved(symbols: Symbols, row: Any) -> bool:
    """It also refuses what no set can hold, and numbers the row's parameters."""
    for variable in tree.identify_variables(row.expr, include_fixed=False):
        raise ModelError(
            f"The set row {row} holds the Var {variable}, but the set cannot depend on decisions. If the row is to "
            "limit the Var, make it a pyo.Constraint. If the Var is to scale a deviation, let the parameter be a "
            "share of that deviation, and multiply it by the Var in the rows."
        )
    curves = _Curves(symbols)
    for parameter in filter(symbols.is_uncertain, tree.identify_mutable_parameters(row.expr)):
        symbols.place(parameter)
    for left, right in sides_of(row):
        curves.terms(left - right, f"The set row {row}")
    return any(atom.is_expression_type() for atom in curves.variables)


def add_curved_row(symbols: Symbols, declared: DeclaredSet, row: Any, most_rows: int) -> None:
    """`most_rows` limits the writing out of maxima. Rows keep a finite set finite, and a small one easy to list."""
    writer = _Writer(_Curves(symbols), declared, row.name, most_rows)
    for left, right in sides_of(row):
        writer.state(writer.read(left - right), most_rows)


@dataclass
class _Writer:
    curves: _Curves
    declared: DeclaredSet
    name: str
    most_rows: int

    def read(self, expression: Any) -> _Form:
        Clock.ambient().check()
        terms = defaultdict[tuple[int, int], float](float)
        for column, parameter, weight in self.curves.terms(expression, f"The set row {self.name}"):
            terms[column, parameter] += weight
        if not all(map(isfinite, terms.values())):
            raise ModelError(f"The set row {self.name} holds NaN or infinite data. Give it finite numbers.")
        atoms = [(weight, self.curves.variables[column]) for (column, _), weight in terms.items() if column != ONE]
        linear = {place: weight for (column, place), weight in terms.items() if column == ONE}
        return _Form(linear, [atom for atom in atoms if atom[0]])

    def state(self, form: _Form, most_rows: int) -> None:
        """State  form <= 0."""
        form = _merged(form)
        extrema = [(weight, node) for weight, node in form.atoms if is_extremum(node)]
        for weight, node in form.atoms:
            if (is_extremum(node) and weight * sign_of(node) < 0) or (self.curves.power(node) == 0.5 and weight < 0):
                raise self._not_convex(node)
        kinks = self._kinks(extrema) if len(extrema) == len(form.atoms) > 1 else {}
        others = [(weight, node) for weight, node in extrema if id(node) not in kinks]
        if not others:
            self._add_row(form, kinks) if len(extrema) == len(form.atoms) else self._add_cone(form)
        elif len(form.atoms) == 1 or prod(len(branches(node)) for _, node in others) <= most_rows:
            weight, node = others[0]
            for branch in branches(node):
                self.state(form.without(node).plus(weight, self.read(branch)), most_rows // len(branches(node)))
        else:
            self.state(self._with_auxiliaries(form, others), 1)

    def _with_auxiliaries(self, form: _Form, atoms: list[tuple[float, Any]]) -> _Form:
        added = []
        for weight, node in atoms:
            parameters = filter(self.curves.is_uncertain, tree.identify_mutable_parameters(node))
            stage = max(self.declared.stage[self.curves.place(parameter)] for parameter in parameters)
            is_norm = isinstance(node, tree.AbsExpression) or not is_extremum(node)
            own = _Form({self.declared.add_auxiliary(stage, 0.0 if is_norm else -np.inf): 1.0})
            self.state(_Form({}, [(np.sign(weight), node)]).plus(-1.0, own), self.most_rows)
            added.append((abs(weight), own))
        return form.without(*(node for _, node in atoms)).plus_all(added)

    def _kinks(self, extrema: list[tuple[float, Any]]) -> dict[int, tuple[_Form, int, float, float]]:
        """By atom:  a linear form + slope × max(parameter − centre, 0).  A parameter has one centre."""
        kinks, centres = {}, ChainMap({}, self.declared.centres)
        for weight, node in extrema:
            forms = [_Form().plus(weight, self.read(branch)) for branch in branches(node)]
            places = set[int]().union(*(form.places for form in forms))
            if len(forms) != 2 or len(places) != 1 or any(form.atoms for form in forms):
                continue
            (place,) = places
            first, second = sorted(forms, key=lambda form: form.linear.get(place, 0.0))
            slope, constant = second.plus(-1.0, first).on(np.array([place]))
            if slope and isclose(centres.setdefault(place, -constant / slope), -constant / slope, rel_tol=1e-15):
                kinks[id(node)] = first, place, slope, centres[place]
        return kinks

    def _add_row(self, form: _Form, kinks: dict[int, tuple[_Form, int, float, float]]) -> None:
        slopes = defaultdict[int, float](float)
        form = form.plus_all((1.0, linear) for linear, *_ in kinks.values())
        for _, place, slope, centre in kinks.values():
            self.declared.centres[place] = centre
            slopes[place] += slope
        places = np.array(sorted(form.places | set(slopes)), dtype=np.intp)
        weights, kink = form.on(places), np.array([[slopes[place] for place in places.tolist()]])
        self.declared.restrictions.append(
            Restriction(self.name, places, Terms.of(weights[None, :-1], kink), -weights[-1:])
        )

    def _add_cone(self, form: _Form) -> None:
        roots = [(weight, node) for weight, node in form.atoms if self.curves.power(node) == 0.5]
        if roots and len(form.atoms) > 1:
            self.state(self._with_auxiliaries(form, roots), 1)
            return
        if not roots:
            places, squares = self._squares(form, set())
            self._add(places, *squares.at_most_zero(self.declared.lower[places], self.declared.upper[places]))
            return
        ((weight, node),) = roots
        side = _Form().plus(-1 / weight, _Form(form.linear))
        radicand = self.read(node.arg(0))
        if not side.places:
            limit = side.linear.get(ONE, 0.0)
            self.state(
                radicand.plus(-(limit**2), _Form({ONE: 1.0})) if limit >= 0 else _Form({ONE: 1.0}), self.most_rows
            )
            return
        places, squares = self._squares(radicand, side.places)
        if (cone := squares.root_at_most(side.on(places))) is None:
            raise self._not_convex(node)
        self._add(places, sp.csr_array((0, len(places))), np.zeros(0), cone)

    def _squares(self, form: _Form, more: set[int]) -> tuple[Indices, Squares]:
        factors = []
        for _, node in form.atoms:
            is_product = isinstance(node, tree.ProductExpression)
            pair = list(map(self.read, node.args)) if is_product else [self.read(node.arg(0))] * 2
            if not (is_product or self.curves.power(node) == 2) or any(factor.atoms for factor in pair):
                raise ModelError(
                    f"The set row {self.name} holds {node}, where only squares and products of linear terms can "
                    "stand. Write abs(u)**2 as u**2, and declare any other function as an rd.Uncertain of its own."
                )
            factors.append(pair)
        places = np.array(sorted(form.places.union(more, *(f.places for pair in factors for f in pair))), dtype=np.intp)
        place_of = {place: number for number, place in enumerate([*places.tolist(), ONE])}
        first, second = [
            [{place_of[k]: a for k, a in pair[side].linear.items() if a} for pair in factors] for side in (0, 1)
        ]
        weights = np.array([weight for weight, _ in form.atoms])
        try:
            squares = Quadratic.of(weights, first, second, form.on(places)).squares()
        except LargeBlockError as error:
            raise ModelError(
                f"The squares and products in the set row {self.name} tie {error.size:,} parameters to each other, "
                f"and the limit is {LARGEST_BLOCK:,}. Declare what is squared as an rd.Uncertain of its own, and make "
                "the other quantities a pyo.Expression of those."
            ) from None
        if squares is None:
            raise self._not_convex("its quadratic terms")
        return places, squares

    def _add(self, places: Indices, linear: sp.csr_array, rhs: Floats, cone: Cone | None) -> None:
        axes = None if cone is None else cone.axes
        self.declared.restrictions.append(
            Restriction(self.name, places, Terms.of_sparse(linear), rhs, cone=cone, axes=axes)
        )

    def _not_convex(self, part: Any) -> ModelError:
        return ModelError(
            f"The set row {self.name} is not convex in {part}. An absolute value, a maximum, a sum of squares and "
            "its pyo.sqrt can only be kept below a limit, and a minimum above one. Write a cone as pyo.sqrt(...) <= "
            "t. For a set in separate parts, pick the part by a binary rd.Uncertain in linear rows, or use "
            "rd.Scenarios."
        )


def _merged(form: _Form) -> _Form:
    weights, nodes = defaultdict[int, float](float), {id(node): node for _, node in form.atoms}
    for weight, node in form.atoms:
        weights[id(node)] += weight
    return _Form(form.linear, [(weights[key], node) for key, node in nodes.items() if weights[key]])
