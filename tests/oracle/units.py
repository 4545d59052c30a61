"""A problem in other units, its answer in plain units again, and the verdict on a pair of solves."""

import math
import random
import warnings
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

import robustdsl as rd
from tests.oracle.problem import Row
from tests.oracle.trial import TIME_LIMIT, Trial, assert_ascending

CLOSED = ("optimal", "infeasible", "unbounded")
LIMITS = ("iteration_limit", "time_limit")
# The time limit in plain units, in seconds. It keeps a sweep from spending itself on a few gaps that never close.
PLAIN_TIME_LIMIT = 4


class Unit(NamedTuple):
    """A plain value x reads `factor * x + offset` in this unit. A missing bound stays missing."""

    factor: float = 1
    offset: float = 0

    def restated(self, value):
        return None if value is None else self.factor * value + self.offset

    def plain(self, value):
        return None if value is None else (value - self.offset) / self.factor


class Span(NamedTuple):
    """Where random units come from. `offset` is the largest one, in ranges of its parameter."""

    least: float
    most: float
    offset: float

    def unit(self, rng):
        return Unit(math.exp(rng.uniform(math.log(self.least), math.log(self.most))))

    def variable_unit(self, rng, integer):
        return Unit() if integer else self.unit(rng)

    def parameter_unit(self, rng, integer, width):
        offset = rng.choice([0, 0, 1, -1]) * (width or 1) * self.offset * 10 ** rng.uniform(-4, 0)
        factor = self.unit(rng).factor
        return Unit(1, round(offset)) if integer else Unit(factor, factor * offset)


WIDE = Span(1e-6, 1e9, offset=1e4)


class Units:
    """Random units for one problem. The rows' units are drawn as they are needed, as no answer is in them."""

    def __init__(self, problem, seed, span):
        self.rng, self.span = random.Random(f"units {seed}"), span
        self.money = span.unit(self.rng)
        self.variables = [span.variable_unit(self.rng, variable.integer) for variable in problem.variables]
        self.parameters = [span.parameter_unit(self.rng, u.integer, u.upper - u.lower) for u in problem.parameters]

    def problem(self, plain):
        """The restated problem. It leaves the slope of a headroom to `headroom_slope`."""
        self.symbols = self.variables + [self.span.unit(self.rng) for _ in plain.extrema]
        return replace(
            plain,
            extrema=list(map(self.extremum, plain.extrema, self.symbols[len(self.variables) :])),
            norms=list(map(self.norm, plain.norms)),
            ellipses=list(map(self.ellipse, plain.ellipses)),
            parameters=list(map(_parameter, plain.parameters, self.parameters)),
            variables=list(map(self.variable, plain.variables, self.variables)),
            rows=list(map(self.row, plain.rows)),
            set_rows=list(map(self.row, plain.set_rows)),
            objective=self.terms(plain.objective, self.money.factor),
            scenarios=list(map(self.scenarios, plain.scenarios)),
        )

    def variable(self, variable, unit):
        upper = variable.upper
        if variable.headroom is not None:
            upper += self.parameters[variable.headroom].plain(0)
        return replace(variable, lower=unit.restated(variable.lower), upper=unit.restated(upper))

    def headroom_slope(self, v, p):
        return self.variables[v].factor / self.parameters[p].factor

    def terms(self, plain, factor):
        terms = defaultdict(float)
        for (v, p), coefficient in plain.items():
            scaled = factor * coefficient / (1 if v is None else self.symbols[v].factor)
            terms[v, p] += scaled / (1 if p is None else self.parameters[p].factor)
            if p is not None and self.parameters[p].offset:
                terms[v, None] += scaled * self.parameters[p].plain(0)
        return dict(terms)

    def row(self, row):
        factor = self.span.unit(self.rng).factor
        terms = self.terms(row.terms, factor)
        ends = Unit(factor, -terms.pop((None, None), 0))
        return Row(terms, ends.restated(row.lower), ends.restated(row.upper), row.guard)

    def extremum(self, extremum, unit):
        return replace(extremum, branches=[self.terms(branch, unit.factor) for branch in extremum.branches])

    def norm(self, norm):
        factor = self.span.unit(self.rng).factor
        return replace(norm, forms=[self.terms(form, factor) for form in norm.forms], limit=factor * norm.limit)

    def ellipse(self, ellipse):
        factors = [self.parameters[p].factor for p in ellipse.parameters]
        return replace(ellipse, covariance=(np.outer(factors, factors) * ellipse.covariance).tolist())

    def scenarios(self, scenarios):
        units = [self.parameters[p] for p in scenarios.parameters]
        return replace(scenarios, points=[tuple(map(Unit.restated, units, point)) for point in scenarios.points])


