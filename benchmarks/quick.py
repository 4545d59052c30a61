"""The quick benchmark: many models at `threads=1` with a fixed amount of work, so that its figures repeat exactly."""

import json
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import robustdsl as rd
from benchmarks import everyday, field

WORK = 40.0
_AT_A_TIME = 2
# A model is better or worse if its gap moves by the first, or if its work to the optimum changes by the second factor.
_TELLING_GAP, _TELLING_FACTOR = 0.005, 1.25
# Work is compared with this much added, so that the models that take a moment do not decide the mean.
_WORK_SHIFT = 1.0


class Case(NamedTuple):
    build: Callable[..., Any]
    options: Mapping[str, Any] = {}


class Figures(NamedTuple):
    """Of one solve. All models minimise."""

    status: str
    objective: float | None
    bound: float | None
    work: float
    # Only this depends on the machine.
    seconds: float

    @property
    def gap(self) -> float:
        """At most 1, which is also that of a solve without a policy or without a bound."""
        if self.objective is None or self.bound is None:
            return 1.0
        return min((self.objective - self.bound) / max(abs(self.objective), 1e-9), 1.0)


def _newsvendor(seed: int = 0) -> Any:
    return field.newsvendor(seed=seed)[0]


def cases(data: Path) -> dict[str, Case]:
    """Without the models whose outside data are missing."""
    found = {
        model.name: Case(partial(model.build, *[data / "uc118"] * model.needs_data), model.options)
        for model in everyday.MODELS
        if not model.needs_data or (data / "uc118").is_dir()
    }
    return found | {
        "products": Case(field.products),
        "products-large": Case(partial(field.products, 10, 25)),
        "fixed-lots": Case(field.fixed_lots),
        "perishable": Case(field.perishable),
        "building": Case(partial(field.building, cost="absolute")),
        "relief": Case(field.relief),
        "sizes": Case(field.sizes),
        "newsvendor": Case(_newsvendor),
        "fleet": Case(partial(field.fleet.build, gamma=12), {"memory": 1, "rel_gap": 0.01, "refine": False}),
    }


def _solve(case: Case, work: float) -> Figures:
    model, start = case.build(), time.process_time()
    result = rd.solve(model, threads=1, work_limit=work, progress=False, **case.options)
    return Figures(str(result.status), result.objective, result.bound, result.work, time.process_time() - start)


def measure_all(chosen: Mapping[str, Case], work: float = WORK) -> Iterator[tuple[str, Figures]]:
    with ProcessPoolExecutor(_AT_A_TIME, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        yield from zip(chosen, processes.map(partial(_solve, work=work), chosen.values()), strict=True)


def save(figures: Mapping[str, Figures], path: Path) -> None:
    path.write_text(json.dumps({name: own._asdict() for name, own in figures.items()}, indent=1) + "\n")


def load(path: Path) -> dict[str, Figures]:
    return {name: Figures(**own) for name, own in json.loads(path.read_text()).items()}


def verdict(now: Figures, earlier: Figures) -> str:
    """By the gap, or by the work where both solves are optimal. Empty if there is little in it."""
    if now.status == earlier.status == "optimal":
        change = math.log(_work_ratio(now, earlier)) / math.log(_TELLING_FACTOR)
    else:
        change = (now.gap - earlier.gap) / _TELLING_GAP
    return "" if abs(change) < 1 else "worse" if change > 0 else "better"


def _work_ratio(now: Figures, earlier: Figures) -> float:
    return (now.work + _WORK_SHIFT) / (earlier.work + _WORK_SHIFT)


def line(name: str, now: Figures, earlier: Figures | None) -> str:
    objective, bound = ("-" if value is None else f"{value:.7g}" for value in (now.objective, now.bound))
    text = f"{name:18}{now.status:12}{objective:>11} /{bound:>11}{now.gap:9.2%}{now.work:7.1f} work{now.seconds:6.1f} s"
    if earlier is None:
        return text
    return f"{text}   was {earlier.gap:7.2%}{earlier.work:7.1f} work  {verdict(now, earlier)}".rstrip()


def summary(figures: Mapping[str, Figures], earlier: Mapping[str, Figures]) -> str:
    """One line for the whole table. The comparison covers the models that both runs have."""
    optimal = sum(own.status == "optimal" for own in figures.values())
    proved = sum(own.objective is not None for own in figures.values())
    gap = statistics.fmean(own.gap for own in figures.values())
    text = f"{len(figures)} models: {proved} with a policy, {optimal} optimal, mean gap {gap:.2%}"
    if not (pairs := [(own, earlier[name]) for name, own in figures.items() if name in earlier]):
        return text
    verdicts = [verdict(*pair) for pair in pairs]
    change = 100 * statistics.fmean(now.gap - before.gap for now, before in pairs)
    work = statistics.geometric_mean(_work_ratio(*pair) for pair in pairs)
    counts = f"{verdicts.count('better')} better, {verdicts.count('worse')} worse"
    return f"{text}; against the earlier run {counts}, mean gap {change:+.2f} points, {work:.2f} times the work"


def run(chosen: Mapping[str, Case], work: float, save_as: Path, compare_with: Path | None) -> None:
    earlier, figures = {} if compare_with is None else load(compare_with), dict[str, Figures]()
    for name, own in measure_all(chosen, work):
        figures[name] = own
        print(line(name, own, earlier.get(name)), flush=True)
    save(figures, save_as)
    print(summary(figures, earlier))
