"""What the log and the notes say of a solve among all policies."""

import math
from collections.abc import Mapping
from typing import Any

from robustdsl.engines.adaptive.rules import Fallback
from robustdsl.engines.dynamic.search import Search
from robustdsl.engines.interface import ProvedPolicy
from robustdsl.errors import counted, listing
from robustdsl.linear.problem import Problem
from robustdsl.status import Status

_OPTIONS_OF_RULES = ("integer_states", "memory", "pieces", "breakpoints")
_LIMITS = (Status.TIME_LIMIT, Status.WORK_LIMIT, Status.INTERRUPTED, Status.ITERATION_LIMIT)


def shape(problem: Problem, search: Search) -> str:
    """The problem's sizes, for the top of the log."""
    parameters, layers = counted(problem.uncertainty.observed.sum(), "uncertain parameter"), search.outer.layers
    states = max(len(layer.stage.state) for layer in layers)
    nodes = max(len(search.outer.nodes(layer.stage.number)) for layer in layers)
    return (
        f"stages: {len(problem.stage_names)}, with {parameters}\n"
        f"value functions: at most {nodes} after a stage, in {counted(states, 'coordinate')} of the state\n"
        f"method: {'exact' if search.is_exact else 'a guarantee and a bound that need not meet'}"
    )


def explain(
    status: Status, policy: ProvedPolicy | None, search: Search | None, rules: Fallback, given: Mapping[str, Any]
) -> list[str]:
    notes = []
    if named := [name for name in _OPTIONS_OF_RULES if given.get(name) is not None]:
        notes.append(f"Value functions ignore {listing(named)}. Only the rules that are tried beside them do not.")
    if policy is not None and policy.plan.functions is None:
        kind = "" if rules.report is None else f" ({rules.report.policy_class})"
        static = f", with {listing(sorted(rules.static))} decided here and now" if rules.static else ""
        notes.append(f"The best policy found follows rules{kind}{static}.")
    if status in _LIMITS or status is Status.STALLED:
        remedy = "start=result, to go on" if status in _LIMITS else "a larger rel_gap, to accept the gap"
        notes.append(f"Held up by {_cause(search, policy)}. Try: {remedy}.")
        if rules.refusal and policy is None:
            notes.append(f"Rules could not be tried in their place. {rules.refusal}")
    return notes


def _cause(search: Search | None, policy: ProvedPolicy | None) -> str:
    if search is None:
        return "the size of the model"
    if policy is None:
        return "the value functions, which have proved no policy yet"
    if search.memory.bound == -math.inf:
        return "the lack of any bound, so that the model may be unbounded"
    if search.is_exact:
        return "the value functions, which need more passes"
    if search.outer.has_integer_recourse and search.outer.is_within:
        return "integers on a set that is not finite, where the guarantee and the bound need not meet"
    return "the set or its coefficients: the guarantee is proved on more than the set, and the bound on less"
