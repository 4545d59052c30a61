"""The form of decision rules: which columns get one, and what each may see.

`rd.solve` and the Pyomo transformations both take the form from here. The first then adds it to the arrays, by
`restriction.with_form`, and the others write it into the model.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, UnstatableError, listing
from robustdsl.linear.determination import seen_by
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.sight import Sight, Windows, observable, too_many, window
from robustdsl.linear.staged import StagedProblem
from robustdsl.linear.statement import ChosenRules, Statement
from robustdsl.options import Options
from robustdsl.sets.uncertainty import Uncertainty


class Breakpoint(NamedTuple):
    """Its indicator is 1 where the parameter is at least the value, and 0 below."""

    parameter: int
    value: float

    def label(self, uncertainty: Uncertainty) -> str:
        return f"{uncertainty.names[self.parameter]} >= {self.value!r}"


@dataclass(frozen=True)
class RuleForm:
    """Each column in `sight` equals  intercept + Σ slope × what it sees.  Those of an integer column are whole."""

    # The parameters that each column sees. The indicators of `breakpoints` are numbered after the problem's own.
    sight: dict[int, list[int]] = field(default_factory=dict)
    breakpoints: list[Breakpoint] = field(default_factory=list)
    # By column and parameter, the greatest size that a slope can have in any feasible policy, where that is known.
    slope_limits: dict[tuple[int, int], float] = field(default_factory=dict)
    # The columns that are decided here and now.
    static: list[int] = field(default_factory=list)
    # The options that made the form. Later rules must not contradict them.
    settings: dict[str, Any] = field(default_factory=dict)
    # For the user, if the rules leave out prices that they would otherwise see.
    note: str = ""
    # For the user, if `max_coefficients` has made the rules see less than they were to.
    shortfall: str = ""
    # If given, `sight` names these rows in place of parameters.
    expressions: Rows | None = None

    def terms(self, seen: Indices) -> Rows:
        """What each of these numbers stands for, as a row in the parameters. `ONE` stands for the number 1."""
        if self.expressions is None:
            return Rows.of(np.arange(len(seen)), ONE, seen, 1.0, np.zeros(len(seen)), 0.0)
        known = Rows.stack([self.expressions, Rows.of([0], ONE, ONE, 1.0, [0.0], [0.0])])
        return known.take(seen % len(known))

    def seen(self, width: int, count: int) -> sp.csr_array:
        """Marks, among so many columns and parameters, those that each column sees."""
        owner = np.repeat(np.array(list(self.sight), dtype=np.intp), list(map(len, self.sight.values())))
        terms = self.terms(np.fromiter(chain(*self.sight.values()), dtype=np.intp))
        return sp.csr_array((np.ones(len(terms.row), dtype=bool), (owner[terms.row], terms.parameter)), (width, count))


@dataclass(frozen=True, eq=False)
class RuleDesigner:
    """Works out the form of further rules for a problem, in which some columns may have rules already."""

    problem: StagedProblem
    auxiliary: Mask
    ruled: Mask
    settings: Mapping[str, Any]
    # Row j marks the parameters that the rule of column j sees.
    seen: sp.csr_array
    chosen: ChosenRules

    @classmethod
    def of(cls, statement: Statement) -> "RuleDesigner":
        seen = seen_by(statement.rules, len(statement.problem.uncertainty))
        return cls(statement.problem, statement.auxiliary, statement.ruled, statement.settings, seen, statement.chosen)

    def after(self, form: RuleForm, uncertainty: Uncertainty) -> "RuleDesigner":
        """Once this form has been added, and the set has its indicators."""
        ruled, seen = self.ruled | np.isin(np.arange(len(self.ruled)), list(form.sight)), self.seen.copy()
        seen.resize(len(ruled), len(uncertainty))
        problem, settings = replace(self.problem, uncertainty=uncertainty), {**self.settings, **form.settings}
        return RuleDesigner(problem, self.auxiliary, ruled, settings, seen + form.seen(*seen.shape), self.chosen)

    @cached_property
    def free(self) -> Mask:
        return (self.problem.columns.stage > 0) & self.problem.used & ~self.ruled

    @cached_property
    def open_to_rules(self) -> Mask:
        return self.free & ~self.auxiliary

    def as_chosen(self) -> RuleForm:
        """x = V + Σ U_i e_i(ξ),  for the columns and the expressions e of each `rd.Rule`. It must come first."""
        expressions = self.chosen.expressions
        expressions = expressions.only(observable(self.problem.uncertainty)[expressions.parameter])
        varies = np.diff(expressions.starts) > 0
        sight = {j: [i for i in own if varies[i]] for j, own in self.chosen.sight.items() if self.free[j]}
        return RuleForm(sight, static=[j for j in sight if not sight[j]], expressions=expressions)

    def affine(self, variables: Iterable[int], static: Iterable[int], options: Mapping[str, Any]) -> RuleForm:
        """x_t = V_t + U_t ξ_[t]  for the free states and for `variables`, and  x_t = V_t  for the `static` columns."""
        problem, integer = self.problem, self.problem.columns.integer
        settings = self.settled(options, "memory", "integer_states")
        memory, constant = settings.get("memory"), set(static)
        states = [column for column in problem.states if self.free[column]]
        if settings.get("integer_states") == "static":
            constant.update(column for column in states if integer[column])
        affine = sorted({*states, *variables} - constant)
        self._refuse_integers(affine)
        sight, hidden = self._sight(affine, constant, memory, options, lambda seen: sum(map(len, seen.values())))
        made: dict[str, Any] = {"memory": sight.memory} if affine else {}
        if any(integer[column] for column in constant.intersection(states)):
            made["integer_states"] = "static"
        seen = sight.seen | {column: list[int]() for column in sorted(constant)}
        note = self._note(affine, sight.memory, hidden)
        return RuleForm(seen, static=sorted(constant), settings=made, note=note, shortfall=sight.shortfall)

    def piecewise(
        self, variables: Iterable[int] | None, given: Mapping[int, list[float]], options: Mapping[str, Any]
    ) -> RuleForm:
        """An integer column sees indicators, a continuous state parameters, and any other continuous column both.

        Without `variables` it rules every column. `given` has the breakpoints that replace a parameter's even ones.
        """
        problem, uncertainty, columns = self.problem, self.problem.uncertainty, self.problem.columns
        memory, pieces = self.settled(options, "memory").get("memory"), options.get("pieces", Options.pieces)
        chosen = np.flatnonzero(self.open_to_rules).tolist() if variables is None else sorted(set(variables))
        if pieces - 1 > (most := options.get("max_coefficients", Options.max_coefficients)):
            raise too_many(pieces - 1, most, "Pass fewer pieces, ")
        cuts = self._breakpoints(pieces, given, np.zeros(len(uncertainty), dtype=bool))
        has_slopes, has_jumps = ~columns.integer, columns.integer | ~problem.is_state

        def size(seen: Mapping[int, list[int]]) -> int:
            jumps = sum(len(cuts[k]) for j, own in seen.items() if has_jumps[j] for k in own)
            return jumps + sum(len(own) for j, own in seen.items() if has_slopes[j])

        visible, hidden = self._sight(chosen, (), memory, options, size, "or fewer pieces, ")
        cuts, memory = self._breakpoints(pieces, given, hidden), visible.memory
        if not chosen:
            return RuleForm()
        plain = {j: own if has_slopes[j] else [] for j, own in visible.seen.items()}
        steps = {j: [cut for k in own for cut in cuts[k]] if has_jumps[j] else [] for j, own in visible.seen.items()}
        used = sorted({cut for own in steps.values() for cut in own})
        for k in [k for k, _ in used if uncertainty.in_round[k]][:1]:
            raise ModelError(
                f"{uncertainty.names[k]} lies in an ellipsoid, where rules can have no breakpoints. Leave "
                'policy at its default, with integer_states="static" if there are integer states.'
            )
        place = {cut: number for number, cut in enumerate(used, len(uncertainty))}
        made = {"memory": memory, "pieces": pieces} | ({"policy": "piecewise"} if variables is None else {})
        if (columns.integer & problem.is_state)[chosen].any():
            made["integer_states"] = "piecewise"
        # Where a parameter crosses a breakpoint on its own, an integer column jumps by at most its range.
        reach = np.where(columns.integer, columns.upper - columns.lower, np.inf)
        limits = {
            (column, place[cut]): float(reach[column])
            for column in chosen
            for cut in steps[column]
            if reach[column] < math.inf and uncertainty.in_interval[cut.parameter]
        }
        sight = {column: plain[column] + [place[cut] for cut in steps[column]] for column in chosen}
        note = self._note(chosen, memory, hidden)
        return RuleForm(sight, used, limits, settings=made, note=note, shortfall=visible.shortfall)

    def settled(self, options: Mapping[str, Any], *names: str) -> dict[str, Any]:
        """The settings of the earlier rules together with these options, unless they contradict each other."""
        given = {name: options[name] for name in names if name in options}
        for name, value in given.items():
            if self.settings.get(name, value) != value:
                raise ModelError(
                    f"The model already has rules with {name}={self.settings[name]!r}, which {name}={value!r} "
                    f"contradicts. Leave {name} out, or start from the untransformed model."
                )
        return {**self.settings, **given}

    def require_chosen_rules(self) -> None:
        for column in list(self.as_chosen().sight)[:1]:
            raise ModelError(
                f"The rd.Rule of {self.problem.columns.names[column]} is not stated as rows yet, so it would be "
                "ignored. Apply robustdsl.partially_affine first."
            )

    def require_ruled_states(self) -> None:
        self.require_chosen_rules()
        for column, holder in self.problem.states.items():
            if self.free[column]:
                raise ModelError(
                    f"The state {self.problem.columns.names[column]} has no rule, yet {holder} uses it in a later "
                    "stage, so merging the stages would let it see the future. Apply robustdsl.partially_affine first."
                )

    def _sight(
        self,
        columns: list[int],
        constant: Iterable[int],
        memory: int | None,
        options: Mapping[str, Any],
        size: Callable[[Mapping[int, list[int]]], int],
        remedy: str = "",
    ) -> tuple[Sight, Mask]:
        """What these columns see, within `max_coefficients`, and the prices that they do not."""
        others = self.ruled | np.isin(np.arange(len(self.ruled)), list(constant))
        windows = Windows(self.problem, columns, others, self.seen, lambda span: self._hidden_prices(span, options))
        most = options.get("max_coefficients", Options.max_coefficients)
        if options.get("memory") is None:
            sight = windows.longest(memory, size, most)
        else:
            sight = windows.given(options["memory"], size, most, remedy)
        return sight, self._hidden_prices(sight.memory, options)

    def _refuse_integers(self, affine: list[int]) -> None:
        columns, states = self.problem.columns, self.problem.states
        for column in (column for column in affine if columns.integer[column]):
            if column not in states:
                raise ModelError(
                    f"{columns.names[column]} is an integer and cannot be affine. Leave it free, list it under "
                    "static=, or apply robustdsl.piecewise."
                )
            raise UnstatableError(
                f"{columns.names[column]} is an integer state, since {states[column]} uses it in a later stage, and "
                'an integer cannot be affine. Pass integer_states="static" to decide it here and now, or '
                'integer_states="piecewise" (the transformation robustdsl.piecewise) to let it switch at breakpoints, '
                'or solve with policy="fully_adaptive".',
                (columns.names[state] for state in states if columns.integer[state]),
                suggests_free_states=True,
            )

    def _breakpoints(self, pieces: int, given: Mapping[int, list[float]], hidden: Mask) -> dict[int, list[Breakpoint]]:
        """Those of each parameter that a rule may see."""
        uncertainty, cuts = self.problem.uncertainty, {}
        for k, values in given.items():
            name, lower, upper = uncertainty.names[k], uncertainty.lower[k], uncertainty.upper[k]
            if values and hidden[k]:
                raise ModelError(
                    f"breakpoints names {name}, which is only a price, and the rules cannot see it. "
                    f"{self._when_prices_are_seen()} Otherwise leave it out of breakpoints."
                )
            if not all(lower <= value <= upper for value in values):
                raise ModelError(
                    f"The breakpoints {values} of {name} are not all within its range [{lower:g}, {upper:g}]. "
                    "Give numbers in that range."
                )
        for k in np.flatnonzero(observable(uncertainty) & ~hidden).tolist():
            lower, upper = uncertainty.lower[k], uncertainty.upper[k]
            values = given[k] if k in given else np.linspace(lower, upper, pieces + 1)[1:-1].tolist()
            rounded = map(math.ceil, values) if uncertainty.integer[k] else values
            cuts[k] = [Breakpoint(k, value) for value in sorted({float(value) for value in rounded if value > lower})]
        return cuts

    def _hidden_prices(self, memory: int | None, options: Mapping[str, Any]) -> Mask:
        """A *price* stands in no row, and multiplies a continuous column of a stage in the cost.

        A rule that sees one makes the cost quadratic. So rules see prices only where each point can be visited.
        """
        problem, uncertainty = self.problem, self.problem.uncertainty
        priced = problem.cost.only(problem.cost.on((problem.columns.stage > 0) & ~problem.columns.integer)).parameters
        only_priced = np.setdiff1d(priced, [*problem.rows.parameters, *self.seen.indices])
        prices = np.isin(np.arange(len(uncertainty)), only_priced) & (uncertainty.lower < uncertainty.upper)
        if not prices.any() or not uncertainty.discrete.all():
            return prices
        span = None if memory is None else memory + self._longest_lag()
        stages, most = np.unique(uncertainty.stage)[::-1], options.get("max_scenarios", Options.max_scenarios)
        windows = (np.flatnonzero(window(uncertainty.stage, stage, span)) for stage in stages)
        return prices & any(uncertainty.product(seen).pieces(most) is None for seen in windows)

    def _longest_lag(self) -> int:
        """How many stages a row with free recourse, or a term of the cost, reaches back."""
        problem, lags = self.problem, [0]
        with_recourse = problem.rows.take(problem.rows.having(problem.rows.on(self.free & ~problem.is_state)))
        for rows in (with_recourse, problem.cost):
            own = padded(problem.columns.stage, 0)[rows.column], padded(problem.uncertainty.stage, 0)[rows.parameter]
            stages, latest = np.array(own), problem.term_stages(rows)
            latest = latest if rows is problem.cost else rows.greatest(latest)[rows.row].astype(np.intp)
            lags.append(int((latest - stages).max(initial=0, where=stages > 0)))
        return max(lags)

    def _note(self, columns: list[int], memory: int | None, hidden: Mask) -> str:
        uncertainty, missed = self.problem.uncertainty, np.zeros(len(hidden), dtype=bool)
        for stage in np.unique(self.problem.columns.stage[columns]):
            missed |= hidden & window(uncertainty.stage, stage, memory)
        if not missed.any():
            return ""
        names = listing(uncertainty.names[k] for k in np.flatnonzero(missed))
        return f"The rules leave out parameters that are only prices: {names}. {self._when_prices_are_seen()}"

    def _when_prices_are_seen(self) -> str:
        if self.problem.uncertainty.discrete.all():
            return "They would see them with a shorter memory, or a higher max_scenarios."
        return "They would see them if rd.Scenarios listed the values of all parameters."
