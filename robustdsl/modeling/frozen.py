"""Numbers that were computed from an uncertain parameter before we saw the model, and so hold its nominal value.

`tracing` follows the value of an `rd.Uncertain` into the model, and `replay` runs the rules again. What they prove is
refused. What they only suggest is a suspicion, which the user gets as a warning.
"""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pyomo.core.expr as tree
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.piecewise import PiecewiseData

from robustdsl.clock import Clock
from robustdsl.errors import ModelError, listing
from robustdsl.modeling.elements import ALL_BLOCKS, stands_in
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of
from robustdsl.modeling.replay import REPLAYED, Dependence, replay_rules
from robustdsl.modeling.sets import SetDeclaration, SetOnParameters
from robustdsl.modeling.statements import Statement, is_operation, nodes_in, set_rows_of, statements_of
from robustdsl.modeling.structure import Structure
from robustdsl.modeling.tracing import Reading, Traced, escaped_in
from robustdsl.modeling.uncertain import Uncertain, declaration_of, is_reassigned, origins_in

_IF_MEANT = (
    "If the nominal value is meant, give it as a plain number: the attribute nominal of an rd.Uncertain, or one that "
    "is worked out before the rule of an annotated model."
)


class _Frozen(NamedTuple):
    """The component that holds a frozen number, the parameter that it came from, and whether that is a proved fault."""

    holder: Any
    source: str
    proved: bool


def check_for_frozen_numbers(reader: Reader, original: BlockData) -> list[str]:
    """Refuse the model, or return the suspicions. The rules refer to `original`, of which it may be a copy."""
    search = _Search(reader, original)
    found = [*search.in_rows(), *search.in_set(), *search.in_immutable_params(), *search.in_rules()]
    if proved := [own for own in found if own.proved]:
        # Params come first, as they are the cause of what the rows hold.
        first = min(proved, key=lambda own: own.holder.ctype is not pyo.Param)
        raise ModelError(_refusal([own for own in proved if own.holder.ctype is first.holder.ctype]))
    return [*([_suspicion(found)] if found else []), *search.untraced(), *_reassigned(reader.model)]


def idle_parameters(reader: Reader, structure: Structure) -> list[str]:
    """A suspicion about the parameters that reach no row, not even through a row of the set."""
    uncertainty = structure.uncertainty
    # A rule sees every parameter, which is no use of it.
    stated = np.ones(len(structure.rows), dtype=bool)
    stated[list(structure.definitions.values())] = False
    parts = structure.rows.take(stated), structure.value, structure.arguments
    used = np.isin(np.arange(len(uncertainty)), np.concatenate([part.parameters for part in parts]))
    unused = np.flatnonzero(~used & uncertainty.observed)
    if not len(unused):
        return []
    in_set_rows = {id(node) for node in nodes_in([row for _, row in set_rows_of(reader.model)], set())}
    tied = np.isin(uncertainty.factor_of, uncertainty.factor_of[used])
    idle = listing(uncertainty.names[k] for k in unused if not (tied[k] and id(structure.parameters[k]) in in_set_rows))
    suspicion = (
        f"No row, bound or objective holds {idle}. If pyo.value, fix or another Param has frozen it at its nominal "
        "value, the guarantee is for that value alone: use the parameter itself."
    )
    return [suspicion] if idle else []


