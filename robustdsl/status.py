"""How a solve ends."""

from enum import StrEnum

from robustdsl.clock import Clock


class Status(StrEnum):
    """How a solve ended. Whatever it says, an `objective` or a `bound` that is reported is proved."""

    OPTIMAL = "optimal"
    """The gap is closed: no policy *of the class asked for* is better by more than the gap."""
    INFEASIBLE = "infeasible"
    """No policy of that class meets every row on the whole set."""
    UNBOUNDED = "unbounded"
    """A feasible policy exists, and so does a direction that improves its worst case without end."""
    TIME_LIMIT = "time_limit"
    """The time ran out."""
    WORK_LIMIT = "work_limit"
    """`work_limit` was reached."""
    INTERRUPTED = "interrupted"
    """Ctrl-C."""
    ITERATION_LIMIT = "iteration_limit"
    """`max_iterations` was reached."""
    STALLED = "stalled"
    """The search has nothing left to try, and the gap is still open."""
    NUMERICAL_TROUBLE = "numerical_trouble"
    """A subproblem failed, two of them disagreed, or the bounds crossed."""


def limit_reached(clock: Clock) -> Status:
    """The status of a solve whose clock has run out."""
    return Status.WORK_LIMIT if clock.work_left <= 0 else Status.TIME_LIMIT
