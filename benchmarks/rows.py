"""Each target, with what is measured for it. A row yields `Line`s to print, and `Entry`s for the manual's tables."""

import json
import math
from collections.abc import Callable, Generator, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import robustdsl as rd
from benchmarks import (
    adaptive,
    choices,
    commitment,
    convex,
    ellipsoids,
    entries,
    everyday,
    field,
    instances,
    measures,
    operating,
    ordinary,
    peers,
    reading,
    unseen,
)
from benchmarks.measuring import INNER, Measurement, measure, solve
from benchmarks.page import Entry
from examples import lot_sizing, production_inventory, warehouse

GIGABYTE = 1024
_REPEATS = 3


class Line(NamedTuple):
    case: str
    measurement: Measurement
    # The comparison with the yardstick, and whether the target is met. A yardstick has neither.
    figure: str = ""
    met: bool | None = None


Findings = Iterator[Line | Entry]
Row = Callable[[Path], Findings]
ROWS: dict[str, Row] = {}


def row(function: Row) -> Row:
    ROWS[function.__name__.replace("_", "-")] = function
    return function


@cache
def _deterministic(data: Path) -> Measurement:
    return measure(commitment.deterministic, data / "uc118")


def _against_d(case: str, data: Path, ours: Measurement, gap: float, most: float) -> Findings:
    ratio = ours.seconds / _deterministic(data).seconds
    met = ours.status == "optimal" and ratio <= most and ours.peak_mb < GIGABYTE
    yield Line(f"{case}, gap {gap:g}", ours, f"{ratio:.2f} D (target {most:g} D, under 1 GB)", met)
    yield entries.commitment(case, ours, gap, _deterministic(data).seconds)


@row
def common_wind(data: Path) -> Findings:
    yield Line("D", _deterministic(data))
    yield entries.commitment("The yardstick D", _deterministic(data))
    ours = measure(solve, commitment.build, data / "uc118", memory=1, rel_gap=1e-4)
    yield from _against_d("Common wind, `memory=1`", data, ours, 1e-4, 3)


@row
def full_history(data: Path) -> Findings:
    ours = measure(solve, commitment.build, data / "uc118", rel_gap=1e-3, time_limit=300)
    yield from _against_d("Common wind, full history", data, ours, 1e-3, 10)


@row
def full_history_by_delta(data: Path) -> Findings:
    for delta in (0.1, 0.2, 0.3, 0.4, 0.5):
        ours = measure(solve, commitment.build, data / "uc118", "common", delta, time_limit=160)
        yield Line(f"Common wind, full history, δ = {delta}, 160 s", ours)
        yield entries.by_delta(delta, ours)


@row
def six_farms(data: Path) -> Findings:
    ours = measure(solve, commitment.build, data / "uc118", "independent", memory=1, rel_gap=1e-3, time_limit=300)
    yield from _against_d("Six farms, `memory=1`", data, ours, 1e-3, 15)


@row
def six_farms_full_history(data: Path) -> Findings:
    ours = measure(solve, commitment.build, data / "uc118", "independent", rel_gap=5e-3, time_limit=300)
    case, met = "Six farms, full history", ours.within(5e-3) and ours.peak_mb < GIGABYTE
    yield Line(case, ours, "target 0.5% in 300 s, under 1 GB", met)
    yield entries.commitment(case, ours, 5e-3, _deterministic(data).seconds)


def _tenfold(case: str, short: Measurement, long: Measurement) -> Findings:
    time = (long.seconds - long.parts["master"]) / (short.seconds - short.parts["master"])
    memory = long.peak_mb / short.peak_mb
    yield Line(case, short)
    figure = f"{time:.1f} times the time outside the master, {memory:.1f} times the memory (target 12)"
    yield Line(f"{case}, ten times the stages", long, figure, max(time, memory) <= 12 and long.status == "optimal")
    yield entries.tenfold(case, time, memory)


@row
def ten_days(data: Path) -> Findings:
    build = partial(commitment.build, data / "uc118", "common", commitment.DELTA)
    one, ten = (measure(solve, build, days, memory=1, rel_gap=1e-2) for days in (1, 10))
    yield from _tenfold("118 buses, gap 1%", one, ten)
    yield entries.commitment("Ten days, `memory=1`", ten, 1e-2)


