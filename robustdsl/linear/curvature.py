"""The convex functions of one number that a model may hold, and the lines above and below them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robustdsl.arrays import Floats

POWER, EXP, LOG = KINDS = ("power", "exp", "log")
# A root has no tangent at zero. The nearest one that is taken touches at this share of the range.
_NEAREST_TO_ZERO = 1e-10


class Lines(NamedTuple):
    """Line i is  slope[i] × a + intercept[i]."""

    slope: Floats
    intercept: Floats


class Curve(NamedTuple):
    """exp(a), −log(a), or a to the `exponent`. A root is concave, so its curve is its negative."""

    kind: str
    exponent: float = 0.0

    @property
    def is_root(self) -> bool:
        return self.kind == POWER and 0 < self.exponent < 1

    @property
    def is_even(self) -> bool:
        return self.kind == POWER and self.exponent > 0 and self.exponent % 2 == 0

    @property
    def has_pole(self) -> bool:
        """Whether it grows without end towards zero."""
        return self.kind == LOG or self.exponent < 0

    @property
    def start(self) -> float:
        """It is convex from here on."""
        return -math.inf if self.is_even or self.kind == EXP else 0.0

    @property
    def least(self) -> float:
        return -math.inf if self.is_root or self.kind == LOG else 0.0

    def values(self, at: ArrayLike) -> Floats:
        """Where it has no real value, that at zero stands in."""
        at = np.asarray(at, dtype=float)
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind != POWER:
                return np.exp(at) if self.kind == EXP else -np.log(np.maximum(at, 0.0))
            powers = (np.maximum(at, 0.0) if self.exponent % 1 else at) ** self.exponent
        return -powers if self.is_root else powers

    def slopes(self, at: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind != POWER:
                return np.exp(at) if self.kind == EXP else -1 / at
            return (-self.exponent if self.is_root else self.exponent) * at ** (self.exponent - 1)

    def touchable(self, at: ArrayLike, upper: float) -> Floats:
        """The nearest points that have a tangent, for a range that ends at `upper`."""
        return np.maximum(at, _NEAREST_TO_ZERO * upper if self.is_root else self.start)

    def tangents(self, at: Floats) -> Lines:
        slopes = self.slopes(at)
        with np.errstate(invalid="ignore", over="ignore"):
            return Lines(slopes, self.values(at) - slopes * at)

    def secants(self, knots: Floats) -> Lines:
        """One for each piece between the knots, which are sorted."""
        values = self.values(knots)
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = np.diff(values) / np.diff(knots)
            return Lines(slopes, values[:-1] - slopes * knots[:-1])

    def errors(self, knots: Floats) -> Floats:
        """The most by which each piece's secant lies above the curve. That is where the two have the same slope."""
        slopes, intercepts = self.secants(knots)
        with np.errstate(all="ignore"):
            if self.kind == POWER:
                at = abs(slopes / self.exponent) ** (1 / (self.exponent - 1)) * (np.sign(slopes) if self.is_even else 1)
            else:
                at = np.log(slopes) if self.kind == EXP else -1 / slopes
            at = np.clip(at, knots[:-1], knots[1:])
            return np.maximum(np.nan_to_num(slopes * at + intercepts - self.values(at), nan=np.inf, posinf=np.inf), 0)

    def below(self, level: float) -> tuple[float, float]:
        """An interval that holds every point from `start` on at which it is at most `level`."""
        if not math.isfinite(level) or level * (-1 if self.is_root else 1) <= (-math.inf if self.kind == LOG else 0):
            return -math.inf, math.inf
        with np.errstate(over="ignore"):
            if self.kind != POWER:
                return (-math.inf, math.log(level)) if self.kind == EXP else (float(np.exp(-level)), math.inf)
            end = float(np.power(abs(level), 1 / self.exponent))
        return (end, math.inf) if self.exponent < 1 else (-end, end)
