"""One line of work in a solve, and its way to what all share."""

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
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.programs.conic import ConicProgram
from robustdsl.programs.external import program_for
from robustdsl.solver.adversary.separation import Separation
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.progress import Incumbent, Progress
from robustdsl.solver.schedule import Schedule

Value = TypeVar("Value")

# Candidates that wait for a proof. Any further back would be overtaken before their turn.
_MOST_PROSPECTS = 4


@dataclass(eq=False)
class Prospect:
    """A first stage whose guarantee a proof may yet lower. `decomposition` has the true set, and all recourse free."""

    decomposition: Decomposition
    values: Floats
    # The worst cost found so far, and where.
    estimate: float
    worst_point: Floats
    # What a narrower class or a larger set has proved of it.
    guarantee: float = math.inf
    separation: Separation | None = None
    is_begun: bool = False
    finder: "Task | None" = None

    @classmethod
    def of(cls, separation: Separation) -> "Prospect":
        values, point = separation.candidate.values, separation.worst_point()
        return cls(separation.decomposition, values, separation.attained, point, separation=separation)

    @property
    def proved(self) -> float:
        return math.inf if self.separation is None else self.separation.proved

    @property
    def is_bounded(self) -> bool:
        """Whether the small certificates have been tried."""
        return self.separation is not None and self.separation.effort >= Effort.BOUND


