"""What an engine is given, and what it must report. Everything here is in the user's own names and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.diagnosis import Diagnosis
from robustdsl.display import Display, Figures
from robustdsl.history import Iteration
from robustdsl.linear.staged import StagedProblem
from robustdsl.linear.statement import Statement
from robustdsl.options import Options
from robustdsl.policy.plan import Plan
from robustdsl.status import Status


class ProvedPolicy(NamedTuple):
    """`plan.objective` is its guarantee."""

    plan: Plan
    worst_case: dict[str, float]
    # A value for each column of the problem that is decided before anything is revealed, and NaN for the others.
    here_and_now: Floats


class Evidence(Protocol):
    """What a result keeps of its solve, so that the engine can answer later questions."""

    @property
    def problem(self) -> StagedProblem: ...

    @property
    def options(self) -> Options: ...

    def shortcomings(self) -> str:
        """In words, what the policy lacks though its class allows it."""

    def scenarios(self) -> list[Floats]:
        """Points of the problem's set on which the bound rests, as far as they are at hand."""

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        """A bound on the best of all policies."""

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        """A policy with a lower mean cost on the samples, whose guarantee is worse by the share `slack` at most."""


class Start(NamedTuple):
    """What `start=` gave: a policy, the evidence of a result, or both."""

    plan: Plan | None
    evidence: Evidence | None


@dataclass(frozen=True)
class Request:
    statement: Statement
    # The options that the user named, and among them `breakpoints` by the parameters' places.
    given: Mapping[str, Any]
    breakpoints: Mapping[int, list[float]]
    options: Options
    clock: Clock
    display: Display
    start: Start | None = None
    # The names of Vars that rules are to decide here and now, since they could not state the model otherwise.
    static: frozenset[str] = frozenset()
    # The policy of `start`, if its proof holds for this problem too.
    inherited: ProvedPolicy | None = None
    # Whether the statement is what is left of a model after `seen=` and `decided=`.
    is_remainder: bool = False


@dataclass(frozen=True)
class Report:
    status: Status
    figures: Figures
    policy: ProvedPolicy | None
    # That of the policy, or without one the worst realisation found.
    worst_case: dict[str, float] | None
    # In words, the policies of which the bound and the status speak.
    policy_class: str
    evidence: Evidence
    diagnosis: Diagnosis | None = None
    history: list[Iteration] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: Mapping[str, float] = field(default_factory=dict)


class Engine(Protocol):
    """A method of solution, made from a `Request`. It refuses a problem that it cannot state when it is made."""

    def run(self) -> None:
        """Work until the problem is settled, the clock runs out or Ctrl-C is pressed. None of these raises."""

    def best_policy(self) -> ProvedPolicy | None:
        """From any thread, at any time. It is the same object for as long as the policy is the same."""

    def report(self) -> Report:
        """After the run. It may be called again."""
