"""Models with quadratic costs, as they are written."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from benchmarks import field
from examples.uc118 import build_model, builtin_case


class Case(NamedTuple):
    title: str
    build: Callable[[], Any]
    options: Mapping[str, Any]
    seconds: float
    # The gap to reach in that time.
    gap: float


def commitment() -> Any:
    return build_model(builtin_case(), quadratic_fuel=True)


CASES = [
    Case("Building, 24 stages, quadratic cost", field.building, {}, 60, 0.03),
    Case(
        "118 buses, built in, quadratic fuel, `memory=1`, gap 1%", commitment, {"memory": 1, "rel_gap": 0.01}, 90, 0.01
    ),
]
