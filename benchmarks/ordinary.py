"""What refining gains on ordinary days, and how fast a policy runs on them."""

import time
from collections.abc import Callable
from typing import Any

import robustdsl as rd
from benchmarks.measuring import Measurement

_REFINING_PATHS, _FRESH_PATHS, _REFINING_SECONDS = 50, 50, 30
NOMINAL, MEAN, GREATEST, PER_PATH = "nominal cost", "fresh mean", "fresh greatest", "seconds a path"


def solved(build: Callable[..., Any], *arguments: Any, **options: Any) -> Measurement:
    result = rd.solve(build(*arguments), **options)
    assert result.policy is not None
    return _judged(result.policy, result.seconds["total"])


def refined(build: Callable[..., Any], *arguments: Any, **options: Any) -> Measurement:
    """On samples, after a solve without refining whose time does not count."""
    result = rd.solve(build(*arguments), refine=False, **options)
    assert result.policy is not None
    start = time.perf_counter()
    policy = result.refine(result.policy.sample(_REFINING_PATHS, seed=0), time_limit=_REFINING_SECONDS)
    return _judged(policy, time.perf_counter() - start)


def _judged(policy: rd.Policy, seconds: float) -> Measurement:
    paths, start = policy.sample(_FRESH_PATHS, seed=1), time.perf_counter()
    simulation = policy.simulate(paths, progress=False)
    marks = {PER_PATH: (time.perf_counter() - start) / _FRESH_PATHS, NOMINAL: policy.decide(policy.nominal).cost}
    costs = simulation["cost"].where(simulation["feasible"], float("inf"))
    return Measurement(seconds, policy.objective, marks=marks | {MEAN: costs.mean(), GREATEST: costs.max()})
