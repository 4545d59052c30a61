"""Says what held up a solve that did not finish, and what to try. It advises only what the solve has borne out."""

import math

from robustdsl.engines.ccg.progress import Progress
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE
from robustdsl.options import Options
from robustdsl.status import Status

# For each status of an unfinished solve, the remedy that always applies.
_GOING_ON = {
    Status.TIME_LIMIT: "start=result, to go on",
    Status.WORK_LIMIT: "start=result, to go on",
    Status.INTERRUPTED: "start=result, to go on",
    Status.ITERATION_LIMIT: "start=result, to go on",
    Status.STALLED: "a larger rel_gap, to accept the gap",
}
# The option that states the same problem as the start with this label.
_OPTIONS = {
    "static": 'policy="static"',
    "affine": 'policy="affine"',
    "memory=1": "memory=1",
    "box": "the box in place of the set",
}
# A simplification is worth naming if its guarantee is within this share of the best.
_AS_GOOD = 0.01


def explain(problem: Problem, progress: Progress, is_default: bool) -> list[str]:
    if (status := progress.status) not in _GOING_ON:
        return []
    cause, is_master = _without_policy(progress) if progress.incumbent is None else _with_policy(progress)
    note = f"Held up by {cause}. Try: {'; or '.join([*_solved_simplifications(progress), _GOING_ON[status]])}."
    slopes = len(problem.rules.only(problem.rules.parameter != ONE).columns)
    if is_master and slopes >= progress.options.settings.many_slopes:
        note += f" The master has {slopes:,} slopes of rules; with rd.Rule a Var can see sums of parameters instead."
    if is_default and problem.states:
        note += ' The bound is that of affine states; policy="fully_adaptive" frees them, which suits few states.'
    return [note]


def _without_policy(progress: Progress) -> tuple[str, bool]:
    """The cause, and whether that is the master."""
    if progress.estimate < math.inf:
        return "the proof: the best candidate seems feasible, but it has no guarantee yet", False
    if progress.last_infeasible is not None:
        return "feasibility: each candidate so far had no recourse somewhere in the set, the last at worst_case", False
    return "the first master, which gave no candidate yet", True


def _with_policy(progress: Progress) -> tuple[str, bool]:
    estimate = max(min(progress.estimate, progress.cost), progress.bound)
    if progress.cost - estimate > estimate - progress.bound:
        found = f"{estimate * progress.cost_unit:.6g}"
        return f"the proof: the best candidate's worst case found is {found}, but that is not proved", False
    work = progress.loop_work
    if work["master"] >= work["search"] + work["proof"]:
        return "the master, whose bound rises slowly", True
    return "the search for scenarios, of which the master needs many", False


def _solved_simplifications(progress: Progress) -> list[str]:
    """Those that were solved within this solve, to about its guarantee."""
    limit, may_narrow = progress.cost + _AS_GOOD * abs(progress.cost), progress.options.policy == Options.policy
    return [
        f"{_OPTIONS[label]}, which gave {progress.in_user_units(cost):.6g} within this solve"
        for label, cost in sorted(progress.solved.items(), key=lambda pair: pair[1])
        if label in _OPTIONS and cost <= limit and (may_narrow or not _OPTIONS[label].startswith("policy"))
    ][:1]