@row
def ten_times_the_stages(_: Path) -> Findings:
    """With a memory of 1, as the coefficients of the whole history grow with the square of the stages."""
    options: dict[str, Any] = {"memory": 1, "rel_gap": 5e-3, "time_limit": 300}
    microgrids = (_fastest(solve, field.microgrid_multistage, 6 * days, False, 0, days, **options) for days in (1, 10))
    yield from _tenfold("Hourly microgrid, gap 0.5%", *microgrids)
    cascades = (_fastest(solve, field.hydro_thermal, 4, stages, **options) for stages in (52, 520))
    yield from _tenfold("Hydro, gap 0.5%", *cascades)


@row
def reading_sets(_: Path) -> Findings:
    for name, size in reading.SIZES.items():
        small, large = (_fastest(reading.solved, name, count) for count in (size, 10 * size))
        time, cpu = large.seconds / small.seconds, large.marks[reading.CPU] / small.marks[reading.CPU]
        less, more = (measure(reading.traced, name, count).marks[reading.ALLOCATED] for count in (size, 10 * size))
        memory = more / less
        figure = f"{time:.1f} times the time, {cpu:.1f} the CPU time and {memory:.1f} the memory (target 15, and 10 s)"
        is_right = all(_agrees(own, own.marks[reading.KNOWN]) for own in (small, large))
        yield Line(f"{name}, {size:,}", small)
        yield Line(
            f"{name}, {10 * size:,}", large, figure, is_right and max(time, memory) <= 15 and large.seconds <= 10
        )
        cells = [f"{name.capitalize()}, {10 * size:,}", f"{large.seconds:.2g} s", f"{time:.1f}", f"{memory:.1f}"]
        yield Entry("reading", dict(zip(("Set", "Time", "Time ratio", "Memory ratio"), cells, strict=True)))


@row
def hour_budget_gap(data: Path) -> Findings:
    ours = measure(solve, commitment.with_hour_budget, data / "uc118", 8, memory=1, rel_gap=1e-2, time_limit=300)
    case = "A budget of 8 hours, `memory=1`"
    yield Line(case, ours, "target 1% in 300 s", ours.within(1e-2))
    yield entries.commitment(case, ours, 1e-2)


def _fastest(*job: Any, **options: Any) -> Measurement:
    return min((measure(*job, **options) for _ in range(_REPEATS)), key=lambda found: found.seconds)


def _against_peer(case: str, ours: Measurement, name: str, peer: Measurement, least: float) -> Findings:
    ratio = peer.seconds / ours.seconds
    yield Line(f"{case}: {name}", peer)
    agrees = _agrees(ours, peer.objective)
    yield Line(case, ours, f"{ratio:.1f} times as fast as {name} (target {least:g})", ratio >= least and agrees)
    yield entries.against_peer(case, ours, name, peer, agrees)


def _agrees(ours: Measurement, value: float | None) -> bool:
    """Whether a known optimum lies between our guarantee and our bound, up to the digits it is given to."""
    if value is None or ours.objective is None or ours.bound is None:
        return False
    room = 1e-5 * abs(value) + 1e-6
    return min(ours.objective, ours.bound) - room <= value <= max(ours.objective, ours.bound) + room


@row
def rsome(_: Path) -> Findings:
    ours = _fastest(solve, production_inventory.build_model, policy="affine")
    yield from _against_peer("Production and inventory, affine", ours, "RSOME", _fastest(peers.rsome_inventory), 1)
    ours = _fastest(solve, lot_sizing.build_model, 20, policy="affine")
    yield from _against_peer("Lot-sizing, 20 stores, affine", ours, "RSOME", _fastest(peers.rsome_lot_sizing, 20), 1)


@row
def rsome_ellipsoids(_: Path) -> Findings:
    ours, theirs = _fastest(solve, ellipsoids.portfolio, 150, 1.5), _fastest(peers.rsome_portfolio, 150, 1.5)
    yield from _against_peer("Portfolio of 150 assets on an ellipsoid", ours, "RSOME with ECOS", theirs, 0.5)
    ours, theirs = _fastest(solve, ellipsoids.inventory, 2, policy="affine"), _fastest(peers.rsome_inventory, 2)
    yield from _against_peer("Production and inventory on a ball", ours, "RSOME with ECOS", theirs, 0.5)


@row
def one_norm(_: Path) -> Findings:
    budget, norm = (_fastest(solve, ellipsoids.microgrid, as_norm) for as_norm in (False, True))
    yield from _against_peer("Microgrid, with its budgets written as 1-norms", norm, "`rd.Budget`", budget, 0.8)


