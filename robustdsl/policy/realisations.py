"""From what a user supplies to points of the parameter space."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain, compress
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from robustdsl.arrays import Floats
from robustdsl.errors import DataError, listing, suggestion
from robustdsl.named import key_name, loose
from robustdsl.policy.equalities import Equalities
from robustdsl.sets.uncertainty import Uncertainty
from robustdsl.tables import read_table

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


class Parameters:
    """The user's uncertain parameters, stage by stage and then in the order of their declaration."""

    def __init__(self, uncertainty: Uncertainty, stage_names: list[str]) -> None:
        self._uncertainty, self._stage_names = uncertainty, stage_names
        order = np.argsort(uncertainty.stage, kind="stable")
        self.places = order[uncertainty.observed[order]]
        self.names = [uncertainty.names[place] for place in self.places]
        self._place_of = dict(zip(map(loose, self.names), self.places, strict=True))
        self._place_of |= dict(zip(self.names, self.places, strict=True))

    def point(self, realisation: Any) -> tuple[Floats, int]:
        """The point, NaN where it is not yet revealed, and the last stage that it covers.

        Parameters that the set's equalities determine are filled in.
        """
        if not hasattr(realisation, "items"):
            raise DataError(f"A realisation is a dict of values by name, such as {{{self._example()}}}.")
        point, stages = self.named(realisation), self._uncertainty.stage
        # No stage counts as seen before one of its parameters, or a later one, is given.
        is_due = self._uncertainty.observed & (stages <= stages[~np.isnan(point)].max(initial=0))
        if np.isnan(point[is_due]).any():
            point = np.where(is_due, self._equalities.completed(point[None, :])[0], point)
        missing = self.places[np.isnan(point[self.places])]
        covered = int(stages[missing[0]]) - 1 if len(missing) else len(self._stage_names)
        if not np.isnan(point[stages > covered]).all():
            lacking = missing[stages[missing] == covered + 1]
            raise DataError(
                f"The realisation lacks {listing(self._uncertainty.names[k] for k in lacking)}. "
                f"Give every parameter of {self._stage_names[covered]} and of the stages before it."
            )
        return point, covered

    def named(self, values: Any) -> Floats:
        """A point with these values by name or component, and NaN elsewhere."""
        point = np.full(len(self._uncertainty), np.nan)
        for key, value in values.items():
            name = key_name(key)
            place = self._place_of.get(name, self._place_of.get(loose(name)))
            if place is None:
                raise DataError(
                    f"{name} is not an uncertain parameter.{suggestion(name, self.names)} The policy has: "
                    f"{listing(self.names)}."
                )
            if not np.isnan(point[place]):
                raise DataError(f"The realisation gives {self._uncertainty.names[place]} twice. Give it once.")
            point[place] = finite_number(value, name, "The realisation")
        return point

    def points(self, samples: Any) -> tuple[Floats, pd.Index]:
        """One whole point per sample, and the samples' labels."""
        frame = self._frame(samples)
        given = frame.columns.to_numpy(dtype=np.intp)
        values = np.array([_numbers(column) for _, column in frame.items()]).reshape(frame.shape[::-1]).T
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            cell = frame.iat[row, column]
            shown = repr(cell) if isinstance(cell, str) else cell
            remedy = " Dates and times belong in the frame's index." if isinstance(cell, _TIMES) else ""
            raise DataError(
                f"Sample {frame.index[row]} has {shown} for {self.names[given[column]]}. Give a finite number.{remedy}"
            )
        points = np.full((len(frame), len(self._uncertainty)), np.nan)
        points[:, self.places[given]] = values
        if len(given) < len(self.names):
            points[:, self.places] = self._equalities.completed(points)[:, self.places]
        return points, frame.index

    def _frame(self, samples: Any) -> pd.DataFrame:
        """Its columns are labelled by the parameters' places in `names`."""
        if isinstance(samples, str | PathLike):
            required = compress(self.names, ~self._equalities.involved[self.places])
            table = read_table(samples, required, optional=self.names)
            if not len(table):
                raise DataError(f"{samples} has a header and no samples. Add one row per path.")
            return self._by_label(pd.DataFrame({name: table.numbers(name) for name in self.names if name in table}))
        samples = list(samples) if isinstance(samples, Iterator) else samples
        _refuse_quantities(samples, listing(self.names))
        try:
            samples = self._tabular(samples)
            frame = pd.DataFrame(samples)
        except (TypeError, ValueError) as error:
            raise DataError(f"The samples are not a table ({error}). Give one row per path.") from None
        if self._has_labels(samples, frame.columns):
            return self._by_label(frame)
        if frame.shape[1] == 1 and np.ndim(samples) == 1 and len(frame) == len(self.names):
            frame = frame.T
        if frame.shape[1] != len(self.names) and len(frame):
            raise DataError(
                f"The samples have {frame.shape[1]} columns, and the policy has {len(self.names)} parameters. "
                f"Give one row per path, in the order {listing(self.names)}."
            )
        places = range(len(self.names))
        return frame.set_axis(places, axis=1) if len(frame) else frame.reindex(columns=places)

    def _tabular(self, samples: Any) -> Any:
        """What pandas can make a frame of, with a name in place of each component."""
        if isinstance(samples, pd.DataFrame | np.ndarray):
            return samples
        if isinstance(samples, pd.Series) and self._is_path(samples):
            return pd.DataFrame([samples.to_list()], columns=samples.index)
        if isinstance(samples, Mapping):
            return {label_of(key): np.atleast_1d(values) for key, values in samples.items()}
        return [{label_of(k): v for k, v in s.items()} if isinstance(s, Mapping) else s for s in samples]

    def _is_path(self, series: pd.Series) -> bool:
        """Otherwise its labels name samples. Those of a single parameter's samples may look like its index."""
        if any(loose(label_of(key)) in self._place_of for key in series.index):
            return True
        return len(self.names) > 1 and not any(map(np.ndim, series)) and self._names_any(series.index)

    def _has_labels(self, samples: Any, columns: pd.Index) -> bool:
        """pandas makes a RangeIndex of evenly spaced whole labels too, so that type alone tells nothing."""
        if not isinstance(columns, pd.RangeIndex):
            return True
        if not (isinstance(samples, pd.DataFrame) or all(isinstance(row, pd.Series) for row in samples)):
            return False
        if columns.equals(pd.RangeIndex(len(columns))):
            return len(columns) == len(self.names) == len(self._positions(columns) or ())
        return self._names_any(columns) or not columns.is_monotonic_increasing

    def _names_any(self, labels: pd.Index) -> bool:
        return not set(chain(*self._spellings)).isdisjoint(_plain(label_of(label)) for label in labels)

    def _by_label(self, frame: pd.DataFrame) -> pd.DataFrame:
        positions = self._positions(frame.columns)
        if positions is not None:
            return frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
        columns = self._columns_by_name(frame.columns)
        name, found = next(compress(zip(self.names, columns, strict=True), self._faults(columns)))
        raise DataError(
            f"The samples have {'several columns' if found else 'no column'} for {name}. Name one column "
            f"after each of {listing(self.names)}."
        )

    def _positions(self, labels: pd.Index) -> dict[int, int] | None:
        """The column of each parameter that has one, if the labels name in one way all that must be given."""
        by_name, where = self._columns_by_name(labels), _where(_plain(label_of(label)) for label in labels)
        # A name counts for more than any shorter spelling.
        for columns in [by_name] if any(by_name) else ([where[key] for key in own] for own in self._spellings):
            if any(columns) and not any(self._faults(columns)):
                return {place: own[0] for place, own in enumerate(columns) if own}
        return None if any(self._faults(by_name)) else {}

    def _faults(self, columns: list[list[int]]) -> list[bool]:
        """For each parameter, whether it has several columns, or has none and does not follow from the others."""
        is_known = np.zeros(len(self._uncertainty), dtype=bool)
        is_known[self.places] = list(map(bool, columns))
        is_known = is_known if all(columns) else self._equalities.determined(is_known)
        return [len(own) > 1 or not is_known[place] for own, place in zip(columns, self.places, strict=True)]

    def _columns_by_name(self, labels: pd.Index) -> list[list[int]]:
        exact, plain = _where(map(label_of, labels)), _where(_plain(label_of(label)) for label in labels)
        return [exact[name] or plain[_plain(name)] for name in self.names]

    @cached_property
    def _spellings(self) -> list[list[str]]:
        """The parameters by local name, by last index, and by all indices, where that tells them apart."""
        indices = [re.findall(r"\[(.*?)\](?=\.|$)", name) or [name] for name in self.names]
        local = [re.sub(r"^(\w+(\[.*?\])?\.)+", "", name) for name in self.names]
        spellings = (list(map(_plain, own)) for own in (local, (own[-1] for own in indices), map(",".join, indices)))
        return [own for own in spellings if len(set(own)) == len(own)]

    @cached_property
    def _equalities(self) -> Equalities:
        return Equalities(self._uncertainty)

    def _example(self) -> str:
        return f"{self.names[0]!r}: {self._uncertainty.nominal[self.places[0]]:g}" if self.names else ""


