"""Stages for a deterministic model that already exists."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.piecewise import flatten_tuple
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.gdp import Disjunct, Disjunction

from robustdsl.errors import ModelError, listing
from robustdsl.modeling.elements import elements, refuse_undiscretised
from robustdsl.modeling.quantities import is_pint_scalar
from robustdsl.modeling.record import attach_record, record_of

_LIST_PAIRS = "List pairs: uncertain=[(param, (low, high)), ...]."


def annotate(
    model: BlockData,
    stage: int,
    uncertain: Iterable[tuple[Any, Any]] = (),
    variables: Any = (),
) -> None:
    """Place mutable Params and Vars of an existing model in a stage. Vars never named stay here-and-now.

    Args:
        model: The deterministic model. None of its components changes.
        stage: 1, 2, ...
        uncertain: `(mutable Param, (low, high))` pairs. An indexed Param or a slice gives each of its
            elements these bounds. Either end may also be a dict, a Series or a Param by index, and the pair
            may be a dict of pairs, or a frame with two columns. A Param's value is its nominal value.
        variables: Vars, BooleanVars or Disjunctions, their elements or slices.
    """
    if not isinstance(stage, Integral) or stage < 1:
        raise ModelError(f"rd.annotate got stage={stage!r}. Number the stages 1, 2, ...")
    pairs: Any = uncertain.items() if isinstance(uncertain, Mapping) else uncertain
    pairs = [uncertain] if hasattr(uncertain, "ctype") else pairs
    bounded = [(parameter, bounds) for pair in pairs for parameter, bounds in _parameters(pair)]
    members = [parameter for parameter, _ in bounded]
    members += [decision for item in elements(variables) for decision in _decisions(item)]
    for member in members:
        _check_placement(model, member, stage)
    record = attach_record(model)
    record.stages.update((member, int(stage)) for member in members)
    record.bounds.update(bounded)


def _parameters(pair: Any) -> list[tuple[Any, tuple[Any, Any]]]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise ModelError(f"rd.annotate got {pair} in uncertain=. {_LIST_PAIRS}")
    # A kernel component has no `parent_component`, and one that holds others does not iterate like a Param.
    found = [pair[0]] if isinstance(pair[0], ICategorizedObject) else list(elements(pair[0]))
    for parameter in found:
        _check_parameter(parameter, pair[0] if isinstance(pair[0], Component) else parameter)
    bounds = pair[1]
    if isinstance(bounds, pd.DataFrame):
        bounds = tuple(column for _, column in bounds.items())
    # A Series of two numbers is a pair itself, such as a row of a table.
    if isinstance(bounds, Mapping) or (isinstance(bounds, pd.Series) and any(map(np.ndim, bounds))):
        pairs = [_pair(own, parameter) for own, parameter in zip(_each(bounds, found), found, strict=True)]
    else:
        pairs = list(zip(*(_each(end, found) for end in _pair(bounds, pair[0])), strict=True))
    return list(zip(found, pairs, strict=True))


def _check_parameter(parameter: Any, shown: Any) -> None:
    kind, fault = getattr(parameter, "ctype", None), f"rd.annotate got {shown} in uncertain=, which is"
    if isinstance(parameter, ICategorizedObject):
        raise ModelError(
            f"{fault} from pyomo.kernel, and robustdsl reads only pyomo.environ. Build the model as a "
            "pyo.ConcreteModel, with a pyo.Param(mutable=True) in its place."
        )
    if kind is pyo.Var:
        raise ModelError(
            f"{fault} a Var. Even a fixed one cannot be uncertain: declare a pyo.Param(mutable=True) in its place. If "
            "it is a decision, list it under variables=."
        )
    if kind is pyo.Param and parameter.parent_component().mutable:
        return
    # An element of an immutable Param is a bare number.
    if kind is pyo.Param or isinstance(parameter, Real):
        raise ModelError(
            f"{fault} not a mutable Param, so Pyomo has folded its value into the rows. Declare the Param with "
            "mutable=True."
        )
    raise ModelError(f"{fault} not a Param. List the mutable Params themselves, their elements or slices.")


def _pair(bounds: Any, owner: Any) -> tuple[Any, Any]:
    is_sequence = isinstance(bounds, Iterable) and not isinstance(bounds, str | Mapping | Component)
    ends = tuple(bounds) if is_sequence and not is_pint_scalar(bounds) else ()
    if len(ends) != 2:
        raise ModelError(f"rd.annotate got {bounds} as the bounds of {owner}. {_LIST_PAIRS}")
    return ends[0], ends[1]


def _each(given: Any, parameters: list[Any]) -> list[Any]:
    """One entry for each parameter: by label from a dict, a Series or an indexed Param, or else the same for all."""
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(given):
        raise ModelError(f"rd.annotate got {given} as one end of the bounds. Give a number, or a dict by index.")
    if not (isinstance(given, Mapping | pd.Series) or (isinstance(given, Component) and given.is_indexed())):
        return [given] * len(parameters)
    entries = {key.name if hasattr(key, "ctype") else key: value for key, value in given.items()}
    spellings = [_labels(parameter) for parameter in parameters]
    for labels in zip(*spellings, strict=True):
        if len(set(labels)) == len(labels) and all(label in entries for label in labels):
            return [entries[label] for label in labels]
    for parameter, own in zip(parameters, spellings, strict=True):
        if entries.keys().isdisjoint(own):
            raise ModelError(f"The bounds given to rd.annotate have no entry for {parameter}. Add one under its index.")
    if parameters:
        raise ModelError(
            f"The bounds given to rd.annotate do not tell {listing(map(str, parameters))} apart. Use their names."
        )
    return []


def _labels(parameter: Any) -> list[Any]:
    """Its name, its index, that of its block for a slice such as `m.hour[:].load`, and both indices together."""
    indices = parameter.parent_block().index(), parameter.index()
    return [parameter.name, *reversed(indices), flatten_tuple(indices)]


def _decisions(item: Any) -> list[Any]:
    kind = getattr(item, "ctype", None)
    refuse_undiscretised(item)
    if kind is Disjunction:
        return list(item.disjuncts)
    if kind not in (pyo.Var, pyo.BooleanVar, Disjunct):
        raise ModelError(f"rd.annotate got {item} in variables=, which is not a Var. List Vars or slices.")
    binary = item.get_associated_binary() if kind is pyo.BooleanVar else None
    return [item] if binary is None else [item, binary]


def _check_placement(model: BlockData, member: Any, stage: int) -> None:
    if member.model() is not model.model():
        raise ModelError(f"{member.name} belongs to another model. Annotate the model that holds it.")
    earlier = record_of(model).stages.get(member, stage)
    if earlier != stage:
        raise ModelError(
            f"{member.name} is already in stage {earlier}, and cannot also be in stage {stage}. Name it once."
        )
