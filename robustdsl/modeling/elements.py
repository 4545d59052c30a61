"""The single Vars or Params that a user means by a component, a slice or a collection of them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.gdp import Disjunct

from robustdsl.errors import ModelError
from robustdsl.modeling.quantities import is_pint_scalar

ALL_BLOCKS = (pyo.Block, Disjunct)


def elements(items: Any) -> Iterator[Any]:
    if isinstance(items, IndexedComponent) and not items.is_constructed():
        raise ModelError(
            f"{items} is abstract, so it has no elements yet. List it inside a stage's rule, or on the model that "
            "create_instance returns."
        )
    if isinstance(items, IndexedComponent) and items.is_indexed():
        # A mutable Param creates the elements that have its default on first use.
        indices = items.index_set() if getattr(items, "mutable", False) else items
        yield from (items[index] for index in indices)
    elif isinstance(items, IndexedComponent | str) or is_pint_scalar(items):
        yield items
    elif isinstance(items, IndexedComponent_slice | Iterable):
        for item in items.values() if isinstance(items, Mapping) else items:
            yield from elements(item)
    else:
        yield items


def refuse_undiscretised(item: Any) -> None:
    """`pyomo.dae` makes a DerivativeVar a Var when it adds the rows that tie it to its state."""
    if getattr(getattr(item, "ctype", None), "__name__", None) == "DerivativeVar":
        raise ModelError(
            f"{item.parent_component()} is a DerivativeVar that is not discretised yet. First apply "
            "pyo.TransformationFactory('dae.finite_difference') or 'dae.collocation' to the model."
        )


def stands_in(item: Any, model: Any) -> bool:
    """Whether the blocks around a component are still active, and still hold it within the model."""
    block = item.parent_block()
    while block is not None and block is not model and block.active:
        block = block.parent_block()
    return block is model
