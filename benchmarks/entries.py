"""How measurements read in the tables of docs/performance.md. Each public function gives a line of one table."""

import math
from collections.abc import Sequence

from benchmarks import everyday, operating, ordinary
from benchmarks.measuring import INNER, Measurement
from benchmarks.page import Entry

# A saving below this share would be shown as 0.0%.
_LEAST_SAVING = 5e-4


def everyday_model(title: str, ours: Measurement, by_hand: Measurement | None) -> Entry:
    first, seconds = ours.marks.get(everyday.FIRST_POLICY), ours.parts["solve"]
    cells = {"Model": title, "First policy": "None" if first is None else _seconds(first)}
    if seconds > everyday.EARLY_SECONDS and everyday.EARLY_OBJECTIVE in ours.marks:
        cells["At 10 s"] = _both(ours.marks[everyday.EARLY_OBJECTIVE], ours.marks.get(everyday.EARLY_BOUND))
    if ours.status == "optimal":
        cells["At the end"] = f"{_cost(ours.objective)}, optimal in {_seconds(seconds)}"
    else:
        cells["At the end"] = f"{_both(ours.objective, ours.bound)}, gap {_gap(ours)}"
    if by_hand is not None:
        cells["By hand"] = _seconds(by_hand.seconds) if by_hand.status == "optimal" else f"Open, gap {_gap(by_hand)}"
    return Entry("everyday", cells)


def simple_choices(shares: Sequence[float]) -> Entry:
    """Each is the share of the time allowed that the default took, and infinite if it did not get there."""
    late = [f"{share:.2f}" if share < math.inf else "not reached" for share in sorted(shares) if share > 1]
    cells = {"Against": "All three options", "Instances": str(len(shares)), "In time": str(len(shares) - len(late))}
    return Entry("choices", cells | {"The others, as a share of the time allowed": ", ".join(late)})


def free_states(title: str, ours: Measurement, plain: Measurement | None) -> Entry:
    cells = {"Model": title, "Guarantee": f"{ours.objective:,.5g}", "Bound": f"{ours.bound:,.5g}"}
    cells["Time"] = ("Optimal in " if ours.status == "optimal" else "Open after ") + _seconds(ours.seconds)
    return Entry("adaptive", cells | ({} if plain is None else {"The plain program": _seconds(plain.seconds)}))


def unseen_model(title: str, ours: Measurement) -> Entry:
    time = {"": "", "optimal": "Optimal in "}.get(ours.status, "Open after ") + _seconds(ours.seconds)
    bound = "" if ours.bound is None else _cost(ours.bound)
    cells = {"Model": title, "Guarantee": _cost(ours.objective), "Bound": bound, "Time": time}
    return Entry("unseen", cells | {"Memory": f"{ours.peak_mb:,.0f} MB"})


def under_risk(title: str, ours: Measurement, yardstick: str = "") -> Entry:
    reached = "Optimal in " if ours.status == "optimal" else f"Gap {_gap(ours)} after "
    value = "none" if ours.objective is None else f"{ours.objective:,.7g}"
    cells = {"Model": title, "Objective": value, "Time": reached + _seconds(ours.seconds)}
    return Entry("measures", cells | {"Yardstick": yardstick})


def peer_time(name: str, peer: Measurement, agrees: bool) -> str:
    return f"{name}: {_seconds(peer.seconds)}" + ("" if agrees else ". The optima are at odds")


def tenfold(title: str, time: float, memory: float) -> Entry:
    return Entry("tenfold", {"Model": title, "Time outside the master": f"{time:.1f}", "Memory": f"{memory:.1f}"})


def commitment(title: str, ours: Measurement, asked: float | None = None, yardstick: float | None = None) -> Entry:
    """`asked` is the gap asked for, and `yardstick` the seconds of D."""
    time = _seconds(ours.seconds) + ("" if yardstick is None else f", {ours.seconds / yardstick:.1f} D")
    cells = {"Case": title, "Time": time, "Memory": f"{ours.peak_mb:,.0f} MB"}
    if asked is not None:
        cells["Gap asked for"], cells["Gap"] = f"{100 * asked:g}%", _gap(ours)
        cells["In the master"] = f"{ours.parts['master'] / ours.seconds:.0%}"
    return Entry("commitment", cells)


def by_delta(delta: float, ours: Measurement) -> Entry:
    return Entry("delta", {"δ": f"{delta:g}", "Gap": _gap(ours)})


def operation(ours: Measurement) -> Entry:
    cells = {"All sample days": _seconds(ours.seconds), "The slowest stage": _seconds(ours.parts["slowest stage"])}
    return Entry("operation", cells)


