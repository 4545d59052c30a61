"""Rolls a random model through its stages, and holds each solve against the brute force on what is left.

python -m tests.multistage.rolling 0 299        the families and the classes take turns
"""

import math
import random
import sys
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import robustdsl as rd
from tests.multistage import sets
from tests.multistage.brute_force import best_of_all
from tests.multistage.builder import Written
from tests.multistage.check import ALL_POLICIES, at_most, confirm, write
from tests.multistage.generator import family_of
from tests.multistage.problem import Budget, Ellipsoid, Halfspace, Listed, Problem, Row

WORK_LIMIT = 1
CLASSES = [
    {"policy": ALL_POLICIES},
    {"integer_states": "static"},
    {"policy": "piecewise", "memory": 1},
    {"policy": "affine", "integer_states": "static", "memory": 1},
    {"policy": "static"},
]


def what_is_left(problem, stage, history, decided):
    """The problem as one would write it by hand, with numbers for the past."""

    def renamed(name):
        return (0, f"{name[1]}_of_{name[0]}") if name and name[0] <= stage else name

    def expression(terms):
        left = defaultdict(float)
        for (v, p), a in terms.items():
            key = None if v in decided else renamed(v), None if p in history else p
            left[key] += a * decided.get(v, 1) * history.get(p, 1)
        return dict(left)

    rows = (Row(expression(row.terms), row.equal) for row in problem.rows)
    return Problem(
        problem.stages,
        {name: u for name, u in problem.parameters.items() if name not in history},
        [narrowed(problem, r, history) for r in problem.restrictions if set(r.names) - set(history)],
        {renamed(name): v for name, v in problem.variables.items() if name not in decided},
        [row for row in rows if any(v or p for v, p in row.terms)],
        expression(problem.cost),
    )


def narrowed(problem, restriction, history):
    names, room = [name for name in restriction.names if name not in history], sets.room(problem, restriction, history)
    match restriction:
        case Budget():
            return Budget(names, max(round(room, 9), 0))
        case Ellipsoid():
            return Ellipsoid(names, math.sqrt(room) if room > 1e-12 else 0)
        case Halfspace(every, weights, _):
            return Halfspace(names, [a for name, a in zip(every, weights, strict=True) if name in names], room)
        case Listed(every, points):
            paths = [dict(zip(every, point, strict=True)) for point in points]
            alike = [path for path in paths if all(history.get(name, path[name]) == path[name] for name in every)]
            return Listed(names, [tuple(path[name] for name in names) for path in alike])


def roll(seed, family=None, options=None):
    """Returns how the solves ended."""
    written, rng = write(seed, family or family_of(seed)), random.Random(seed)
    problem, model = written.problem, written.model
    options = {"threads": 1, "work_limit": WORK_LIMIT, **(options or CLASSES[seed % len(CLASSES)])}
    try:
        result = rd.solve(model, **options)
    except rd.ModelError:
        return ["refused"]
    path, endings = sets.random_path(problem, rng, rng.choice([0, 0.5, 1])), []
    for stage in range(1, problem.stages + 1) if result.policy is not None else ():
        history = {name: value for name, value in path.items() if name[0] <= stage}
        # The stage's own decisions are either taken already, or left to the solve.
        done = stage - rng.choice([0, 1, 1])
        decided = result.policy.decide(written.realisation({n: v for n, v in path.items() if n[0] <= done}))
        held = written.read(decided, [name for name in problem.variables if name[0] <= done])
        past = {"seen": written.realisation(history), "decided": decided}
        left, before = what_is_left(problem, stage, history, held), result.objective / written.money

        hurried = rd.solve(model, **past, **options | {"work_limit": 0}, start=through_a_file(result.policy))
        assert hurried.policy is not None, f"the start's policy is lost in stage {stage}"
        result, cold = rd.solve(model, **past, **options, start=result), rd.solve(model, **past, **options)
        best = best_of_all(left)
        for own in (hurried, result, cold):
            assert own is cold or at_most(own.objective / written.money, before, 1e-9), "the guarantee got worse"
            judge(written, own, best, options, history, held, rng)
        if cold.status == "optimal" and options.get("policy") != ALL_POLICIES:
            by_hand = rd.solve(Written(left).model, **options)
            assert by_hand.bound is None or at_most(by_hand.bound, cold.objective / written.money), "better by rules"
            assert by_hand.policy is None or at_most(cold.bound / written.money, by_hand.objective), "worse by rules"
        is_inherited = any("that of start" in note for note in result.notes)
        endings += [f"{result.status}{', inherited' * is_inherited}", f"cold {cold.status}"]
    return endings


def judge(written, result, best, options, history, held, rng):
    guarantee = math.inf if result.objective is None else result.objective / written.money
    bound = -math.inf if result.bound is None else result.bound / written.money
    told = f"{result.status} in [{bound:.8g}, {guarantee:.8g}], where the best is in {best}, after {history}"
    assert at_most(best.low, guarantee) and at_most(bound, guarantee), told
    assert options.get("policy") != ALL_POLICIES or (at_most(bound, best.high) and result.status != "infeasible"), told
    assert not any("breaks" in note or "outside" in note for note in result.notes), result.notes
    if result.policy is None:
        return
    policy = through_a_file(result.policy)
    for name, value in written.read(policy.here_and_now, held).items():
        assert math.isclose(value, held[name], abs_tol=1e-7), f"{name} was not held"
    for chance in (0, 0, 0.5, 1):
        confirm(written, policy, sets.random_path(written.problem, rng, chance, history), guarantee)


def through_a_file(policy):
    with TemporaryDirectory() as folder:
        policy.save(Path(folder, "policy.json"))
        return rd.Policy.load(Path(folder, "policy.json"))


def main(first, last):
    endings = Counter()
    for seed in range(first, last + 1):
        try:
            endings.update(roll(seed))
        except Exception as error:
            endings["wrong"] += 1
            print(f"seed {seed} {family_of(seed)} {CLASSES[seed % len(CLASSES)]}: {error!r}", flush=True)
    print(dict(endings))
    return int(endings["wrong"] > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
