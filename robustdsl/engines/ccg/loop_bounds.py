"""The lower and upper bound of one outer loop, and which of them count for the user's problem."""

import math

from robustdsl.engines.ccg.separation import Separation
from robustdsl.engines.ccg.task import QueuedCandidate, Task
from robustdsl.linear.blocks import Decomposition

# A start's relative gap is the first number times the solve's present gap. It is at most the second number, or the
# user's gap if that is larger. It is at least the third number times the user's gap, which is close enough for the
# start's policy to end the solve.
_OPEN_SHARE, _LOOSEST_START, _CLOSEST_START = 0.05, 5e-3, 0.3


class LoopBounds:
    """Tells an outer loop when it is done, and passes its results on to the whole solve.

    The main loop's bound and policies count as they are. A start solves an easier `decomposition`, so its policies
    count but its lower bound stays here. Only a start has `unrestricted`: the problem with the same first stage, on the
    user's set and with all recourse free.
    """

    def __init__(self, task: Task, decomposition: Decomposition, unrestricted: Decomposition | None = None) -> None:
        self.task, self.progress = task, task.progress
        self.decomposition, self.unrestricted = decomposition, unrestricted
        # The best guarantee that the loop has proved itself.
        self.cost = math.inf
        # The latest policy that this start has offered. It has yet to be examined with free recourse.
        self.adopted: QueuedCandidate | None = None

    @property
    def is_start(self) -> bool:
        return self.unrestricted is not None

    @property
    def is_free(self) -> bool:
        """Whether the loop's candidates are examined on the user's set, with all recourse free."""
        return self.unrestricted is None or self.unrestricted is self.decomposition

    @property
    def bound(self) -> float:
        """The loop's lower bound. A bound on the user's problem holds for a restriction of it too."""
        return max(self.task.own_bound, self.progress.bound)

    @property
    def is_closed(self) -> bool:
        progress = self.progress
        if not self.is_start or progress.incumbent is None:
            return progress.closed
        return progress.cost - self.bound <= self.allowed_gap(progress.cost)

    @property
    def rel_gap(self) -> float:
        rel_gap = self.progress.options.rel_gap
        if not self.is_start:
            return rel_gap
        return max(_CLOSEST_START * rel_gap, min(_OPEN_SHARE * self.progress.open_gap, max(_LOOSEST_START, rel_gap)))

    def allowed_gap(self, value: float) -> float:
        if not self.is_start:
            return self.progress.allowed_gap(value)
        return max(self.rel_gap * abs(value), _CLOSEST_START * self.progress.allowed_gap(value))

    def raise_bound(self, bound: float) -> None:
        self.task.own_bound = max(self.task.own_bound, bound)
        if not self.is_start:
            self.task.raise_bound(bound)

    def offer(self, separation: Separation) -> None:
        """Offer the candidate as a policy, if it has a guarantee yet."""
        if (found := separation.incumbent()) is None:
            return
        self.cost = min(self.cost, found.cost)
        if self.is_free:
            self.task.offer(found)
        elif self.unrestricted is not None and found.cost < self.progress.cost:
            self.adopted = self.task.adopt(found, self.unrestricted, bool(self.decomposition.blocks))

    def offer_and_queue(self, separation: Separation) -> None:
        """Offer the candidate, and leave the rest of its proof to the provers."""
        self.task.note_candidate()
        self.offer(separation)
        if self.is_free and not separation.exact:
            self.task.propose(QueuedCandidate.of(separation))