@dataclass(eq=False)
class Board:
    """What the tasks of one solve share."""

    whole: Decomposition
    progress: Progress
    prospects: list[Prospect] = field(default_factory=list)
    # Scenarios that other tasks recommend to the master.
    scenarios: list[Floats] = field(default_factory=list)
    # The estimate of the candidate that the loop is giving its last proof.
    in_proof: float = math.inf
    # The outer loop on the problem itself, which is among the tasks.
    loop: "Task" = field(init=False)
    tasks: list["Task"] = field(default_factory=list)
    # The tasks that gave the best policy, its proof, and the best bound.
    leaders: dict[str, "Task"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.with_memory = cache(self._with_memory)

    def is_worth_proving(self, prospect: Prospect) -> bool:
        """It could become the best policy, or it is that already and its worst case is not known."""
        progress, best = self.progress, self.progress.incumbent
        is_loose = best is not None and best.values is prospect.values and not progress.meets(math.inf)
        is_repeated = (
            prospect.is_bounded and prospect.estimate + progress.allowed_gap(prospect.estimate) > self.in_proof
        )
        return not is_repeated and (is_loose or progress.could_improve(prospect.estimate))

    def is_urgent(self, prospect: Prospect) -> bool:
        is_near = prospect.separation is not None and prospect.separation.is_near(self.progress)
        return not is_near and self.is_worth_proving(prospect)

    @contextmanager
    def proving(self, estimate: float, is_last: bool) -> Iterator[None]:
        """While the loop is in its last proof, one of a candidate that is no better would only repeat it."""
        if is_last:
            self.in_proof = estimate
        try:
            yield
        finally:
            self.in_proof = math.inf if is_last else self.in_proof

    def present_steps(self) -> str:
        running = (task for task in self.tasks if task.clock.has_core.is_set() and task.doing)
        return " and ".join(f"{task.label} {task.doing}".strip() for task in running) or "master"

    def finish(self) -> None:
        """Count the time of the steps that were cut off."""
        with self.progress.lock:
            for task in self.tasks:
                task.finish()
            best = self.progress.incumbent
            known = [] if best is None or best.attained == -math.inf else [best.attained]
            self.progress.estimate = min([*known, *(one.estimate for one in self.prospects)], default=math.inf)
            self.progress.loop_seconds.update(self.loop.seconds)

    def _with_memory(self, memory: int | None) -> Decomposition:
        problem = self.whole.problem if memory is None else self.whole.problem.with_memory(memory)
        return self.whole if len(problem.rules.row) == len(self.whole.problem.rules.row) else decompose(problem)


class Task:
    """What a task hands in counts until the schedule has dismissed it."""

    def __init__(
        self,
        board: Board,
        schedule: Schedule,
        weight: Callable[["Task"], float] = lambda _: 1.0,
        work: Callable[["Task"], object] | None = None,
        setup: float = 0.0,
    ) -> None:
        self.board, self.progress = board, board.progress
        board.tasks.append(self)
        self.clock = schedule.add(partial(weight, self), setup, None if work is None else partial(work, self))
        # The start that is being solved, and what is being done for it.
        self.label = self.doing = ""
        self.seconds: Counter[str] = Counter()
        self._master_work = self._work_since = self._last_gain = self._last_rise = 0.0
        self._unrecorded = {"master": 0.0, "adversary": 0.0}
        self._part, self._since = "", 0.0

    def program(self) -> ConicProgram:
        """Another solver can be neither paused nor stopped, so only the caller's own thread may use it."""
        return program_for(self.progress.options.solver if self.clock.thread is None else "highs", self.clock)

    @property
    def master_work(self) -> float:
        return self._master_work + (self.clock.work - self._work_since) * (self._part == "master")

    @property
    def fruitless_work(self) -> float:
        return self.clock.work - self._last_gain

    @property
    def stagnant_work(self) -> float:
        """Since it last raised the bound by more than the gap allowed."""
        return self.clock.work - self._last_rise

    def offer(self, found: Incumbent, finder: "Task | None" = None) -> None:
        """`finder` is the task whose candidate this one has proved."""
        with self.progress.lock:
            if not self.clock.is_dismissed:
                if self.progress.could_improve(found.cost):
                    self.board.leaders |= {"policy": finder or self} | ({"proof": self} if finder else {})
                    for task in (self, finder or self):
                        task._last_gain = task.clock.work
                self.progress.offer(found)

    def raise_bound(self, bound: float) -> None:
        progress = self.progress
        with progress.lock:
            if not self.clock.is_dismissed and bound > progress.bound:
                if bound > progress.bound + progress.allowed_gap(bound):
                    self.board.leaders["bound"] = self
                    self._last_rise = self.clock.work
                progress.raise_bound(bound)

    def propose(self, prospect: Prospect) -> None:
        board, best, prospect.finder = self.board, self.progress.incumbent, self
        with self.progress.lock:
            worthy = sorted(
                filter(board.is_worth_proving, [*board.prospects, prospect]),
                key=lambda one: (best is None or best.values is not one.values, one.estimate),
            )
            board.prospects = worthy[:_MOST_PROSPECTS]

    def withdraw(self, prospect: Prospect) -> None:
        with self.progress.lock:
            self.board.prospects = [one for one in self.board.prospects if one is not prospect]

    def claim(self, prospect: Prospect) -> bool:
        """Take a prospect off the board, unless a prover has begun with it."""
        with self.progress.lock:
            is_free = not prospect.is_begun
            if is_free:
                self.withdraw(prospect)
            return is_free

    def adopt(self, found: Incumbent, freed: Decomposition) -> Prospect:
        """Take a policy of a narrower class, or for a larger set. With its recourse freed it can only cost less."""
        uncertainty, width = freed.problem.uncertainty, len(freed.first)
        values, point = np.where(freed.first, found.values[:width], np.nan), found.worst_point[: len(uncertainty)]
        prospect = Prospect(freed, values, found.attained, uncertainty.member_like(point), found.cost)
        self.offer(replace(found, values=values, attained=-math.inf, worst_point=prospect.worst_point))
        self.propose(prospect)
        return prospect

    def add_path(self, path: Floats, is_defeat: bool) -> None:
        with self.progress.lock:
            if not self.clock.is_dismissed:
                self.progress.paths.append(path)
                self.progress.last_defeat = path if is_defeat else self.progress.last_defeat

    @contextmanager
    def step(self, part: str, doing: str) -> Iterator[None]:
        """Count the time towards `"master"` or `"adversary"`."""
        outer = self._part, self.doing
        self._switch(part, doing)
        try:
            yield
        finally:
            self._switch(*outer)

    def record(self, step: str, scenarios: int = 0, inner_iterations: int = 0) -> None:
        self._switch(self._part, self.doing)
        with self.progress.lock:
            if not self.clock.is_dismissed:
                self.progress.record(f"{self.label} {step}".strip(), scenarios, inner_iterations, self._unrecorded)
                self._unrecorded = dict.fromkeys(self._unrecorded, 0.0)

    def finish(self) -> None:
        self._switch("", self.doing)
        self.progress.seconds.update(self._unrecorded)

    def _switch(self, part: str, doing: str) -> None:
        now = self.clock.busy_seconds
        if self._part:
            self._unrecorded[self._part] += now - self._since
            self.seconds.update({self.doing: now - self._since})
        self._master_work, self._work_since = self.master_work, self.clock.work
        self._part, self.doing, self._since = part, doing, now


def run_alone(whole: Decomposition, progress: Progress, clock: Clock, work: Callable[[Task], Value]) -> Value:
    schedule = Schedule(clock)
    task = Task(Board(whole, progress), schedule)
    return schedule.run(task.clock, partial(work, task))
