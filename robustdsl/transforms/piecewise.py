"""Piecewise constant rules for integer Vars, after Bertsimas and Georghiou (2018)."""

from typing import Any, ClassVar

import pyomo.environ as pyo

from robustdsl.errors import ModelError
from robustdsl.modeling.elements import elements
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.set_reader import values_of
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.transforms import rules
from robustdsl.transforms.base import RobustTransformation, find_keys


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
        named = options.get("variables")
        variables = None if named is None else rules.named_columns(model, structure, named)
        given = named_breakpoints(reader, structure, options.get("breakpoints"))
        form = rules.designer_for(reader, structure).piecewise(variables, given, options)
        rules.write_forms(reader, structure, "piecewise", form)


def named_breakpoints(reader: Reader, structure: Structure, given: Any) -> dict[int, list[float]]:
    """The option `breakpoints`, by the parameters' places and in their units."""
    place_of = {id(parameter): place for place, parameter in enumerate(structure.parameters)}
    found = {}
    for parameter, values in find_keys(reader.model, given or {}, pyo.Param, "breakpoints").items():
        if id(parameter) not in place_of:
            raise ModelError("breakpoints names a Param that is not uncertain. Name only uncertain parameters.")
        listed = list(elements(values))
        found[place_of[id(parameter)]] = values_of(reader, parameter, listed, f"{parameter} in breakpoints=")
    return found
