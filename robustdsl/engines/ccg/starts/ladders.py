"""The simplifications that are tried, in three ladders. Within each, the cheaper ones come first.

All begin with static recourse, which is no larger than the deterministic model. If one corner of the set is the worst
for every row, it is that model at that corner.
"""

from collections.abc import Callable

import numpy as np

from robustdsl.engines.ccg.starts.affine import with_affine, with_following_states, with_local_rules, without_recourse
from robustdsl.engines.ccg.starts.simplification import Simplification, recourse
from robustdsl.engines.ccg.task import SharedState
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import on_box, with_static

Restriction = Callable[[Decomposition], Problem | None]


def static(shared: SharedState) -> list[Simplification]:
    is_narrower = bool(shared.whole.blocks) or shared.whole.problem.adaptive.any()
    return [Simplification("static", 0, _static, lets_follow=False)] * bool(is_narrower)


def on_the_box(shared: SharedState) -> list[Simplification]:
    """The enclosing box is larger than the set, but ties no parameters together."""
    factors = (factor for block in shared.whole.blocks for factor in block.product.factors)
    if not any(len(factor.parameters) > 1 and not factor.steps and not factor.lists for factor in factors):
        return []
    return _by_memory(shared, "box", lambda unrestricted: on_box(unrestricted.problem))


def with_short_memories(shared: SharedState) -> list[Simplification]:
    """Such rules have fewer coefficients. Where determined states must forget too, they also untie the stages."""
    problem = shared.whole.problem
    short, strict = problem.with_memory(1), problem.with_memory(1, lets_follow=False)
    is_shorter = len(strict.rules.row) < len(short.rules.row)
    ladder = [Simplification("memory=1 for all states", 1, lets_follow=False)] * is_shorter
    return ladder + [Simplification("memory=1", 1)] * (short is not problem)


def with_simple_recourse(shared: SharedState) -> list[Simplification]:
    """Affine with static integers, which takes a single master, first with local rules; and then affine alone."""
    if not shared.whole.blocks:
        return []
    has_continuous, has_integers = map(np.any, recourse(shared.whole))
    label = ", ".join(["affine"] * bool(has_continuous) + ["static integers"] * bool(has_integers))
    is_static = not has_continuous and not shared.whole.problem.adaptive.any()
    ladder = _by_memory(shared, label, without_recourse) if label and not is_static else []
    if has_continuous and len(ladder) > 1:
        ladder.insert(1, Simplification(f"{label}, memory=1 for all decisions", None, with_following_states))
    ladder = [Simplification("local rules", 1, with_local_rules)] * bool(has_continuous) + ladder
    return ladder + (_by_memory(shared, "affine", with_affine) if has_continuous and has_integers else [])


def _by_memory(shared: SharedState, label: str, restrict: Restriction) -> list[Simplification]:
    problem, whole = shared.whole.problem, [Simplification(label, None, restrict)]
    return [Simplification(f"{label}, memory=1", 1, restrict)] * (problem.with_memory(1) is not problem) + whole


def _static(unrestricted: Decomposition) -> Problem:
    return with_static(unrestricted.problem, unrestricted.problem.free)