@row
def pyros(_: Path) -> Findings:
    ours = _fastest(solve, lot_sizing.build_model, 5, policy="affine")
    yield from _against_peer("Lot-sizing, 5 stores, affine", ours, "PyROS", measure(peers.pyros_lot_sizing, 5), 50)


def _in_time(case: str, build: Any, size: int, gap: float, seconds: float) -> Findings:
    ours = measure(solve, build, size, rel_gap=gap, time_limit=seconds)
    yield Line(case, ours, f"target {gap:.2%} in {seconds:g} s", ours.within(gap))
    yield entries.to_a_gap(case, ours)


@row
def exact_lot_sizing(_: Path) -> Findings:
    yield from _in_time("Lot-sizing, 10 stores, free recourse", lot_sizing.build_model, 10, 1e-4, 20)
    yield from _in_time("Lot-sizing, 20 stores, free recourse", lot_sizing.build_model, 20, 1e-2, 300)


@row
def weeks(_: Path) -> Findings:
    yield from _in_time("Warehouse, 12 weeks", warehouse.build_model, 12, 1e-4, 60)
    yield from _in_time("Warehouse, 52 weeks", warehouse.build_model, 52, 2e-2, 300)


def _everyday_row(model: everyday.Model) -> Row:
    def lines(data: Path) -> Findings:
        arguments = (data / "uc118",) if model.needs_data else ()
        ours = measure(everyday.follow, model, *arguments)
        first = ours.marks.get(everyday.FIRST_POLICY, math.inf)
        is_good = ours.objective is not None and (model.known is None or ours.objective <= 1.01 * model.known)
        known = "" if model.known is None else f", and within 1% of {model.known:.8g}"
        aim = "optimal" if model.aim == everyday.OPTIMAL else f"gap {model.aim:.1%}"
        aim = f"; {aim} in {model.aim_seconds:g} s" if model.aim < math.inf else ""
        figure = f"target a policy in {model.first_policy_seconds:g} s{known}{aim}"
        met = first <= model.first_policy_seconds and is_good and ours.within(model.aim)
        met &= ours.parts["solve"] <= (model.aim_seconds if ours.status == "optimal" else everyday.SECONDS + 2)
        theirs = None if model.by_hand is None else measure(everyday.by_hand, model)
        if theirs is not None:
            yield Line(f"{model.name}: by hand", theirs)
            more = "" if theirs.status == "optimal" else "over "
            figure += f"; {more}{theirs.seconds / ours.seconds:.2g} times as fast as by hand"
            met &= not model.is_race or ours.seconds < theirs.seconds
        yield Line(model.name, ours, figure, met)
        yield entries.everyday_model(everyday.TITLES[model.name], ours, theirs)

    return lines


ROWS |= {model.name: _everyday_row(model) for model in everyday.MODELS}


def _instances(data: Path, name: str) -> Any:
    return json.loads((data / "benchmarks" / f"{name}.json").read_text())["instances"].items()


def _against_reports(case: str, solves: Iterator[tuple[str, Measurement, float]]) -> Findings:
    """Each solve comes with its instance's name, and the optimum reported for it."""
    measured, at_odds = [], 0
    for name, ours, reported in solves:
        agrees = _agrees(ours, reported)
        figure = f"reported {reported:.8g}{'' if agrees else ', AT ODDS'}"
        yield Line(name, ours, figure, agrees and ours.status == "optimal")
        measured.append(ours)
        at_odds += not agrees
    yield entries.against_reports(case, measured, at_odds)


@cache
def _disruption(data: Path, name: str, method: str) -> Measurement:
    instance = dict(_instances(data, "disruption"))[name]
    return measure(solve, instances.disruption_model, instance, 2, time_limit=60, method=method)


@row
def disruption(data: Path) -> Findings:
    solves = (
        (name, _disruption(data, name, method="m-nccg"), instance["reported"]["2"]["UB"])
        for name, instance in _instances(data, "disruption")
    )
    yield from _against_reports("Facility location with disruptions", solves)


def _kept_pools(case: str, run: Callable[..., Measurement]) -> Findings:
    kept, cleared = run(method="m-nccg"), run(method="s-nccg")
    time, inner = 1 - kept.seconds / cleared.seconds, 1 - kept.marks[INNER] / cleared.marks[INNER]
    yield Line(f"{case}, S-nCCG", cleared)
    yield Line(f"{case}, M-nCCG", kept, f"saves {time:.0%} of the time, and {inner:.0%} of the inner iterations")
    yield entries.pools(case, kept, cleared)


