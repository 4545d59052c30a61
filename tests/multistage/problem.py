"""A multistage model as plain data, which knows nothing of Pyomo or the library.

A name is (stage, word), where stage 0 is here and now. An expression is a dict from (variable, parameter) to a
coefficient, with None for a missing factor. A point is a dict from parameters to values.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

CONSTANT = (None, None)


class Parameter(NamedTuple):
    lower: float
    upper: float
    nominal: float
    binary: bool = False


class Variable(NamedTuple):
    lower: float | None = 0
    upper: float | None = None
    integer: bool = False


class Row(NamedTuple):
    """The expression is at most 0, or equal to 0."""

    terms: dict
    equal: bool = False


class Budget(NamedTuple):
    """The deviations from nominal, each as a share of the way to its bound, sum to at most gamma."""

    names: list
    gamma: float


class Halfspace(NamedTuple):
    names: list
    weights: list
    limit: float


class Ellipsoid(NamedTuple):
    """The deviations from nominal, each in halves of its range, have a length of at most the radius."""

    names: list
    radius: float


class Listed(NamedTuple):
    names: list
    points: list


@dataclass
class Problem:
    """Minimise the worst case of `cost`. The set is the parameters' box, narrowed by each of the `restrictions`."""

    stages: int
    parameters: dict = field(default_factory=dict)
    restrictions: list = field(default_factory=list)
    variables: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    cost: dict = field(default_factory=dict)

    def is_discrete(self, name):
        return self.parameters[name].binary or any(isinstance(r, Listed) and name in r.names for r in self.restrictions)

    def products(self):
        """Each (variable, parameter) that is multiplied somewhere."""
        return {key for terms in [self.cost, *(row.terms for row in self.rows)] for key in terms if None not in key}


def stage_of(keys):
    """The latest stage in some keys of an expression."""
    return max((name[0] for key in keys for name in key if name), default=0)


def evaluate(terms, values, point):
    return sum(a * (values[v] if v else 1) * (point[p] if p else 1) for (v, p), a in terms.items())
