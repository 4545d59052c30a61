"""What is left of a problem after its first stages.

The parameters that were seen and the Vars that are held become numbers in the rows and the cost. The other Vars of the
stages seen move to stage 0. All keep their places and names, so a policy for the remainder takes whole paths.

A row that nothing can change any more is dropped: the past cannot be mended, so it must not make the future infeasible.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.errors import DataError
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.normal_form import in_frame
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.statement import Statement
from robustdsl.linear.units import Units, units_of
from robustdsl.programs.program import Program
from robustdsl.sets.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Past:
    # The last stage that was seen.
    stage: int
    # For each parameter, and for each column: its value, or NaN.
    seen: Floats
    decided: Floats
    # Of a row, by its Vars. The arrays cannot tell it, since they have the Vars that the model fixes as numbers.
    stage_of: Callable[[int], int]


class Remainder:
    """`before` is the whole set, and `uncertainty` its slice at what was seen."""

    def __init__(
        self, whole: Statement, before: Uncertainty, past: Past, uncertainty: Uncertainty, feasibility_tol: float
    ) -> None:
        self._watched = np.flatnonzero((before.lower < before.upper) & (uncertainty.lower == uncertainty.upper))
        self._whole, self.past, self._uncertainty, self._tolerance = whole, past, uncertainty, feasibility_tol
        columns, rows = whole.problem.columns, whole.problem.rows
        self._is_early = columns.stage <= past.stage
        is_fixed = self._is_early & (columns.lower == columns.upper) & np.isnan(past.decided)
        self._values = np.where(is_fixed, columns.lower, past.decided)
        is_known = (uncertainty.stage <= past.stage) & (uncertainty.lower == uncertainty.upper)
        self._point = np.where(is_known, uncertainty.lower, np.nan)
        self._convex = self._hold_known_terms()
        self._is_held = ~np.isnan(self._values)
        terms = rows.terms(self._values, self._point)
        self._largest = rows.greatest(np.nan_to_num(abs(terms)))
        self._rows = self._without_residue(rows.given(self._values).at(self._point))
        # A value that was measured need not follow its rule.
        self._is_lapsed = self._definitions_of(self._is_held)

    @cached_property
    def broken(self) -> list[str]:
        """The names of the rows and of the Vars' bounds that the past does not keep."""
        problem = self._whole.problem
        rows = np.flatnonzero(self._is_waived)
        columns = np.flatnonzero(self._is_out_of_bounds & self._is_early)
        names = [problem.row_names[row] for row in rows]
        return list(dict.fromkeys(names + [f"the bounds of {problem.columns.names[column]}" for column in columns]))

    @property
    def held_out_of_bounds(self) -> list[str]:
        """The Vars of stages still to come that are held where their bounds forbid it."""
        return [self._whole.problem.columns.names[j] for j in np.flatnonzero(self._is_out_of_bounds & ~self._is_early)]

    @cached_property
    def rounded_rows(self) -> Mask:
        """The rows that remain, and hold a continuous value which may carry a solver's tolerance."""
        problem = self._whole.problem
        is_rounded = ~np.isnan(self.past.decided) & ~problem.columns.integer
        return problem.rows.having(problem.rows.on(is_rounded)) & self._is_kept & ~self._definitions_of(True)

    def statement(self, is_lenient: bool = False) -> Statement:
        """If `is_lenient`, each of the `rounded_rows` may give by the tolerance."""
        whole, problem, rows, held = self._whole, self._whole.problem, self._rows, self._is_held
        if is_lenient:
            room = self._tolerance * np.maximum(self._units.rows, self._largest) * self.rounded_rows
            rows = replace(rows, lower=rows.lower - room, upper=rows.upper + room)
        lower, upper = np.where(held, self._values, problem.columns.box)
        stage = np.where(held | self._is_early, 0, problem.columns.stage)
        left = replace(
            problem,
            columns=replace(problem.columns, lower=lower, upper=upper, stage=stage),
            uncertainty=self._uncertainty,
            rows=rows,
            cost=problem.cost.given(self._values).at(self._point),
            convex=self._convex,
        )
        place = np.cumsum(self._is_kept) - 1
        return replace(
            whole,
            problem=left.keeping(np.flatnonzero(self._is_kept)),
            definitions={column: int(place[row]) for column, row in whole.definitions.items() if stage[column]},
            chosen=whole.chosen._replace(sight={j: seen for j, seen in whole.chosen.sight.items() if stage[j]}),
            watched=self._watched[self._uncertainty.observed[self._watched]].tolist(),
        )

    def _hold_known_terms(self) -> ConvexTerms | None:
        """A convex term whose argument is past is held at its true value. Returns the others."""
        if (terms := self._whole.problem.convex) is None:
            return None
        arguments = terms.arguments_at(self._values, self._point)
        values, is_open = terms.values_of(arguments), np.isnan(arguments)
        for number in np.flatnonzero(~is_open & (np.isinf(values) | terms.lack_values(arguments, self._tolerance))):
            raise DataError(
                f"{terms.names[number]} has no value at what was seen and decided, where its argument is "
                f"{arguments[number]:g}. Correct those values."
            )
        self._values[terms.columns[~is_open]] = values[~is_open]
        left = replace(terms, arguments=terms.arguments.given(self._values).at(self._point)).take(is_open)
        return left if len(left) else None

    def _definitions_of(self, columns: Mask | bool) -> Mask:
        chosen = np.flatnonzero(self._whole.ruled & columns).tolist()
        return np.isin(np.arange(len(self._rows)), [self._whole.definitions[column] for column in chosen])

    def _without_residue(self, rows: Rows) -> Rows:
        """A constant that is only what rounding leaves of the held values would pass for a tiny demand."""
        was = self._whole.problem.rows
        is_constant = (rows.column == ONE) & (rows.parameter == ONE) & was.having(was.on(self._is_held))[rows.row]
        return rows.only(~is_constant | (abs(rows.coefficient) > tolerances.LAST_DIGITS * self._largest[rows.row]))

    @cached_property
    def _is_settled(self) -> Mask:
        """The rows whose every value is known, but for generated columns that serve these rows alone.

        Such columns state an extremum or logic, and `decide` does not report them.
        """
        problem, rows, count = self._whole.problem, self._rows, len(self._rows)
        is_helper = problem.columns.generated & self._is_early & ~self._is_held
        is_helper[[] if self._convex is None else self._convex.columns] = False
        links = rows.only(rows.on(is_helper) & ~self._is_lapsed[rows.row])
        nodes = count + len(is_helper)
        graph = sp.coo_array((np.ones(len(links.row)), (links.row, count + links.column)), (nodes, nodes))
        labels = connected_components(graph, directed=False)[1]
        is_open = rows.having((rows.parameter != ONE) | (rows.column != ONE) & ~rows.on(is_helper))
        live = np.union1d(labels[:count][is_open], labels[count + problem.cost.columns])
        return ~np.isin(labels[:count], live) & ~self._is_lapsed

    @cached_property
    def _is_waived(self) -> Mask:
        """The broken rows of the stages seen."""
        is_waived = self._is_broken & (self._whole.problem.row_stages() <= self.past.stage)
        rows = np.flatnonzero(is_waived).tolist()
        is_waived[rows] = [self.past.stage_of(row) <= self.past.stage for row in rows]
        return is_waived

    @cached_property
    def _is_kept(self) -> Mask:
        """A row of a later stage that held values break stays, and makes the remainder infeasible."""
        return ~(self._is_settled | self._is_lapsed) | self._is_broken & ~self._is_waived

    @cached_property
    def _is_broken(self) -> Mask:
        excess = np.zeros(len(self._rows))
        excess[self._is_settled] = self._least_excess(self._rows.take(self._is_settled))
        is_suspect = excess > self._tolerance * self._largest
        return is_suspect & (excess > self._tolerance * self._units.rows) if is_suspect.any() else is_suspect

    @cached_property
    def _is_out_of_bounds(self) -> Mask:
        decided = self.past.decided
        excess = abs(decided - np.clip(decided, *self._whole.problem.columns.box))
        is_suspect = excess > self._tolerance * abs(decided)
        return is_suspect & (excess > self._tolerance * self._units.columns) if is_suspect.any() else is_suspect

    def _least_excess(self, rows: Rows) -> Floats:
        """By how much each row passes a side, if the columns that are left keep the sum of that least."""
        columns, helpers, activity = self._whole.problem.columns, rows.columns, rows.constant
        if len(helpers):
            program, is_helped = Program(), rows.having(rows.column != ONE)
            own = rows.take(is_helped).renumbered(helpers, rows.parameters)
            matrix, unit = own.matrix(len(helpers)), sp.eye_array(len(own))
            program.add_columns(*columns.box.take(helpers), integer=columns.integer[helpers])
            program.add_columns(np.zeros(2 * len(own)), np.inf, cost=1.0)
            program.add_rows(sp.hstack([matrix, unit, -unit]), own.lower - own.constant, own.upper - own.constant)
            activity[is_helped] += matrix @ program.finish().found()[: len(helpers)]
        return np.maximum(activity - rows.upper, rows.lower - activity)

    @cached_property
    def _units(self) -> Units:
        """The sizes by which the tolerance of a solve of the whole problem goes."""
        problem = replace(self._whole, definitions={}).ruled_problem()
        units = units_of(in_frame(problem))
        return units._replace(rows=units.rows[: len(self._rows)])
