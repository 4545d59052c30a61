"""States affine in the history: equation (13) of Guo et al. (2025)."""

from typing import Any, ClassVar

from robustdsl.modeling.reader import Reader
from robustdsl.modeling.structure import read_structure
from robustdsl.transforms import rules
from robustdsl.transforms.base import RobustTransformation


class PartiallyAffine(RobustTransformation):
    """Ties each state to here-and-now coefficients:  x_t = V_t + U_t ξ_[t].

    ξ_[t] holds the parameters of the last `memory` stages up to t, or of all of them. It holds prices only on a
    finite set, of which a stage sees at most `max_scenarios` points. Creates the block `robustdsl_rules` with Vars
    `intercept` (V) and `slope` (U) and the rows `definition`. A Var that has a rule keeps it.

    A Var that equations determine also sees all that they hold. The Vars of an `rd.Rule` see what that lists, and their
    rules stand in the block `robustdsl_chosen_rules`. If no `memory` is given and the whole history would pass
    `max_coefficients`, it takes the longest that fits, with a warning.

    Options: `memory`; `variables`, more Vars to rule; `static`, Vars to decide here and now, whose rule is V
    alone; `integer_states="static"`, which does so for the integer states; `max_coefficients`; `max_scenarios`.
    """

    NAME = "robustdsl.partially_affine"
    OPTIONS: ClassVar = ["memory", "variables", "static", "integer_states", "max_coefficients", "max_scenarios"]

    def _transform(self, reader: Reader, **options: Any) -> None:
        model, structure = reader.model, read_structure(reader)
        variables, static = (
            rules.named_columns(model, structure, options.get(name) or ()) for name in ("variables", "static")
        )
        form = rules.designer_for(reader, structure).affine(variables, static, options)
        rules.write_forms(reader, structure, "rules", form)
