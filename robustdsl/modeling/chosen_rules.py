"""`rd.Rule`, by which a user chooses what the rules of some Vars see."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent, Component

from robustdsl.errors import ModelError, listing
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.statement import ChosenRules
from robustdsl.modeling.elements import elements
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of


class RuleDeclaration(Component):
    """The ctype of a `Rule`. It is passive, so that Pyomo's solvers pass over it."""


class Rule(ActiveComponent):
    """These Vars are affine in exactly what they see, whatever `policy` and `memory` say.

    Assign it to the model or to a stage, like a `Budget`.

    Args:
        variables: Continuous Vars of stages, their elements or slices.
        sees: Uncertain parameters, or linear expressions of them, of no later stage than any of the Vars. An indexed
            component stands for its elements. With none, each Var is a constant.
    """

    def __init__(self, variables: Any, sees: Any) -> None:
        super().__init__(ctype=RuleDeclaration)
        self.variables, self.sees = (
            list({id(own): own for own in elements(items)}.values()) for items in (variables, sees)
        )

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _pprint(self) -> tuple[Any, ...]:
        shown = [("Of", listing(map(str, self.variables))), ("Sees", listing(map(str, self.sees)) or "nothing")]
        return shown, None, None, None


def read_chosen_rules(reader: Reader) -> ChosenRules:
    """A Var that is fixed, or whose rule a transformation has already written, is left out."""
    rules, record = list(reader.model.component_objects(RuleDeclaration, active=True)), record_of(reader.model)
    owners, sight, parts, labels = dict[int, Rule](), dict[int, list[int]](), [reader.expressions([])], list[str]()
    for rule in rules:
        seen, stages = _seen(reader, rule)
        for variable in rule.variables:
            _check_variable(reader, rule, variable, stages)
            if (first := owners.setdefault(id(variable), rule)) is not rule:
                raise ModelError(f"{variable} is in both {first} and {rule}. List all that it sees in one rd.Rule.")
            if variable in record.rules and variable not in record.chosen:
                raise ModelError(
                    f"{rule} lists {variable}, which a transformation has already given another rule. Declare the "
                    "rd.Rule first, on the untransformed model."
                )
            if not variable.fixed and variable not in record.rules:
                sight[reader.symbols.column(variable)] = list(range(len(labels), len(labels) + len(seen)))
        is_plain = map(reader.symbols.is_uncertain, rule.sees)
        labels += [rule.sees[k].name if plain else f"{rule.name} {k}" for k, plain in enumerate(is_plain)]
        parts.append(seen)
    written = [reader.symbols.column(variable) for variable in record.chosen]
    return ChosenRules(sight, Rows.stack(parts), labels, written)


def _seen(reader: Reader, rule: Rule) -> tuple[Rows, list[int]]:
    """Each expression without its constant, and the stage by which it is known."""
    for item in rule.sees:
        if not getattr(item, "is_numeric_type", lambda: False)():
            raise ModelError(f"{rule} sees {item!r}. List the uncertain parameters themselves, or sums of them.")
    seen = reader.expressions([(item, rule) for item in rule.sees])
    for column in seen.columns[:1]:
        raise ModelError(
            f"{rule} sees the Var {reader.symbols.variables[column]}, but a rule sees only uncertain parameters. List "
            'those that move that Var, or drop the rule and pass policy="fully_adaptive".'
        )
    seen = seen.only(seen.parameter != ONE)
    for row in np.flatnonzero(np.diff(seen.starts) == 0)[:1]:
        raise ModelError(
            f"{rule} sees {rule.sees[row]}, which is not uncertain. Declare it with rd.Uncertain or rd.annotate, use "
            "it without pyo.value, or leave it out."
        )
    stages = reader.stages_of([reader.symbols.parameters[k] for k in seen.parameter])
    return seen, seen.greatest(stages).astype(int).tolist()


def _check_variable(reader: Reader, rule: Rule, variable: Any, stages: list[int]) -> None:
    if getattr(variable, "ctype", None) is not pyo.Var:
        raise ModelError(f"{rule} lists {variable}, which is not a Var. Give the Vars first, and then sees=[...].")
    if not variable.is_continuous() and not variable.fixed:
        raise ModelError(
            f"{rule} lists {variable}, which is an integer and cannot be affine. Leave it out of the rule."
        )
    if (own := reader.stage_of(variable)) < max(stages, default=0):
        when = "here and now" if own == 0 else "in an earlier stage"
        raise ModelError(
            f"{rule} lets {variable} see {rule.sees[int(np.argmax(stages))]}, but it is decided {when}, before that "
            "is revealed. Give the Vars of each stage an rd.Rule of their own, which sees no later stage."
        )
