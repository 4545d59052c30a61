"""The transformation that states absolute values, maxima and minima as rows."""

from typing import Any

from robustdsl.modeling.reader import Reader
from robustdsl.transforms.base import RobustTransformation


class Extrema(RobustTransformation):
    """Replaces each  max(e_1, …, e_k)  in a row or the objective, exactly. abs(e) is max(e, −e), and min is −max(−e).

    A use is *convex* if a greater value is never better, anywhere in the set. A row with few uses, all convex, becomes
    one row for each choice of terms. Any other use gets a Var t:

    - where a smaller value can be better,  t >= e_i  for each i;
    - where a greater one can, the disjunction  t <= e_1 or … or t <= e_k,  with M derived over the whole set.

    t is decided here and now if its terms are. Otherwise it is free recourse under every policy class, in the stage
    of its row, or in the objective in the latest stage of its term. Creates blocks `robustdsl_extrema`, deactivates
    the originals, and states all disjunctions as rows. Every other transformation begins with this step, afresh.
    The Vars t are `robustdsl_extrema.value_of`. They outlast that, so `variables=` can name them for a rule.
    """

    NAME = "robustdsl.extrema"

    def _transform(self, reader: Reader, **options: Any) -> None:
        """`prepare` has done it."""
