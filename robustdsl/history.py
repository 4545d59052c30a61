"""The record of a solve's steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """One iteration of the main loop, or one step of a task that runs beside it.

    Attributes:
        number: From 1.
        step: What was solved: `"master"`, `"held"` (a master with its here-and-now integers fixed), `"branching"`,
            `"foresight"`, `"certificate"` or `"proof"`. Where a simpler problem was solved in place of the user's,
            its name comes first, such as `"memory=1"` or `"box"`. With `policy="fully_adaptive"` it is
            `"value functions"`, for some passes, or `"rules"`.
        objective: The best proved guarantee so far, or `None`. With `risk`, it is that measure.
        bound: The best proved bound so far, or `None`.
        gap: Their relative distance, or `None`.
        scenarios: How many the master had, over all blocks. For value functions, the passes so far.
        inner_iterations: At how many points the adversary solved the recourse, over all blocks.
        seconds: The time of the `"master"` and of the `"adversary"`. Steps that run side by side share it.
    """

    number: int
    step: str
    objective: float | None
    bound: float | None
    gap: float | None
    scenarios: int
    inner_iterations: int
    seconds: dict[str, float]
