"""Components that narrow the uncertainty set."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent, Component
from pyomo.core.base.constraint import IndexedConstraint, ScalarConstraint
from pyomo.core.base.global_set import UnindexedComponent_set

from robustdsl.errors import ModelError, listing
from robustdsl.modeling.elements import elements
from robustdsl.named import key_name, loose


class SetDeclaration(Component):
    """The ctype of everything that narrows the set. It is passive, so that Pyomo's solvers pass over it."""


class UncertaintySet(pyo.Constraint):
    """Convex rows on uncertain parameters that narrow the set.

    Written like `pyo.Constraint`, with `expr=` or `rule=`, in a stage or on the model. The rows may span
    stages. A plain Constraint never narrows the set: it must hold on all of it.

    Beside linear terms, a row may keep `abs`, `rd.maximum`, a convex quadratic or its `pyo.sqrt` below a limit.
    """

    def __new__(cls, *index: Any, **_: Any) -> "UncertaintySet":
        if cls is not UncertaintySet:
            return object.__new__(cls)
        scalar = not index or (index[0] is UnindexedComponent_set and len(index) == 1)
        return object.__new__(ScalarUncertaintySet if scalar else IndexedUncertaintySet)

    def __init__(self, *index: Any, **rule: Any) -> None:
        super().__init__(*index, ctype=SetDeclaration, **rule)


class ScalarUncertaintySet(UncertaintySet, ScalarConstraint):
    pass


class IndexedUncertaintySet(UncertaintySet, IndexedConstraint):
    pass


class SetOnParameters(ActiveComponent):
    """A set that is declared on a list of parameters."""

    def __init__(self, parameters: Any) -> None:
        super().__init__(ctype=SetDeclaration)
        self.parameters = list(elements(parameters))
        seen = set()
        for parameter in self.parameters:
            if id(parameter) in seen:
                raise ModelError(f"rd.{type(self).__name__} lists {parameter} twice. List each parameter once.")
            seen.add(id(parameter))

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _pprint(self) -> tuple[Any, ...]:
        return [("Set", self._describe()), ("On", listing(map(str, self.parameters)))], None, None, None

    def _places(self, labels: Any, holder: str = "A point of rd.Scenarios") -> list[int]:
        """Where each parameter stands among the labels. Labels that name none of them count by position."""
        place_of = {} if isinstance(labels, pd.RangeIndex) else {_spelt(key): i for i, key in enumerate(labels)}
        spellings = [_spellings(parameter, type(self).__name__) for parameter in self.parameters]
        for names in zip(*spellings, strict=True):
            if len(set(names)) == len(names) and place_of.keys() >= set(names):
                return [place_of[name] for name in names]
        named = [bool(place_of.keys() & set(own)) for own in spellings]
        if isinstance(labels, pd.Index) and not any(named):
            return list(range(len(labels)))
        lacking = self.parameters[named.index(False) if False in named else 0]
        raise ModelError(f"{holder} has no value for {lacking}. Give one under each parameter's name.")

    def _describe(self) -> str:
        return type(self).__name__


class Budget(SetOnParameters):
    """The deviations from the nominal values, each as a share of the way to its bound, sum to at most `gamma`.

    Args:
        parameters: Uncertain parameters, their elements or slices, of one stage or several.
        gamma: A number or a mutable Param.
    """

    def __init__(self, parameters: Any, gamma: Any) -> None:
        super().__init__(parameters)
        self.gamma = gamma

    def _describe(self) -> str:
        return f"Budget of {self.gamma}"


class Ellipsoid(SetOnParameters):
    """(ξ − nominal)ᵀ Σ⁻¹ (ξ − nominal) is at most `radius` squared. Bounds and other sets still apply.

    Args:
        parameters: Continuous uncertain parameters, their elements or slices, of one stage or several.
        radius: A number or a mutable Param.
        covariance: Σ, as an array, lists or a frame, in the order of `parameters` unless the frame names them.
            With it, a parameter needs a nominal value and no bounds. If it is singular, the ellipsoid is flat.
            By default it is diagonal, with each parameter's half range as its deviation.
    """

    def __init__(self, parameters: Any, radius: Any, covariance: Any = None) -> None:
        super().__init__(parameters)
        self.radius, self.covariance = radius, None if covariance is None else self._matrix(covariance)

    def _matrix(self, given: Any) -> np.ndarray:
        if isinstance(given, pd.DataFrame):
            holder = "The covariance of rd.Ellipsoid"
            return given.to_numpy()[np.ix_(self._places(given.index, holder), self._places(given.columns, holder))]
        if isinstance(given, Component) and len(entries := list(elements(given))) == len(self.parameters) ** 2:
            return np.fromiter(entries, dtype=object).reshape(len(self.parameters), -1)
        given = given.toarray() if hasattr(given, "toarray") else given
        return np.array(given, dtype=None if isinstance(given, np.ndarray) else object)

    def _describe(self) -> str:
        return f"Ellipsoid of radius {self.radius}"


class Scenarios(SetOnParameters):
    """The parameters take one of the listed points. Points outside their bounds or other sets drop out.

    Args:
        parameters: Uncertain parameters, their elements or slices, of one stage or several.
        points: One row of values per point, in the order of `parameters`, or one realisation per point.
            For a single parameter, plain numbers will do. A frame's columns and a mapping's keys may be the
            parameters' names, their names within the block, or their indices.
    """

    def __init__(self, parameters: Any, points: Iterable[Any]) -> None:
        super().__init__(parameters)
        if isinstance(points, Mapping | str):
            raise ModelError("rd.Scenarios takes a list of points, an array or a frame, with one row per point.")
        if isinstance(points, pd.DataFrame):
            points = points.to_numpy()[:, self._places(points.columns)].tolist()
        self.points = [self._row(point) for point in points]

    def _row(self, point: Any) -> list[Any]:
        if isinstance(point, Mapping | pd.Series):
            values = [value for _, value in point.items()]
            row = [values[place] for place in self._places(point.keys())]
        else:
            row = list(elements(point))
        if len(row) != len(self.parameters):
            raise ModelError(
                f"rd.Scenarios on {listing(map(str, self.parameters))} has a point with {len(row)} values. "
                f"Give each point {len(self.parameters)}, one per parameter."
            )
        return row

    def _describe(self) -> str:
        return f"{len(self.points)} Scenarios"


class Threshold(SetOnParameters):
    """A binary `indicator` that is 1 where `parameter` is at least `breakpoint`, and 0 below."""

    def __init__(self, indicator: Any, parameter: Any, breakpoint: float) -> None:
        super().__init__([indicator, parameter])
        self.breakpoint = breakpoint

    def _describe(self) -> str:
        return f"Threshold at {self.breakpoint}"


def _spelt(label: Any) -> str:
    return loose(",".join(map(str, label)) if isinstance(label, tuple) else key_name(label))


def _spellings(parameter: Any, kind: str) -> Sequence[str]:
    if not hasattr(parameter, "local_name"):
        raise ModelError(f"rd.{kind} lists {parameter}, which is not uncertain. List rd.Uncertain parameters.")
    return [_spelt(label) for label in (parameter.name, parameter.local_name, parameter.index())]
