"""How a policy fares on the sample days."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

import robustdsl as rd

_COLUMNS = {"inside": bool, "feasible": bool, "dispatch_cost": float}
_RECOVERY = "feasible_with_recovery"


@dataclass(frozen=True, eq=False)
class SampleDays:
    """A row per day: `inside` the set, `feasible`, and `dispatch_cost`. With no policy or no samples, no rows.

    If recovery was tried, `feasible_with_recovery` is a further column. No cost depends on it.
    """

    frame: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS))

    @classmethod
    def of(cls, simulation: rd.Simulation, commitment_cost: float) -> Self:
        return cls(pd.DataFrame(simulation).assign(dispatch_cost=simulation["cost"] - commitment_cost)[list(_COLUMNS)])

    def with_recovery(self, policy: rd.Policy, samples: pd.DataFrame) -> Self:
        """Only the days that failed are run again, as recovery changes no other."""
        feasible = self.frame["feasible"].copy()
        feasible[~self.frame["feasible"]] = policy.simulate(samples[~feasible], recover=True)["feasible"].to_numpy()
        return type(self)(self.frame.assign(**{_RECOVERY: feasible}))

    def __bool__(self) -> bool:
        return not self.frame.empty

    def costs(self, inside: bool | None = None) -> pd.Series:
        """The dispatch costs of the feasible days, on one side of the set's border or on both."""
        days = self._side(inside)
        return days.loc[days["feasible"], "dispatch_cost"]

    def count(self, inside: bool | None = None) -> float:
        return len(self._side(inside)) if self else math.nan

    def count_feasible(self, inside: bool | None = None) -> float:
        return len(self.costs(inside)) if self else math.nan

    def count_feasible_with_recovery(self, inside: bool | None = None) -> float:
        return int(self._side(inside)[_RECOVERY].sum()) if _RECOVERY in self.frame else math.nan

    def to_dict(self) -> dict[str, Any]:
        return self.frame.to_dict("split")

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        return cls(pd.DataFrame(**saved).astype(_COLUMNS))

    def _side(self, inside: bool | None) -> pd.DataFrame:
        return self.frame if inside is None else self.frame[self.frame["inside"] == inside]


def shared_costs(policies: dict[str, SampleDays], inside: bool | None = None) -> pd.DataFrame:
    """A column of dispatch costs per policy, on the days that are feasible for all of them."""
    return pd.DataFrame({name: days.costs(inside) for name, days in policies.items()}).dropna()
