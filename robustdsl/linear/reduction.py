"""Reduces a staged problem to the class of policies with rules that the options name, with a way back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import ModelError, listing, trouble_as_model_error
from robustdsl.linear.blocks import check_coefficients, decompose
from robustdsl.linear.cost_variables import CostVariables, find_cost_variables
from robustdsl.linear.idle_rows import spanning_rows, without_idle_sides
from robustdsl.linear.normal_form import normalise
from robustdsl.linear.prices import at_worst_prices, prices_to_dualize
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import with_copies
from robustdsl.linear.restriction import with_form
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.rules import RuleDesigner, RuleForm
from robustdsl.linear.staged import StagedProblem
from robustdsl.linear.statement import Statement
from robustdsl.named import shared_names
from robustdsl.options import Options

ALL_POLICIES = "all policies, as the model has no state"
FULLY_ADAPTIVE = "all policies, fully adaptive"
_WITH_CHOSEN = ", but for the Vars of rd.Rule"
# The work of adding rules and choosing units, for each term of the rows and of the rules.
_WORK_PER_TERM = 4e-6


@dataclass(frozen=True)
class Reduced:
    """A problem in normal form in which every state has a rule. The staged problem's columns come first in it."""

    problem: Problem
    # In words.
    policy_class: str
    # How many pairs of a column and a parameter the rules see. Words do not tell whether determined states follow.
    sight_size: int
    notes: list[str]
    # Those that the problem leaves unused, and a policy must report all the same.
    cost_variables: CostVariables
    # Row j gives the user's value of column j.
    _readout: Rows
    _is_decided_now: Mask

    def here_and_now(self, values: Floats) -> Floats:
        """From first-stage values to the staged problem's columns in the user's units, with NaN for later ones."""
        own = self._readout.sums(self._readout.terms(values, np.zeros(0)))[: len(self._is_decided_now)]
        return np.where(self._is_decided_now, own, np.nan)


def reduce_to_rules(
    statement: Statement,
    given: Mapping[str, Any],
    breakpoints: Mapping[int, list[float]],
    static: Collection[str] = (),
) -> Reduced:
    """`given` holds only the options that the user named, since those alone can contradict rules in the model.

    The Vars named in `static` are decided here and now, whatever the class.
    """
    with trouble_as_model_error():
        _refuse_contradictions(statement, given, has_breakpoints=bool(breakpoints))
        cost_variables = _cost_variables_to_remove(statement, given, breakpoints)
        ruling = _fitting_ruling(_without(cost_variables, statement), given, breakpoints, static)
        prices = prices_to_dualize(ruling.problem)
        problem = with_copies(ruling.problem, spared=prices)
        Clock.ambient().spend(_WORK_PER_TERM * (len(problem.rows.row) + len(problem.rules.row)))
        Clock.ambient().check()
        normal, readout = normalise(problem)
        normal = at_worst_prices(normal, prices)
    is_decided_now = (statement.problem.columns.stage == 0) | ruling.static
    notes = list(dict.fromkeys([*ruling.notes, *ruling.shortfalls]))
    return Reduced(normal, ruling.description(), ruling.sight_size, notes, cost_variables, readout, is_decided_now)


def reduce_without_rules(statement: Statement) -> Reduced:
    """The normal form for value functions. Only the Vars of an `rd.Rule` have rules, which are rows too."""
    with trouble_as_model_error():
        cost_variables = find_cost_variables(statement.problem, among=~statement.is_chosen)
        (ruling := _Ruling(_without(cost_variables, statement), {}, {})).add_chosen_rules()
        problem, ruled = ruling.problem, np.flatnonzero(ruling.problem.ruled)
        rows, names = Rows.stack([problem.rows, problem.definitions(ruled)]), [problem.columns.names[j] for j in ruled]
        Clock.ambient().spend(_WORK_PER_TERM * len(rows.row))
        normal, readout = normalise(replace(problem, rows=rows, row_names=problem.row_names + names))
    policy_class = FULLY_ADAPTIVE + _WITH_CHOSEN * bool(len(ruled))
    is_decided_now = (statement.problem.columns.stage == 0) | ruling.static
    return Reduced(normal, policy_class, ruling.sight_size, [], cost_variables, readout, is_decided_now)


