"""A copy of a model on which its rules can run again, without effect on the model or on the user's data."""

import io
import logging
import random
import sys
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from robustdsl.modeling.copying import Copier
from robustdsl.modeling.elements import ALL_BLOCKS

_LIBRARIES = sys.stdlib_module_names | {"pyomo", "numpy", "pandas", "scipy", "pint"}
# Where Pyomo's components keep their rules.
_RULE_FIELDS = ("_rule", "_default", "_rule_bounds", "_init_rule")


@contextmanager
def sandbox(model: BlockData) -> Iterator[BlockData]:
    """Meanwhile nothing is printed, logged or warned, and afterwards the global random generators are as before."""
    states, silenced = (random.getstate(), np.random.get_state()), logging.root.manager.disable
    try:
        logging.disable()
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield _RuleCopier(model).complete(model)
    finally:
        logging.disable(silenced)
        random.setstate(states[0])
        np.random.set_state(states[1])


def functions_of(component: Any) -> list[Any]:
    """The functions that the component has as rules, without Pyomo's wrappers."""
    found = []
    for field in _RULE_FIELDS:
        rule = vars(component).get(field)
        for wrapped in ("_initializer", "_fcn"):
            rule = getattr(rule, wrapped, rule)
        if callable(rule) and not hasattr(rule, "contains_indices"):
            found.append(rule)
    return found


class _RuleCopier(Copier):
    """Copies functions too, with the closures and globals that they use."""

    def __init__(self, model: BlockData) -> None:
        super().__init__(model)
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._functions: list[Any] = []
        self._rules_by_model: dict[int, set[int]] = {}

    def _copy_other(self, item: Any) -> Any:
        if not isinstance(item, types.FunctionType) or _is_library(item):
            return super()._copy_other(item)
        if id(item.__globals__) not in self._namespaces:
            self._namespaces[id(item.__globals__)] = dict(item.__globals__)
        namespace, cells = self._namespaces[id(item.__globals__)], item.__closure__ or ()
        new_cells = tuple(types.CellType() for _ in cells)
        made = self._memo[id(item)] = types.FunctionType(item.__code__, namespace, item.__name__, None, new_cells)
        self._functions.append(item)
        for cell, new in zip(cells, new_cells, strict=True):
            with suppress(ValueError):  # An empty cell.
                new.cell_contents = self._copy(cell.cell_contents)
        for name in _names_in(item.__code__) & item.__globals__.keys():
            namespace[name] = self._copy(item.__globals__[name])
        made.__defaults__, made.__kwdefaults__ = self._copy(item.__defaults__), self._copy(item.__kwdefaults__)
        self._functions.pop()
        return made

    def _outsider(self, component: Any) -> Any:
        """The rules of a clone still refer to the model that it was cloned from."""
        other = component.model()
        if id(other) not in self._rules_by_model:
            components = other.component_objects(descend_into=ALL_BLOCKS)
            self._rules_by_model[id(other)] = {id(rule) for own in components for rule in functions_of(own)}
        if self._rules_by_model[id(other)].isdisjoint(map(id, self._functions)):
            return component
        namesake = self._model if component is other else self._model.find_component(component)
        return component if namesake is None else self._copy(namesake)


def _is_library(function: types.FunctionType) -> bool:
    module = str(function.__module__)
    return module.partition(".")[0] in _LIBRARIES or module.startswith("robustdsl.modeling.")


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
