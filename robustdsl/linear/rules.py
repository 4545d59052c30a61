"""The form of decision rules: which columns get one, and what each may see.

`rd.solve` and the Pyomo transformations both take the form from here. The first then adds it to the arrays, by
`restriction.with_form`, and the others write it into the model.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, UnstatableError, listing
from robustdsl.linear.rows import padded
from robustdsl.linear.staged import StagedProblem
from robustdsl.linear.statement import Statement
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


@dataclass(frozen=True, eq=False)
class RuleDesigner:
    """Works out the form of further rules for a problem, in which some columns may have rules already."""

    problem: StagedProblem
    auxiliary: Mask
    ruled: Mask
    settings: Mapping[str, Any]
    # The parameters that rules see which are not among the problem's rows.
    seen: frozenset[int] = frozenset()

    @classmethod
    def of(cls, statement: Statement) -> "RuleDesigner":
        return cls(statement.problem, statement.auxiliary, statement.ruled, statement.settings)

    def after(self, form: RuleForm, uncertainty: Uncertainty) -> "RuleDesigner":
        """Once this form has been added, and the set has its indicators."""
        ruled = self.ruled | np.isin(np.arange(len(self.ruled)), list(form.sight))
        seen = self.seen.union(*form.sight.values())
        problem = replace(self.problem, uncertainty=uncertainty)
        return RuleDesigner(problem, self.auxiliary, ruled, {**self.settings, **form.settings}, seen)

    @cached_property
    def free(self) -> Mask:
        return (self.problem.columns.stage > 0) & self.problem.used & ~self.ruled

    @cached_property
    def open_to_rules(self) -> Mask:
        return self.free & ~self.auxiliary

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
        hidden = self._hidden_prices(memory, options)
        visible, stages = observable(problem.uncertainty) & ~hidden, problem.columns.stage
        by_stage = {
            stage: np.flatnonzero(visible & window(problem.uncertainty.stage, stage, memory)).tolist()
            for stage in np.unique(stages[affine])
        }
        sight = {column: by_stage[stages[column]] for column in affine}
        _check_size(sum(map(len, sight.values())), options)
        made: dict[str, Any] = {"memory": memory} if affine else {}
        if any(integer[column] for column in constant.intersection(states)):
            made["integer_states"] = "static"
        sight |= {column: [] for column in sorted(constant)}
        return RuleForm(sight, static=sorted(constant), settings=made, note=self._note(affine, memory, hidden))

    def piecewise(
        self, variables: Iterable[int] | None, given: Mapping[int, list[float]], options: Mapping[str, Any]
    ) -> RuleForm:
        """An integer column sees indicators, a continuous state parameters, and any other continuous column both.

        Without `variables` it rules every column. `given` has the breakpoints that replace a parameter's even ones.
        """
        problem, uncertainty, columns = self.problem, self.problem.uncertainty, self.problem.columns
        memory, pieces = self.settled(options, "memory").get("memory"), options.get("pieces", Options.pieces)
        chosen = np.flatnonzero(self.open_to_rules).tolist() if variables is None else sorted(set(variables))
        _check_size(pieces - 1, options, is_piecewise=True)
        hidden = self._hidden_prices(memory, options)
        cuts = self._breakpoints(pieces, given, hidden)
        if not chosen:
            return RuleForm()
        plain, steps, count = dict[int, list[int]](), dict[int, list[Breakpoint]](), 0
        for column in chosen:
            remembered = window(uncertainty.stage, columns.stage[column], memory)
            visible = [k for k in cuts if remembered[k]]
            plain[column] = [] if columns.integer[column] else visible
            is_smooth = problem.is_state[column] and not columns.integer[column]
            steps[column] = [] if is_smooth else [cut for k in visible for cut in cuts[k]]
            count += len(plain[column]) + len(steps[column])
        _check_size(count, options, is_piecewise=True)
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
        return RuleForm(sight, used, limits, settings=made, note=self._note(chosen, memory, hidden))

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

    def require_ruled_states(self) -> None:
        for column, holder in self.problem.states.items():
            if self.free[column]:
                raise ModelError(
                    f"The state {self.problem.columns.names[column]} has no rule, yet {holder} uses it in a later "
                    "stage, so merging the stages would let it see the future. Apply robustdsl.partially_affine first."
                )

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
        only_priced = np.setdiff1d(priced, [*problem.rows.parameters, *self.seen])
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


def observable(uncertainty: Uncertainty) -> Mask:
    """The user's own parameters that can take more than one value."""
    return (uncertainty.lower < uncertainty.upper) & uncertainty.observed


def window(stages: Indices, stage: int, memory: int | None) -> Mask:
    """Which of these stages a rule of `stage` remembers."""
    return (stages <= stage) & (stages > (0 if memory is None else stage - memory))


def _check_size(count: int, options: Mapping[str, Any], is_piecewise: bool = False) -> None:
    if count > (limit := options.get("max_coefficients", Options.max_coefficients)):
        raise ModelError(
            f"The rules would have {count:,} coefficients, and max_coefficients is {limit:,}. Pass a short "
            f"memory, such as memory=1, {'or fewer pieces, ' * is_piecewise}or raise max_coefficients."
        )