def against_peer(title: str, ours: Measurement, name: str, peer: Measurement, agrees: bool) -> Entry:
    return _other(title, _seconds(ours.seconds), _seconds(ours.parts["transform"]), peer_time(name, peer, agrees))


def to_a_gap(title: str, ours: Measurement) -> Entry:
    reached = "Optimal" if ours.within(everyday.OPTIMAL) else f"Gap {_gap(ours)}"
    return _other(title, f"{reached} in {_seconds(ours.seconds)}", _seconds(ours.parts["transform"]))


def against_reports(title: str, solves: Sequence[Measurement], at_odds: int) -> Entry:
    optimal, seconds = sum(own.status == "optimal" for own in solves), [own.seconds for own in solves]
    count = f"All {optimal}" if optimal == len(solves) else f"{optimal} of {len(solves)}"
    yardstick = f"Reported optima at odds: {at_odds}" if at_odds else "The reported optima agree"
    return _other(title, f"{count} optimal, in {_seconds(min(seconds))} to {_seconds(max(seconds))}", "", yardstick)


def pools(title: str, kept: Measurement, cleared: Measurement) -> Entry:
    cells = {
        "Model": title,
        "The adversary's share, with S-nCCG": f"{cleared.parts['adversary'] / cleared.seconds:.0%}",
        "Inner iterations, M / S": f"{kept.marks[INNER]:,.0f} / {cleared.marks[INNER]:,.0f}",
        "Seconds, M / S": f"{_two_digits(kept.seconds)} / {_two_digits(cleared.seconds)}",
    }
    return Entry("pools", cells)


def refining(title: str, plain: Measurement, default: Measurement, on_samples: Measurement) -> Entry:
    cells = {
        "Model": title,
        "`refine=False`": f"{_cost(plain.marks[ordinary.MEAN])}, in {_seconds(plain.seconds)}",
        "Default": f"{_cost(default.marks[ordinary.MEAN])}, in {_seconds(default.seconds)}",
        "`result.refine`": _cost(on_samples.marks[ordinary.MEAN]),
        "`simulate`, a path": _seconds(on_samples.marks[ordinary.PER_PATH]),
    }
    return Entry("refining", cells)


def nominal_day(title: str, plain: Measurement, default: Measurement, thorough: Measurement) -> Entry:
    def saving(before: Measurement, after: Measurement) -> str:
        share = 1 - after.marks[ordinary.NOMINAL] / before.marks[ordinary.NOMINAL]
        return f"{share:.1%}" if abs(share) >= _LEAST_SAVING else "Nothing"

    first, second = saving(plain, default), saving(default, thorough)
    return Entry("nominal", {"Model": title, "The default pass saves": first, "`refine=True` then saves": second})


def forecast_day(title: str, ours: Measurement, excess: float) -> Entry:
    cells = {"Model": title, "Forecast day": _cost(ours.marks[operating.FORECAST])}
    cells |= {"Dispatched freely": _cost(ours.marks[operating.FREE]), "Excess": f"{excess:.2%}"}
    return Entry("forecast", cells | {"The solve": _seconds(ours.seconds)})


def rolling_step(title: str, ours: Measurement, ratio: float) -> Entry:
    cells = {"Model": title, "Deterministic": _seconds(ours.marks[operating.DETERMINISTIC])}
    cells |= {"Median step": _seconds(ours.marks[operating.MEDIAN]), "Slowest step": _seconds(ours.seconds)}
    return Entry("rolling", cells | {"Ratio": f"{ratio:.1f}"})


def _other(title: str, ours: str, reading: str, yardstick: str = "") -> Entry:
    return Entry("others", {"Case": title, "robustdsl": ours, "Of which reading": reading, "Yardstick": yardstick})


def _two_digits(value: float) -> str:
    """A number of 100 or more keeps all its whole digits."""
    rounded = float(f"{value:.2g}")
    return f"{value:,.0f}" if rounded >= 10 else f"{rounded:.1f}" if rounded >= 1 else f"{rounded:g}"


def _seconds(value: float) -> str:
    return f"{_two_digits(value)} s"


def _gap(ours: Measurement) -> str:
    return "unknown" if ours.gap is None else f"{_two_digits(round(100 * ours.gap, 3))}%"


def _cost(value: float | None) -> str:
    return "none" if value is None else f"{value:,.{0 if abs(value) >= 1_000 else 1}f}"


def _both(guarantee: float | None, bound: float | None) -> str:
    return f"{_cost(guarantee)} / {_cost(bound)}"