def _parameter(parameter, unit):
    lower, upper, nominal = map(unit.restated, (parameter.lower, parameter.upper, parameter.nominal))
    return replace(parameter, lower=lower, upper=upper, nominal=nominal)


class RestatedTrial(Trial):
    """A solve in other units that takes points, and gives figures and decisions, in plain ones."""

    def __init__(self, problem, style, units, time_limit, solve=rd.solve):
        self.units = units
        super().__init__(units.problem(problem), style, time_limit, solve)
        self.problem, self.result = problem, in_plain_money(self.result, units.money)

    def guarantee(self):
        return self.units.money.plain(super().guarantee())

    def headroom(self, v):
        return self.units.headroom_slope(v, self.problem.variables[v].headroom) * super().headroom(v)

    def realisation(self, point, until=None):
        return super().realisation(map(Unit.restated, self.units.parameters, point), until)

    def point(self, realisation):
        return tuple(map(Unit.plain, self.units.parameters, super().point(realisation)))

    def decide(self, point):
        decisions = super().decide(point)
        decisions.cost = self.units.money.plain(decisions.cost)
        return decisions

    def values(self, decisions, until=math.inf):
        units = zip((component.name for component in self.variables), self.units.variables, strict=True)
        return super().values({name: unit.plain(decisions[name]) for name, unit in units if name in decisions}, until)


def time_limit_beside(plain):
    """Where the plain solve closed, the restated one has so much longer that a busy machine cannot fail it."""
    return TIME_LIMIT if plain.status in CLOSED else PLAIN_TIME_LIMIT


def in_plain_money(result, money):
    return replace(result, objective=money.plain(result.objective), bound=money.plain(result.bound))


def proved_costs(result, sense):
    """The least and the most that the optimum can cost, by what a solve reports."""
    if result.status in ("infeasible", "unbounded"):
        return (math.inf if result.status == "infeasible" else -math.inf,) * 2
    return (
        -math.inf if result.bound is None else sense * result.bound,
        math.inf if result.objective is None else sense * result.objective,
    )


def assert_consistent(plain, restated, sense):
    """Two results in plain money prove nothing against each other. If both are closed, they are then equal."""
    (plain_low, plain_high), (low, high) = proved_costs(plain, sense), proved_costs(restated, sense)
    assert_ascending(plain_bound=plain_low, restated_guarantee=high)
    assert_ascending(restated_bound=low, plain_guarantee=plain_high)
    assert_ascending(restated_bound=low, restated_guarantee=high)
    if restated.status == "optimal":
        assert_ascending(optimal_guarantee=high, its_bound=low)


@contextmanager
def scaling_warnings():
    """Gives a list that holds, after the block, the text of each ScalingWarning raised in it."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rd.ScalingWarning)
        yield texts
    texts += [str(warning.message) for warning in caught if issubclass(warning.category, rd.ScalingWarning)]


class Verdict(StrEnum):
    AGREES = "agrees"
    OPEN = "is open in plain units too"
    HONEST_FAILURE = "is an honest failure"


@dataclass(frozen=True)
class Outcome:
    """How a restated solve went beside the plain one. A wrong answer has no outcome: it fails an assertion."""

    label: str
    plain_status: str
    status: str
    plain_seconds: float
    seconds: float
    warnings: list[str]

    @classmethod
    def of(cls, label, plain, restated, warned):
        return cls(label, plain.status, restated.status, plain.seconds["total"], restated.seconds["total"], warned)

    @property
    def verdict(self):
        if self.status in (*CLOSED, "refused"):
            return Verdict.AGREES
        unfinished_alike = self.status in LIMITS or self.status == self.plain_status == "stalled"
        return Verdict.OPEN if unfinished_alike and self.plain_status not in CLOSED else Verdict.HONEST_FAILURE

    @property
    def slowdown(self):
        return self.seconds / self.plain_seconds if self.plain_seconds else 1

    def assert_unharmed(self):
        assert self.verdict is not Verdict.HONEST_FAILURE, str(self)
        assert not self.warnings, f"units alone need no warning: {self}"

    def __str__(self):
        warned = "".join(f"; ScalingWarning: {text}" for text in self.warnings[:1])
        return f"{self.label} {self.verdict}: {self.status}, and {self.plain_status} in plain units{warned}"