class _Search:
    """Looks for frozen numbers where they count. A Param or Expression that nothing uses does no harm."""

    def __init__(self, reader: Reader, original: BlockData) -> None:
        self._model, self._is_uncertain = reader.model, reader.symbols.is_uncertain
        self._replay, self._origins = replay_rules(original), origins_in(reader.model)
        self._seen: set[int] = set()
        # By the id of a mutable Param or an Expression.
        self._computed: dict[int, Reading] = {}
        self._dependences: list[tuple[Any, Dependence]] = []
        # By the id of a reading: the immutable Params that hold it, and whether the model was seen to use it.
        self._immutable: dict[int, tuple[Reading, list[Any]]] = {}
        self._used: set[int] = set()
        self._place_dependences()
        for param in self._model.component_objects(pyo.Param, descend_into=ALL_BLOCKS):
            for value in () if param.mutable else (getattr(own, "_value", own) for own in param._data.values()):
                if self._is_traced(value):
                    self._immutable.setdefault(id(value.reading), (value.reading, []))[1].append(param)

    def _is_traced(self, value: Any) -> TypeGuard[Traced]:
        return value.__class__ is Traced and value.reading.origin in self._origins

    def _place_dependences(self) -> None:
        namesakes: dict[int, Any] = {}
        for dependence in self._replay.dependences:
            key = id(dependence.component)
            if key not in namesakes:
                namesakes[key] = self._model.find_component(dependence.component)
            if (component := namesakes[key]) is None:
                continue
            element = component._data.get(dependence.index) if component.is_indexed() else component
            if component.ctype is pyo.Expression or (component.ctype is pyo.Param and component.mutable):
                self._computed[id(element)] = Reading(dependence.source, dependence.reproduced, dependence.implicit)
            elif component.ctype is not pyo.Param:
                self._dependences.append((component if element is None else element, dependence))
            elif not self._is_traced(getattr(element, "_value", element)):
                self._dependences.append((component, dependence))

    def in_rows(self) -> Iterator[_Frozen]:
        for owner, expression in statements_of(self._model):
            for holder, reading in self._readings(owner, expression):
                # Curves have a check of their own.
                if not isinstance(owner.parent_block(), PiecewiseData):
                    yield _Frozen(holder, reading.source, reading.while_building)

    def in_set(self) -> Iterator[_Frozen]:
        """A set is often laid around the nominal values, so a number that was asked for is no fault there."""
        for owner, expression in _set_data(self._model):
            for holder, reading in self._readings(owner, expression):
                if holder.ctype is pyo.Param and holder is not owner and reading.source != owner.name:
                    yield _Frozen(holder, reading.source, reading.while_building and reading.implicit)

    def in_immutable_params(self) -> Iterator[_Frozen]:
        """Those whose traced value was not found in the model."""
        for key, (reading, params) in self._immutable.items():
            if key not in self._used and (reading.while_building or reading.escaped):
                yield from (_Frozen(own, reading.source, reading.while_building and reading.escaped) for own in params)

    def in_rules(self) -> Iterator[_Frozen]:
        if not self._dependences:
            return
        record = record_of(self._model)
        in_bounds = set(map(id, _values_in(list(record.bounds.values()))))
        in_set = {abs(value) for value in _values_in([expression for _, expression in _set_data(self._model)])}
        in_rows = set(map(id, _values_in([expression for _, expression in statements_of(self._model)])))
        for holder, dependence in self._dependences:
            if holder.ctype is pyo.Param:
                # Pyomo leaves no sign of where it put an immutable value. One that the set shows may be there alone.
                serves_set = any(
                    id(value) not in in_rows
                    and (id(value) in in_bounds if dependence.implicit else abs(value) in in_set)
                    for value in _values_in(holder._data.get(dependence.index))
                    if value
                )
                yield _Frozen(holder, dependence.source, dependence.reproduced and not serves_set)
            elif (getattr(holder, "active", True) or holder in record.replaced) and stands_in(holder, self._model):
                yield _Frozen(holder, dependence.source, dependence.reproduced)

    def untraced(self) -> list[str]:
        """About the rules that took a value where no trace follows, and that could not be run again."""
        found = [
            (component, reading.source)
            for component in self._model.component_objects(active=True, descend_into=ALL_BLOCKS)
            if (reading := escaped_in(component)) is not None
            and reading.origin in self._origins
            and not (component.ctype is SetDeclaration or isinstance(component, Uncertain | pyo.Piecewise))
            and (not _is_replayed(component) or component.name in self._replay.strayed)
        ]
        suspicion = (
            f"The rule of {listing(component.name for component, _ in found)} compared or converted the value of "
            f"{listing(dict.fromkeys(source for _, source in found))}. If that shaped a row, the row is right at the "
            "nominal value alone: use the parameter itself, and a disjunction to branch on it."
        )
        return [suspicion] if found else []

    def _readings(self, owner: Any, expression: Any) -> Iterator[tuple[Any, Reading]]:
        """The frozen numbers of an expression, each with the component to blame."""
        Clock.ambient().check()
        for node in nodes_in(expression, self._seen):
            kind = getattr(node, "ctype", None)
            if kind is pyo.Var:
                value: Any = node._value if node.fixed else None
            elif kind is pyo.Param:
                if self._is_uncertain(node):
                    continue
                value = getattr(node, "_value", None)
            else:
                value = node
            if self._is_traced(value):
                self._used.add(id(value.reading))
                _, params = self._immutable.get(id(value.reading), (value.reading, []))
                holders = [node] if kind is not None else params or [owner]
                yield from ((holder, value.reading) for holder in holders)
            elif id(node) in self._computed:
                yield node, self._computed[id(node)]
            elif kind is pyo.Param and hasattr(value, "is_fixed"):
                # `set_value` stores an expression as it is, which Pyomo then cannot evaluate.
                sources = filter(self._is_uncertain, tree.identify_mutable_parameters(value))
                yield from ((node, Reading(source.name, True, True)) for source in sources)


