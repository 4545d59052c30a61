"""Reads an `rd.Ellipsoid` as a cone, and rows where it is flat."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.errors import ModelError, counted
from robustdsl.modeling.sets import Ellipsoid
from robustdsl.sets.assembly import DeclaredSet, Restriction
from robustdsl.sets.cones import Cone, Root


def ellipsoid_of(
    declared: DeclaredSet, ellipsoid: Ellipsoid, where: Indices, number: Callable[[Any, str], float]
) -> list[Restriction]:
    """With Σ = RᵀR, the members are  nominal + Rᵀu  with ‖u‖ <= radius. That holds for a singular Σ too."""
    radius, centre = number(ellipsoid.radius, f"The radius of {ellipsoid}"), declared.nominal[where]
    if not radius >= 0:
        raise ModelError(f"The radius of {ellipsoid} is {radius:g}. Give a number that is not negative.")
    if ellipsoid.covariance is None:
        covariance = np.diag(_half_ranges(declared, ellipsoid, where) ** 2)
    else:
        covariance = _covariance(ellipsoid, [declared.names[place] for place in where], number)
    for place in where[np.isnan(centre)][:1]:
        raise ModelError(
            f"{ellipsoid} lies around the nominal values, and {declared.names[place]} has none. Give it nominal=."
        )
    if (root := Root.of(covariance)) is None:
        raise ModelError(
            f"The covariance of {ellipsoid} is indefinite: it gives some sum of the parameters a negative variance. "
            "Estimate it from whole samples and keep all its digits, or set its negative eigenvalues to zero."
        )
    flat = root.null if radius > 0 else np.eye(len(where))
    rows = (np.vstack([row, -row])[:, row != 0] for row in flat)
    found = [
        Restriction(ellipsoid.name, where[row != 0], both, both @ centre[row != 0])
        for row, both in zip(flat, rows, strict=True)
    ]
    if 0 < radius < math.inf and (held := root.inverse.any(axis=0)).any():
        cone = Cone.ball(root.inverse[:, held], centre[held], radius)
        found.append(Restriction(ellipsoid.name, where[held], np.zeros((0, held.sum())), np.zeros(0), cone=cone))
    return found


def _half_ranges(declared: DeclaredSet, ellipsoid: Ellipsoid, where: Indices) -> Floats:
    width = (declared.upper - declared.lower)[where]
    for place in where[np.isinf(width)][:1]:
        raise ModelError(
            f"{ellipsoid} measures {declared.names[place]} by half its range. Give it finite bounds=(low, high), or "
            "give the ellipsoid a covariance."
        )
    return np.asarray(width / 2)


def _covariance(ellipsoid: Ellipsoid, names: list[str], number: Callable[[Any, str], float]) -> Floats:
    given, count, owner = np.asarray(ellipsoid.covariance), len(names), f"The covariance of {ellipsoid}"
    if given.shape != (count, count):
        raise ModelError(
            f"{owner} has the shape {given.shape}, for {counted(count, 'parameter')}. Give a {count} by {count} "
            "matrix; np.diag makes one of variances."
        )
    if given.dtype.kind not in "fiu":
        given = np.array([[number(entry, owner) for entry in row] for row in given.tolist()]).reshape(count, count)
    matrix = given.astype(float)
    for i, j in np.argwhere(~np.isfinite(matrix))[:1]:
        raise ModelError(f"{owner} holds NaN or infinite data for {names[i]} and {names[j]}. Give finite numbers.")
    sizes = np.sqrt(abs(np.diag(matrix)))
    for i, j in np.argwhere(abs(matrix - matrix.T) > tolerances.ROUNDING * np.outer(sizes, sizes))[:1]:
        raise ModelError(
            f"{owner} is not symmetric: it has {matrix[i, j]:g} for {names[i]} and {names[j]}, and {matrix[j, i]:g} "
            "the other way. Give the covariance itself, and not a factor or a triangle of it."
        )
    return np.asarray((matrix + matrix.T) / 2)
