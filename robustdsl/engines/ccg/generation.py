"""The loop of master and search, which every use of scenario generation shares."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Generic, TypeVar

from robustdsl.engines.ccg.master.problem import Candidate

Finding = TypeVar("Finding")


class Ending(Enum):
    """Why `Generation.run` returned."""

    FINISHED = auto()
    NO_CANDIDATE = auto()
    NOTHING_TO_ADD = auto()
    ITERATION_LIMIT = auto()


class Generation(ABC, Generic[Finding]):
    """A master proposes a candidate, a search finds where the master is wrong about it, and that is added.

    The paper's algorithm, rounding, covers and refining differ only in these three steps.
    """

    iterations = 0

    def run(self, most_iterations: float = math.inf) -> Ending:
        """A later call goes on where this one ended. The limit counts the iterations of all calls."""
        while not self.is_finished():
            if self.iterations >= most_iterations:
                return Ending.ITERATION_LIMIT
            self.iterations += 1
            try:
                candidate = self.solve_master()
                finding = None if candidate is None or self.is_finished() else self.search(candidate)
                if self.is_finished():
                    break
                if finding is None:
                    return Ending.NO_CANDIDATE
                if not self.add(finding):
                    return Ending.NOTHING_TO_ADD
            finally:
                self.record()
        return Ending.FINISHED

    @abstractmethod
    def solve_master(self) -> Candidate | None:
        """The best first stage against what is known so far. None if there is none worth a search."""

    @abstractmethod
    def search(self, candidate: Candidate) -> Finding:
        """Examine the candidate on the whole set."""

    @abstractmethod
    def add(self, finding: Finding) -> bool:
        """Strengthen the master with what the search found. False ends the loop."""

    def is_finished(self) -> bool:
        return False

    def record(self) -> None:
        """Called after each iteration, however it ended."""
