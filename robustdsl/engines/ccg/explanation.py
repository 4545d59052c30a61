"""Says what held up a solve that did not finish, and what to try."""

import math

import numpy as np

from robustdsl.engines.ccg.progress import Progress
from robustdsl.linear.problem import Problem
from robustdsl.status import Status

# For each status of an unfinished solve, the remedy that always applies.
_GOING_ON = {
    Status.TIME_LIMIT: "start=result, to go on",
    Status.WORK_LIMIT: "start=result, to go on",
    Status.INTERRUPTED: "start=result, to go on",
    Status.ITERATION_LIMIT: "start=result, to go on",
    Status.STALLED: "a larger rel_gap, to accept the gap",
}


def explain(problem: Problem, progress: Progress, is_default: bool) -> list[str]:
    if (status := progress.status) not in _GOING_ON:
        return []
    cause, remedies = (_without_policy if progress.incumbent is None else _with_policy)(problem, progress)
    remedies += ['policy="fully_adaptive", which frees the states'] * (is_default and bool(problem.states))
    return [f"Held up by {cause}. Try: {'; or '.join([*remedies, _GOING_ON[status]])}."]


def _without_policy(problem: Problem, progress: Progress) -> tuple[str, list[str]]:
    if progress.estimate < math.inf:
        return "the proof: the best candidate seems feasible, but it has no guarantee yet", _easier_set(problem)
    if progress.last_infeasible is not None:
        cause = "feasibility: each candidate so far had no recourse somewhere in the set, the last at worst_case"
        return cause, [*_easier_set(problem), *_smaller_master(problem)]
    return "the first master, which gave no candidate yet", _smaller_master(problem)


def _with_policy(problem: Problem, progress: Progress) -> tuple[str, list[str]]:
    estimate = max(min(progress.estimate, progress.cost), progress.bound)
    if progress.cost - estimate > estimate - progress.bound:
        found = f"{estimate * progress.cost_unit:.6g}"
        return f"the proof: the best candidate's worst case found is {found}, but that is not proved", _easier_set(
            problem
        )
    work = progress.loop_work
    if work["master"] >= work["search"] + work["proof"]:
        return "the master, whose bound rises slowly", _smaller_master(problem)
    return "the search for scenarios, of which the master needs many", _easier_set(problem)


def _smaller_master(problem: Problem) -> list[str]:
    remedies = []
    if problem.with_memory(1) is not problem and not problem.uncertainty.ties_stages:
        remedies.append("memory=1, a narrower class")
    return remedies + (_affine_if_narrower(problem) if problem.adaptive.any() else [])


def _affine_if_narrower(problem: Problem) -> list[str]:
    """The Vars that stand for extrema and products stay free under that policy too."""
    columns = problem.columns
    would_get_rules = problem.free & ~columns.integer & ~columns.generated & (columns.lower < columns.upper)
    used = np.union1d(problem.rows.columns, problem.cost.columns)
    return ['policy="affine", a narrower class'] if would_get_rules[used].any() else []


def _easier_set(problem: Problem) -> list[str]:
    is_box = all(len(factor.parameters) == 1 + len(factor.steps) for factor in problem.uncertainty.factors)
    if problem.uncertainty.in_round.any():
        return _affine_if_narrower(problem)
    return [] if is_box else ["a smaller budget, or the box in its place, which is a different set"]
