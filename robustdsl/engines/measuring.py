"""Reads the option `risk` for a problem in normal form."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import DataError, ModelError, counted, listing, trouble_as_model_error
from robustdsl.linear.measure import Measure, Probabilities
from robustdsl.linear.problem import Problem
from robustdsl.policy.realisations import Parameters
from robustdsl.risk import CVaR, Reweighted, Risk, Wasserstein
from robustdsl.sets.neighbourhoods import Metric
from robustdsl.sets.sampling import nearest_members
from robustdsl.sets.uncertainty import Uncertainty

# A weight below this share of the greatest counts as none. Dividing by it could overflow, and no level lets it matter.
_LEAST_WEIGHT = 1e-100
# The longest way of a parameter may be at most so many times the shortest distance that matters.
_WIDEST_DISTANCES = 1e16


def with_measure(problem: Problem, risk: Risk, is_remainder: bool = False) -> tuple[Problem, list[str]]:
    """The problem that minimises this measure, and notes for the result. It may have one more column."""
    uncertainty, name = problem.uncertainty, f"rd.{type(risk).__name__}"
    parameters = Parameters(uncertainty, problem.stage_names)
    points, labels = parameters.points(risk.samples)
    if not len(points):
        raise DataError(f"{name} has no samples. Give one row per path.")
    probabilities = _probabilities(risk, _weights(vars(risk)["weights"], labels, name))
    samples, notes = _members(uncertainty, uncertainty.frame.coordinates(points), is_remainder)
    counts = probabilities.weights + probabilities.rise > 0
    weights, rise, fall, shift = probabilities
    measure = Measure(samples[counts], Probabilities(weights[counts], rise[counts], fall[counts], shift))
    if isinstance(risk, Wasserstein):
        steps = uncertainty.observed * uncertainty.frame.unit / _scales(risk.scale, parameters, len(uncertainty))
        # In this unit the longest way that one parameter can go is 1.
        unit = float((steps * (uncertainty.upper - uncertainty.lower)).max(initial=0.0))
        if unit and risk.radius and risk.order == 1:
            unit = _unit_of_distance(uncertainty, steps, float(risk.radius))
            metric, price = Metric(steps / unit), len(problem.columns)
            measure = replace(measure, metric=metric, radius=float(risk.radius) / unit, price=price)
            problem = problem.with_columns(np.zeros(1), np.full(1, np.inf), np.zeros(1, dtype=bool))
        elif unit and risk.radius:
            measure = replace(measure, metric=Metric(steps / unit, float(risk.radius) / unit))
    return replace(problem, measure=measure), notes


def _unit_of_distance(uncertainty: Uncertainty, steps: Floats, radius: float) -> float:
    """The longest way, unless a solver would then take the shortest distance that matters for zero.

    A way that is far shorter than the radius is nearly free anyway. Otherwise the unit lies midway between the two.
    """
    ways = steps * (uncertainty.upper - uncertainty.lower)
    far, near = int(ways.argmax()), int(np.where(ways > 0, ways, np.inf).argmin())
    ratio = float(ways[far] / max(ways[near], radius))
    if ratio > _WIDEST_DISTANCES:
        raise ModelError(
            f"rd.Wasserstein cannot add up distances in {uncertainty.names[far]} and {uncertainty.names[near]}, as the "
            f"first has {ways[far] / ways[near]:.3g} times the range of the second. Give scale, with a typical "
            "deviation for each parameter."
        )
    return float(ways[far]) / (math.sqrt(ratio) if ratio > tolerances.STEEP else 1.0)


def _members(uncertainty: Uncertainty, points: Floats, is_remainder: bool) -> tuple[Floats, list[str]]:
    """In what is left of a model, each sample stands for its future alone."""
    width = uncertainty.upper - uncertainty.lower
    points = np.where(is_remainder & (width == 0), uncertainty.lower, points)
    with trouble_as_model_error():
        members = nearest_members(uncertainty, points)
    # Where an LP has found the auxiliary coordinates, its last digit could put a sample across a breakpoint.
    is_same = (abs(members - points) <= tolerances.LAST_DIGITS * width) & ~uncertainty.discrete
    kept = np.where(is_same, np.clip(points, uncertainty.lower, uncertainty.upper), members)
    members = np.array([uncertainty.with_indicators(member) for member in kept])
    moved = int((abs(members - points) > tolerances.INCIDENCE * np.maximum(width, 1.0)).any(axis=1).sum())
    note = (
        f"{moved} of {counted(len(points), 'sample')} {'lies' if moved == 1 else 'lie'} outside the set. Each counts "
        "as the member nearest to it, so widen the set if such paths can happen."
    )
    return members, [note] * bool(moved)


def _weights(given: Any, labels: pd.Index, name: str) -> Floats:
    remedy = f"Give one finite number of at least 0 for each of the {len(labels)} samples, and not all zero."
    if given is None:
        return np.full(len(labels), 1 / len(labels))
    given = pd.Series(given) if isinstance(given, Mapping) else given
    if isinstance(given, pd.Series) and not given.index.equals(labels):
        if not given.index.is_unique or set(given.index) != set(labels):
            raise DataError(
                f"The weights of {name} have the labels {listing(map(str, given.index))}, and the samples have "
                f"{listing(map(str, labels))}. Label them alike, or give the weights as a list in the samples' order."
            )
        given = given.loc[labels]
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The weights of {name} are not all numbers. {remedy}") from None
    if weights.shape != (len(labels),):
        raise ModelError(f"{name} has {counted(weights.size, 'weight')}. {remedy} Pass them as a flat list.")
    for place in np.flatnonzero(~np.isfinite(weights) | (weights < 0))[:1]:
        raise ModelError(f"The weights of {name} have {weights[place]:g} for sample {labels[place]}. {remedy}")
    if not weights.any():
        raise ModelError(f"The weights of {name} are all zero. {remedy}")
    weights /= weights.max()
    weights[weights < _LEAST_WEIGHT] = 0.0
    return np.asarray(weights / weights.sum())


def _probabilities(risk: Risk, weights: Floats) -> Probabilities:
    if isinstance(risk, CVaR):
        return Probabilities(weights, np.minimum(weights / (1 - float(risk.level)), 1.0) - weights, weights, math.inf)
    if isinstance(risk, Reweighted):
        each, total = (math.inf if most is None else float(most) for most in (risk.each, risk.total))
        each = min(each, total / 2)
        return Probabilities(weights, np.minimum(each, 1 - weights), np.minimum(each, weights), total / 2)
    return Probabilities.fixed(weights)


def _scales(given: Any, parameters: Parameters, count: int) -> Floats:
    """For each coordinate of the set. Those that are no parameter of the user's get 1."""
    scales, remedy = np.ones(count), "Give one positive number, or one for each parameter."
    try:
        if hasattr(given, "items") and not isinstance(given, pd.Series | pd.DataFrame):
            named = parameters.named(given)
            scales = np.where(np.isnan(named), 1.0, named)
        elif given is not None:
            row = given if np.ndim(given) else np.full(len(parameters.names), given)
            points, _ = parameters.points(row if isinstance(row, pd.DataFrame) else [row])
            if len(points) != 1:
                raise DataError(f"It has {counted(len(points), 'row')}, and needs one.")
            scales[parameters.places] = points[0, parameters.places]
    except ValueError as error:
        raise ModelError(f"The scale of rd.Wasserstein cannot be read. {remedy} As a sample: {error}") from None
    for name, scale in zip(parameters.names, scales[parameters.places], strict=True):
        if not scale > 0:
            raise ModelError(f"The scale of rd.Wasserstein is {scale:g} for {name}. {remedy}")
    return scales
