"""`pyo.Piecewise`, which turns its points into numbers when it is built, whatever they were made of."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.base.piecewise import PiecewiseData, flatten_tuple

from robustdsl.errors import ModelError
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.reader import Reader


class _Replay(NamedTuple):
    curve: Any
    parameters: list[Any]
    # None if the rule failed.
    heights: list[float] | None


def curves_of(model: BlockData) -> list[Any]:
    blocks = model.block_data_objects(active=True, descend_into=ALL_BLOCKS)
    return [block for block in blocks if isinstance(block, PiecewiseData)]


def refuse_frozen_curves(reader: Reader) -> None:
    """Work out each curve's points once more, and see which Params that reads."""
    curves = curves_of(reader.model)
    if not curves:
        return
    # A profile hook belongs to its thread, so a thread of our own leaves the user's profiler alone.
    with ThreadPoolExecutor(1) as thread:
        replays = list(thread.map(_replay, curves))
    for curve, parameters, _ in replays:
        for parameter in parameters:
            # A rule's closure still holds the Params of the model that this one was cloned from.
            if any(map(reader.symbols.is_uncertain, (parameter, reader.model.find_component(parameter)))):
                raise ModelError(
                    f"The pyo.Piecewise {curve} reads the uncertain {parameter}, and Pyomo has frozen it at its "
                    "nominal value. Keep the curve certain and use the parameter in a row or the objective, or "
                    "write the pieces as rows or a disjunction."
                )
    for curve in _doubtful(replays):
        reader.suspicions.append(
            f"The f_rule of {curve} no longer gives the points that it was built with. The guarantee is for those "
            "points, with any uncertain parameter in them at its nominal value."
        )


def _replay(curve: Any) -> _Replay:
    read: dict[int, Any] = {}

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and frame.f_code is ParamData.__call__.__code__:
            parameter = frame.f_locals["self"]
            read[id(parameter)] = parameter

    sys.setprofile(watch)
    try:
        heights = _heights(curve)
    except Exception:  # The rule is the user's code, and what it refers to may have changed or gone.
        heights = None
    finally:
        sys.setprofile(None)
    return _Replay(curve, [parameter for parameter in read.values() if _is_mutable(parameter)], heights)


def _is_mutable(parameter: Any) -> bool:
    return bool(getattr(parameter.parent_component(), "mutable", False))


def _heights(curve: Any) -> list[float]:
    component = curve.parent_component()
    rule, index = component._f_rule, (curve.index(),) if component.is_indexed() else ()
    points = [pyo.value(point) for point in curve._domain_pts]
    if callable(rule):
        return [pyo.value(rule(curve.parent_block(), *flatten_tuple((index, point)))) for point in points]
    return [pyo.value(height) for height in (rule[curve.index()] if isinstance(rule, dict) else rule)]


def _doubtful(replays: list[_Replay]) -> list[Any]:
    """The curves whose replay went another way, and so does not tell what they first read.

    Rules made in a loop all see its last round. They are harmless if that round reads no Param.
    """
    plain = {_code(curve) for curve, parameters, heights in replays if heights is not None and not parameters}
    strayed = [replay for replay in replays if replay.heights != list(replay.curve._range_pts)]
    return [curve for curve, parameters, _ in strayed if parameters or _code(curve) not in plain]


def _code(curve: Any) -> Any:
    return getattr(curve.parent_component()._f_rule, "__code__", None)
