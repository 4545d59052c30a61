"""Builds the lattices of a problem: an *outer* one for the guarantee, and an *inner* one for the bound.

The outer lattice covers the set, and the inner one lies within it. Where the outer one does both, it is exact.
"""

from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.engines.dynamic import tracks
from robustdsl.engines.dynamic.chain import Stage, chain_of
from robustdsl.engines.dynamic.lattice import Lattice, Layer
from robustdsl.engines.dynamic.prices import at_worst_prices, price_factors
from robustdsl.engines.dynamic.tracks import Timing, Track
from robustdsl.linear.intervals import Box, implied_bounds, row_ranges, term_ranges
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import padded
from robustdsl.sets.enumeration import hull_points
from robustdsl.sets.factor import Factor, PointList
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Product
from robustdsl.settings import Settings

# How many members stand for a local set whose vertices cannot be listed.
_DRAWN_SAMPLES = 16
_FAR = 1e7


def decided_earlier(problem: Problem) -> Problem:
    """With each continuous column decided before any parameter that multiplies it in a row and is not finite.

    No known method proves the worst case of such a product in the column's own stage. A stage later it is convex.
    """
    rows, columns, uncertainty = problem.rows, problem.columns, problem.uncertainty
    is_finite = np.array([factor.discrete.all() for factor in uncertainty.factors], dtype=bool)[uncertainty.factor_of]
    terms = rows.only(rows.on(~columns.integer) & ~padded(is_finite, True)[rows.parameter])
    stage = columns.stage.copy()
    np.minimum.at(stage, terms.column, np.maximum(uncertainty.stage[terms.parameter] - 1, 0))
    return problem if (stage == columns.stage).all() else replace(problem, columns=replace(columns, stage=stage))


