"""What decides a study's results, besides its case."""

from argparse import Namespace
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class Settings:
    """Each field is the command-line option of the same name."""

    delta: float = 0.3
    sweep: tuple[float, ...] = (0.1, 0.2, 0.3, 0.4, 0.5)
    memory: int | None = 1
    pieces: int = 2
    gap: float = 1e-4
    independent_gap: float = 1e-3
    time_limit: float = 600.0
    rival_gap: float = 2e-3
    refining_days: int = 100

    @property
    def refining(self) -> str:
        """For the report."""
        if not self.refining_days:
            return "A refined policy is the cheapest found on the forecast day, with the same guarantee."
        return (
            f"A refined policy has the least mean cost found on {self.refining_days} days drawn evenly from the set, "
            "with the same guarantee. It has seen none of the sample days, and its time includes the solve."
        )

    @classmethod
    def of(cls, options: Namespace, implied: dict[str, Any]) -> Self:
        """`implied` stands in for the options that a folder is older than, unless they were given."""
        given = implied | {field.name: getattr(options, field.name) for field in fields(cls) if field.name in options}
        given["sweep"] = tuple(sorted(set(options.sweep)))
        return cls(**given)
