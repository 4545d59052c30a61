"""One solve of a model that has been read: the whole of it, or the rest after `seen=` and `decided=`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.clock import OutOfTimeError
from robustdsl.engines import portfolio
from robustdsl.engines.inheritance import inherited_policy, origin_of
from robustdsl.engines.interface import ProvedPolicy, Report, Request
from robustdsl.linear.statement import Statement
from robustdsl.past import Rest
from robustdsl.status import Status

_LENIENT = "No policy fits decided to the last digit, so each row with one of its values may give by feasibility_tol."
_HELD = (
    "The Vars in decided were held, and policy.decide returns every here-and-now Var, also those meant for later "
    "stages. Leave out any that can still be changed."
)


def solve_whole(request: Request) -> Report:
    origin = origin_of(request.statement, [], request.options, request.breakpoints)
    return portfolio.solve(replace(request, statement=_stamped(request.statement, origin)))


def solve_rest(request: Request, rest: Rest) -> Report:
    """The request is for the whole model."""
    whole, remainder, options, start = request.statement, rest.remainder, request.options, request.start
    origin = origin_of(whole, remainder.broken, options, request.breakpoints) if rest.is_slice else ""
    statement, inherited = _stamped(remainder.statement(), origin), None
    # A guarantee on the worst case says nothing of a measure.
    if start is not None and start.plan is not None and options.risk is None:
        inherited = inherited_policy(start.plan, statement, remainder.past, options)
    breakpoints = _breakpoints_left(request, statement, inherited)
    request = replace(request, statement=statement, breakpoints=breakpoints, inherited=inherited, is_remainder=True)
    report = portfolio.solve(request)
    if report.status not in (Status.INFEASIBLE, Status.NUMERICAL_TROUBLE) or report.policy is not None:
        return report
    if remainder.rounded_rows.any():
        # The held values may come from a policy that was at the edge of what it could afford, within its tolerance.
        request = replace(request, statement=_stamped(remainder.statement(is_lenient=True), origin))
        with suppress(OutOfTimeError):
            if (lenient := portfolio.solve(request)).status is not Status.INFEASIBLE:
                return replace(lenient, notes=[_LENIENT, *lenient.notes])
    is_held = not np.isnan(remainder.past.decided).all()
    return replace(report, notes=[*report.notes, *[_HELD] * (is_held and report.status is Status.INFEASIBLE)])


def _stamped(statement: Statement, origin: str) -> Statement:
    return replace(statement, problem=replace(statement.problem, origin=origin))


def _breakpoints_left(request: Request, rest: Statement, inherited: ProvedPolicy | None) -> dict[int, list[float]]:
    """Without those that the past has put out of reach. One that never was in range stays, to be refused."""
    was, now, wanted = request.statement.problem.uncertainty, rest.problem.uncertainty, dict(request.breakpoints)
    if inherited is not None and request.options.policy not in ("optimized_piecewise", "fully_adaptive"):
        # Even breakpoints would move with the ranges, and the inherited policy would no longer be of the class.
        added = [step for step in inherited.plan.problem.uncertainty.steps if step.indicator >= len(was)]
        wanted |= {source: [step.breakpoint for step in added if step.source == source] for _, source, _ in added}
    return {
        k: [cut for cut in cuts if now.lower[k] < cut <= now.upper[k] or not was.lower[k] <= cut <= was.upper[k]]
        for k, cuts in wanted.items()
    }