class Framing:
    """Sorts the factors of the set by how the stages of a chain use them."""

    def __init__(self, problem: Problem, chain: list[Stage], settings: Settings) -> None:
        uncertainty = self._uncertainty = problem.uncertainty
        self._problem, self._chain, self._settings = problem, chain, settings
        self._draw = np.random.default_rng(0)
        self._needed_until, self._is_coefficient = np.full(len(uncertainty), -1), np.zeros(len(uncertainty), dtype=bool)
        for stage in chain:
            self._needed_until[stage.body.parameters] = stage.number
            self._is_coefficient[stage.coefficients] = True
            self._is_coefficient[stage.yields] = True
        self._used = np.unique(uncertainty.factor_of[self._needed_until >= 0]).tolist()
        self._tying = [number for number in self._used if self._ties(uncertainty.factors[number])]
        self._last_integer = max((stage.number for stage in chain if stage.integer.any()), default=0)
        self.is_finite = all(uncertainty.factors[number].discrete.all() for number in self._used)

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Framing | None":
        """None if the states are too many."""
        chain = chain_of(problem, settings.most_states)
        return None if chain is None else cls(problem, chain, settings)

    @cached_property
    def _limits(self) -> list[tuple[Box, float]]:
        """The box and the floor of each stage, by interval arithmetic."""
        problem, limits = self._problem, []
        columns = implied_bounds(problem.rows, problem.columns.box, problem.parameter_box)
        least, stages = (
            term_ranges(problem.cost, columns, problem.parameter_box).lower,
            problem.term_stages(problem.cost),
        )
        for stage in self._chain:
            ends, near = row_ranges(stage.state, columns, problem.parameter_box), tolerances.MASTER_INTEGRALITY
            lower, upper = np.where(stage.is_whole, [np.ceil(ends.lower - near), np.floor(ends.upper + near)], ends)
            # An end that stands for "no bound" would only harm the solver.
            lower, upper = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
            floor = float(least[stages > stage.number].sum())
            limits.append((Box(np.minimum(lower, upper), upper), floor if floor > -_FAR else -np.inf))
        return limits

    def outer(self) -> Lattice:
        """A factor that ties stages and has no track is taken as if each stage drew from it anew."""
        found = dict[int, Track]()
        for number in self._tying if self.is_finite or not self._last_integer else []:
            if (track := self._exact_track(number)) is not None and self._fits([*found.values(), track]):
                found[number] = track
        is_within = len(found) == len(self._tying) and all(track.is_within for track in found.values())
        layers = []
        for stage in self._chain:
            priced = price_factors(stage, self._uncertainty)
            is_within &= all(self._dualizes_exactly(stage, number) for number in priced)
            layers.append(self._layer(at_worst_prices(stage, self._uncertainty, priced), found))
        return Lattice(self._uncertainty, layers, list(found.values()), is_within)

    def inner(self) -> Lattice:
        found = dict[int, Track]()
        for number in self._tying:
            factor = self._uncertainty.factors[number]
            exact = self._exact_track(number, is_for_bound=True)
            if exact is not None and exact.is_within and self._fits([*found.values(), exact]):
                found[number] = exact
                continue
            nominal = self._uncertainty.nominal[factor.parameters]
            options = tracks.of_some_members(factor, self._timing(factor), nominal, self._draw)
            found[number] = next((own for own in options if self._fits([*found.values(), own])), options[-1])
        layers = []
        for stage in self._chain:
            priced = [n for n in price_factors(stage, self._uncertainty) if self._dualizes_exactly(stage, n)]
            layers.append(self._layer(at_worst_prices(stage, self._uncertainty, priced), found))
        return Lattice(self._uncertainty, layers, list(found.values()), True).sampled()

    def nominal(self) -> Lattice:
        """One path alone, with continuous recourse."""
        layers = [
            Layer(stage, Product([]), np.zeros((1, 0)), True, *self._limits[stage.number]) for stage in self._chain
        ]
        return Lattice(self._uncertainty, layers, [], True).relaxed()

    def _ties(self, factor: Factor) -> bool:
        """Whether it spans stages, or a later stage multiplies its own column by one of the parameters."""
        stage = self._uncertainty.stage[factor.parameters]
        return bool(np.ptp(stage) > 0 or (self._needed_until[factor.parameters] > stage).any())

    def _timing(self, factor: Factor) -> Timing:
        own = factor.parameters
        return Timing(self._uncertainty.stage[own], self._needed_until[own], len(self._chain))

    def _exact_track(self, number: int, is_for_bound: bool = False) -> Track | None:
        Clock.ambient().check()
        factor = self._uncertainty.factors[number]
        if factor.discrete.all():
            return tracks.of_finite(factor, self._timing(factor))
        if self._is_coefficient[factor.parameters].any() and not is_for_bound:
            return None
        own = self._timing(factor)
        if (own.needed_until > own.stage).any() or not self._uncertainty.observed[factor.parameters].all():
            return None
        return tracks.of_budget(factor, own, self._settings.most_outcomes)

    def _fits(self, chosen: list[Track]) -> bool:
        most_moves = max(prod(track.branching(stage.number) for track in chosen) for stage in self._chain)
        is_narrow = prod(track.width for track in chosen) <= self._settings.most_nodes
        return is_narrow and most_moves <= max(self._settings.most_outcomes, self._settings.most_nodes)

    def _dualizes_exactly(self, stage: Stage, number: int) -> bool:
        factor = self._uncertainty.factors[number]
        is_polytope = not factor.cones and not (factor.discrete & (factor.lower < factor.upper)).any()
        is_apart = number not in self._tying and not np.isin(factor.parameters, stage.rows.parameters).any()
        return is_polytope and is_apart and stage.number > self._last_integer

    def _layer(self, stage: Stage, tracked: dict[int, Track]) -> Layer:
        Clock.ambient().check()
        uncertainty, used = self._uncertainty, stage.body.parameters
        numbers = [number for number in np.unique(uncertainty.factor_of[used]).tolist() if number not in tracked]
        factors = [uncertainty.factors[number] for number in numbers]
        local = Product([
            _part(factor, np.isin(factor.parameters, used)) if number in self._tying else factor
            for number, factor in zip(numbers, factors, strict=True)
        ])  # fmt: skip
        most = max(self._settings.most_outcomes // prod(own.branching(stage.number) for own in tracked.values()), 2)
        if (vertices := _vertices(local, used, most)) is None:
            drawn = [tracks.drawn_members(factor, _DRAWN_SAMPLES, self._draw) for factor in local.factors]
            return Layer(stage, local, np.unique(np.hstack(drawn), axis=0), False, *self._limits[stage.number])
        return Layer(
            stage, local, vertices, local.is_finite or stage.number > self._last_integer, *self._limits[stage.number]
        )


def _vertices(local: Product, used: Indices, most: int) -> Floats | None:
    """Members among which are all vertices, or all members of a finite factor. Each differs where the stage looks."""
    found = np.zeros((1, 0))
    for factor in local.factors:
        if (points := hull_points(factor, 10 * most)) is None:
            return None
        points = points[np.unique(points[:, np.isin(factor.parameters, used)], axis=0, return_index=True)[1]]
        if len(found) * len(points) > most:
            return None
        found = np.hstack([np.repeat(found, len(points), axis=0), np.tile(points, (len(found), 1))])
    return found


def _part(factor: Factor, kept: Mask) -> Factor:
    """A set that holds the values of these coordinates in every member. The others use each row least."""
    if factor.cones and kept.sum() > 1:
        return factor
    places = np.flatnonzero(kept)
    knots = np.array([factor.lower, np.clip(factor.centre, *factor.box), factor.upper])
    least = np.min([factor.terms.at(knot, factor.centre) for knot in knots], axis=0)
    rhs = factor.rhs - factor.terms.sums(least * ~kept[factor.terms.coordinate]) + factor.rounding
    rows = np.flatnonzero((factor.terms.sums(kept[factor.terms.coordinate]) > 0) & (len(places) > 1))
    lists = [
        PointList(np.searchsorted(places, where[kept[where]]), np.unique(points[:, kept[where]], axis=0))
        for where, points in factor.lists
        if kept[where].any()
    ]
    terms = Terms.of(factor.linear[np.ix_(rows, places)], factor.kink[np.ix_(rows, places)])
    lower, upper, centre = factor.lower[places], factor.upper[places], factor.centre[places]
    return Factor(factor.parameters[places], lower, upper, factor.integer[places], centre, terms, rhs[rows], lists)