@row
def pools(data: Path) -> Findings:
    """M-nCCG against S-nCCG, with integer recourse and an adversary that takes much of the time."""
    microgrid = partial(_fastest, solve, field.microgrid_two_stage, 12, False)
    yield from _kept_pools("Microgrid, two stages, Γ = 12", microgrid)
    for name, _ in _instances(data, "disruption"):
        number = Path(name).stem.rpartition("_")[2]
        yield from _kept_pools(f"Disruptions, instance {number}", partial(_disruption, data, name))


@row
def knapsack(data: Path) -> Findings:
    solves = (
        (name, measure(solve, instances.knapsack_model, instance, time_limit=120), instance["reported"])
        for name, instance in _instances(data, "knapsack")
    )
    yield from _against_reports("Knapsack", solves)


@row
def operation(data: Path) -> Findings:
    ours = measure(commitment.operation, data / "uc118")
    met = ours.seconds < 60 and ours.parts["slowest stage"] < 0.05
    yield Line("the sample days", ours, "target 60 s, and 50 ms a stage", met)
    yield entries.operation(ours)


def _refining(case: str, *job: Any, **options: Any) -> Generator[Line | Entry, None, tuple[Measurement, Measurement]]:
    """Returns the solve without refining, and the default one."""
    plain = measure(ordinary.solved, *job, refine=False, **options)
    yield Line(f"{case}, unrefined", plain)
    yield Line(f"{case}, by default", default := measure(ordinary.solved, *job, **options))
    ours = measure(ordinary.refined, *job, **options)
    share = ours.marks[ordinary.MEAN] / plain.marks[ordinary.MEAN]
    met = share < 1 and ours.objective is not None and ours.marks[ordinary.GREATEST] <= ours.objective
    yield Line(f"{case}, refined on samples", ours, f"{share:.1%} of the unrefined mean (target less)", met)
    yield entries.refining(case, plain, default, ours)
    return plain, default


@row
def ordinary_days(data: Path) -> Findings:
    case, hydro = "Hydro, 52 stages", partial(field.hydro_thermal, stages=52)
    plain, default = yield from _refining(case, hydro)
    thorough = measure(ordinary.solved, hydro, refine=True)
    share = default.marks[ordinary.NOMINAL] / thorough.marks[ordinary.NOMINAL]
    yield Line(f"{case}, refine=True", thorough, f"the default's nominal cost is {share:.1%} of it", share <= 1.01)
    yield entries.nominal_day(case, plain, default, thorough)
    yield from _refining("Microgrid, 24 stages, gap 0.5%", field.microgrid_multistage, 6, rel_gap=5e-3)
    yield from _refining("118 buses, `memory=1`, gap 0.1%", commitment.build, data / "uc118", memory=1, rel_gap=1e-3)


@row
def forecast_day(_: Path) -> Findings:
    for case, options in (("RTS fleet, box", {}), ("The same with `memory=1`", {"memory": 1})):
        ours = measure(operating.forecast_day, **options)
        excess = ours.marks[operating.FORECAST] / ours.marks[operating.FREE] - 1
        yield Line(case, ours, f"{excess:.2%} above a free dispatch (target 0.3%)", excess <= 0.003)
        yield entries.forecast_day(case, ours, excess)


@row
def rolling(_: Path) -> Findings:
    for units, hours in ((3, 6), (10, 12), (10, 24)):
        case, ours = f"{units} units, {hours} hours", measure(operating.steps, units, hours)
        ratio = ours.seconds / ours.marks[operating.DETERMINISTIC]
        met = ratio <= 10 or ours.seconds <= 0.5
        yield Line(case, ours, f"{ratio:.1f} deterministic solves (target 10, or 0.5 s)", met)
        yield entries.rolling_step(case, ours, ratio)


@row
def fully_adaptive(data: Path) -> Findings:
    script = data / "field" / "dual_dp.py"
    for case in adaptive.CASES:
        ours, plain = measure(solve, case.build, policy="fully_adaptive", time_limit=adaptive.SECONDS), None
        guarantee = math.inf if ours.objective is None else ours.objective
        if case.yardstick is None:
            yield Line(case.title, ours, f"target {case.target:g} or less", guarantee <= case.target)
        else:
            plain = measure(adaptive.plain_program, script, case)
            yield Line(f"{case.title}, the plain program", plain)
            is_fast = ours.seconds <= max(plain.seconds, adaptive.FAST_ENOUGH)
            met = is_fast and ours.status == "optimal" and math.isclose(guarantee, case.target, rel_tol=2e-4)
            yield Line(case.title, ours, f"{ours.seconds / plain.seconds:.2f} times its time (target 1, or 10 s)", met)
        yield entries.free_states(case.title, ours, plain)