def label_of(key: Any) -> str:
    return ",".join(map(str, key)) if isinstance(key, tuple) else key_name(key)


def _plain(label: str) -> str:
    return loose(label).casefold()


def _where(labels: Iterable[str]) -> defaultdict[str, list[int]]:
    places = defaultdict(list)
    for place, label in enumerate(labels):
        places[label].append(place)
    return places


def _numbers(column: pd.Series) -> Floats:
    """NaN for what is no number. pandas would read a date or a duration as a count of its ticks."""
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(object)
        column = column.mask([isinstance(cell, _TIMES) for cell in column])
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)


def _refuse_quantities(given: Any, name: str) -> None:
    """NumPy and pandas would strip the units, and a policy has none to convert them to."""
    kind = type(given)
    if kind is float or kind is int:
        return
    # The marks of pint, of astropy and unyt, and of Pyomo.
    if hasattr(kind, "magnitude") or hasattr(kind, "to_value") or (hasattr(kind, "is_fixed") and _varies(given)):
        raise DataError(
            f"{given} is given for {name}, but a policy takes no units or Pyomo expressions. Give plain numbers, "
            "each in the units that its parameter was declared with."
        )
    if isinstance(given, np.ndarray | pd.Series) and isinstance(given.dtype, np.dtype) and given.dtype.kind != "O":
        return
    if isinstance(given, Mapping | pd.DataFrame | pd.Series):
        for key, part in given.items():
            is_named = not isinstance(key, int) and not isinstance(given, pd.Series)
            _refuse_quantities(part, key_name(key) if is_named else name)
    elif isinstance(given, Collection) and not isinstance(given, str):
        for part in given.flat if isinstance(given, np.ndarray) else given:
            _refuse_quantities(part, name)


def _varies(expression: Any) -> bool:
    """To Pyomo, neither units nor Params that have them are constant."""
    return not expression.is_constant()


def finite_number(value: Any, name: str, holder: str) -> float:
    """`holder` is what gave the value, as a message begins with it."""
    _refuse_quantities(value, name)
    try:
        number = math.nan if isinstance(value, _TIMES) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise DataError(f"{holder} has {value!r} for {name}. Give a finite number.")
    return number
