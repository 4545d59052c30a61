"""A copy of a model, made without recursion.

Pyomo's `clone` recurses into expressions, and answers any exception by trying each level again. So it never returns
from a long `sum` of Params, and it swallows Ctrl-C. It also copies the objects that serve as indices, after which
the user's own are no keys of the copy.
"""

import copy
import gc
import types
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.common.autoslots import AutoSlots
from pyomo.common.gc_manager import PauseGC
from pyomo.common.sorting import sorted_robust
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.set import SetData

from robustdsl.clock import Clock
from robustdsl.modeling.elements import ALL_BLOCKS

_IMMUTABLE = {int, float, bool, str, bytes, range, type, type(None), np.float64, np.int64}
_CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, types.FrameType, types.GeneratorType)
_DICT_VIEWS: tuple[type, ...] = (type({}.keys()), type({}.values()), type({}.items()))
# A class with one of these is copied by its state alone.
_STATE_COPIERS = (AutoSlots.Mixin.__deepcopy__, ComponentBase.__deepcopy__)
_OBJECTS_PER_CLOCK_CHECK = 1024


def copy_of(model: BlockData) -> BlockData:
    """As `model.clone()`, but it shares the indices and whatever cannot be copied, and keeps the time limit."""
    return Copier(model).complete(model)


class Copier:
    """Copies a model and what refers to it. Each Pyomo object starts empty, and waits in a queue for its state."""

    def __init__(self, model: BlockData) -> None:
        self._model = model
        # As for `copy.deepcopy`: the id of an original -> its copy.
        self._memo: dict[Any, Any] = {id(index): index for index in _index_objects(model)}
        self._memo["__block_scope__"] = {id(model): True, id(None): False}
        self._unfilled: deque[tuple[Any, Any]] = deque()
        # Temporary objects must outlive the memo, or their ids would be used again.
        self._alive: list[Any] = []

    def complete(self, item: Any) -> Any:
        """The copy of an item, with all that it refers to filled in."""
        clock = Clock.ambient()
        with PauseGC():
            made = self._copy(item)
            while self._unfilled:
                if len(self._alive) % _OBJECTS_PER_CLOCK_CHECK == 0:
                    clock.check()
                original, empty = self._unfilled.popleft()
                state = original.__getstate__()
                self._alive.append(state)
                empty.__setstate__([self._copy(field) for field in state])
        return made

    def _copy(self, item: Any) -> Any:
        kind, memo = item.__class__, self._memo
        if kind in _IMMUTABLE:
            return item
        if id(item) in memo:
            return memo[id(item)]
        if kind is tuple:
            return tuple([self._copy(part) for part in item])
        if kind is list or kind in _DICT_VIEWS:
            made = memo[id(item)] = []
            made += [self._copy(part) for part in item]
        elif kind is dict:
            memo[id(item)] = {}
            memo[id(item)].update({self._copy(key): self._copy(value) for key, value in item.items()})
        elif getattr(kind, "__deepcopy__", None) not in _STATE_COPIERS:
            memo[id(item)] = self._copy_other(item)
        elif isinstance(item, ComponentBase) and not self._owns(item):
            memo[id(item)] = self._outsider(item)
        else:
            memo[id(item)] = kind.__new__(kind)
            self._unfilled.append((item, memo[id(item)]))
        return memo[id(item)]

    def _owns(self, component: Any) -> bool:
        """What belongs to no model, such as an unnamed index set, is copied too."""
        root = component.model()
        return root is self._model or root is None

    def _outsider(self, component: Any) -> Any:
        """What stands in the copy for a component of another model."""
        return component

    def _copy_other(self, item: Any) -> Any:
        if isinstance(item, _CODE):
            return item
        # With those in the memo, `deepcopy` enters no Pyomo object.
        for part in self._pyomo_objects_in(item):
            self._copy(part)
        known = len(self._memo)
        try:
            return copy.deepcopy(item, self._memo)
        except Exception:  # Such as an open file, or a solver.
            while len(self._memo) > known:
                self._memo.popitem()
            return item

    def _pyomo_objects_in(self, item: Any) -> Iterator[Any]:
        pending, seen = [item], set()
        while pending:
            part = pending.pop()
            if part.__class__ in _IMMUTABLE or id(part) in seen or id(part) in self._memo or isinstance(part, _CODE):
                continue
            seen.add(id(part))
            if getattr(part.__class__, "__deepcopy__", None) in _STATE_COPIERS:
                yield part
            elif isinstance(part, np.ndarray):
                pending += part.flat if part.dtype == object else ()
            else:
                pending += gc.get_referents(part)


def sort_unordered(model: BlockData) -> None:
    """Make a copy that is only read list its elements in one order, in every run of Python.

    A component that is indexed by a dict or a set has an unordered Set, whose order follows the hashes of strings.
    """
    for holder in list(_holders(model)):
        for members in _members(holder):
            if type(members._values) is set:
                members._values = dict.fromkeys(sorted_robust(members._values))
        if type(data := getattr(holder, "_data", None)) is dict and len(data) > 1:
            indices = holder.index_set()
            if indices.isfinite() and not indices.isordered():
                holder._data = {index: data[index] for index in sorted_robust(data)}


def _holders(model: BlockData) -> Iterator[Any]:
    """The components, and the unnamed sets that index them."""
    for component in model.component_objects(descend_into=ALL_BLOCKS):
        yield component
        yield from getattr(component, "_anonymous_sets", None) or ()


def _elements(holder: Any) -> dict[Any, Any]:
    return data if isinstance(data := getattr(holder, "_data", None), dict) else {}


def _members(holder: Any) -> list[Any]:
    """The sets of this component that list their members."""
    sets = _elements(holder).values() if holder.ctype.__name__ == "Set" else ()
    return [members for members in sets if isinstance(members, SetData) and hasattr(members, "_values")]


def _index_objects(model: BlockData) -> Iterator[Any]:
    """The parts of indices and of the members of sets, other than numbers and strings."""
    pending: list[Any] = []
    for holder in _holders(model):
        pending += _elements(holder)
        for members in _members(holder):
            pending += members._values
    while pending:
        index = pending.pop()
        if index.__class__ is tuple:
            pending += index
        elif index.__class__ not in _IMMUTABLE and not isinstance(index, ComponentBase):
            yield index
