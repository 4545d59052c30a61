"""What a solve returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pyomo.opt import SolverStatus, TerminationCondition

from robustdsl.clock import Clock
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.interface import Evidence
from robustdsl.errors import DataError, ModelError, counted, listing
from robustdsl.history import Iteration
from robustdsl.linear.reduction import ALL_POLICIES, FULLY_ADAPTIVE
from robustdsl.markup import html_table
from robustdsl.named import Named
from robustdsl.options import checked
from robustdsl.policy.policy import Policy
from robustdsl.status import Status

_PARAMETERS_SHOWN = 4
_ENDINGS = {
    Status.OPTIMAL: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.WORK_LIMIT: TerminationCondition.maxEvaluations,
    Status.INTERRUPTED: TerminationCondition.userInterrupt,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
}


class Termination(NamedTuple):
    status: SolverStatus
    termination_condition: TerminationCondition


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of `solve`.

    Attributes:
        status: How the solve ended.
        objective: A proved guarantee: `policy` does no worse anywhere in the set. With `risk`, it does no worse by that
            measure, and `policy.objective` has the guarantee on the set. `None` if there is none.
        bound: A proved bound from the other side, for the policy class asked for. `None` if there is none.
        gap: Their distance, relative to `objective`.
        worst_case: The worst realisation found. If the status is optimal and there is no `risk`, it reaches `objective`
            within the gap. A solve that stops without a policy has one too.
        policy: The policy that has the guarantee.
        history: One record for each iteration of the main loop, and for each step of the tasks beside it.
        diagnosis: Why the model is infeasible, if it is.
        policy_class: The class of policies that `bound`, "optimal" and "infeasible" speak of, in words.
        notes: Anything else that a reader of the result should know. Warnings about the model come first.
        seconds: The time by part: `"transform"`, `"master"`, `"adversary"`, `"other"` and `"total"`.
        work: The effort, counted without a clock, in units of roughly a second on one core.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    worst_case: Named | None = None
    policy: Policy | None = None
    history: list[Iteration] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    policy_class: str = ""
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    work: float = 0.0
    _evidence: Evidence | None = None
    # So many of the first notes are warnings about the model.
    _warnings: int = 0

    @cached_property
    def attained(self) -> float | None:
        """The policy's cost at `worst_case`. Its true worst case lies between this and `policy.objective`."""
        if self.policy is None or self.worst_case is None:
            return None
        try:
            return self.policy.decide(self.worst_case).cost
        except DataError:
            return None

    @property
    def rules(self) -> str:
        """In words, if the rules returned see less than their class allows or were not refined; otherwise empty."""
        return "" if self._evidence is None else self._evidence.shortcomings()

    @property
    def solver(self) -> Termination:
        """The status in Pyomo's words, so that `pyo.check_optimal_termination(result)` works."""
        ending = _ENDINGS.get(self.status, TerminationCondition.other)
        return Termination(TerminationCondition.to_solver_status(ending), ending)

    def multistage_bound(self, extra_paths: int | None = None, time_limit: float | None = None) -> float:
        """A proved bound on the best of *all* non-anticipative policies.

        It is the better of two: by cuts on value functions, and on a tree of the critical scenarios. Its distance
        from `objective` is the most that any cleverer policy could save. It is infinite on the far side if no
        policy is feasible on the tree, and on the near side if nothing was proved in time. With `risk` it bounds that
        measure, on the tree of the samples.

        Args:
            extra_paths: By how many paths to grow the tree. If this is given, the tree alone is used.
            time_limit: In seconds.
        """
        checked({"extra_paths": extra_paths, "time_limit": time_limit}, ["extra_paths", "time_limit"], "")
        if self._evidence is None:
            raise ModelError("The solve stopped before it had read the model. Solve again first.")
        return self._evidence.multistage_bound(extra_paths, Clock(time_limit, threads=self._evidence.options.threads))

    def refine(self, samples: Any, slack: float = 0.0, time_limit: float | None = None) -> Policy:
        """A policy of the same class, with the least mean cost found on the samples and a guarantee of its own.

        A sample outside the set counts as the member nearest to it. At the time limit or Ctrl-C you get the best
        so far, which at first is `policy`. Neither this result nor the model changes.

        Args:
            samples: Whole paths, as `Policy.simulate` takes them.
            slack: By what share, beyond `rel_gap`, the new guarantee may be worse than `objective`. With
                `math.inf`, only feasibility on the set binds.
            time_limit: In seconds. Without one, it stops where more time seems to gain little.
        """
        checked({"slack": slack, "time_limit": time_limit}, ["slack", "time_limit"], "")
        evidence = self._evidence
        if self.policy is None or evidence is None:
            raise ModelError(f"There is no policy to refine, as the status is {self.status}. Solve until there is one.")
        points, _ = self.policy._parameters.points(samples)
        if not len(points):
            raise DataError("There are no samples to refine on. Give one row per path, such as policy.sample(100).")
        clock = Clock(time_limit, threads=evidence.options.threads)
        return Policy(
            evidence.refine(points, slack, clock, self.work if clock.is_repeatable else self.seconds["total"])
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything but the policy, ready for `json.dumps`."""
        plain = ("objective", "bound", "gap", "attained", "worst_case", "policy_class", "rules", "notes", "seconds")
        return {
            "status": str(self.status),
            **{name: getattr(self, name) for name in plain},
            "guarantee": None if self.policy is None else self.policy.objective,
            "work": self.work,
            "history": [asdict(record) for record in self.history],
            "diagnosis": None if self.diagnosis is None else dict(vars(self.diagnosis)),
        }

    def _is_settled(self) -> bool:
        if self._evidence is None:
            return False
        cost, columns = self._evidence.problem.cost, self._evidence.problem.columns
        return not len(cost.parameters) and not cost.on(columns.stage > 0).any()

    def _worst_case_text(self, worst_case: Named) -> str:
        if self.policy is not None and self._is_settled():
            return "any, as all cost is here and now"
        if self._evidence is None or (self.status == Status.OPTIMAL and len(worst_case) <= _PARAMETERS_SHOWN):
            return listing((f"{name} = {value:.6g}" for name, value in worst_case.items()), _PARAMETERS_SHOWN)
        moved = self._evidence.problem.uncertainty.furthest_from_nominal(worst_case)
        texts = (f"{name} = {worst_case[name]:.6g} (nominal {nominal:.6g})" for name, nominal in moved)
        return f"furthest from nominal are {listing(texts, _PARAMETERS_SHOWN)}" if moved else "the nominal point"

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("status", str(self.status)), *(("warning", note) for note in self.notes[: self._warnings])]
        risk = None if self._evidence is None else self._evidence.options.risk
        if self.objective is not None and risk is not None:
            lines.append(("objective", f"{self.objective:.10g} (proved, for {risk})"))
        if self.policy is not None:
            label = "objective" if risk is None else "guarantee"
            lines.append((label, f"{self.policy.objective:.10g} (a proved guarantee on the whole set)"))
        if self.status != Status.OPTIMAL and risk is None and self.attained is not None:
            lines.append(("attained", f"{self.attained:.10g} (the policy's cost in the worst case found)"))
        if self.bound is not None:
            lines.append(("bound", f"{self.bound:.10g}"))
        if self.gap is not None:
            lines.append(("gap", f"{self.gap:.4%}"))
        if self.policy_class:
            is_all = self.policy_class in (ALL_POLICIES, FULLY_ADAPTIVE)
            caveat = "" if is_all else " (status and bound hold within this class only)"
            lines.append(("policy class", self.policy_class + caveat))
        if self.rules:
            lines.append(("rules", self.rules))
        if self.worst_case:
            lines.append(("worst case", self._worst_case_text(self.worst_case)))
        lines.append(("effort", f"{counted(len(self.history), 'iteration')} in {self.seconds.get('total', 0):.2f} s"))
        if self.diagnosis is not None:
            lines.append(("diagnosis", str(self.diagnosis)))
        return lines + [("note", note) for note in self.notes[self._warnings :]]

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self._lines())

    def _repr_html_(self) -> str:
        return html_table(self._lines())
