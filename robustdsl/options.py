"""The options of `solve` and of the transformations, and their checks."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from numbers import Integral, Real
from os import PathLike
from typing import Any

from robustdsl import tolerances
from robustdsl.errors import ModelError, suggestion
from robustdsl.risk import Risk
from robustdsl.settings import Settings

POLICIES = ("partially_affine", "affine", "static", "piecewise", "optimized_piecewise", "fully_adaptive")
METHODS = ("m-nccg", "s-nccg")
INTEGER_STATES = ("static", "piecewise")


@dataclass(frozen=True)
class Options:
    policy: str = "partially_affine"
    risk: Risk | None = None
    integer_states: str | None = None
    memory: int | None = None
    pieces: int = 2
    breakpoints: Mapping[Any, Any] | None = None
    method: str = "m-nccg"
    rel_gap: float = 1e-4
    abs_gap: float | None = None
    time_limit: float | None = None
    work_limit: float | None = None
    threads: int | None = None
    tee: bool = False
    progress: bool | None = None
    start: Any = None
    seen: Any = None
    decided: Any = None
    checkpoint: str | PathLike[str] | None = None
    feasibility_tol: float = 1e-6
    refine: bool | None = None
    executor: Executor | None = None
    solver: str = "highs"
    max_iterations: int = 1_000
    max_coefficients: int = 200_000
    max_scenarios: int = 200_000
    # No option: only tests and benchmarks give it.
    settings: Settings = Settings()

    @classmethod
    def of(cls, given: Mapping[str, Any], settings: Settings) -> "Options":
        known = [field.name for field in fields(cls) if field.name != "settings"]
        return cls(**checked(given, known, "rd.solve"), settings=settings)


def checked(given: Mapping[str, Any], known: list[str], caller: str) -> dict[str, Any]:
    for name, value in given.items():
        if name not in known:
            taken = ", ".join(known) or "none"
            raise ModelError(f"{caller} has no option {name!r}.{suggestion(name, known)} It takes {taken}.")
        accepts, wanted = _CHECKS.get(name, (None, ""))
        if accepts is not None and not accepts(value):
            hint = suggestion(value.lower(), _CHOICES.get(name, ())) if isinstance(value, str) else ""
            raise ModelError(f"The option {name} cannot be {value!r}.{hint} Give {wanted}.")
    return dict(given)


Check = tuple[Callable[[Any], bool], str]


def _one_of(choices: tuple[str, ...]) -> Check:
    return (
        lambda value: isinstance(value, str) and value in choices,
        f"one of {', '.join(map(repr, choices))}",
    )


def _at_least(least: float, kind: type = Real) -> Check:
    def accepts(value: Any) -> bool:
        is_number = isinstance(value, kind) and not isinstance(value, bool)
        return is_number and least <= value < math.inf

    return accepts, f"a {'whole ' if kind is Integral else ''}number of at least {least:g}"


def _up_to_infinity(what: str) -> Check:
    return (
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0,
        f"a number of {what}",
    )


def _values_by(key: str) -> Check:
    return lambda value: hasattr(value, "items") and not hasattr(value, "ctype"), f"a dict of values by {key}"


def _or_none(check: Check) -> Check:
    return lambda value: value is None or check[0](value), f"{check[1]}, or None"


_CHOICES = {
    "policy": POLICIES,
    "method": METHODS,
    "integer_states": INTEGER_STATES,
    "check": ("cost", "feasibility"),
    "form": ("dual", "linear"),
}
_FLAG: Check = (lambda value: value in (True, False), "True or False")
_CHECKS: dict[str, Check] = {
    **{name: _one_of(choices) for name, choices in _CHOICES.items()},
    "integer_states": _or_none(_one_of(INTEGER_STATES)),
    "risk": _or_none(
        (lambda value: isinstance(value, Risk), "an rd.Expectation, rd.CVaR, rd.Reweighted or rd.Wasserstein")
    ),
    "memory": _or_none(_at_least(0, Integral)),
    "pieces": _at_least(1, Integral),
    "extra_paths": _or_none(_at_least(0, Integral)),
    "breakpoints": _or_none((lambda value: isinstance(value, Mapping), "a mapping from parameters to lists")),
    "seen": _or_none(_values_by("uncertain parameter")),
    "decided": _or_none(_values_by("Var, or what policy.decide returns")),
    "rel_gap": _at_least(0),
    "abs_gap": _or_none(_at_least(0)),
    "time_limit": _or_none((lambda value: isinstance(value, Real) and float(value) >= 0, "a number of seconds")),
    "work_limit": _or_none(_up_to_infinity("units of work, of which each takes roughly a second")),
    "threads": _or_none(_at_least(1, Integral)),
    "slack": (
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0,
        "a share of at least 0, or math.inf",
    ),
    "tee": _FLAG,
    "progress": _or_none(_FLAG),
    "feasibility_tol": _at_least(tolerances.LEAST_FEASIBILITY_TOL),
    "refine": _or_none(_FLAG),
    "executor": _or_none((lambda value: isinstance(value, Executor), "a concurrent.futures.Executor")),
    "checkpoint": _or_none((lambda value: isinstance(value, str | PathLike), "the path of a file")),
    "solver": (lambda value: isinstance(value, str), "the name of a Pyomo MILP solver"),
    "max_iterations": _at_least(1, Integral),
    "max_coefficients": _at_least(0, Integral),
    "max_scenarios": _at_least(1, Integral),
    "level": _or_none((lambda value: isinstance(value, Real) and math.isfinite(value), "a finite number")),
}
