"""Which parameter each label of a frame, a Series or a mapping names."""

import warnings
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from robustdsl.errors import ModelError
from robustdsl.named import key_name, loose


def are_default(labels: Iterable[Any]) -> bool:
    """Whether they are the 0, 1, 2, … of a table that was given none. Their type does not tell, in pandas 3."""
    return isinstance(labels, pd.Index) and list(labels) == list(range(len(labels)))


class Labels:
    """Finds some parameters among labels. `holder` is what has the labels, as a message begins with it."""

    def __init__(self, parameters: list[Any], holder: str) -> None:
        self._parameters, self._holder = parameters, holder
        self._known: dict[tuple[bool, tuple[str, ...]], list[int]] = {}

    def places(self, labels: Iterable[Any]) -> list[int]:
        """Where each parameter stands. Labels of pandas count by position if they are default or name none."""
        key = isinstance(labels, pd.Index), tuple(map(_spelt, labels))
        if key not in self._known:
            self._known[key] = self._find(labels, key[1])
        return self._known[key]

    def _find(self, labels: Iterable[Any], spelt: tuple[str, ...]) -> list[int]:
        place_of, counts = {label: place for place, label in enumerate(spelt)}, Counter(spelt)
        for names in self._spellings:
            if place_of.keys() >= set(names):
                for name in (name for name in names if counts[name] > 1):
                    raise ModelError(f"{self._holder} has the label {name} twice. Give each parameter one value.")
                places = [place_of[name] for name in names]
                if are_default(labels) and len(spelt) == len(places) and places != sorted(places):
                    self._warn_of_order(places)
                return places
        named = [[name in place_of for name in names] for names in self._spellings]
        closest = max(named, key=sum, default=[False])
        if are_default(labels) or (isinstance(labels, pd.Index) and not any(closest)):
            return list(range(len(spelt)))
        raise ModelError(
            f"{self._holder} has no value for {self._parameters[closest.index(False)]}. Give one under each "
            "parameter's name, or give plain rows in the order of the parameters."
        )

    def _warn_of_order(self, places: list[int]) -> None:
        position = next(position for position, place in enumerate(places) if place != position)
        warnings.warn(
            f"{self._holder} has the labels 0 to {len(places) - 1}, which are also the parameters' indices, in another "
            f"order. The labels count, so {self._parameters[position]} takes the value under {places[position]}. To go "
            "by position, pass .to_numpy(); to end this warning, list the parameters in the order of their indices.",
            stacklevel=5,
        )

    @cached_property
    def _spellings(self) -> list[tuple[str, ...]]:
        """Each way to name all parameters that tells them apart."""
        for parameter in self._parameters:
            if not hasattr(parameter, "local_name"):
                raise ModelError(
                    f"{self._holder} is for {parameter}, which is not uncertain. List rd.Uncertain parameters."
                )
        ways = [(own.name, own.local_name, own.index(), _indices(own)) for own in self._parameters]
        spellings = (tuple(map(_spelt, way)) for way in zip(*ways, strict=True))
        return [names for names in spellings if len(set(names)) == len(names)]


def _indices(item: Any) -> tuple[Any, ...]:
    """Those of the blocks around it, and then its own: (3,) for  day[3].use."""
    if item is None:
        return ()
    own = item.index()
    return _indices(item.parent_block()) + (() if own is None else own if isinstance(own, tuple) else (own,))


def _spelt(label: Any) -> str:
    if isinstance(label, tuple):
        return ",".join(map(_spelt, label))
    return loose(key_name(int(label) if isinstance(label, float) and label.is_integer() else label))
