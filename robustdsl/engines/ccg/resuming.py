"""Turns `start=` into hints for the problem in hand. Vars and parameters are matched by name."""

from collections import Counter

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.evidence import CcgEvidence
from robustdsl.engines.ccg.starts.warm import WarmStart
from robustdsl.engines.interface import Start
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.sameness import is_same
from robustdsl.options import Options
from robustdsl.sets.uncertainty import Uncertainty

# With other data, older scenarios only swell the master.
_MOST_FOREIGN_SCENARIOS = 4


def warm_start(start: Start, problem: Problem, options: Options) -> WarmStart:
    values = np.full(len(problem.columns), np.nan) if start.plan is None else _values(start.plan.problem, problem)
    evidence = start.evidence
    if not isinstance(evidence, CcgEvidence):
        return WarmStart(values)
    if options.feasibility_tol >= evidence.options.feasibility_tol and is_same(evidence.problem, problem):
        return WarmStart(values, evidence.master_scenarios, evidence.proved)
    paths = [*evidence.master_scenarios[1 - _MOST_FOREIGN_SCENARIOS :], evidence.critical_paths[0]]
    return WarmStart(values, [_member(path, evidence.problem.uncertainty, problem.uncertainty) for path in paths])


def _keys(uncertainty: Uncertainty) -> list[str]:
    """A parameter goes by its name, and an indicator by its parameter and its breakpoint."""
    keys = list(uncertainty.names)
    for step in uncertainty.user_steps:
        keys[step.indicator] = f"{keys[step.source]} >= {step.breakpoint:.12g}"
    return keys


def _places(names: list[str], among: list[str]) -> Indices:
    """Where each name stands in the other list; −1 unless it is once in each."""
    counts = Counter(names + among)
    place = {name: number for number, name in enumerate(among) if name and counts[name] == 2}
    return np.array([place.get(name, -1) for name in names], dtype=np.intp)


def _member(path: Floats, old: Uncertainty, new: Uncertainty) -> Floats:
    found = padded(old.frame.values(path), np.nan)[_places(_keys(new), _keys(old))]
    point = np.where(np.isnan(found), new.nominal, new.frame.coordinates(found))
    return new.member_like(new.with_indicators(point))


def _unseen_values(old: Uncertainty, new: Uncertainty, place: Indices) -> Floats:
    """For the old parameters that no new rule can see: their one value, as in the past, or else the nominal one."""
    certain = padded(np.where(new.lower == new.upper, new.frame.values(new.lower), np.nan), np.nan)[place]
    assumed = old.with_indicators(np.where(np.isnan(certain), old.nominal, certain))
    return np.where(place < 0, assumed, certain)


def _values(decided: Problem, problem: Problem) -> Floats:
    """The here-and-now columns of `problem` that give the rules of `decided`, which is in the user's units."""
    columns, (origin, unit) = problem.columns, problem.uncertainty.frame
    column, parameter = (
        _places(decided.columns.names, columns.names),
        _places(_keys(decided.uncertainty), _keys(problem.uncertainty)),
    )
    column[~decided.ruled] = -1
    rules = decided.rules.at(_unseen_values(decided.uncertainty, problem.uncertainty, parameter))
    rules = rules.only(column[rules.row] >= 0)
    row, seen = column[rules.row], padded(parameter, ONE)[rules.parameter]
    size, none = rules.coefficient / columns.unit[row], np.zeros(len(columns))
    shifts = Rows.of(row, ONE, ONE, size * padded(origin, 0)[seen], none, none)
    wanted = Rows.total([shifts, Rows.of(row, ONE, seen, size * padded(unit)[seen], none, none)])
    is_known = np.isin(np.arange(len(columns)), column)
    values = np.where(is_known & (columns.stage == 0), wanted.constant, np.nan)
    # In  wanted − rule = 0,  a coefficient that is alone on its parameter has but one value.
    rest = Rows.total([wanted, problem.rules.scaled(-1.0)])
    _, group = np.unique(rest.row * (len(unit) + 1) + rest.parameter + 1, return_inverse=True)
    unknown = rest.column != ONE
    alone = unknown & (np.bincount(group, unknown)[group] == 1) & is_known[rest.row]
    values[rest.column[alone]] = (
        -np.bincount(group, rest.coefficient * ~unknown)[group[alone]] / rest.coefficient[alone]
    )
    return values + 0.0
