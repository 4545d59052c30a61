"""Reduces a staged problem to the class of policies with rules that the options name, with a way back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustdsl.arrays import Floats, Mask
from robustdsl.clock import Clock
from robustdsl.errors import ModelError, trouble_as_model_error
from robustdsl.linear.blocks import check_coefficients, decompose
from robustdsl.linear.cost_variables import CostVariables, find_cost_variables
from robustdsl.linear.normal_form import normalise
from robustdsl.linear.prices import at_worst_prices, prices_to_dualize
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import with_copies
from robustdsl.linear.restriction import with_form
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.rules import RuleDesigner, RuleForm
from robustdsl.linear.statement import Statement
from robustdsl.named import shared_names
from robustdsl.options import Options

ALL_POLICIES = "all policies, as the model has no state"
FULLY_ADAPTIVE = "all policies, fully adaptive"
# The work of adding rules and choosing units, for each term of the rows and of the rules.
_WORK_PER_TERM = 4e-6


@dataclass(frozen=True)
class Reduced:
    """A problem in normal form in which every state has a rule. The staged problem's columns come first in it."""

    problem: Problem
    # In words.
    policy_class: str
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
        ruling = _Ruling(_without(cost_variables, statement), given, breakpoints)
        ruling.add_constants(static)
        ruling.add_rules()
        prices = prices_to_dualize(ruling.problem)
        problem = with_copies(ruling.problem, spared=prices)
        Clock.ambient().spend(_WORK_PER_TERM * (len(problem.rows.row) + len(problem.rules.row)))
        Clock.ambient().check()
        normal, readout = normalise(problem)
        normal = at_worst_prices(normal, prices)
    is_decided_now = (statement.problem.columns.stage == 0) | ruling.static
    notes = list(dict.fromkeys(ruling.notes))
    return Reduced(normal, ruling.description(), notes, cost_variables, readout, is_decided_now)


def reduce_without_rules(statement: Statement) -> Reduced:
    """The normal form for value functions, in which no Var has a rule."""
    with trouble_as_model_error():
        cost_variables = find_cost_variables(statement.problem)
        problem = _without(cost_variables, statement).ruled_problem()
        Clock.ambient().spend(_WORK_PER_TERM * len(problem.rows.row))
        normal, readout = normalise(problem)
    return Reduced(normal, FULLY_ADAPTIVE, [], cost_variables, readout, statement.problem.columns.stage == 0)


def _cost_variables_to_remove(
    statement: Statement, given: Mapping[str, Any], breakpoints: Mapping[int, list[float]]
) -> CostVariables:
    """None of them if the class can state the model as it is written, as on a finite set."""
    found = find_cost_variables(statement.problem, among=~statement.ruled)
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
    dropped = np.sort(cost_variables.row_numbers)
    definitions = {column: row - int(np.searchsorted(dropped, row)) for column, row in statement.definitions.items()}
    return replace(statement, problem=cost_variables.removed_from(statement.problem), definitions=definitions)


class _Ruling:
    """Adds one form of rules after another to a problem."""

    def __init__(self, statement: Statement, given: Mapping[str, Any], breakpoints: Mapping[int, list[float]]) -> None:
        self._statement, self._given, self._breakpoints = statement, given, breakpoints
        self._options = {name: given[name] for name in ("memory", "max_coefficients", "max_scenarios") if name in given}
        self._designer, self.problem = RuleDesigner.of(statement), statement.ruled_problem()
        self.static, self.notes = statement.static & statement.ruled, list[str]()

    def add_constants(self, names: Collection[str]) -> None:
        if columns := self._open(np.array([name in names for name in self._statement.problem.columns.names], bool)):
            self._add(RuleForm({column: [] for column in columns}, static=columns))

    def add_rules(self) -> None:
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

    def description(self) -> str:
        designer, staged = self._designer, self._statement.problem
        settings, free = designer.settings, designer.open_to_rules
        origin = ", with the rules that the model came with" if self._statement.definitions else ""
        if not designer.ruled.any():
            return ALL_POLICIES
        if (self.static == designer.ruled).all() and not free.any():
            return "static" + origin
        is_affine = (designer.ruled & ~staged.is_state).any() and not (free & ~staged.columns.integer).any()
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
        for fault in shared_names([*ruled, *(parameters[k] for k in set[int]().union(*form.sight.values()))]):
            raise ModelError(fault)
        self._designer = self._designer.after(form, self.problem.uncertainty)
        self.static[form.static] = True
        self.notes += [form.note] if form.note else []


def _refuse_contradictions(statement: Statement, given: Mapping[str, Any], has_breakpoints: bool) -> None:
    policy, named = given.get("policy"), {name: value for name, value in given.items() if value is not None}
    RuleDesigner.of(statement).settled(named, "policy", "integer_states", "pieces")
    if policy == "static" and (statement.ruled & ~statement.static).any():
        raise ModelError(
            "The model already has rules that adapt, which policy='static' contradicts. Leave policy out, or "
            "start from the untransformed model."
        )
    if has_breakpoints and ("pieces" in statement.settings or "piecewise" not in (policy, given.get("integer_states"))):
        raise ModelError(
            "breakpoints has no rule to apply to. Pass it with policy='piecewise' or integer_states='piecewise', "
            "on a model that has no piecewise rules yet."
        )
