"""The elements of an indexed component, a slice or a name with stars, and their values as a frame.

Components are known by what they can do, since a policy does not import Pyomo.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustdsl.arrays import Floats
from robustdsl.errors import DataError
from robustdsl.named import key_name

Index = tuple[Any, ...]

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PART = re.compile(rf"({_QUOTED}|[^.\[]+)(?:\[((?:{_QUOTED}|[^\]])*)\])?")
_ENTRY = re.compile(rf"\s*({_QUOTED}|[^,]+)")
_WILDCARDS = ("*", ":", "...")


class Element(NamedTuple):
    """Its own indices come first, and then those of the blocks around it: (g, t) for  hour[t].p[g]."""

    indices: Index
    # A component, or its name.
    key: Any


def has_elements(key: Any) -> bool:
    """Whether it is a slice or an indexed component."""
    return _is_slice(key) or (hasattr(key, "is_indexed") and key.is_indexed())


def elements_of(key: Any, names: Iterable[str]) -> list[Element]:
    """A name finds its elements among `names`. It may leave indices out, or have a star in their place."""
    if isinstance(key, str):
        return list(_matching(key, names))
    if _is_slice(key):
        return _of_slice(key)
    if has_elements(key):
        return [Element(_flat(index), item) for index, item in key.items()]
    if isinstance(key, list | tuple | Iterator):
        return [Element(_full_index(own.key), own.key) for item in key for own in elements_of(item, names)]
    return [Element((), key)]


def index_of(elements: list[Element]) -> pd.Index:
    return _labels([element.indices for element in elements])


def frame_of(elements: list[Element], values: Floats, paths: pd.Index | None = None) -> pd.DataFrame:
    """The last index runs across, and the others down. `values` has a row for each path, or one row without paths."""
    if len({len(element.indices) for element in elements}) > 1:
        raise DataError(
            f"{key_name(elements[0].key)} and the others differ in their number of indices. Ask for one Var at a time."
        )
    name = _local_name(elements[0].key)
    indices = [element.indices or (name,) for element in elements]
    down, across = _places(index[:-1] for index in indices), _places(index[-1] for index in indices)
    table = np.full((len(values), len(down), len(across)), np.nan)
    table[:, [down[index[:-1]] for index in indices], [across[index[-1]] for index in indices]] = values
    if paths is None:
        rows = _labels([index or (name,) for index in down])
    elif () in down:
        rows = paths
    else:
        path_names = [own or "path" for own in paths.names]
        labels = [(*_flat(path), *index) for path in paths for index in down]
        rows = pd.MultiIndex.from_tuples(labels, names=path_names + [None] * (len(indices[0]) - 1))
    return pd.DataFrame(table.reshape(-1, len(across)), index=rows, columns=list(across))


def _places(labels: Iterable[Any]) -> dict[Any, int]:
    return {label: place for place, label in enumerate(dict.fromkeys(labels))}


def _labels(indices: list[Index]) -> pd.Index:
    return pd.Index([index[0] if len(index) == 1 else index for index in indices])


def _is_slice(key: Any) -> bool:
    # A slice answers to every attribute, so only its class can be asked.
    return hasattr(type(key), "wildcard_items")


def _of_slice(key: Any) -> list[Element]:
    """Without the indices that the slice fixes."""
    elements, fixed = [], 0
    for wildcards, item in key.wildcard_items():
        fixed = len(_full_index(item)) - len(_flat(wildcards))
        elements += [Element(_full_index(own), own) for own in (item.values() if item.is_indexed() else [item])]
    columns = zip(*(element.indices for element in elements), strict=False)
    dropped = [place for place, column in enumerate(columns) if len(set(column)) == 1][: max(fixed, 0)]
    return [Element(tuple(own for k, own in enumerate(index) if k not in dropped), item) for index, item in elements]


def _full_index(item: Any) -> Index:
    if not hasattr(item, "parent_block"):
        return tuple(_value(entry) for _, entries in reversed(_parts(str(item))) for entry in entries or ())
    block = item.parent_block()
    return (() if item.is_indexed() else _flat(item.index())) + (() if block is None else _full_index(block))


def _flat(index: Any) -> Index:
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _local_name(key: Any) -> str:
    return next((name for name, _ in reversed(_parts(key_name(key)))), "")


def _parts(name: str) -> list[tuple[str, list[str] | None]]:
    """The name of each block and of the component, with the entries of its index as they are written."""
    return [
        (part[1].strip(), None if part[2] is None else [entry.strip() for entry in _ENTRY.findall(part[2])])
        for part in _PART.finditer(name)
    ]


def _matching(pattern: str, names: Iterable[str]) -> Iterator[Element]:
    wanted = _parts(pattern)
    for name in names if wanted else ():
        if name.startswith(wanted[0][0]) and (index := _open_indices(wanted, _parts(name))) is not None:
            yield Element(index, name)


def _open_indices(
    wanted: list[tuple[str, list[str] | None]], parts: list[tuple[str, list[str] | None]]
) -> Index | None:
    """Those that the pattern leaves open, or None if the name does not match."""
    if [name for name, _ in wanted] != [name for name, _ in parts]:
        return None
    index: Index = ()
    for (_, given), (_, entries) in zip(wanted, parts, strict=True):
        values = list(map(_value, entries or ()))
        if given is None or (len(given) == 1 and given[0] in _WILDCARDS):
            given = ["*"] * len(values)
        if len(given) != len(values):
            return None
        pairs = list(zip(given, values, strict=True))
        if any(own not in _WILDCARDS and str(_value(own)) != str(value) for own, value in pairs):
            return None
        index = (*(value for own, value in pairs if own in _WILDCARDS), *index)
    return index


def _value(entry: str) -> Any:
    """Pyomo quotes a text that could be read as a number."""
    if re.fullmatch(_QUOTED, entry):
        return re.sub(r"\\(.)", r"\1", entry[1:-1])
    for kind in (int, float):
        with suppress(ValueError):
            return kind(entry)
    return entry
