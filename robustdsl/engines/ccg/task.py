"""The tasks of a solve, and the state that they share."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.phrases import describe
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.separation import Separation
from robustdsl.engines.schedule import Schedule
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.programs.program import Program, program_for
from robustdsl.settings import Settings

Value = TypeVar("Value")

# The most candidates that wait for a proof. Better ones would displace any others before their turn came.
_LONGEST_QUEUE = 4


@dataclass(eq=False)
class QueuedCandidate:
    """A first stage whose guarantee a proof may yet lower. `decomposition` has the user's set and free recourse."""

    decomposition: Decomposition
    values: Floats
    # The worst cost found so far, and where.
    estimate: float
    worst_point: Floats
    # The guarantee that it came with, from a narrower class or a larger set.
    guarantee: float = math.inf
    # Under a risk measure, the worst case that came with that guarantee.
    worst_cost: float = math.inf
    separation: Separation | None = None
    # Whether a prover has started on it, and the task that proposed it.
    is_begun: bool = False
    finder: "Task | None" = None

    @classmethod
    def of(cls, separation: Separation) -> "QueuedCandidate":
        values, point = separation.candidate.values, separation.worst_point()
        return cls(separation.decomposition, values, separation.attained, point, separation=separation)

    @property
    def proved(self) -> float:
        return math.inf if self.separation is None else self.separation.proved

    @property
    def is_bounded(self) -> bool:
        """Whether the proofs of the effort `BOUND` have been tried. They need not have given a finite bound."""
        return self.separation is not None and self.separation.effort >= ProofEffort.BOUND