def _is_replayed(component: Any) -> bool:
    return component.ctype in REPLAYED and (component.ctype not in ALL_BLOCKS or component._rule is not None)


def _set_data(model: BlockData) -> Iterator[Statement]:
    """The rows, bounds and other numbers that declare the set."""
    yield from set_rows_of(model)
    yield from record_of(model).bounds.items()
    for component in model.component_objects((pyo.Param, SetDeclaration), active=True, descend_into=ALL_BLOCKS):
        if isinstance(component, Uncertain):
            yield from ((parameter, declaration_of(parameter)[:2]) for parameter in component.values())
        elif isinstance(component, SetOnParameters):
            yield component, [value for name, value in vars(component).items() if not name.startswith("_")]


def _values_in(data: Any) -> Iterator[Any]:
    """The very number objects that expressions and their Params hold."""
    values = (node if is_operation(node) else getattr(node, "_value", node) for node in nodes_in(data, set()))
    return (value for value in values if isinstance(value, Real))


def _names(found: list[_Frozen]) -> tuple[str, str]:
    holders = {id(own.holder): own.holder for own in found}.values()
    return listing(holder.name for holder in holders), listing(dict.fromkeys(own.source for own in found))


def _refusal(found: list[_Frozen]) -> str:
    holders, sources = _names(found)
    first = found[0].holder
    if first.ctype is pyo.Param:
        return (
            f"The Param {holders} was computed from the uncertain {sources}, and Pyomo has frozen it at the nominal "
            f"value. Declare it as a pyo.Expression, without pyo.value. {_IF_MEANT}"
        )
    if first.ctype is pyo.Var and getattr(first, "fixed", False) and isinstance(first.value, Traced):
        return (
            f"{holders} is fixed at a value computed from the uncertain {sources}, and Pyomo has frozen it at the "
            f"nominal value. Leave it unfixed in the parameter's stage, and state the equality as a row. {_IF_MEANT}"
        )
    return (
        f"{'A bound of ' * (first.ctype is pyo.Var)}{holders} was built from the value of the uncertain {sources}, and "
        "is frozen at the nominal one. Use the parameter itself, without pyo.value, and a disjunction to branch on "
        f"it. {_IF_MEANT}"
    )


def _suspicion(found: list[_Frozen]) -> str:
    holders, sources = _names(found)
    return (
        f"{holders} may hold a number computed from the uncertain {sources}, which stays as it is on the whole set. "
        f"If it should vary, use the parameter itself or a pyo.Expression. {_IF_MEANT}"
    )


def _reassigned(model: BlockData) -> list[str]:
    components = model.component_objects(pyo.Param, active=True, descend_into=ALL_BLOCKS)
    parameters = (own for component in components if isinstance(component, Uncertain) for own in component.values())
    names = listing(parameter.name for parameter in parameters if is_reassigned(parameter))
    suspicion = (
        f"{names} was given a value, which only plain Pyomo sees: the set and the nominal value are as declared. Set "
        "its attribute nominal, or pin it by its attribute bounds = (value, value)."
    )
    return [suspicion] if names else []
