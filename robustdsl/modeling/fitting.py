"""Boxes, budgets and ellipsoids fitted to historical samples."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse as sp

from robustdsl.arrays import Floats
from robustdsl.errors import DataError
from robustdsl.sets.roots import LARGEST_BLOCK, Root


@dataclass(frozen=True)
class FittedSet:
    """Arguments for `rd.Uncertain`, `rd.Budget` and `rd.Ellipsoid`, keyed by the samples' column labels or numbers.

    Attributes:
        bounds: `(low, high)` for each parameter.
        nominal: The median of each parameter; for an ellipsoid, the mean.
        gamma: The budget; for another shape, the number of parameters.
        coverage: The share of the samples that the set holds. New data may fall inside less often.
        radius: Of an ellipsoid, and otherwise `None`.
        covariance: Of an ellipsoid, as a frame, and otherwise `None`.
    """

    bounds: dict[Any, tuple[float, float]]
    nominal: dict[Any, float]
    gamma: float
    coverage: float
    radius: float | None = None
    covariance: pd.DataFrame | None = field(default=None, compare=False)


def fit_set(samples: Any, coverage: float = 0.95, shape: Literal["box", "budget", "ellipsoid"] = "box") -> FittedSet:
    """Fit a set that holds at least the share `coverage` of whole samples.

    The box is the samples' own range, shrunk evenly towards the medians. The budget set keeps the whole
    range and takes the least `gamma` that is enough. So does the ellipsoid, with the samples' covariance
    and the least `radius`.

    Args:
        samples: An array or a pandas frame, with one row per sample and one column per parameter.
        coverage: A share above 0 and at most 1.
        shape: `"box"`, `"budget"` or `"ellipsoid"`.
    """
    if shape not in ("box", "budget", "ellipsoid"):
        raise DataError(f"fit_set got shape={shape!r}. Use 'box', 'budget' or 'ellipsoid'.")
    if not 0 < coverage <= 1:
        raise DataError(f"fit_set got coverage={coverage!r}. Give a share above 0 and at most 1, such as 0.95.")
    try:
        frame = pd.DataFrame(samples)
    except (TypeError, ValueError):
        raise DataError("The samples are not a table. Give an array or a frame, with one row per sample.") from None
    for label in frame.columns[frame.columns.duplicated()][:1]:
        raise DataError(f"The samples have two columns named {label}. Give each parameter one column.")
    if shape == "ellipsoid" and len(frame.columns) > LARGEST_BLOCK:
        raise DataError(
            f"fit_set got {len(frame.columns):,} parameters, and an ellipsoid correlates at most {LARGEST_BLOCK:,}. "
            "Fit one to each group of them, or use shape='budget'."
        )
    # As objects, dates are refused. In their own dtype they would pass for counts of nanoseconds.
    values = frame.astype(object).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not values.size:
        raise DataError("fit_set got no samples. Give one row per sample.")
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise DataError(f"Sample {frame.index[row]} has no finite number for {frame.columns[column]}. Drop or mend it.")
    centre, lower, upper = np.median(values, axis=0), values.min(axis=0), values.max(axis=0)
    way = np.where(values > centre, upper, lower) - centre
    shares = np.divide(values - centre, way, out=np.zeros_like(values), where=way != 0)
    sizes = shares.max(axis=1) if shape == "box" else shares.sum(axis=1)
    covariance = None
    if shape == "ellipsoid":
        centre, covariance, sizes = _mahalanobis(values)
    size = float(np.sort(sizes)[math.ceil(round(coverage * len(sizes), 9)) - 1])
    held = values[sizes <= size]
    if shape == "box":
        # The samples themselves settle the last digit, so that rounding leaves none of them outside.
        lower = np.minimum(centre + size * (lower - centre), held.min(axis=0))
        upper = np.maximum(centre + size * (upper - centre), held.max(axis=0))
    return FittedSet(
        dict(zip(frame.columns, zip(lower.tolist(), upper.tolist(), strict=True), strict=True)),
        dict(zip(frame.columns, centre.tolist(), strict=True)),
        size if shape == "budget" else float(len(centre)),
        len(held) / len(values),
        None if covariance is None else size,
        None if covariance is None else pd.DataFrame(covariance, frame.columns, frame.columns),
    )


def _mahalanobis(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the covariance, and the radius at which the ellipsoid reaches each sample."""
    # The mean of a constant column may miss it by rounding.
    mean = np.clip(values.mean(axis=0), values.min(axis=0), values.max(axis=0))
    covariance = (values - mean).T @ (values - mean) / max(len(values) - 1, 1)
    root = Root.of(sp.csr_array(covariance))
    assert root is not None
    return mean, covariance, np.linalg.norm((values - mean) @ root.inverse.toarray().T, axis=1)
