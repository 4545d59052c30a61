"""The upper function after one stage, in the user's names and units, so that it can be drawn."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import DataError, listing, suggestion
from robustdsl.linear.normal_form import in_frame, rescaled
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.named import key_name
from robustdsl.policy.operation import Operator
from robustdsl.policy.plan import Plan
from robustdsl.policy.realisations import Parameters
from robustdsl.policy.value_functions import add_mixture
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program

# Points that lie closer together than this, in normal form, differ only by a solver's rounding.
_LEAST_SPREAD = 1e-6


class CostToCome:
    """At the node to which `seen` leads. The nominal path stands in for the stages that it does not cover.

    Attributes:
        names: Each coordinate of the state as a sum, without the here-and-now values in it.
        reached: The state that the policy leaves on that path.
        varying: The coordinates that are worth an axis.
    """

    def __init__(self, plan: Plan, stage: Any, seen: Any) -> None:
        if plan.functions is None:
            raise DataError(
                'This policy follows rules, and has no value functions. Solve with policy="fully_adaptive". If you '
                "did, the model has no states, or rules did better, as the result's note then says."
            )
        problem, number = plan.problem, _stage_number(plan.problem.stage_names, stage)
        self.stage_name, self._cost_unit = problem.stage_names[number - 1], problem.cost_unit
        path, operator = _path(problem, seen, number), Operator(plan)
        function = plan.functions.stages[number]
        self._rays, self._parts = function.rays, plan.functions.mixture(plan.frame.coordinates(path), number)
        if not self._parts:
            raise DataError("The policy knows no future after this history. Give values for seen that lie in the set.")

        state = rescaled(in_frame(replace(operator.problem, cost=function.state), plan.frame.inverse), 1 / plan.units)
        sums = state.cost.only((state.cost.column != ONE) | (state.cost.parameter != ONE))
        self._factors = [_factors(problem, sums.take(np.array([row]))) for row in range(len(sums))]
        # A coordinate in normal form is  origin + unit × the user's sum,  whose first Var has the coefficient 1.
        self._origin = state.cost.constant
        self._unit = np.array([next(iter(terms.values()), 1.0) for terms in self._factors])
        self.names = list(map(_text, self._factors, self._unit))
        is_count = padded(problem.columns.integer, True)[sums.column] & (
            sums.coefficient / self._unit[sums.row] % 1 == 0
        )
        is_count &= padded(problem.uncertainty.integer, True)[sums.parameter]
        self._is_whole = ~sums.having(~is_count)
        self.reached = sums.sums(sums.terms(operator.run(path, number).values, path)) / self._unit

        states = np.vstack([points.states for points, _ in self._parts])
        self._points = (states - self._origin) / self._unit
        decided_later = [row for row, terms in enumerate(self._factors) if terms]
        if not decided_later:
            raise DataError(f"{self.stage_name} leaves no state, so there is nothing to draw. Name another stage.")
        self.varying = [row for row in decided_later if np.ptp(states[:, row]) > _LEAST_SPREAD] or decided_later

    def coordinate(self, key: Any) -> int:
        """By its name, or by a Var or parameter that stands in no other coordinate."""
        name, known = key_name(key), [name for name in self.names if name]
        if name in known:
            return self.names.index(name)
        holding = [row for row, terms in enumerate(self._factors) if any(name in factors for factors in terms)]
        if len(holding) != 1:
            raise DataError(
                f"{name} names no single coordinate of the state after {self.stage_name}.{suggestion(name, known)} "
                f"Choose from: {listing(known)}."
            )
        return holding[0]

    def state(self, given: Any) -> Floats:
        """The state that is reached, but for these values of coordinates."""
        if not isinstance(given, Mapping):
            raise DataError(f"at is a dict of values by coordinate, such as {{{self.names[self.varying[0]]!r}: 0}}.")
        state = self.reached.copy()
        for key, value in given.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise DataError(f"at gives {key_name(key)} the value {value!r}. Give a finite number.")
            state[self.coordinate(key)] = value
        return state

    def grid(self, coordinate: int, count: int) -> Floats:
        """Even steps across the points, and some of the points: there the function bends, or alone is finite."""
        known = np.unique(np.append(self._points[:, coordinate], self.reached[coordinate]))
        if self._is_whole[coordinate]:
            whole = np.unique(np.linspace(known[0], known[-1], count).round())
            # The places between are left blank, so that no line joins two whole values.
            return np.union1d(whole, whole + 0.5 if len(whole) == 1 else whole[:-1] + 0.5)
        unit = abs(self._unit[coordinate])
        margin = 0.0 if np.ptp(known) * unit > _LEAST_SPREAD else 1 / unit
        chosen = known[:: math.ceil(len(known) / count)]
        places = np.union1d(np.linspace(known[0] - margin, known[-1] + margin, count), chosen)
        return places[np.diff(places, prepend=-np.inf) * unit > _LEAST_SPREAD / count]

    def table(self, state: Floats, grids: dict[int, Floats]) -> Floats:
        """The function as these coordinates of `state` run over their grids. It is NaN where nothing is proved.

        No state has a fraction in a whole coordinate, so it is NaN there too.
        """
        program, state, values = Program(Clock()), state.copy(), []
        columns = program.add_columns(np.zeros(len(state)), 0.0)
        add_mixture(program, program.add_rows(np.eye(len(state)), 0.0, 0.0), self._rays, self._parts)
        program.skip_heuristics()
        for place in product(*grids.values()):
            state[list(grids)] = place
            if (abs(state - state.round())[self._is_whole] > _LEAST_SPREAD).any():
                values.append(np.nan)
                continue
            normal = self._origin + self._unit * state
            program.set_bounds(columns, normal, normal)
            best = cheapest(program, 0.0)
            values.append(np.nan if best.values is None else best.objective * self._cost_unit)
        return np.reshape(values, [len(grid) for grid in grids.values()])


def _stage_number(names: list[str], stage: Any) -> int:
    if isinstance(stage, Integral) and not isinstance(stage, bool) and 1 <= int(stage) <= len(names):
        number = int(stage)
    elif (name := getattr(stage, "name", str(stage))) in names:
        number = names.index(name) + 1
    else:
        raise DataError(
            f"The policy has no stage {name}.{suggestion(name, names)} Give a stage's block, its name or its place "
            f"from 1 on. The stages are: {listing(names)}."
        )
    if number == len(names):
        raise DataError(f"{names[-1]} is the last stage, so no cost comes after it. Name an earlier one.")
    return number


def _path(problem: Problem, seen: Any, stage: int) -> Floats:
    """NaN after the stage, as a budget would count those parameters as spent."""
    uncertainty = problem.uncertainty
    point, _ = Parameters(uncertainty, problem.stage_names).point(seen)
    is_revealed = uncertainty.observed & (uncertainty.stage <= stage)
    return np.where(is_revealed, np.where(np.isnan(point), uncertainty.nominal, point), np.nan)


def _factors(problem: Problem, row: Rows) -> dict[tuple[str, ...], float]:
    """Each term's coefficient, by the names that it multiplies. Terms that are a Var alone come first."""
    terms = {}
    for term in np.lexsort((row.column, row.parameter != ONE, row.column == ONE)):
        places = (problem.uncertainty.names, row.parameter[term]), (problem.columns.names, row.column[term])
        terms[tuple(names[place] for names, place in places if place != ONE)] = float(row.coefficient[term])
    return terms


def _text(terms: dict[tuple[str, ...], float], unit: float) -> str:
    words = []
    for factors, coefficient in terms.items():
        size = f"{abs(coefficient / unit):.4g}"
        words += ["+" if coefficient / unit > 0 else "-", " * ".join(factors if size == "1" else (size, *factors))]
    return " ".join(words[1:])