def _fitting_ruling(
    statement: Statement, given: Mapping[str, Any], breakpoints: Mapping[int, list[float]], static: Collection[str]
) -> "_Ruling":
    """Before the memory is shortened to fit, the Vars that only idle rows make states are freed."""
    (ruling := _Ruling(statement, given, breakpoints)).add_rules(static)
    if not ruling.shortfalls or given.get("memory") is not None:
        return ruling
    problem, freer = statement.problem, _Ruling(_without_idle_rows(statement), given, breakpoints)
    freer.add_rules(static)
    width = len(problem.columns)
    if not len(freed := np.flatnonzero(ruling.problem.ruled[:width] & ~freer.problem.ruled[:width])):
        return ruling
    freer.shortfalls.insert(
        0,
        f"The rules would have too many coefficients, so {listing((problem.columns.names[j] for j in freed), 3)} are "
        "free recourse, with no rule. Only rows that cannot bind made them states.",
    )
    return freer


def _without_idle_rows(statement: Statement) -> Statement:
    problem, written = statement.problem, list(statement.definitions.values())
    is_exact = np.array([name not in statement.approximating for name in problem.row_names], dtype=bool)
    exact = problem.keeping(numbers := np.flatnonzero(is_exact))
    sides = without_idle_sides(exact, spared=~spanning_rows(exact) | np.isin(numbers, written))
    rows = replace(problem.rows, lower=problem.rows.lower.copy(), upper=problem.rows.upper.copy())
    rows.lower[numbers], rows.upper[numbers] = sides.lower, sides.upper
    dropped = numbers[np.isinf(sides.lower) & np.isinf(sides.upper)]
    shorter = replace(problem, rows=rows).keeping(np.setdiff1d(np.arange(len(rows)), dropped))
    return _with_problem(statement, shorter, dropped)


def _with_problem(statement: Statement, problem: StagedProblem, dropped: Indices) -> Statement:
    """`problem` lacks the statement's rows with these numbers, which are sorted."""
    definitions = {column: row - int(np.searchsorted(dropped, row)) for column, row in statement.definitions.items()}
    return replace(statement, problem=problem, definitions=definitions)


def _cost_variables_to_remove(
    statement: Statement, given: Mapping[str, Any], breakpoints: Mapping[int, list[float]]
) -> CostVariables:
    """None of them if the class can state the model as it is written, as on a finite set."""
    found = find_cost_variables(statement.problem, among=~statement.ruled & ~statement.is_chosen)
    if not len(found):
        return found
    ruling, rows = _Ruling(statement, given, breakpoints), statement.problem.rows.take(found.row_numbers)
    try:
        ruling.add_rules()
        check_coefficients(decompose(with_copies(ruling.problem)), given.get("max_scenarios", Options.max_scenarios))
    except ModelError:
        return found
    # A rule can lie above a price times a Var, but can hardly equal it.
    is_product = (rows.lower == rows.upper) & rows.having((rows.column != ONE) & (rows.parameter != ONE))
    return found.take(np.full(len(found), ruling.problem.ruled[found.columns[is_product]].any()))


def _without(cost_variables: CostVariables, statement: Statement) -> Statement:
    if not len(cost_variables):
        return statement
    return _with_problem(statement, cost_variables.removed_from(statement.problem), np.sort(cost_variables.row_numbers))