@dataclass(eq=False)
class SharedState:
    """What the tasks of one solve share: the problem, the best policy and bound, and the queue for the provers."""

    whole: Decomposition
    progress: Progress
    queue: list[QueuedCandidate] = field(default_factory=list)
    # Paths from the provers and from a warm start, which the main loop adds to its master.
    scenarios: list[Floats] = field(default_factory=list)
    # The worst cost found for the candidate that is in the main loop's final proof, if one is.
    in_proof: float = math.inf
    # The work before the tasks began, which is a measure of the model's size.
    setup_work: float = 0.0
    # The task that runs the outer loop on the user's own problem.
    main_loop: "Task" = field(init=False)
    tasks: list["Task"] = field(default_factory=list)
    # Under "policy", "proof" and "bound": the tasks that found the incumbent, proved it, and gave the best bound.
    leaders: dict[str, "Task"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._decomposed = cache(decompose)

    @property
    def settings(self) -> Settings:
        return self.progress.options.settings

    @property
    def has_many_first_integers(self) -> bool:
        return bool(self.whole.problem.columns.integer[self.whole.first].sum() >= self.settings.many_first_integers)

    def is_worth_proving(self, queued: QueuedCandidate) -> bool:
        """Whether it could become the incumbent, or is the incumbent and its exact worst case is not known."""
        progress, best = self.progress, self.progress.incumbent
        is_loose = best is not None and best.values is queued.values and not progress.meets(math.inf)
        # The main loop's final proof is under way for a candidate that is about as good, or better.
        is_repeated = queued.is_bounded and queued.estimate + progress.allowed_gap(queued.estimate) > self.in_proof
        return not is_repeated and (is_loose or progress.could_improve(queued.estimate))

    def is_urgent(self, queued: QueuedCandidate) -> bool:
        """Whether it is worth proving, and more proof could gain something that matters at the present gap."""
        is_near = queued.separation is not None and queued.separation.is_near(self.progress)
        return not is_near and self.is_worth_proving(queued)

    @contextmanager
    def proving(self, estimate: float, is_last: bool) -> Iterator[None]:
        """Note the main loop's final proof, so that the provers skip candidates that are no better meanwhile."""
        if is_last:
            self.in_proof = estimate
        try:
            yield
        finally:
            self.in_proof = math.inf if is_last else self.in_proof

    def present_steps(self) -> str:
        """What the tasks that now have a core are doing, for the live line."""
        running = (task for task in self.tasks if task.clock.has_core.is_set() and task.doing)
        return "; ".join(describe(task.label, task.doing) for task in running) or describe("", "master")

    def finish(self) -> None:
        """Record the final statistics, including the time of steps that were cut off."""
        with self.progress.lock:
            for task in self.tasks:
                task.finish()
            best = self.progress.incumbent
            known = [] if best is None or best.attained == -math.inf else [best.attained]
            self.progress.estimate = min([*known, *(one.estimate for one in self.queue)], default=math.inf)
            self.progress.loop_work.update(self.main_loop.work_by_step)

    def with_memory(self, memory: int | None, lets_follow: bool = True) -> Decomposition:
        problem = self.whole.problem if memory is None else self.whole.problem.with_memory(memory, lets_follow)
        return self.whole if len(problem.rules.row) == len(self.whole.problem.rules.row) else self._decomposed(problem)


class Task:
    """One activity of a solve: the main loop, a start, a source of bounds, or a prover.

    It has a clock of its own, in which it waits for its turn on a core. It passes its results to the shared state, and
    keeps the accounts of its work from which `weights` are computed. Results that arrive after the solve has ended are
    ignored.

    The argument `work` is the function that the task runs in a thread of its own, and is None for the caller's thread.
    Everywhere else here, work is an amount, in the units of `robustdsl.clock`.
    """

    def __init__(
        self,
        shared: SharedState,
        schedule: Schedule,
        weight: Callable[["Task"], float] = lambda _: 1.0,
        work: Callable[["Task"], object] | None = None,
        handicap: float = 0.0,
    ) -> None:
        self.shared, self.progress = shared, shared.progress
        shared.tasks.append(self)
        self.clock = schedule.add(partial(weight, self), handicap, None if work is None else partial(work, self))
        # The short names of the easier problem being solved, if any, and of the present step. See `phrases`.
        self.label = self.doing = ""
        self.work_by_step: Counter[str] = Counter()
        # The iterations of all its outer loops together.
        self.iterations = 0
        # The lower bound of its own loop, which for a start says nothing of the user's problem.
        self.own_bound = -math.inf
        self._master_work, self._work_since, self._last_gain = 0.0, 0.0, math.inf
        self._unrecorded = {"master": 0.0, "adversary": 0.0}
        self._part, self._since = "", 0.0

    def program(self) -> Program:
        """An empty program. The user's `solver` cannot be paused, so only a task in the caller's thread gets it."""
        return program_for(self.progress.options.solver if self.clock.thread is None else "highs", self.clock)

    @property
    def master_work(self) -> float:
        return self._master_work + (self.clock.work - self._work_since) * (self._part == "master")

    @property
    def fruitless_work(self) -> float:
        """The work since it last improved the incumbent, or else since its first candidate."""
        return max(self.clock.work - self._last_gain, 0.0)

    def note_candidate(self) -> None:
        self._last_gain = min(self._last_gain, self.clock.work)

    def offer(self, found: Incumbent, finder: "Task | None" = None) -> None:
        """Offer a proved policy. `finder` is the task that proposed it, if this task only proved it."""
        with self.progress.lock:
            if not self.clock.is_dismissed:
                if self.progress.could_improve(found.cost):
                    self.shared.leaders |= {"policy": finder or self} | ({"proof": self} if finder else {})
                    for task in (self, finder or self):
                        task._last_gain = task.clock.work
                self.progress.offer(found)

    def raise_bound(self, bound: float) -> None:
        """Report a lower bound, which must hold for the user's own problem."""
        progress = self.progress
        with progress.lock:
            if not self.clock.is_dismissed and bound > progress.bound:
                if bound > progress.bound + progress.allowed_gap(bound):
                    self.shared.leaders["bound"] = self
                progress.raise_bound(bound)

    def propose(self, queued: QueuedCandidate) -> None:
        """Queue a candidate for the provers. The queue keeps the incumbent and the most promising others."""
        shared, best, queued.finder = self.shared, self.progress.incumbent, self
        with self.progress.lock:
            worthy = sorted(
                filter(shared.is_worth_proving, [*shared.queue, queued]),
                key=lambda one: (best is None or best.values is not one.values, one.estimate),
            )
            shared.queue = worthy[:_LONGEST_QUEUE]

    def withdraw(self, queued: QueuedCandidate) -> None:
        with self.progress.lock:
            self.shared.queue = [one for one in self.shared.queue if one is not queued]

    def claim(self, queued: QueuedCandidate) -> bool:
        """Take a candidate off the queue, to prove it here. False if a prover has already begun with it."""
        with self.progress.lock:
            is_free = not queued.is_begun
            if is_free:
                self.withdraw(queued)
            return is_free

    def adopt(self, found: Incumbent, unrestricted: Decomposition, has_searched: bool) -> QueuedCandidate:
        """Offer and queue a policy of a narrower class, or for a larger set.

        Its guarantee carries over, since with free recourse on the user's set it can only cost less.
        """
        uncertainty, width = unrestricted.problem.uncertainty, len(unrestricted.first)
        values = np.where(unrestricted.first, found.values[:width], np.nan)
        # A start without recourse has met no scenario, so the first one is the best guess.
        point = found.worst_point if has_searched else self.progress.paths[0]
        point = uncertainty.member_like(point)
        queued = QueuedCandidate(unrestricted, values, found.attained, point, found.cost, found.worst_cost)
        self.offer(replace(found, values=values, attained=-math.inf, worst_point=queued.worst_point))
        self.propose(queued)
        return queued

    def add_path(self, path: Floats, is_infeasible: bool) -> None:
        with self.progress.lock:
            if not self.clock.is_dismissed:
                self.progress.paths.append(path)
                self.progress.last_infeasible = path if is_infeasible else self.progress.last_infeasible

    @contextmanager
    def step(self, part: str, doing: str) -> Iterator[None]:
        """Mark a step. Its time counts towards `part`, which is `"master"` or `"adversary"`."""
        outer = self._part, self.doing
        self._switch(part, doing)
        try:
            yield
        finally:
            self._switch(*outer)

    def record(self, step: str, scenarios: int = 0, inner_iterations: int = 0) -> None:
        """Add a line to the history and the log."""
        self._switch(self._part, self.doing)
        with self.progress.lock:
            if not self.clock.is_dismissed:
                self.progress.record(f"{self.label} {step}".strip(), scenarios, inner_iterations, self._unrecorded)
                self._unrecorded = dict.fromkeys(self._unrecorded, 0.0)

    def finish(self) -> None:
        self._switch("", self.doing)
        self.progress.add_seconds(self._unrecorded)

    def _switch(self, part: str, doing: str) -> None:
        now = self.clock.busy_seconds
        if self._part:
            self._unrecorded[self._part] += now - self._since
            self.work_by_step.update({self.doing: self.clock.work - self._work_since})
        self._master_work, self._work_since = self.master_work, self.clock.work
        self._part, self.doing, self._since = part, doing, now


def run_alone(whole: Decomposition, progress: Progress, clock: Clock, work: Callable[[Task], Value]) -> Value:
    """Run one task with no others beside it."""
    schedule = Schedule(clock)
    task = Task(SharedState(whole, progress), schedule)
    return schedule.run(task.clock, partial(work, task))