@row
def wasserstein_balls(_: Path) -> Findings:
    for case, build, radius, in_rsome in (
        ("Newsvendor, 50 days", field.newsvendor, measures.NEWSVENDOR_RADIUS, measures.rsome_newsvendor),
        ("Portfolio, 30 days", field.portfolio, measures.PORTFOLIO_RADIUS, measures.rsome_portfolio),
    ):
        ours, peer = measure(measures.solve, build, rd.Wasserstein, radius), measure(in_rsome)
        agrees = math.isclose(ours.objective or 0.0, peer.objective or 0.0, rel_tol=2e-4)
        met = agrees and ours.status == "optimal" and ours.seconds <= max(2 * peer.seconds, 2.0)
        yield Line(f"{case}, RSOME", peer)
        yield Line(case, ours, f"{ours.seconds / peer.seconds:.2f} times its time (target 2, or 2 s)", met)
        yield entries.under_risk(f"{case}, `Wasserstein`", ours, entries.peer_time("RSOME", peer, agrees))


@row
def many_samples(_: Path) -> Findings:
    for name, kind, arguments in (
        ("Expectation", rd.Expectation, ()),
        ("CVaR", rd.CVaR, (0.9,)),
        ("Reweighted", rd.Reweighted, (0.2,)),
        ("Wasserstein", rd.Wasserstein, (measures.NEWSVENDOR_RADIUS,)),
    ):
        few, many = (measure(measures.solve, partial(field.newsvendor, 5, n), kind, *arguments) for n in (200, 2_000))
        ratio, case = many.seconds / few.seconds, f"Newsvendor, 2,000 days, `{name}`"
        yield Line(f"Newsvendor, 200 days, `{name}`", few)
        yield Line(case, many, f"{ratio:.1f} times as long (target 12)", ratio <= 12 and many.status == "optimal")
        yield entries.under_risk(case, many, f"{ratio:.1f} times the time of 200 days")


@row
def expected_commitment(data: Path) -> Findings:
    build, case = partial(measures.commitment_days, data / "uc118"), "118 buses, `memory=1`, 100 days, `Expectation`"
    ours = measure(measures.solve, build, rd.Expectation, memory=1, rel_gap=0.01, time_limit=160)
    yield Line(case, ours)
    yield entries.under_risk(case, ours)


@row
def unseen_models(_: Path) -> Findings:
    for case in unseen.CASES:
        ours = measure(solve, case.build, time_limit=case.seconds, **case.options)
        guarantee = math.inf if ours.objective is None else ours.objective
        aim = (
            "optimal" if case.target is None else "a policy" if case.target == math.inf else f"{case.target:g} or less"
        )
        met = ours.status == "optimal" if case.target is None else guarantee <= case.target and guarantee < math.inf
        yield Line(case.title, ours, f"target {aim} in {case.seconds:g} s", met)
        yield entries.unseen_model(case.title, ours)


@row
def convex_costs(_: Path) -> Findings:
    for case in convex.CASES:
        ours = measure(solve, case.build, time_limit=case.seconds, **case.options)
        yield Line(case.title, ours, f"target a gap of {case.gap:.0%} in {case.seconds:g} s", ours.within(case.gap))
        yield entries.unseen_model(case.title, ours)


@row
def large_fleet(_: Path) -> Findings:
    plain, case = measure(unseen.deterministic_large_fleet), f"610 units, Γ = {unseen.LARGE_BUDGET}, `memory=1`, gap 1%"
    yield Line("610 units, deterministic", plain)
    yield entries.unseen_model("610 units, one deterministic solve, gap 1%", plain)
    ours = measure(solve, unseen.large_fleet, time_limit=280, **unseen.LOOSE)
    met = ours.status == "optimal" and ours.peak_mb <= 3.3 * GIGABYTE
    yield Line(case, ours, f"{ours.seconds / plain.seconds:.1f} times its time (target 280 s, and 3.3 GB)", met)
    yield entries.unseen_model(case, ours)


@row
def simple_choices(data: Path) -> Findings:
    ours = measure(choices.lateness, data)
    for race, share in ours.marks.items():
        yield Line(race, Measurement(0.0), f"{share:.2f} of the time allowed", share <= 1)
    yield entries.simple_choices(list(ours.marks.values()))
