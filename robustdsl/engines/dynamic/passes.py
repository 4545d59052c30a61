"""Robust dual dynamic programming on one lattice, after Georghiou, Tsoukalas and Wiesemann (2019).

A *pass* goes forward along the outcomes that are worst for the upper functions, with the decisions that are best for
the lower ones. On the way back, each state that it met gets a point and a cut.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic import parts
from robustdsl.engines.dynamic.extensive import solve_as_tree
from robustdsl.engines.dynamic.lattice import Lattice, Outcome, Visit
from robustdsl.engines.dynamic.lower import Lower, LowerFunctions, is_above
from robustdsl.engines.dynamic.sketch import Sketch
from robustdsl.engines.dynamic.upper import Upper, UpperFunctions
from robustdsl.options import Options

# A cut is sought among so many of the outcomes that are worst for the upper function.
_CUT_CANDIDATES = 4
# The here-and-now decision is kept until its lower bound has risen by this share of what is still open for it.
_RISE_FOR_RELEASE = 0.3
# Ties fall at random, so a single pass that learns nothing does not show that none will.
_IDLE_PASSES = 8
# To make a cost finite, a pass may go forward again. It visits at most so many states for each stage.
_VISITS_PER_STAGE = 30
# The share of the present gap by which a search or a Lagrangian cut may be off, over all stages.
_GAP_SHARE = 0.1
# Before integers count, the relaxation is solved to this relative gap, in at most so many passes.
_RELAXED_GAP, _MOST_RELAXED_PASSES = 0.005, 100
# Beside a full pass, sketches get its work times their relative error times the first number, or at most the second.
_SKETCHING_PER_ERROR, _MOST_SKETCHING = 10.0, 9.0
# The most work for a small lattice as one MILP.
_TREE_WORK = 5.0


class Solved(NamedTuple):
    """Here-and-now values with their cost, and the upper functions that prove it on the lattice."""

    cost: float
    values: Floats
    functions: UpperFunctions


@dataclass
class Knowledge:
    """What passes have learnt about one lattice."""

    lower: LowerFunctions = field(default_factory=dict)
    upper: UpperFunctions = field(default_factory=dict)

    def copy(self) -> "Knowledge":
        return Knowledge(dict(self.lower), dict(self.upper))


@dataclass
class _Step:
    visit: Visit
    # That of the last way forward, and how many there have been.
    outcome: Outcome | None = None
    descents: int = 0


class Passes:
    """`bound` and `best` enclose the value of the lattice."""

    def __init__(
        self,
        lattice: Lattice,
        known: Knowledge,
        options: Options,
        allowed_gap: Callable[[float], float],
        clock: Clock,
    ) -> None:
        self.lattice, self._allowed_gap, self._clock = lattice, allowed_gap, clock
        self.lower = Lower(lattice, known.lower, tolerances.VALUE_PROOF_SHARE * options.feasibility_tol, clock)
        self.upper = Upper(lattice, known.upper, options, clock)
        self.bound, self.best, self.is_unbounded = -math.inf, Solved(math.inf, np.zeros(0), {}), False
        # The paths that bear out the bound, if that comes from the whole tree.
        self.tree_paths: Sequence[Floats] = ()
        # How many passes and visits there have been.
        self.count = self.visits = 0
        self._sketch, self._sketch_share, self._sketch_credit = Sketch(self.lower), 1.0, 0.0
        self._has_learnt, self._root = False, lattice.outcomes(0, lattice.root.node)[0]

    @property
    def is_closed(self) -> bool:
        cost = self.best.cost
        is_near = cost < math.inf and cost - self.bound <= tolerances.MASTER_SHARE * self._allowed_gap(cost)
        return is_near or self.bound == math.inf or self.is_unbounded

    def run(self, hints: Iterable[Visit] = ()) -> Iterator[None]:
        """Yields often. It ends once the gap has closed, or passes learn nothing more. `hints` are visited first."""
        yield from self._learn_from_relaxation()
        yield from self.upper.derive_rays()
        for visit in hints:
            self.learn(visit)
            yield
        yield from self._learn_from_tree()
        idle, held, level = 0, None, -math.inf
        while idle < _IDLE_PASSES:
            first = self.decide_here_and_now()
            yield
            if first is None or self.is_closed:
                return
            if held is None:
                held, level = first, self.lower.before(first)
            self._has_learnt = False
            began = self._clock.work
            cost = yield from self.descend(held)
            idle = 0 if self._has_learnt else idle + 1
            # Points hold only near the here-and-now values with which they were found, so those are kept for a while.
            rise, still_open = (now := self.lower.before(held)) - level, cost - now
            if not (rise < min(_RISE_FOR_RELEASE * still_open, self.best.cost - self.bound) and self._has_learnt):
                held = None
            yield from self._sketch_on(held, self._clock.work - began)

    def decide_here_and_now(self) -> Visit | None:
        """Update both figures. Returns the first visit after the decision that is best for the lower function."""
        root = self.lattice.root
        if (solved := self.upper.solve(root, self._root)) is not None and solved[0].cost < self.best.cost:
            self.best = Solved(solved[0].cost, solved[1].values(), dict(self.upper.functions))
            self.is_unbounded = solved[0].bound == -math.inf or self.upper.is_endless
        answer, program = self.lower.solve(root, self._root)
        self.bound = max(self.bound, answer.bound)
        return None if answer.cost == math.inf else self.first_visit(program.values())

    def first_visit(self, values: Floats) -> Visit:
        return Visit(1, self._root.target, values[self.lattice.layers[0].stage.outgoing])

    def descend(self, first: Visit, lead: list[Visit] | None = None) -> Generator[None, None, float]:
        """One pass from this visit, to which those of `lead` led. Returns the upper bound on the earliest one."""
        self.count += 1
        path, cost = [_Step(visit) for visit in [*(lead or []), first]], math.inf
        most = self.visits + _VISITS_PER_STAGE * self.lattice.last
        yield from self._forward(path)
        while path:
            step = path[-1]
            cost = self.learn(step.visit, step.outcome)
            is_hopeful = cost == math.inf and self.lower.before(step.visit) < math.inf and self.visits < most
            if is_hopeful and step.descents <= 2 * len(self.lattice.outcomes(*step.visit[:2])):
                yield from self._forward(path)
            else:
                path.pop()
            yield
        return cost

    def learn(self, visit: Visit, outcome: Outcome | None = None) -> float:
        """Give a state its point and its cut. Returns the point's cost."""
        self.visits += 1
        worst = self.upper.worst(visit, self._margin(), is_proof=True)
        candidates = [*worst.ranked(_CUT_CANDIDATES), *([] if outcome is None else [(outcome, math.inf)])]
        candidates = list({(own.point.tobytes(), own.target): (own, limit) for own, limit in candidates[::-1]}.values())
        self._has_learnt |= self.upper.add(visit, worst.cost)
        self._has_learnt |= self.lower.cut(visit, candidates[::-1])
        if not self.upper.is_convex[visit.number - 1]:
            self._has_learnt |= self._cut_with_integers(visit, candidates[::-1])
        return worst.cost

    def _sketch_on(self, held: Visit | None, pass_work: float) -> Iterator[None]:
        """The further the cuts are off, the more work sketches get beside a full pass. A first policy comes first."""
        if self.lattice.has_integer_recourse or self.best.cost == math.inf:
            return
        while self._sketch_credit > -pass_work * self._sketch_share:
            if (first := held or self.decide_here_and_now()) is None or self.is_closed:
                return
            began = self._clock.work
            error = self._sketch.descend(first) / max(abs(self.bound), self._allowed_gap(self.bound))
            self._sketch_share = min(_MOST_SKETCHING, _SKETCHING_PER_ERROR * error) if error < math.inf else 1.0
            self._sketch_credit -= self._clock.work - began
            yield
        self._sketch_credit += pass_work * self._sketch_share

    def _learn_from_relaxation(self) -> Iterator[None]:
        """Its cuts hold with integers too, and cost far less."""
        if not self.lattice.has_integer_recourse or self.lower.functions:
            return
        known, options = Knowledge(self.lower.functions), self.upper.options
        relaxed = Passes(self.lattice.relaxed(), known, options, self._relaxed_gap, self._clock)
        for _ in relaxed.run():
            self.bound = max(self.bound, relaxed.bound)
            if relaxed.count > _MOST_RELAXED_PASSES:
                return
            yield

    def _learn_from_tree(self) -> Iterator[None]:
        """The states of the tree's solution become points, so that the policy does as well."""
        if not self.lattice.has_integer_recourse or not self.upper.options.settings.writes_out_trees:
            return
        abs_gap = tolerances.ADVERSARY_SHARE * self._allowed_gap(self.bound if math.isfinite(self.bound) else 0.0)
        tree = solve_as_tree(self.lattice, abs_gap, self._clock.allowing(_TREE_WORK))
        self.bound, self.tree_paths = max(self.bound, tree.bound), tree.paths or self.tree_paths
        for visit in {(*own[:2], own.state.tobytes()): own for own in tree.visits}.values():
            self.upper.add(visit, self.upper.worst(visit, 0.0, is_proof=True).cost)
            yield

    def _relaxed_gap(self, cost: float) -> float:
        return max(self._allowed_gap(cost), _RELAXED_GAP * abs(cost))

    def _forward(self, path: list[_Step]) -> Iterator[None]:
        start = path[-1]
        while True:
            self._clock.check()
            step = path[-1]
            worst = self.upper.worst(step.visit, self._margin(), is_proof=False)
            step.outcome, step.descents = worst.outcome, step.descents + 1
            is_settled = step is not start and not is_above(worst.cost, self.lower.before(step.visit))
            if step.visit.number == self.lattice.last or is_settled:
                return
            if (following := self.lower.after(step.visit, worst.outcome)) is None:
                return
            path.append(_Step(following))
            yield

    def _cut_with_integers(self, visit: Visit, candidates: list[tuple[Outcome, float]]) -> bool:
        margin, chosen = self._margin(), None
        best = self.lower.before(visit) + margin
        for outcome, limit in candidates:
            if limit > best and (bound := self.lower.solve(visit, outcome)[0].bound) > best:
                best, chosen = bound, outcome
        box = self.lattice.layers[visit.number - 1].box
        return chosen is not None and parts.raise_to(self.lower, visit, chosen, best, box, margin)

    def _margin(self) -> float:
        cost, bound = self.best.cost, self.bound
        size = next((figure for figure in (cost, bound) if math.isfinite(figure)), 1.0)
        gap = cost - bound if cost - bound < math.inf else _GAP_SHARE * abs(size)
        return _GAP_SHARE * max(gap, self._allowed_gap(size)) / self.lattice.last
