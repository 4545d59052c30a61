"""The transformation that states convex terms by linear pieces."""

from typing import Any, ClassVar

from robustdsl.modeling.reader import Reader
from robustdsl.transforms.base import RobustTransformation


class Convex(RobustTransformation):
    """Replaces each convex term  f(a)  in a row or the objective by a Var t, with  t >= s_k(a)  for the secants s_k.

    f is a power, `exp`, or the negative of `log` or of a root, and a is linear. A quadratic is first written as a sum
    of squares, by  Q = L D Lᵀ  with the latest stage first. The secants join even points of the range of a, which is
    derived from the bounds, the rows and the set. They lie above f there, so a policy for the new model is one for the
    old, and costs no more. A term of which more can be better is refused.

    t is decided here and now if a is. Otherwise it is free recourse under every policy class, in the stage of its row,
    or in the objective in the latest stage of a. Creates blocks `robustdsl_convex`, with the Vars `value_of` and the
    rows `secants`, and deactivates the originals. Every other transformation begins with this step, afresh.

    `rd.solve` takes the secants back, and solves the true terms. If the new rows have been edited, it solves those
    instead, and its bound then speaks of them alone.

    Options: `pieces`, for each term. The default is 8, and later transformations keep the number.
    """

    NAME = "robustdsl.convex"
    OPTIONS: ClassVar = ["pieces"]

    def _pieces(self, options: dict[str, Any]) -> int | None:
        return options.get("pieces")

    def _transform(self, reader: Reader, **options: Any) -> None:
        """`prepare` has done it."""
