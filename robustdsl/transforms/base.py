"""What all transformations share."""

from collections.abc import Iterator
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from robustdsl.clock import Clock
from robustdsl.errors import ModelError, ModelWarning, trouble_as_model_error, warn
from robustdsl.modeling.copying import copy_of
from robustdsl.modeling.elements import ALL_BLOCKS, elements
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of
from robustdsl.options import checked
from robustdsl.transforms.preparation import check_is_model, may_change, prepare


class RobustTransformation(pyo.Transformation):
    """Checks the options, states bounds and logic as rows, and hands over to `_transform`.

    A refusal leaves the model as it was, so `_transform` must make all its checks before it writes.
    """

    NAME: ClassVar[str]
    OPTIONS: ClassVar[list[str]] = []

    def _apply_to(self, model: BlockData, **options: Any) -> None:
        check_is_model(model)
        options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
        if Reader.is_shared(model):
            # Whoever began the chain gives the warnings.
            self._run(model, model, options)
            return
        if may_change(model):
            # Many faults show only once the model is prepared, so a copy goes first.
            self._run(copy_of(model), model, options)
        _warn_of(self._run(model, model, options))

    def _create_using(self, model: BlockData, **options: Any) -> BlockData:
        check_is_model(model)
        clone = copy_of(model)
        _warn_of(self._run(clone, model, options))
        return clone

    def _run(self, model: BlockData, original: BlockData, options: dict[str, Any]) -> list[str]:
        """Transform `original` or a copy of it, and return the suspicions."""
        checked(options, self.OPTIONS, self.NAME)
        Clock.ambient().check()
        with trouble_as_model_error(), Reader.shared(model) as reader:
            prepare(reader, original, self._pieces(options) or record_of(model).convex_pieces)
            self._transform(reader, **options)
        return reader.suspicions

    def _pieces(self, options: dict[str, Any]) -> int | None:
        """For each convex term, if the options say so."""
        return None

    def _transform(self, reader: Reader, **options: Any) -> None:
        raise NotImplementedError


def _warn_of(suspicions: list[str]) -> None:
    for suspicion in suspicions:
        warn(suspicion, ModelWarning)


def find_all(model: BlockData, items: Any, kind: type, option: str) -> list[Any]:
    """The model's own elements for names, or for components of the model that it was cloned from."""
    found: list[Any] = []
    by_name: dict[str, Any] = {}
    for item in elements(items):
        own = _look_up(model, item)
        if own is None and isinstance(item, str):
            # Pyomo cannot parse every name that it prints, such as one with a date for an index.
            by_name = by_name or {
                part.name: part for part in model.component_data_objects(kind, descend_into=ALL_BLOCKS)
            }
            own = by_name.get(item)
        if getattr(own, "ctype", None) is not kind:
            raise ModelError(f"{option} names {item}, which is not a {kind.__name__} of the model. Check the name.")
        found.extend(elements(own))
    return found


def _look_up(model: BlockData, item: Any) -> Any:
    if not isinstance(item, str):
        return (item if item.model() is model else model.find_component(item)) if hasattr(item, "ctype") else None
    try:
        return model.find_component(item)
    except (OSError, ValueError, AssertionError):
        return None


def find_keys(model: BlockData, mapping: Any, kind: type, option: str) -> ComponentMap:
    return ComponentMap((own, value) for key, value in mapping.items() for own in find_all(model, key, kind, option))
