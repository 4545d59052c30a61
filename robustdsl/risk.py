"""Measures of the cost on past samples, which `rd.solve(m, risk=...)` optimises in place of the worst case."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

from robustdsl.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What all measures share. Each has `weights` too, as its last argument."""

    samples: Any

    def __post_init__(self) -> None:
        # A generator could be read only once, and a measure may serve many solves.
        for name, given in vars(self).items():
            if isinstance(given, Iterator):
                object.__setattr__(self, name, list(given))

    def __repr__(self) -> str:
        shown = (f", {name}={given!r}" for name, given in vars(self).items() if isinstance(given, Real))
        return f"{type(self).__name__}(samples{''.join(shown)})"

    def _check(self, name: str, below: float, remedy: str) -> None:
        given = getattr(self, name)
        if not isinstance(given, Real) or isinstance(given, bool) or not 0 <= float(given) < below:
            raise ModelError(f"rd.{type(self).__name__} cannot have {name}={given!r}. Give {remedy}.")


@dataclass(frozen=True, eq=False, repr=False)
class Expectation(Risk):
    """The mean on the samples.

    Args:
        samples: Whole paths, as `Policy.simulate` takes them. One outside the set counts as the nearest member.
        weights: One for each sample, in their order or as a Series with their labels. They are scaled to sum to 1.
            By default all are equal.
    """

    weights: Any = None

    def __str__(self) -> str:
        return "the mean"


@dataclass(frozen=True, eq=False, repr=False)
class CVaR(Risk):
    """The mean of the worst 1 − `level` of the probability.

    Args:
        samples: As for `Expectation`.
        level: At least 0, which gives the mean, and below 1.
        weights: As for `Expectation`.
    """

    level: float
    weights: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("level", 1.0, "a probability below 1, such as 0.95 for the mean of the worst 5%")

    def __str__(self) -> str:
        return f"the mean of the worst {100 * (1 - float(self.level)):.6g}%"


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted(Risk):
    """The worst mean when the samples' probabilities may move. Give `total`, `each` or both.

    Args:
        samples: As for `Expectation`.
        total: The most that they move in the 1-norm. Shifting 0.05 from one sample to another counts as 0.1.
        each: The most that any one of them moves.
        weights: As for `Expectation`.
    """

    total: float | None = None
    each: float | None = None
    weights: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.total is None and self.each is None:
            raise ModelError("rd.Reweighted needs to know how far probabilities move. Give total, each or both.")
        for name in ("total", "each"):
            if getattr(self, name) is not None:
                self._check(name, math.inf, "a finite number of at least 0, or None for no such limit")

    def __str__(self) -> str:
        limits = [(self.total, "in all"), (self.each, "each")]
        moves = " and ".join(f"{float(most):g} {how}" for most, how in limits if most is not None)
        return f"the worst mean as the probabilities move by {moves}"


@dataclass(frozen=True, eq=False, repr=False)
class Wasserstein(Risk):
    """The worst mean when the samples move within the set.

    Args:
        samples: As for `Expectation`.
        radius: How far they move, in the parameters' own units divided by `scale`.
        order: With 1 they move by `radius` on average, in the 1-norm. With `math.inf`, each coordinate of each
            sample moves by at most `radius`.
        scale: One positive number, or one for each parameter, given like a single sample. A parameter that a dict
            leaves out has the scale 1.
        weights: As for `Expectation`.
    """

    radius: float
    order: float = 1
    scale: Any = None
    weights: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("radius", math.inf, "a finite number of at least 0; for the worst case, leave risk out")
        if not isinstance(self.order, Real) or isinstance(self.order, bool) or self.order not in (1, math.inf):
            raise ModelError(f"rd.Wasserstein cannot have order={self.order!r}. Give 1 or math.inf.")

    def __str__(self) -> str:
        how = "on average" if self.order == 1 else "in each coordinate"
        return f"the worst mean as the samples move by {float(self.radius):g} {how}"
