"""Proposition 1 of Guo et al. (2025): once the states have rules, all stages merge into one."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from robustdsl.arrays import Mask
from robustdsl.linear.rules import RuleDesigner
from robustdsl.modeling.compilation import name_of, statement_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record
from robustdsl.modeling.structure import read_structure
from robustdsl.transforms.base import RobustTransformation
from robustdsl.transforms.writing import add_block


class TwoStage(RobustTransformation):
    """Turns  min_φ max_ξ1 min_y1 … max_ξT min_yT  into  min_φ max_ξ min_y.

    When every state has a rule, the free recourse y_t stands in rows of its own stage alone. Its best value
    then depends on no later parameter and no other stage's recourse, so all maxima and minima commute. No row
    changes. Creates the block `robustdsl_two_stage`, whose Sets name the `uncertain` parameters, the `ruled`
    Vars and the free `recourse` of the one stage. Each keeps the stage that it came from, for the policy.
    """

    NAME = "robustdsl.two_stage"

    def _transform(self, reader: Reader, **options: Any) -> None:
        structure = read_structure(reader)
        RuleDesigner.of(statement_of(reader, structure)).require_ruled_states()
        record = attach_record(reader.model)
        if record.merged:
            return

        def names(columns: Mask) -> list[str]:
            return [name_of(structure.variables[column], record) for column in np.flatnonzero(columns)]

        block = add_block(reader.model, "two_stage")
        block.uncertain = pyo.Set(initialize=structure.uncertainty.names)
        block.ruled = pyo.Set(initialize=names(structure.ruled))
        block.recourse = pyo.Set(initialize=names(structure.open_to_rules))
        record.merged = True
