"""Gives each convex term a Var, and writes its secants as rows. `transforms.convex` has the mathematics."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.core.expr as tree
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.ranges import Ranges, ranges_of
from robustdsl.linear.rows import ONE, Rows
from robustdsl.modeling.compilation import name_of
from robustdsl.modeling.convex_terms import Splitter, Use, Weight
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.expressions import Symbols, sides_of
from robustdsl.modeling.extrema import is_extremum, maximum, minimum, sign_of
from robustdsl.modeling.polynomials import may_be_curved
from robustdsl.modeling.reader import Reader, active_constraints
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.set_reader import read_uncertainty
from robustdsl.transforms.disjunctions import bounds_with_disjunctions
from robustdsl.transforms.epigraphs import can_be_positive, label_of, latest_stage, stage_of_row
from robustdsl.transforms.logic import enclosing_disjunct
from robustdsl.transforms.writing import add_home, remove_block, take_back_counterpart

_EDITED = (
    "The rows of robustdsl.convex have been edited, so they were solved as the linear rows that they are. The bound "
    "and the status speak of those rows, and not of the convex terms."
)


def holders_of_curves(model: BlockData, symbols: Symbols) -> list[Any]:
    """The rows and objectives that may hold a convex term. The cones of a counterpart are none."""
    items = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True, descend_into=ALL_BLOCKS)
    counterpart = record_of(model).counterpart
    return [item for item in items if item.parent_block() is not counterpart and may_be_curved(item.expr, symbols)]


def restore_convex(model: BlockData) -> None:
    """Take back the rows of an earlier transformation, as they hold its data. Edited ones stay for good."""
    record = record_of(model)
    if not record.convex_blocks:
        return
    take_back_counterpart(model)
    if record.convex_digest not in ("", _digest(model)):
        record.notes.append(_EDITED)
        record.convex_vars = None
        record.convex_keys.clear()
    else:
        record.convex_vars.parent_block().del_component(record.convex_vars)
        for block in reversed(record.convex_blocks):
            remove_block(model, block)
        for item in record.with_convex:
            if item.model() is model:
                item.activate()
    record.convex_blocks.clear()
    record.with_convex.clear()
    record.convex_digest = ""


def _digest(model: BlockData) -> str:
    """Of the new rows. One that holds an extremum is inactive only because that has been stated."""
    record, kinds = record_of(model), (pyo.Constraint, pyo.Objective)
    items = (item for block in record.convex_blocks for item in block.component_data_objects(kinds))
    texts = (f"{item.expr} {item.active or item in record.with_extrema}" for item in items)
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


class ConvexRows:
    """Replaces the model's convex terms by Vars when it is made. No row ties those to their curves yet."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._homes = reader, dict[int, BlockData]()
        # Each new Var, with its use, its argument as an expression, and its row or objective.
        self._found: list[tuple[Any, Use, Any, Any]] = []
        self._ranges: Ranges | None = None
        self._earlier: dict[tuple[int, str], list[Any]] = {}
        for variable, (owner, text) in record_of(reader.model).convex_keys.items():
            self._earlier.setdefault((id(owner), text), []).append(variable)
        if self._earlier:
            self._home(reader.model)
        for item in holders_of_curves(reader.model, reader.symbols):
            Clock.ambient().check()
            self._replace(item)
        self._terms = self._as_arrays() if self._found else None
        reader.cache["convex"] = self._terms

    @contextmanager
    def bounded(self) -> Iterator[None]:
        """For a while, each new Var has the range of its curve as bounds. A big-M needs those."""
        disjuncts = self._reader.model.component_data_objects(Disjunct, active=True, descend_into=ALL_BLOCKS)
        if self._terms is None or next(disjuncts, None) is None:
            yield
            return
        declared = [(variable, variable._lb, variable._ub) for variable, *_ in self._found]
        for (variable, use, *_), lower, upper in zip(self._found, *self._derived().box, strict=True):
            values = use.curve.values([lower, np.clip(0.0, lower, upper), upper])
            variable.bounds = float(values.min()), float(values.max()) if values.max() < np.inf else None
        self._reader.cache.pop("domains", None)
        yield
        for variable, *bounds in declared:
            variable.bounds = bounds
        self._reader.cache.pop("domains", None)

    def write_secants(self, pieces: int) -> None:
        """From then on the model is linear, and its reader knows of no convex terms."""
        if self._terms is None:
            return
        ranges, home, record = self._derived(), self._home(self._reader.model), record_of(self._reader.model)
        box, limits = ranges.box, ranges.limits(ranges.box)
        home.secants, record.convex_pieces = pyo.ConstraintList(), pieces
        for number, (variable, use, argument, _) in enumerate(self._found):
            lower, upper = float(box.lower[number]), float(box.upper[number])
            lines = use.curve.secants(np.linspace(lower, upper, pieces + 1))
            if not np.isfinite(lines).all():
                raise ModelError(
                    f"{self._terms.names[number]} overflows on its range, up to {upper:g}. Give its Vars tighter "
                    "bounds, or call rd.solve on the model as it is."
                )
            rows = [slope * argument + intercept <= variable for slope, intercept in np.transpose(lines).tolist()]
            rows += [argument >= lower] if limits.lower[number] > -np.inf else []
            rows += [argument <= upper] if limits.upper[number] < np.inf else []
            record.origins.update((home.secants.add(row), variable) for row in rows)
            self._reader.cache["extrema"][variable] = argument
        self._reader.cache["convex"], record.convex_digest = None, _digest(self._reader.model)

    def _derived(self) -> Ranges:
        reader, record = self._reader, record_of(self._reader.model)
        if self._ranges is None:
            assert self._terms is not None
            rows, _ = reader.rows_of(active_constraints(reader.model))
            box = bounds_with_disjunctions(reader)
            names = [name_of(variable, record) for variable in reader.symbols.variables]
            self._ranges = ranges_of(self._terms, rows, box, read_uncertainty(reader), names)
        return self._ranges

    def _as_arrays(self) -> ConvexTerms:
        reader, record = self._reader, record_of(self._reader.model)
        variables, uses, arguments, owners = zip(*self._found, strict=True)
        return ConvexTerms(
            np.array(list(map(reader.symbols.column, variables)), dtype=np.intp),
            reader.expressions(list(zip(arguments, owners, strict=True))),
            [use.curve for use in uses],
            [record.labels[variable] for variable in variables],
            [name_of(owner, record) for owner in owners],
        )

    def _replace(self, item: Any) -> None:
        model, splitter = self._reader.model, Splitter(self._reader, item, self._can_be_positive)
        if item.ctype is pyo.Objective:
            if (expression := self._linear(splitter, item.expr, {float(item.sense)}, None)) is item.expr:
                return
            attach_record(model).labels[self._home(model).objective.add(expression, sense=item.sense)] = item.name
        else:
            # A row of parameters alone was meant for the set, and the reader says so.
            if next(tree.identify_variables(item.expr), None) is None:
                return
            stage, disjunct = stage_of_row(self._reader, item), enclosing_disjunct(item)
            bodies = [tree.SumExpression([left, -right]) for left, right in sides_of(item)]
            stated = [self._linear(splitter, body, {1.0}, stage) for body in bodies]
            if all(new is old for new, old in zip(stated, bodies, strict=True)):
                return
            for body in (body for body in stated if not isinstance(body, int | float) or body > 0):
                row = self._home(model if disjunct is None else disjunct).rows.add(
                    tree.InequalityExpression((body, 0), False)
                )
                attach_record(model).origins[row] = item
        self._home(model)
        attach_record(model).with_convex.add(item)
        item.deactivate()

    def _linear(self, splitter: Splitter, expression: Any, ways: set[float], stage: int | None, least: int = 0) -> Any:
        """With a Var for each use, or the very same if it has none. `ways` is as for `Splitter.split`.

        The objective has no `stage`. Within an extremum a Var has the stage of that, `least`, and so is no state.
        """
        atoms, reader = splitter.atoms, self._reader
        if not may_be_curved(expression, reader.symbols):
            return expression
        linear, uses = splitter.split(atoms.sum_of(expression), ways)

        def stage_for(part: Any, weight: Weight) -> int:
            own = max(least, latest_stage(reader, part))
            weighed = latest_stage(reader, part, *(atoms.parameters[k] for k in weight if k != ONE))
            return own and (max(own, weighed) if stage is None else stage)

        weights, stand_ins = dict[int, Weight](), {}
        for (atom, parameter), coefficient in linear.items():
            if atom != ONE and is_extremum(atoms.variables[atom]):
                weights.setdefault(atom, {})[parameter] = coefficient
        for atom, weight in weights.items():
            node = atoms.variables[atom]
            signs = [sign for sign in (1.0, -1.0) if self._can_be_positive({k: sign * w for k, w in weight.items()})]
            inner = {1.0, -1.0} if isinstance(node, tree.AbsExpression) else {way * s for way in ways for s in signs}
            own = stage_for(node, weight)
            args = tuple(self._linear(splitter, arg, inner, own, own) for arg in node.args)
            stand_ins[atom] = _like(node, args)
        for use in uses:
            argument = atoms.expression(use.argument)
            atom = atoms.column(self._variable(use, argument, atoms.owner, stage_for(argument, use.weight)))
            linear.update({(atom, parameter): coefficient for parameter, coefficient in use.weight.items()})
        return atoms.expression(linear, stand_ins) if atoms.is_curved else expression

    def _can_be_positive(self, weight: Weight) -> bool:
        if set(weight) == {ONE}:
            return weight[ONE] > 0
        return can_be_positive(self._reader, Rows.of(0, ONE, list(weight), list(weight.values()), [-np.inf], [0.0]))

    def _variable(self, use: Use, argument: Any, owner: Any, stage: int) -> Any:
        home, record = self._home(self._reader.model), attach_record(self._reader.model)
        earlier = self._earlier.get((id(owner), use.text))
        variable = earlier.pop(0) if earlier else home.value_of.add()
        record.convex_keys[variable] = owner, use.text
        record.stages[variable], record.labels[variable] = stage, label_of(use.text, owner)
        self._found.append((variable, use, argument, owner))
        return variable

    def _home(self, parent: BlockData) -> BlockData:
        if id(parent) not in self._homes:
            record, is_model = attach_record(parent), parent is self._reader.model
            if is_model and record.convex_vars is None:
                record.convex_vars = pyo.VarList()
            variables = record.convex_vars if is_model else None
            self._homes[id(parent)] = add_home(parent, "convex", record.convex_blocks, variables)
        return self._homes[id(parent)]


def _like(extremum: Any, args: tuple[Any, ...]) -> Any:
    """The same extremum of other terms, which may hold Vars where its own held parameters alone."""
    if all(new is old for new, old in zip(args, extremum.args, strict=True)):
        return extremum
    if isinstance(extremum, tree.AbsExpression):
        return abs(args[0])
    return (maximum if sign_of(extremum) > 0 else minimum)(args)
