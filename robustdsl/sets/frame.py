"""Coordinates in which each parameter's range is near 1, and near zero."""

from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.magnitudes import power_of_two


class Frame(NamedTuple):
    """A parameter is  origin + unit × its coordinate."""

    origin: Floats
    unit: Floats

    @classmethod
    def plain(cls, count: int) -> "Frame":
        return cls(np.zeros(count), np.ones(count))

    @classmethod
    def around(cls, lower: Floats, upper: Floats, integer: Mask) -> "Frame":
        """For a finite box. The origin is a multiple of a power of two, so a member keeps every digit."""
        width, nearest = upper - lower, np.clip(0.0, lower, upper)
        size = np.where(width > 0, width, np.where(nearest != 0, abs(nearest), 1.0))
        unit = 1 / power_of_two(1 / size)
        return cls(np.where(width > 0, np.trunc(nearest / unit) * unit, nearest), np.where(integer, 1.0, unit))

    @property
    def inverse(self) -> "Frame":
        return Frame(-self.origin / self.unit, 1 / self.unit)

    def take(self, places: Indices) -> "Frame":
        return Frame(self.origin[places], self.unit[places])

    def coordinates(self, values: Floats | float) -> Floats:
        return (values - self.origin) / self.unit

    def values(self, coordinates: Floats | float) -> Floats:
        return self.origin + self.unit * coordinates

    def then(self, inner: "Frame") -> "Frame":
        """The frame whose coordinates are those that `inner` gives to the coordinates of this one."""
        return Frame(self.values(inner.origin), self.unit * inner.unit)
