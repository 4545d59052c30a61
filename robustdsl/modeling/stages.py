"""The stage decorator."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from inspect import signature
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from robustdsl.errors import ModelError

Rule = TypeVar("Rule", bound=Callable[..., Any])

_ORDER = "_robustdsl_order"


def stage(model: BlockData, index: Iterable[Hashable] | None = None) -> Callable[[Rule], Rule]:
    """Append stages to a model: one per value of `index`, in order, or a single one without it.

    The decorated rule takes `(block, t)`, or `(block)` without `index`, and fills the stage's block. The
    block takes the rule's name. A stage's uncertain parameters are revealed first; then its Vars are decided.
    """
    if not isinstance(model, BlockData):
        raise ModelError("rd.stage needs the model first. Write @rd.stage(model) or @rd.stage(model, index).")
    for block in _enclosing(model):
        if hasattr(block.parent_component(), _ORDER):
            raise ModelError(f"{block} is a stage, and stages cannot nest. Declare each stage on the model.")

    def declare(rule: Rule) -> Rule:
        name = rule.__name__
        if hasattr(model, name):
            raise ModelError(f"The stage name {name!r} is taken on the model. Rename the function.")
        order = 1 + max((getattr(other, _ORDER) for other in _stage_components(model.model())), default=0)
        abstract = not model.is_constructed()
        values = index if index is None or (abstract and isinstance(index, pyo.Component)) else _values(name, index)
        _check_signature(rule, indexed=index is not None)
        if abstract:
            indices = () if values is None else (values if isinstance(values, pyo.Component) else _as_set(values),)
            model.add_component(name, pyo.Block(*indices, rule=partial(_deferred, rule, bool(indices))))
        else:
            _build_stages(model, name, values, rule)
        setattr(model.component(name), _ORDER, order)
        return rule

    return declare


def stage_blocks(model: BlockData) -> list[BlockData]:
    """The model's stages, earliest first."""
    components = sorted(_stage_components(model), key=lambda component: getattr(component, _ORDER))
    return [block for component in components for block in component.values()]


def _stage_components(model: BlockData) -> list[pyo.Block]:
    return [block for block in model.component_objects(pyo.Block) if hasattr(block, _ORDER)]


def _enclosing(block: BlockData | None) -> list[BlockData]:
    return [] if block is None else [block, *_enclosing(block.parent_block())]


def _values(name: str, index: Iterable[Hashable]) -> list[Hashable]:
    if isinstance(index, set | frozenset | str) or not isinstance(index, Iterable):
        raise ModelError(f"The index of stage {name!r} must list the stages in order. Pass a list or range.")
    values = list(index)
    if not all(isinstance(value, Hashable) for value in values):
        raise ModelError(f"The index of stage {name!r} holds a value that cannot be a key. Use a tuple for a list.")
    if len(set(values)) < len(values):
        raise ModelError(f"The index of stage {name!r} repeats a value. Give each stage its own.")
    return values


def _as_set(values: Iterable[Hashable]) -> Any:
    return pyo.Set(initialize=values, dimen=None)


def _check_signature(rule: Callable[..., Any], indexed: bool) -> None:
    try:
        signature(rule).bind(*[None] * (1 + indexed))
    except TypeError:
        wanted = "with an index takes (block, t), even if t is a tuple" if indexed else "without an index takes (block)"
        raise ModelError(f"The rule of a stage {wanted}. Change the arguments of {rule.__name__!r}.") from None


def _build_stages(model: BlockData, name: str, values: Iterable[Hashable] | None, rule: Callable[..., Any]) -> None:
    # Pyomo's own rule handling would run a rule twice when another stage touches its block first.
    # `tracing` finds the stages that are being built by the names of this function and of this variable.
    stages = pyo.Block() if values is None else pyo.Block(_as_set(values))
    model.add_component(name, stages)
    try:
        if values is None:
            rule(stages)
        for t in values or ():
            rule(stages[t], t)
    except BaseException:
        model.del_component(stages)
        raise


def _deferred(rule: Callable[..., Any], indexed: bool, block: BlockData, *_: Any) -> None:
    rule(block, block.index()) if indexed else rule(block)
