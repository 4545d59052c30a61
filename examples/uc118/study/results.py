"""A study's solves and simulations: each is done once, and saved as it ends."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import robustdsl as rd
from robustdsl.cli.stopping import Stop

from ..samples import sample_frame
from ..system import Case
from .folder import SOLVES, read_json, write_json
from .outcome import Outcome
from .sample_days import SampleDays
from .settings import Settings
from .trial import Solved, Trial

# From no commitment, M-1's one MILP is still 0.9% short after minutes. M-2 would spend its time on repeating M-1.
_STARTS_FROM = {"piecewise": "partially_affine", "optimized_piecewise": "piecewise"}
# The classes of Table IV, which alone reports recovery.
_WITH_RECOVERY = ("partially_affine", "affine")


@dataclass(frozen=True)
class Results:
    case: Case
    settings: Settings
    folder: Path
    stop: Stop = field(default_factory=Stop)
    _at_hand: dict[Trial, Solved] = field(default_factory=dict)

    @property
    def has_samples(self) -> bool:
        return self.case.wind_samples is not None and len(self.case.wind_samples) > 0

    def is_solved(self, trial: Trial) -> bool:
        return self._path(trial, "result").exists()

    def solve(self, trial: Trial) -> None:
        if trial.refine and self.settings.refining_days:
            outcome, policy, _ = trial.refined(self.case, self.settings, self._solved(replace(trial, refine=False)))
        else:
            outcome, policy, _ = self._solved(trial)
        # Refining answers Ctrl-C with its best policy so far, which must not be saved as finished.
        self.stop.check()
        with self.stop.deferred():
            if policy is not None:
                policy.save(self._path(trial, "policy"))
            # Last, because this file marks the solve as finished.
            write_json(self._path(trial, "result"), outcome.to_dict())
        self.stop.check()

    def outcome(self, trial: Trial) -> Outcome:
        return read_json(self._path(trial, "result"), Outcome.from_dict)

    def is_simulated(self, trial: Trial) -> bool:
        return self._path(trial, "samples").exists()

    def simulate(self, trial: Trial) -> None:
        outcome, days = self.outcome(trial), SampleDays()
        if self.has_samples and outcome.worst_day:
            policy = rd.Policy.load(self._path(trial, "policy"))
            samples = sample_frame(self.case, trial.model(self.case))
            days = SampleDays.of(policy.simulate(samples), outcome.cost("commitment"))
            if trial.policy in _WITH_RECOVERY:
                days = days.with_recovery(policy, samples)
        write_json(self._path(trial, "samples"), days.to_dict())

    def sample_days(self, trial: Trial) -> SampleDays:
        return read_json(self._path(trial, "samples"), SampleDays.from_dict)

    def _solved(self, trial: Trial) -> Solved:
        """A solve of an earlier run is repeated from its policy."""
        if trial not in self._at_hand:
            before = replace(trial, policy=_STARTS_FROM.get(trial.policy, trial.policy))
            saved = (self._path(own, "policy") for own in (trial, before) if self.is_solved(own))
            start = next((rd.Policy.load(path) for path in saved if path.exists()), None)
            solved = trial.solve(self.case, self.settings, start)
            if solved.outcome.status == rd.Status.INTERRUPTED or self.stop.requested:
                # Kept for the user. The study solves afresh, since a start would shorten the time that it reports.
                if solved.policy is not None:
                    solved.policy.save(self._path(trial, "interrupted"))
                raise KeyboardInterrupt
            self._at_hand[trial] = solved
        return self._at_hand[trial]

    def _path(self, trial: Trial, kind: str) -> Path:
        return self.folder / SOLVES / f"{trial.name}.{kind}.json"
