"""Reads an `rd.Ellipsoid` as a cone, and rows where it is flat."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.errors import ModelError, counted
from robustdsl.modeling.sets import Ellipsoid
from robustdsl.sets.assembly import DeclaredSet, Restriction
from robustdsl.sets.cones import Axes, Cone
from robustdsl.sets.roots import LARGEST_BLOCK, LargeBlockError, Root
from robustdsl.sets.terms import Terms


def ellipsoid_of(
    declared: DeclaredSet, ellipsoid: Ellipsoid, where: Indices, number: Callable[[Any, str], float]
) -> list[Restriction]:
    """With Σ = RᵀR, the members are  nominal + Rᵀu  with ‖u‖ <= radius. That holds for a singular Σ too."""
    radius, centre = number(ellipsoid.radius, f"The radius of {ellipsoid}"), declared.nominal[where]
    if not radius >= 0:
        raise ModelError(f"The radius of {ellipsoid} is {radius:g}. Give a number that is not negative.")
    if ellipsoid.covariance is None:
        covariance = sp.diags_array(_half_ranges(declared, ellipsoid, where) ** 2, format="csr")
    else:
        covariance = _covariance(ellipsoid, [declared.names[place] for place in where], number)
    for place in where[np.isnan(centre)][:1]:
        raise ModelError(
            f"{ellipsoid} lies around the nominal values, and {declared.names[place]} has none. Give it nominal=."
        )
    try:
        root = Root.of(covariance)
    except LargeBlockError as error:
        raise ModelError(
            f"The covariance of {ellipsoid} correlates {error.size:,} parameters with each other, and the limit is "
            f"{LARGEST_BLOCK:,}. Set weak correlations to zero so that it falls into blocks, or put the ellipsoid on "
            "uncorrelated factors and make each quantity a pyo.Expression of those."
        ) from None
    if root is None:
        raise ModelError(
            f"The covariance of {ellipsoid} is indefinite: it gives some sum of the parameters a negative variance. "
            "Estimate it from whole samples and keep all its digits, or set its negative eigenvalues to zero."
        )
    # In units of the deviations, the inverse has an entry of 1 / length for each axis.
    is_thin = (abs(root.inverse.data) * np.sqrt(covariance.diagonal())[root.inverse.indices] > tolerances.STEEP).any()
    if is_thin and 0 < radius < math.inf:
        return [_along_axes(declared, ellipsoid.name, where, sp.csr_array(radius * root.factor.T))]
    flat = root.null if radius > 0 else sp.eye_array(len(where), format="csr")
    found = []
    for span in map(slice, flat.indptr[:-1], flat.indptr[1:]):
        own, both = flat.indices[span], np.array([flat.data[span], -flat.data[span]])
        found.append(Restriction(ellipsoid.name, where[own], Terms.of(both), both @ centre[own]))
    if 0 < radius < math.inf and len(held := np.unique(root.inverse.indices)):
        cone = Cone.ball(root.inverse[:, held], centre[held], radius)
        axes = Axes(np.arange(len(held)), centre[held], sp.csr_array(radius * root.factor[:, held].T))
        found.append(Restriction(ellipsoid.name, where[held], Terms.none(len(held)), np.zeros(0), cone=cone, axes=axes))
    return found


def _along_axes(declared: DeclaredSet, name: str, where: Indices, axes: sp.csr_array) -> Restriction:
    """ξ = nominal + axes @ u,  with u as auxiliary coordinates in the unit ball.

    A cone on ξ itself would magnify each solver's rounding by the ratio of the longest axis to the shortest.
    """
    count, rank = axes.shape
    own = np.append(where, [declared.add_auxiliary(declared.stage[where].max(), -1.0) for _ in range(rank)])
    declared.nominal[own[count:]] = 0.0
    centre, unit = declared.nominal[own], sp.eye_array(count + rank, format="csr")
    equations = sp.hstack([sp.eye_array(count), -axes])
    rows = sp.vstack([equations, -equations], format="csr")
    whole = Axes(np.arange(len(own)), centre, sp.vstack([axes, sp.eye_array(rank)], format="csr"))
    return Restriction(
        name, own, Terms.of_sparse(rows), rows @ centre, cone=Cone.ball(unit[count:], centre, 1.0), axes=whole
    )


def _half_ranges(declared: DeclaredSet, ellipsoid: Ellipsoid, where: Indices) -> Floats:
    width = (declared.upper - declared.lower)[where]
    for place in where[np.isinf(width)][:1]:
        raise ModelError(
            f"{ellipsoid} measures {declared.names[place]} by half its range. Give it finite bounds=(low, high), or "
            "give the ellipsoid a covariance."
        )
    return np.asarray(width / 2)


def _covariance(ellipsoid: Ellipsoid, names: list[str], number: Callable[[Any, str], float]) -> sp.csr_array:
    given: Any = ellipsoid.covariance if sp.issparse(ellipsoid.covariance) else np.asarray(ellipsoid.covariance)
    count, owner = len(names), f"The covariance of {ellipsoid}"
    if given.shape != (count, count):
        raise ModelError(
            f"{owner} has the shape {given.shape}, for {counted(count, 'parameter')}. Give a {count} by {count} "
            "matrix; np.diag makes one of variances."
        )
    if given.dtype.kind not in "fiu":
        rows = (given.toarray() if sp.issparse(given) else given).tolist()
        given = np.array([[number(entry, owner) for entry in row] for row in rows]).reshape(count, count)
    matrix = sp.csr_array(given, dtype=float)
    entries = matrix.tocoo()
    for i, j in np.column_stack(entries.coords)[~np.isfinite(entries.data)][:1]:
        raise ModelError(f"{owner} holds NaN or infinite data for {names[i]} and {names[j]}. Give finite numbers.")
    sizes, skew = np.sqrt(abs(matrix.diagonal())), (matrix - matrix.T).tocoo()
    for i, j in np.column_stack(skew.coords)[abs(skew.data) > tolerances.ROUNDING * sizes[skew.row] * sizes[skew.col]][
        :1
    ]:
        raise ModelError(
            f"{owner} is not symmetric: it has {matrix[i, j]:g} for {names[i]} and {names[j]}, and {matrix[j, i]:g} "
            "the other way. Give the covariance itself, and not a factor or a triangle of it."
        )
    return sp.csr_array((matrix + matrix.T) / 2)
