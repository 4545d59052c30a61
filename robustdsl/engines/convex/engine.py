"""Solves a problem with convex terms by tangents and by secants in turn, with more knots where the arguments land.

Tangents relax the problem, so their bound and their infeasibility are true. Secants restrict it, so their guarantee and
their unboundedness are. Where only the cost holds terms, the secants' bound less their greatest error is true too.
"""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from robustdsl.diagnosis import Diagnosis
from robustdsl.display import Figures
from robustdsl.engines.convex.evidence import ConvexEvidence, Solved
from robustdsl.engines.convex.extremes import has_long_rules
from robustdsl.engines.convex.landings import Foresight, Path, under_policy, work_of_path
from robustdsl.engines.convex.pieces import Pieces
from robustdsl.engines.convex.sides import Form, Side
from robustdsl.engines.interface import Engine, ProvedPolicy, Report, Request, Start
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.errors import DataError, NumericalTroubleError, counted, despite_ctrl_c, trouble_as_model_error
from robustdsl.history import Iteration
from robustdsl.linear.ranges import ranges_of
from robustdsl.linear.sameness import is_same
from robustdsl.policy.policy import Policy
from robustdsl.status import Status

# Shares of the user's gap: for each side's own solve, and for the error of the pieces where the arguments land.
_SOLVE_SHARE, _ERROR_SHARE = 0.3, 0.1
# Until there is a policy, a search for landings or a solve with tangents gets this share of the limit; or without a
# limit, of the usual effort. A solve that has no bound yet gets a multiple.
_BRIEF_SHARE, _USUAL_EFFORT, _WITHOUT_BOUND = 0.04, 60.0, 3.0
# After the least effort, a solve stops if its own gap is only this share of the whole. The pieces then matter more.
_LEAST_EFFORT, _MINOR_SHARE = 1.0, 0.2
# A round is idle if it leaves more than this share of the gap. The solve stalls after so many in a row.
_USEFUL_SHARE, _MOST_IDLE = 0.6, 5
# Landings are sought on as many paths as this work allows, within these numbers.
_LANDING_WORK, _PATHS = 0.5, (3, 32)
# Where an engine names no scenarios, so many vertices stand in.
_VERTICES = 8


@dataclass(frozen=True)
class _Found(Guaranteed):
    policy: ProvedPolicy
    side: Side


