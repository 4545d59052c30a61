"""Components that narrow the uncertainty set."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.component import ActiveComponent, Component
from pyomo.core.base.constraint import IndexedConstraint, ScalarConstraint
from pyomo.core.base.global_set import UnindexedComponent_set

from robustdsl.errors import ModelError, listing
from robustdsl.modeling.elements import elements
from robustdsl.modeling.labels import Labels, are_default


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
        covariance: Σ, as an array, a SciPy sparse matrix, lists or a frame. It is in the order of `parameters`,
            unless the frame names them as one for `Scenarios` may.
            With it, a parameter needs a nominal value and no bounds. If it is singular, the ellipsoid is flat.
            By default it is diagonal, with each parameter's half range as its deviation.
    """

    def __init__(self, parameters: Any, radius: Any, covariance: Any = None) -> None:
        super().__init__(parameters)
        self.radius, self.covariance = radius, None if covariance is None else self._matrix(covariance)

    def _matrix(self, given: Any) -> np.ndarray | sp.csr_array:
        if isinstance(given, list | tuple) and given and all(isinstance(row, pd.Series) for row in given):
            given = pd.DataFrame(given, index=None if all(row.name is not None for row in given) else range(len(given)))
        if isinstance(given, pd.DataFrame):
            labels, rows, columns = (
                Labels(self.parameters, "The covariance of rd.Ellipsoid"),
                given.index,
                given.columns,
            )
            # A side that has no labels of its own is in the order of the other.
            if len(rows) == len(columns):
                rows, columns = (
                    (columns, columns) if are_default(rows) else (rows, rows if are_default(columns) else columns)
                )
            return given.to_numpy()[np.ix_(labels.places(rows), labels.places(columns))]
        if isinstance(given, Component) and len(entries := list(elements(given))) == len(self.parameters) ** 2:
            return np.fromiter(entries, dtype=object).reshape(len(self.parameters), -1)
        if sp.issparse(given):
            return sp.csr_array(given, copy=True)
        return np.array(given, dtype=None if isinstance(given, np.ndarray) else object)

    def _describe(self) -> str:
        return f"Ellipsoid of radius {self.radius}"


class Scenarios(SetOnParameters):
    """The parameters take one of the listed points. Points outside their bounds or other sets drop out.

    Args:
        parameters: Uncertain parameters, their elements or slices, of one stage or several.
        points: One row of values per point, in the order of `parameters`, or one realisation per point.
            For a single parameter, plain numbers will do. A frame's columns and a mapping's keys may be the
            parameters' names, their names within the block, their indices, or those of their stages.
    """

    def __init__(self, parameters: Any, points: Iterable[Any]) -> None:
        super().__init__(parameters)
        if isinstance(points, Mapping | str):
            raise ModelError("rd.Scenarios takes a list of points, an array or a frame, with one row per point.")
        labels = Labels(self.parameters, "A point of rd.Scenarios")
        if isinstance(points, pd.DataFrame):
            points = points.to_numpy()[:, labels.places(points.columns)].tolist()
        self.points = [self._row(point, labels) for point in points]

    def _row(self, point: Any, labels: Labels) -> list[Any]:
        if isinstance(point, Mapping | pd.Series):
            values = [value for _, value in point.items()]
            row = [values[place] for place in labels.places(point.keys())]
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
