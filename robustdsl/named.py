"""Mappings keyed by Pyomo names that take the components too."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from robustdsl.markup import html_table

_ROWS_SHOWN = 60
_MARKS = dict.fromkeys(map(ord, " '\""))


def key_name(key: Any) -> str:
    return key if isinstance(key, str) else str(getattr(key, "name", key))


def loose(name: str) -> str:
    """A name without the spaces and quotes in which spellings of one Pyomo name differ."""
    return name.translate(_MARKS)


def shared_names(names: Iterable[str]) -> list[str]:
    """A sentence on the first name that several elements have, if there is one."""
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    return [
        f"Several elements are named {name}, and a policy knows them by name alone. Give each index object a "
        "__str__ of its own."
        for name in repeated[:1]
    ]


class Named(dict[str, float]):
    """A dict from Pyomo names to values. A component, or one of its `aliases`, will do as a key."""

    def __init__(self, values: Any = (), aliases: Mapping[str, str] | None = None) -> None:
        super().__init__(values)
        self._aliases = aliases or {}

    def _resolve(self, key: Any) -> str:
        name = key_name(key)
        if super().__contains__(name):
            return name
        if name in self._aliases or not isinstance(key, str):
            return self._aliases.get(name, name)
        plain = loose(name)
        return next((own for own in self if loose(own) == plain), name)

    def __getitem__(self, key: Any) -> float:
        return super().__getitem__(self._resolve(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._resolve(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._resolve(key), default)

    def _repr_html_(self) -> str:
        lines = [(name, f"{value:.8g}") for name, value in islice(self.items(), _ROWS_SHOWN)]
        return html_table(lines + [("…", f"and {len(self) - len(lines):,} more")] * (len(self) > len(lines)))
