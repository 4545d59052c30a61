"""States affine in the history: equation (13) of Guo et al. (2025)."""

from typing import Any, ClassVar

import numpy as np

from robustdsl.arrays import Mask
from robustdsl.errors import ModelError
from robustdsl.modeling.compilation import name_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.options import Options
from robustdsl.transforms import rules
from robustdsl.transforms.base import RobustTransformation
from robustdsl.transforms.writing import add_block


class PartiallyAffine(RobustTransformation):
    """Ties each state to here-and-now coefficients:  x_t = V_t + U_t ξ_[t].

    ξ_[t] holds the parameters of the last `memory` stages up to t, or of all of them. It holds prices only on a
    finite set, of which a stage sees at most `max_scenarios` points. Creates the block `robustdsl_rules` with Vars
    `intercept` (V) and `slope` (U) and the rows `definition`. A Var that has a rule keeps it.

    Options: `memory`; `variables`, more Vars to rule; `static`, Vars to decide here and now, whose rule is V
    alone; `integer_states="static"`, which does so for the integer states; `max_coefficients`; `max_scenarios`.
    """

    NAME = "robustdsl.partially_affine"
    OPTIONS: ClassVar = ["memory", "variables", "static", "integer_states", "max_coefficients", "max_scenarios"]

    def _transform(self, reader: Reader, **options: Any) -> None:
        model, structure = reader.model, read_structure(reader)
        settings = rules.settle(
            model, **{name: options[name] for name in ("memory", "integer_states") if name in options}
        )
        memory = settings.get("memory")
        states = [column for column in structure.states if structure.free[column]]
        static = set(rules.named_columns(model, structure, options.get("static") or ()))
        if settings.get("integer_states") == "static":
            static.update(column for column in states if structure.integer[column])
        affine = sorted({*states, *rules.named_columns(model, structure, options.get("variables") or ())} - static)
        _refuse_integers(reader, structure, affine)
        hidden = rules.hidden_prices(structure, memory, options.get("max_scenarios", Options.max_scenarios))
        sight = _sight(structure, affine, memory, hidden)
        rules.check_size(sum(map(len, sight.values())), options.get("max_coefficients", Options.max_coefficients))
        record = attach_record(model)
        if affine:
            record.settings["memory"] = memory
        if any(structure.integer[column] for column in static.intersection(states)):
            record.settings["integer_states"] = "static"
        if affine or static:
            rules.add_rules(add_block(model, "rules"), structure, sight | {column: [] for column in sorted(static)})
            rules.note_prices(model, structure, affine, memory, hidden)
            record.static.update(structure.variables[column] for column in static)


def _sight(
    structure: Structure, columns: list[int], memory: int | None, hidden: Mask
) -> dict[int, list[tuple[str, Any]]]:
    uncertainty, observable = structure.uncertainty, rules.observable(structure, hidden)
    by_stage = {
        stage: [
            (uncertainty.names[k], structure.parameters[k])
            for k in np.flatnonzero(observable & rules.window(uncertainty.stage, stage, memory))
        ]
        for stage in np.unique(structure.stage[columns])
    }
    return {column: by_stage[structure.stage[column]] for column in columns}


def _refuse_integers(reader: Reader, structure: Structure, columns: list[int]) -> None:
    record = record_of(reader.model)
    for column in columns:
        if not structure.integer[column]:
            continue
        name = name_of(structure.variables[column], record)
        if column not in structure.states:
            raise ModelError(
                f"{name} is an integer and cannot be affine. Leave it free, list it under static=, or apply "
                "robustdsl.piecewise."
            )
        raise ModelError(
            f"{name} is an integer state, since {name_of(structure.states[column], record)} uses it in a later "
            'stage, and an integer cannot be affine. Pass integer_states="static" to decide it here and now, or '
            'integer_states="piecewise" (the transformation robustdsl.piecewise) to let it switch at breakpoints.'
        )
