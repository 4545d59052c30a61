"""Runs a model's rules again, to learn which of them depend on the value of an uncertain parameter.

A rule depends on it if it reads the value, and gives something else when the value moves within its bounds.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.misc import apply_indexed_rule
from pyomo.gdp import Disjunct, Disjunction

from robustdsl.clock import Clock
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.quantities import as_number
from robustdsl.modeling.record import record_of
from robustdsl.modeling.sandbox import functions_of, sandbox
from robustdsl.modeling.statements import is_operation, nodes_in, statements_of
from robustdsl.modeling.tracing import Reading, Traced, has_read
from robustdsl.modeling.uncertain import Uncertain, origins_in

_STATING = (pyo.Constraint, pyo.Objective, pyo.Expression, pyo.LogicalConstraint)
REPLAYED = (pyo.Param, pyo.Var, Disjunction, *_STATING, *ALL_BLOCKS)
# Which end of its range each parameter that was read takes, in turn. With equal ends, a difference would not move.
_PROBES = ((0,), (1,), (0, 1), (1, 0))
_FAILED = object()
_READS: ContextVar[dict[int, Any]] = ContextVar("reads")


class Dependence(NamedTuple):
    """What the rule of `component` gave for `index` depends on the value of the uncertain `source`."""

    component: Any
    index: Any
    source: str
    # Whether the model still holds what the rule gives now.
    reproduced: bool
    # Whether the rule gave an expression, which Pyomo evaluated.
    implicit: bool


@dataclass
class Replay:
    """What the rules showed. The components are those of a copy of the model."""

    dependences: list[Dependence] = field(default_factory=list)
    # The names of the components with a rule that has read a traced value, and that now fails or gives something else.
    strayed: set[str] = field(default_factory=set)


def replay_rules(model: BlockData) -> Replay:
    if not _suspects(model):
        return Replay()
    with sandbox(model) as copy:
        return _Replayer(copy).run()


def _suspects(model: BlockData) -> list[Any]:
    """An `rd.Uncertain` tells who has read it. An annotated Param was an ordinary one when the rules ran."""
    is_annotated = bool(record_of(model).bounds)
    return [
        component
        for component in model.component_objects((*REPLAYED, pyo.BuildAction), descend_into=ALL_BLOCKS)
        if not (isinstance(component, Uncertain) or component.is_reference())
        and (is_annotated or has_read(component) or _awaits_default(component))
        and (component.ctype is pyo.Param or functions_of(component))
    ]


def _awaits_default(component: Any) -> bool:
    """A scalar Param works out its default only when it is evaluated."""
    if component.ctype is not pyo.Param or component.is_indexed() or component._data:
        return False
    return component._default is not None and not isinstance(component.default(), Real)


class _Watch(NamedTuple):
    source: str
    is_annotated: bool
    ends: tuple[float, float]


class _Replayer:
    """Watches the uncertain parameters of a sandbox, and the mutable Params that turn out to be computed from them."""

    def __init__(self, model: BlockData) -> None:
        self._model, self._replay = model, Replay()
        self._watched: dict[int, _Watch] = {}
        origins = origins_in(model)
        self._uncertain = {id(parameter) for parameter in record_of(model).bounds}
        for parameter, bounds in record_of(model).bounds.items():
            self._watch(parameter, parameter.name, True, bounds)
        for component in model.component_objects(pyo.Param, descend_into=ALL_BLOCKS):
            for parameter in component.sparse_values() if component.mutable else ():
                if isinstance(parameter.parent_component(), Uncertain):
                    self._watch(parameter, parameter.name, False, parameter.bounds)
                elif isinstance(parameter._value, Traced) and parameter._value.reading.origin in origins:
                    self._watch(parameter, parameter._value.reading.source, False)

    def run(self) -> Replay:
        suspects, count = _suspects(self._model), -1
        # A Param may be computed from another, which may stand in a later block.
        while count < len(self._watched):
            count = len(self._watched)
            self._replay = Replay()
            for component in (own for own in suspects if own.ctype is pyo.Param):
                self._examine(component)
        for component in (own for own in suspects if own.ctype not in (pyo.Param, pyo.BuildAction)):
            self._examine(component)
        for action in (own for own in suspects if own.ctype is pyo.BuildAction):
            self._examine_action(action)
        return self._replay

    def _watch(self, parameter: Any, source: str, is_annotated: bool, bounds: Any = (None, None)) -> None:
        value = parameter._value
        if id(parameter) in self._watched or not isinstance(value, Real):
            return
        room = 1 + abs(float(value))
        low, high = (math.inf if end is None else as_number(end, parameter.get_units(), source) for end in bounds)
        ends = low if math.isfinite(low) else float(value) - room, high if math.isfinite(high) else float(value) + room
        self._watched[id(parameter)] = _Watch(source, is_annotated, ends)
        parameter.__class__ = _watching(parameter.__class__)

    def _examine(self, component: Any) -> None:
        clock, is_param = Clock.ambient(), component.ctype is pyo.Param
        for index, rule, held in _rules(component):
            clock.check()
            if id(held) in self._uncertain:
                continue
            given, reads = _run(rule)
            implicit = is_param and hasattr(given, "is_fixed") and not given.is_constant()
            if is_param:
                rule = partial(_evaluated, rule)
                given, reads = _run(rule) if implicit else (given, reads)
            if not reads and not has_read(component):
                continue
            reproduced = given is not _FAILED and _numbers(given) <= _numbers(_contents(held))
            if not reproduced:
                self._replay.strayed.add(component.name)
            if reads and given is not _FAILED and (implicit or self._moves(rule, given, reads)):
                watch = self._watched[id(reads[0])]
                # What an `rd.Uncertain` left in the model carries a trace, so what differs has been overwritten.
                if reproduced or watch.is_annotated:
                    self._replay.dependences.append(Dependence(component, index, watch.source, reproduced, implicit))
                    if is_param and component.mutable:
                        self._watch(held, watch.source, watch.is_annotated)

    def _examine_action(self, action: Any) -> None:
        """It returns nothing and may change anything, so it runs on traced values, which are then looked for."""
        for parameter in record_of(self._model).bounds:
            if isinstance(parameter._value, Real):
                parameter._value = Traced(float(parameter._value), Reading(parameter.name, True, False))
        known = {id(number) for number in self._traced_numbers()}
        block, reads = action.parent_block(), []
        for index in action.index_set():
            Clock.ambient().check()
            reads += _run(partial(apply_indexed_rule, action, action._rule, block, () if index is None else index))[1]
        for number in self._traced_numbers() if reads else ():
            if id(number) not in known and number.reading.origin is None:
                self._replay.dependences.append(Dependence(action, None, number.reading.source, True, False))
                return

    def _traced_numbers(self) -> Iterator[Traced]:
        for node in nodes_in([expression for _, expression in statements_of(self._model)], set()):
            is_held = getattr(node, "ctype", None) in (pyo.Var, pyo.Param) and id(node) not in self._uncertain
            value = node._value if is_held and node.is_fixed() else node
            if isinstance(value, Traced):
                yield value

    def _moves(self, rule: Callable[[], Any], given: Any, reads: list[Any]) -> bool:
        before, values = _tokens(given), [parameter._value for parameter in reads]
        try:
            for probe in _PROBES[: 2 * len(reads)]:
                for place, parameter in enumerate(reads):
                    parameter._value = self._watched[id(parameter)].ends[probe[place % len(probe)]]
                moved, _ = _run(rule)
                if moved is not _FAILED and _tokens(moved) != before:
                    return True
            return False
        finally:
            for parameter, value in zip(reads, values, strict=True):
                parameter._value = value


@cache
def _watching(kind: Any) -> type:
    def call(parameter: Any, *arguments: Any, **options: Any) -> Any:
        _READS.get({})[id(parameter)] = parameter
        return kind.__call__(parameter, *arguments, **options)

    return type(kind.__name__, (kind,), {"__slots__": (), "__call__": call})


def _run(rule: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """What the rule gives, and the watched parameters that it reads."""
    reads: dict[int, Any] = {}
    token = _READS.set(reads)
    try:
        given = rule()
    except Exception:  # The rule is the user's code, and what it refers to may have changed or gone.
        given = _FAILED
    finally:
        _READS.reset(token)
    return given, list(reads.values())


def _evaluated(rule: Callable[[], Any]) -> Any:
    given = rule()
    return given() if hasattr(given, "is_fixed") else given


def _rules(component: Any) -> Iterator[tuple[Any, Callable[[], Any], Any]]:
    """Each index, the call of its rule, and what the model holds there: an element, a number or None."""
    block, data, kind = component.parent_block(), component._data, component.ctype
    if isinstance(component, pyo.ConstraintList | pyo.ObjectiveList):
        yield None, lambda: _listed(component), list(data.values())
        return
    if _awaits_default(component) and component.mutable:
        _run(component)
    is_sparse = kind in (pyo.Var, *ALL_BLOCKS) or (kind is pyo.Param and component.mutable)
    indices = list(data if is_sparse or not component.index_set().isfinite() else component.index_set())
    if kind is pyo.Param:
        yield from _param_rules(component, indices)
        return
    for index in indices:
        if kind in ALL_BLOCKS:
            rule = partial(_rebuilt, component, index)
        elif kind is Disjunction:
            rule = partial(apply_indexed_rule, component, component._init_rule, block, () if index is None else index)
        else:
            rule = partial(component._rule_bounds if kind is pyo.Var else component._rule, block, index)
        yield index, rule, data.get(index)


def _param_rules(param: Any, indices: list[Any]) -> Iterator[tuple[Any, Callable[[], Any], Any]]:
    block, rule, default = param.parent_block(), param._rule, param._default
    listed = set(rule.indices()) if rule is not None and rule.contains_indices() else None
    for index in indices:
        if rule is not None and (listed is None or index in listed):
            yield index, partial(rule, block, index), param._data.get(index)
        elif default is not None and param.mutable:
            yield index, partial(default, block, index), param._data[index]
        elif default is not None and index not in param._data:
            # An immutable Param hands on its default as it is, so an expression stays one.
            value, _ = _run(partial(default, block, index))
            if isinstance(value, Real):
                yield index, partial(default, block, index), value


def _listed(component: Any) -> list[Any]:
    given = []
    for item in component._rule(component.parent_block(), ()):
        if item is component.End:
            break
        given.append(item)
    return given


def _rebuilt(component: Any, index: Any) -> Any:
    """What the rule of a block states, when it fills a new one beside it."""
    parent, name = component.parent_block(), "_robustdsl_rebuilt"
    parent.add_component(name, component.ctype([index], dense=False) if component.is_indexed() else component.ctype())
    try:
        block = parent.component(name)[index]
        returned = component._rule(block, index)
        return _contents(returned if isinstance(returned, BlockData) else block)
    finally:
        parent.del_component(name)


def _contents(held: Any) -> Any:
    """The expressions and numbers that an element states, in nested lists."""
    kind = getattr(held, "ctype", None)
    if isinstance(held, list):
        return [_contents(item) for item in held]
    if kind in (pyo.Block, Disjunct):
        return _contents(list(held.component_data_objects((pyo.Var, *_STATING), descend_into=ALL_BLOCKS)))
    if kind is Disjunction:
        return _contents(list(held.disjuncts))
    if kind is pyo.Var:
        return [held._lb, held._ub, held.value if held.fixed else None]
    if kind is pyo.Param:
        return held._value
    return held.expr if kind in _STATING else held


def _tokens(given: Any) -> list[Any]:
    """A form in which two results can be compared."""
    return [_token(node) for node in nodes_in(given, set())]


def _token(node: Any) -> Any:
    if is_operation(node):
        return node.__class__
    if isinstance(node, Real):
        return repr(float(node))
    return node.local_name if hasattr(node, "ctype") else node if isinstance(node, str | type) else None


def _numbers(given: Any) -> set[float]:
    return {float(node) for node in nodes_in(given, set()) if isinstance(node, Real) and math.isfinite(node)}