class _Ruling:
    """Adds one form of rules after another to a problem."""

    def __init__(self, statement: Statement, given: Mapping[str, Any], breakpoints: Mapping[int, list[float]]) -> None:
        self._statement, self._given, self._breakpoints = statement, given, breakpoints
        self._options = {name: given[name] for name in ("memory", "max_coefficients", "max_scenarios") if name in given}
        self._designer, self.problem = RuleDesigner.of(statement), statement.ruled_problem()
        self.static, self.notes, self.shortfalls = statement.static & statement.ruled, list[str](), list[str]()

    def add_chosen_rules(self) -> None:
        if (form := self._designer.as_chosen()).sight:
            self._add(form)

    def add_rules(self, constants: Collection[str] = ()) -> None:
        """The Vars named in `constants` are decided here and now, whatever the class."""
        if columns := self._open(np.array([name in constants for name in self._statement.problem.columns.names], bool)):
            self._add(RuleForm({column: [] for column in columns}, static=columns))
        self.add_chosen_rules()
        policy, integer_states = self._given.get("policy", Options.policy), self._given.get("integer_states")
        staged = self._statement.problem
        static = {"integer_states": "static"} if integer_states == "static" else {}
        if policy == "static":
            self._add(self._designer.affine([], self._open(True), self._options))
        elif policy == "piecewise":
            if static:
                self._add(self._designer.affine([], [], self._options | static))
            self._add_piecewise(None)
        else:
            if integer_states == "piecewise":
                self._add_piecewise(self._open(staged.columns.integer & staged.is_state))
            affine = self._open(~staged.columns.integer) if policy == "affine" else []
            self._add(self._designer.affine(affine, [], self._options | static))
        self._designer.require_ruled_states()

    @property
    def sight_size(self) -> int:
        """Without the indicators that these rules add."""
        return int((self._designer.seen.indices < len(self._statement.problem.uncertainty)).sum())

    def description(self) -> str:
        designer, staged = self._designer, self._statement.problem
        settings, free = designer.settings, designer.open_to_rules
        origin = ", with the rules that the model came with" if self._statement.definitions else ""
        chosen = _WITH_CHOSEN * bool((designer.ruled & self._statement.is_chosen).any())
        ruled, origin = designer.ruled & ~self._statement.is_chosen, origin + chosen
        if not ruled.any():
            return "all policies" + chosen if chosen else ALL_POLICIES
        if self.static[ruled].all() and not free.any():
            return "static" + origin
        is_affine = (ruled & ~staged.is_state).any() and not (free & ~staged.columns.integer).any()
        name = "piecewise" if settings.get("policy") == "piecewise" else "affine" if is_affine else "partially affine"
        parts = [name, "full history" if settings.get("memory") is None else f"memory {settings['memory']}"]
        if "integer_states" in settings and (name, settings["integer_states"]) != ("piecewise", "piecewise"):
            parts.append(f"{settings['integer_states']} integer states")
        return ", ".join(parts + ["blind to prices"] * (self._statement.is_blind or bool(self.notes))) + origin

    def _open(self, wanted: Mask | bool) -> list[int]:
        return list(np.flatnonzero(self._designer.open_to_rules & wanted).tolist())

    def _add_piecewise(self, variables: list[int] | None) -> None:
        pieces = {"pieces": self._given["pieces"]} if "pieces" in self._given else {}
        self._add(self._designer.piecewise(variables, self._breakpoints, self._options | pieces))

    def _add(self, form: RuleForm) -> None:
        Clock.ambient().check()
        self.problem = with_form(self.problem, form)
        columns, parameters = self.problem.columns.names, self.problem.uncertainty.names
        ruled = [columns[j] for j in form.sight if not self._statement.auxiliary[j]]
        seen = np.unique(form.seen(len(columns), len(parameters)).indices)
        for fault in shared_names([*ruled, *(parameters[k] for k in seen)]):
            raise ModelError(fault)
        self._designer = self._designer.after(form, self.problem.uncertainty)
        self.static[form.static] = True
        self.notes += [form.note] if form.note else []
        self.shortfalls += [form.shortfall] if form.shortfall else []


def _refuse_contradictions(statement: Statement, given: Mapping[str, Any], has_breakpoints: bool) -> None:
    policy, named = given.get("policy"), {name: value for name, value in given.items() if value is not None}
    RuleDesigner.of(statement).settled(named, "policy", "integer_states", "pieces")
    if policy == "static" and (statement.ruled & ~statement.static & ~statement.is_chosen).any():
        raise ModelError(
            "The model already has rules that adapt, which policy='static' contradicts. Leave policy out, or "
            "start from the untransformed model."
        )
    if has_breakpoints and ("pieces" in statement.settings or "piecewise" not in (policy, given.get("integer_states"))):
        raise ModelError(
            "breakpoints has no rule to apply to. Pass it with policy='piecewise' or integer_states='piecewise', "
            "on a model that has no piecewise rules yet."
        )
