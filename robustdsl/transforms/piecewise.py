"""Piecewise constant rules for integer Vars, after Bertsimas and Georghiou (2018)."""

import math
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from robustdsl.arrays import Mask
from robustdsl.errors import ModelError
from robustdsl.modeling.elements import elements
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record
from robustdsl.modeling.set_reader import values_of
from robustdsl.modeling.sets import Threshold
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.modeling.uncertain import Uncertain
from robustdsl.options import Options
from robustdsl.transforms import rules
from robustdsl.transforms.base import RobustTransformation, find_keys
from robustdsl.transforms.writing import add_block


class Piecewise(RobustTransformation):
    """Gives Vars rules in the indicators  ι_kj = 1 if ξ_k >= b_kj, else 0,  of the visible history.

    An integer Var is  V + Σ W_kj ι_kj  with integer V and W. A continuous state is  V + U ξ.  Any other
    continuous Var is  V + U ξ + Σ W_kj ι_kj,  since an equality would otherwise stop every integer from
    switching. Creates the block `robustdsl_piecewise`, in which each `indicator` is a binary uncertain
    parameter tied to its ξ_k, and `intercept`, `slope` and `definition` are as for `partially_affine`.

    Options: `pieces`, the number of even pieces of each parameter's range (default 2); `breakpoints`, a mapping
    that gives some parameters their own; `variables`, the Vars to rule (default: every Var of a stage);
    `memory`; `max_coefficients`; `max_scenarios`, as for `partially_affine`.
    """

    NAME = "robustdsl.piecewise"
    OPTIONS: ClassVar = ["pieces", "breakpoints", "variables", "memory", "max_coefficients", "max_scenarios"]

    def _transform(self, reader: Reader, **options: Any) -> None:
        model, structure = reader.model, read_structure(reader)
        memory = rules.settle(model, **{name: options[name] for name in ("memory",) if name in options}).get("memory")
        columns = np.flatnonzero(structure.open_to_rules).tolist()
        if options.get("variables") is not None:
            columns = sorted(set(rules.named_columns(model, structure, options["variables"])))
        pieces = options.get("pieces", Options.pieces)
        limit = options.get("max_coefficients", Options.max_coefficients)
        rules.check_size(pieces - 1, limit, piecewise=True)
        hidden = rules.hidden_prices(structure, memory, options.get("max_scenarios", Options.max_scenarios))
        cuts = breakpoints_of(reader, structure, pieces, options.get("breakpoints"), hidden)
        if not columns:
            return
        seen = {column: _seen(structure, column, memory, cuts) for column in columns}
        rules.check_size(sum(len(plain) + len(steps) for plain, steps in seen.values()), limit, piecewise=True)
        used = sorted({step for _, steps in seen.values() for step in steps})
        for k in [k for k, _ in used if structure.uncertainty.in_round[k]][:1]:
            raise ModelError(
                f"{structure.uncertainty.names[k]} lies in an ellipsoid, where rules can have no breakpoints. Leave "
                'policy at its default, with integer_states="static" if there are integer states.'
            )
        block = add_block(model, "piecewise")
        indicators = _add_indicators(reader, block, structure, used)
        names, parameters = structure.uncertainty.names, structure.parameters
        sight = {
            column: [(names[k], parameters[k]) for k in plain] + [indicators[step] for step in steps]
            for column, (plain, steps) in seen.items()
        }
        rules.add_rules(block, structure, sight)
        rules.note_prices(model, structure, columns, memory, hidden)
        _bound_jumps(block, structure, {column: steps for column, (_, steps) in seen.items()})
        settings = attach_record(model).settings
        settings.update(memory=memory, pieces=pieces)
        if options.get("variables") is None:
            settings["policy"] = "piecewise"
        if any(structure.integer[column] and column in structure.states for column in columns):
            settings["integer_states"] = "piecewise"


def breakpoints_of(
    reader: Reader, structure: Structure, pieces: int, given: Any, hidden: Mask
) -> dict[int, list[float]]:
    """The breakpoints of each parameter that a rule may see."""
    model, uncertainty = reader.model, structure.uncertainty
    own = {
        id(parameter): values for parameter, values in find_keys(model, given or {}, pyo.Param, "breakpoints").items()
    }
    cuts = {}
    for k, parameter in enumerate(structure.parameters):
        lower, upper = uncertainty.lower[k], uncertainty.upper[k]
        values = np.linspace(lower, upper, pieces + 1)[1:-1].tolist()
        if id(parameter) in own:
            named = list(elements(own.pop(id(parameter))))
            values = values_of(reader, parameter, named, f"{parameter} in breakpoints=")
            if values and hidden[k]:
                raise ModelError(
                    f"breakpoints names {parameter}, which is only a price, and the rules cannot see it. "
                    f"{rules.when_prices_are_seen(structure)} Otherwise leave it out of breakpoints."
                )
            if not all(lower <= value <= upper for value in values):
                raise ModelError(
                    f"The breakpoints {values} of {parameter} are not all within its range [{lower:g}, {upper:g}]. "
                    "Give numbers in that range."
                )
        rounded = map(math.ceil, values) if uncertainty.integer[k] else values
        cuts[k] = sorted({float(value) for value in rounded if value > lower})
    if own:
        raise ModelError("breakpoints names a Param that is not uncertain. Name only uncertain parameters.")
    observable = rules.observable(structure, hidden)
    return {k: values for k, values in cuts.items() if observable[k]}


Cut = tuple[int, float]


def _seen(
    structure: Structure, column: int, memory: int | None, cuts: dict[int, list[float]]
) -> tuple[list[int], list[Cut]]:
    """The parameters and the indicators in one Var's rule."""
    remembered = rules.window(structure.uncertainty.stage, structure.stage[column], memory)
    visible = [k for k in cuts if remembered[k]]
    steps = [(k, value) for k in visible for value in cuts[k]]
    if structure.integer[column]:
        return [], steps
    return visible, [] if column in structure.states else steps


def _add_indicators(
    reader: Reader, block: BlockData, structure: Structure, cuts: list[Cut]
) -> dict[Cut, tuple[str, Any]]:
    labels = [f"{structure.uncertainty.names[k]} >= {value!r}" for k, value in cuts]
    block.indicator = Uncertain(labels, domain=pyo.Binary)
    block.breakpoint = pyo.Block(labels)
    for label, (k, value) in zip(labels, cuts, strict=True):
        block.breakpoint[label].threshold = Threshold(block.indicator[label], structure.parameters[k], value)
        attach_record(block).stages[block.indicator[label]] = reader.stage_of(structure.parameters[k])
    return {cut: (label, block.indicator[label]) for cut, label in zip(cuts, labels, strict=True)}


def _bound_jumps(block: BlockData, structure: Structure, steps: dict[int, list[Cut]]) -> None:
    """Where a parameter crosses a breakpoint on its own, an integer Var jumps by at most its range."""
    uncertainty, (lower, upper) = structure.uncertainty, structure.bounds
    alone = [factor.is_interval for factor in uncertainty.factors]
    for (column, cuts), name in zip(steps.items(), block.ruled, strict=True):
        reach = float(upper[column] - lower[column])
        if not structure.integer[column] or math.isinf(reach):
            continue
        for k, value in cuts:
            if alone[uncertainty.factor_of[k]]:
                block.slope[name, f"{uncertainty.names[k]} >= {value!r}"].bounds = (-reach, reach)