class ConvexEngine:
    """`make_engine` gives an engine for the linear problems."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        problem, options, clock = request.statement.problem, request.options, request.clock
        assert problem.convex is not None
        self._request, self._make_engine, self._problem, self._terms = request, make_engine, problem, problem.convex
        self.progress = BestSoFar[_Found](options, math.copysign(1.0, problem.cost_unit), clock, request.display)
        self._brief = _BRIEF_SHARE * (clock.effort_left if clock.effort_left < math.inf else _USUAL_EFFORT)
        self._patience, self._draw = self._brief, np.random.default_rng(0)
        with trouble_as_model_error():
            ranges = ranges_of(
                self._terms, problem.rows, problem.columns.box, problem.uncertainty, problem.columns.names
            )
        self._foresight = Foresight(problem, ranges.box)
        # By `is_above`: where the next solve starts, and the last one.
        self._starts: dict[bool, Start | None] = dict.fromkeys((False, True), request.start)
        self._last: dict[bool, Side] = {}
        self._resumed: Solved | None = None
        if (pieces := self._resume()) is None:
            request.display.begin("placing the pieces of the convex terms")
            pieces = Pieces.around(problem, ranges, self._foresight.first(clock.within(self._brief)))
        self._pieces = pieces
        self.progress.seconds["transform"] = clock.elapsed
        self._side = self._bounding = self._new_side(Form.TANGENTS, self._pieces)
        self._is_running = False
        request.display.figures = lambda: self._figures(self._side, self._side.display.figures())

    def run(self) -> None:
        self.progress.attempt(self._solve)

    def best_policy(self) -> ProvedPolicy | None:
        side, best = self._side, self.progress.incumbent
        if self._is_running and side.proved(side.display.figures())[0] / self._unit < self.progress.cost:
            return side.engine.best_policy()
        return None if best is None else best.policy

    def report(self) -> Report:
        progress, best, below = self.progress, self.progress.incumbent, self._last.get(False, self._side)
        above = self._last.get(True) if best is None else best.side
        shown = (below if above is None or progress.status is Status.INFEASIBLE else above).report
        options = replace(self._request.options, executor=None, breakpoints=None, start=None, checkpoint=None)
        solved = (None if above is None else _solved(above)), _solved(below), _solved(self._bounding)
        has_worst = progress.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        return Report(
            progress.status,
            progress.figures(),
            None if best is None else best.policy,
            best.policy.worst_case if best is not None else shown.worst_case if has_worst else None,
            (self._bounding.report if has_worst else shown).policy_class,
            ConvexEvidence(options, *solved),
            self._diagnosis(below.report.diagnosis) if progress.status is Status.INFEASIBLE else None,
            progress.history,
            list(dict.fromkeys(self._notes(shown) + progress.notes)),
            progress.seconds,
        )

    def _solve(self) -> Status:
        progress, idle = self.progress, 0
        self._request.display.say(f"convex terms: {len(self._terms)}, with {self._piece_count} at first")
        while True:
            gap, below = progress.cost - progress.bound, self._side
            if self._run(below) is Status.INFEASIBLE:
                if progress.incumbent is not None:
                    raise NumericalTroubleError("the tangents were reported infeasible, though there is a policy")
                return Status.INFEASIBLE
            if self._is_closed():
                return Status.OPTIMAL
            if self._run(above := self._new_side(*self._after(below))) is Status.UNBOUNDED:
                return Status.UNBOUNDED
            if self._is_closed():
                return Status.OPTIMAL
            if above.form is Form.EXTREMES:
                self._refine(below)
            else:
                self._refine(above)
                self._patience = max(self._patience * (2 if below.was_cut_short else 1), above.spent)
                is_useful = progress.cost - progress.bound < _USEFUL_SHARE * gap or below.was_cut_short
                if (status := self._ending(below, above, idle := 0 if is_useful else idle + 1)) is not None:
                    return status
                self._pieces = self._pieces if is_useful else self._pieces.halved(self._allowed_error)
            self._side = self._new_side(Form.TANGENTS, self._pieces)

    def _after(self, below: Side) -> tuple[Form, Pieces]:
        """The problem above the terms that is to follow these tangents."""
        if (earlier := self._resumed) is not None:
            # The very same problem has its policy back at once, whatever the limit.
            self._resumed, pieces = None, replace(earlier.pieces, problem=self._problem)
            self._pieces = pieces if earlier.form is Form.SECANTS else self._pieces
            return earlier.form, pieces
        self._request.clock.check()
        if not below.was_cut_short or below.report.policy is not None or True in self._last:
            self._refine(below)
        elif self._request.options.policy != "fully_adaptive" and has_long_rules(self._problem):
            return Form.EXTREMES, self._pieces.halved(0.0).halved(0.0)
        else:
            # The model is slow, so the bound will come from the secants, less their greatest error.
            self._pieces = self._pieces.halved(self._allowed_error)
        return Form.SECANTS, self._pieces

    def _ending(self, below: Side, above: Side, idle: int) -> Status | None:
        """More pieces are of no use if it is a linear problem's own gap that stays open."""
        progress, whole = self.progress, self.progress.cost - self.progress.bound
        if len(progress.history) >= self._request.options.max_iterations:
            return Status.ITERATION_LIMIT
        for side in (above, below):
            cost, bound = side.own(side.report.figures)
            is_stuck = side.report.status in (Status.STALLED, Status.NUMERICAL_TROUBLE, Status.ITERATION_LIMIT)
            if is_stuck and (cost - bound) / self._unit >= _USEFUL_SHARE * whole and (idle or whole < math.inf):
                progress.notes += side.report.notes
                return side.report.status
        if idle < _MOST_IDLE:
            return None
        if progress.incumbent is None:
            progress.notes.append(
                "The model is feasible with tangents in place of its convex terms, but not with secants, however "
                "fine. So its rows leave next to no room. Try: a slightly wider limit on those terms."
            )
        else:
            progress.notes.append("Finer pieces no longer narrow the gap. Try: a larger rel_gap or abs_gap.")
        return Status.STALLED

    def _new_side(self, form: Form, pieces: Pieces) -> Side:
        request, options, share = self._request, self._request.options, _SOLVE_SHARE
        is_above = form is not Form.TANGENTS
        if form is Form.SECANTS and math.isfinite(bound := self.progress.bound):
            # Where the secants' error is small enough, their own solve can close the gap, and may use the rest of it.
            share = max(share, 1 - _ERROR_SHARE - pieces.greatest_error / self._allowed(bound))
        abs_gap = share * self.progress.abs_gap * self._unit if self._last else options.abs_gap
        options = replace(options, rel_gap=share * options.rel_gap, abs_gap=abs_gap, refine=is_above and options.refine)
        # With a class that was not named, an engine would advise on other classes by the figures of its own problem.
        given = request.given if request.statement.definitions else {"policy": options.policy, **request.given}
        request = replace(request, given=given, options=options, start=self._starts[is_above] or self._starts[False])
        side = Side(request, pieces, form, self._make_engine, self._has_done_enough, self._log)
        side.display.screen = None if self._last else request.display
        return side

    def _run(self, side: Side) -> Status:
        self._side, self._is_running = side, True
        self._request.display.step = lambda: f"{side.form}: {side.display.step()}"
        try:
            side.run()
        finally:
            despite_ctrl_c(lambda: self._take(side))
        if side.report.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return side.report.status

    def _take(self, side: Side) -> None:
        progress, report, first = self.progress, side.report, len(self.progress.history)
        # The default gap goes by the size of the cost's terms, which coarse pieces inflate.
        unit = report.evidence.problem.cost_unit
        progress.cost_unit = progress.cost_unit if self._last else unit
        abs_gap = BestSoFar(progress.options, unit, progress.clock).abs_gap * abs(unit) / self._unit
        progress.abs_gap = min(abs_gap, progress.abs_gap if self._last else math.inf)
        records = [
            replace(
                own, number=first + own.number, step=f"{side.form}: {own.step}", **self._figures(side, own)._asdict()
            )
            for own in report.history
        ]
        cost, bound = (figure / self._unit for figure in side.proved(report.figures))
        if report.policy is not None and cost < math.inf and cost <= progress.cost + _ERROR_SHARE * progress.abs_gap:
            progress.replace_incumbent(_Found(cost, -math.inf, np.zeros(0), report.policy, side))
        if bound > progress.bound or (progress.bound == -math.inf and not side.is_above):
            progress.raise_bound(bound)
            self._bounding = side
        self._last[side.is_above], self._starts[side.is_above], self._is_running = side, side.start, False
        progress.history += records
        progress.add_seconds({part: report.seconds[part] for part in ("master", "adversary")})

    def _has_done_enough(self, side: Side) -> bool:
        if side.effort < min(_LEAST_EFFORT, self._brief):
            return False
        figures, progress = side.display.figures(), self.progress
        (own_cost, own_bound), (cost, bound) = side.own(figures), side.proved(figures)
        cost, bound = min(cost, progress.cost * self._unit), max(bound, progress.bound * self._unit)
        is_open = cost - bound > self._allowed(cost / self._unit)
        if cost - bound < math.inf and is_open and own_cost - own_bound <= _MINOR_SHARE * (cost - bound):
            return True
        if side.is_above:
            return False
        is_closed = cost < math.inf and not is_open
        return is_closed or side.effort > self._patience * (_WITHOUT_BOUND if own_bound == -math.inf else 1)

    def _is_closed(self) -> bool:
        """A closed gap on the worst case also needs a path on which the policy's true cost is within it."""
        progress, best = self.progress, self.progress.incumbent
        if best is None or best.cost - progress.bound > progress.allowed_gap(best.cost):
            return False
        if progress.options.risk is not None:
            progress.replace_incumbent(replace(best, attained=best.cost))
            return True
        policy = Policy(best.policy.plan)
        for path in [*self._paths(best.side), *self._paths(self._last[False])]:
            if progress.closed:
                break
            with suppress(DataError):
                if (attained := policy.decide(path).cost / progress.cost_unit) > best.attained:
                    best = replace(best, attained=attained, policy=best.policy._replace(worst_case=dict(path)))
                    progress.replace_incumbent(best)
            if self._request.clock.is_over:
                break
        return progress.closed

    def _refine(self, side: Side) -> None:
        request, report = self._request, side.report
        request.clock.check()
        request.display.begin("refining the pieces of the convex terms")
        paths = self._paths(side)
        if report.policy is None:
            landings = self._foresight.on(paths, request.clock.within(self._patience))
        else:
            landings = under_policy(self._problem, report.policy.plan, paths, request.clock)
        if len(landings):
            self._pieces = self._pieces.refined(landings, self._allowed_error)
        request.clock.check()

    def _paths(self, side: Side) -> list[Path]:
        """The worst case, and the latest of those on which the side's bound or its infeasibility rests."""
        report, uncertainty = side.report, side.report.evidence.problem.uncertainty
        most = int(np.clip(_LANDING_WORK / work_of_path(self._problem), *_PATHS))
        points = list({point.tobytes(): point for point in report.evidence.scenarios()}.values())[::-1]
        if not points:
            directions = self._draw.standard_normal((_VERTICES, len(uncertainty))) * uncertainty.observed
            points = [uncertainty.maximiser(direction, uncertainty.nominal) for direction in directions]
        paths: list[Path] = [] if report.worst_case is None else [report.worst_case]
        paths += [] if report.diagnosis is None else report.diagnosis.scenarios
        return [*paths, *map(uncertainty.realisation, points[:: math.ceil(len(points) / most)])][:most]

    def _resume(self) -> Pieces | None:
        """Takes the starts from an earlier solve's evidence. For the same problem, returns the tangents' pieces."""
        start = self._request.start
        if start is None or not isinstance(earlier := start.evidence, ConvexEvidence):
            return None
        above = earlier.above or earlier.below
        self._starts = {False: earlier.below.start, True: Start(start.plan, above.evidence)}
        if not is_same(earlier.below.pieces.problem, self._problem):
            return None
        self._resumed = earlier.above
        return replace(earlier.below.pieces, problem=self._problem)

    def _figures(self, side: Side, own: Figures | Iteration) -> Figures:
        """Those of the true problem, once the side has reached its own."""
        now = copy.copy(self.progress)
        cost, bound = (figure / self._unit for figure in side.proved(Figures(own.objective, own.bound)))
        if cost < now.cost:
            now.incumbent = cast(_Found, Guaranteed(cost, -math.inf, np.zeros(0)))
        now.bound = max(now.bound, bound)
        return now.figures()

    def _log(self, side: Side, number: int, own: Figures, scenarios: int, inner_iterations: int, step: str) -> None:
        number, figures = len(self.progress.history) + number, self._figures(side, own)
        self._request.display.log(number, figures, scenarios, inner_iterations, f"{side.form}: {step}")

    def _diagnosis(self, found: Diagnosis | None) -> Diagnosis | None:
        """A freer policy that is feasible with tangents need not be so truly."""
        if found is None:
            return None
        owner_of = dict(zip(self._terms.names, self._terms.owners, strict=True))
        names = list(dict.fromkeys(owner_of.get(name, name) for name in found.constraints))
        is_in_doubt = found.policy_to_blame and np.isin(self._terms.columns, self._problem.rows.column).any()
        return replace(found, constraints=names, policy_to_blame=None if is_in_doubt else found.policy_to_blame)

    def _notes(self, shown: Report) -> list[str]:
        """What held one linear solve up says nothing of a solve that has gone on to its end."""
        is_settled = self.progress.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
        return [note for note in shown.notes if not (is_settled and note.startswith("Held up"))]

    def _allowed(self, cost: float) -> float:
        """The gap, in the user's units."""
        return self.progress.allowed_gap(cost) * self._unit

    @property
    def _allowed_error(self) -> float:
        known = [abs(figure) for figure in (self.progress.cost, self.progress.bound) if math.isfinite(figure)]
        return _ERROR_SHARE * self._allowed(min(known, default=0.0))

    @property
    def _unit(self) -> float:
        return abs(self.progress.cost_unit)

    @property
    def _piece_count(self) -> str:
        return counted(sum(len(knots) - 1 for knots in self._pieces.knots), "piece")


def _solved(side: Side) -> Solved:
    return Solved(side.form, side.pieces, side.start.plan, side.report.evidence, side.error)
