"""Upper bounds on the cost to come after each stage: points from which a policy is proved, and rays beyond them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.engines.dynamic.lattice import Lattice, Outcome, Outcomes, Visit
from robustdsl.engines.dynamic.lower import is_above
from robustdsl.engines.dynamic.rays import gains_without_end, no_rays, rates_of, rays_before, rise
from robustdsl.engines.dynamic.residuals import Residual, ResidualTask, worst_residuals
from robustdsl.engines.dynamic.stage_program import Answer, StageProgram, WarmPrograms
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.intervals import Box
from robustdsl.options import Options
from robustdsl.policy.value_functions import Node, Points, Rays, add_mixture

# By the number of a stage and a node after it. An entry is replaced and never changed, so a copy is a snapshot.
UpperFunctions = dict[tuple[int, Node], Points]

_THE_END = Points(np.zeros((1, 0)), np.zeros(1), np.zeros(1, dtype=np.intp))
# So many of the states visited last keep each outcome's cost, which limits that outcome's cost at the next state.
_STATES_KEPT = 16
# How many of the members found last the adversary climbs from.
_STARTS = 3
# The work allowed for the adversary's first proof of a stage, and its growth whenever one stays unfinished.
_FIRST_PROOF_WORK, _PROOF_GROWTH = 0.5, 1.1


class Worst(NamedTuple):
    """The most that a visit can cost, and its outcomes from the worst on, each with a limit on its cost."""

    cost: float
    outcomes: Outcomes | list[Outcome]
    limits: Floats
    order: list[int]

    def ranked(self, count: int) -> Iterator[tuple[Outcome, float]]:
        return ((self.outcomes[place], float(self.limits[place])) for place in self.order[:count])

    @property
    def outcome(self) -> Outcome:
        return self.outcomes[self.order[0]]


class _Visited(NamedTuple):
    """The last states visited at one node, each with a limit on the cost of each outcome."""

    states: Floats
    limits: Floats
    # For the very last state: the outcomes that were solved, with the points that their future had then.
    solved_with: dict[int, Points | None]

    @classmethod
    def none(cls, dimension: int, outcomes: int) -> "_Visited":
        return cls(np.zeros((0, dimension)), np.zeros((0, outcomes)), {})


class PointProgram(StageProgram):
    """A stage with an upper function as its future."""

    def __init__(self, stage: Stage, point: Floats, future: tuple[Rays, Points], room: float, clock: Clock) -> None:
        super().__init__(stage, point, room, clock)
        links = self.program.add_rows(sp.eye_array(len(stage.outgoing)), 0.0, 0.0, stage.outgoing)
        self.points, self._rows = future[1], np.append(links, self.program.height)
        add_mixture(self.program, links, future[0], [(self.points, 1.0)])

    def follow(self, points: Points) -> None:
        """For a convex function, whose points only grow in number."""
        if points is not self.points:
            states, costs = points.states[len(self.points.costs) :], points.costs[len(self.points.costs) :]
            entries = self._rows, np.vstack([-states.T, np.ones(len(costs))])
            self.program.add_columns(np.zeros(len(costs)), np.inf, costs, entries=entries)
            self.points = points


class Upper:
    """Solves stages against the upper functions, and adds the points that this proves."""

    def __init__(self, lattice: Lattice, functions: UpperFunctions, options: Options, clock: Clock) -> None:
        self.lattice, self.functions, self.options, self.clock = lattice, functions, options, clock
        self.rays = [no_rays(len(layer.stage.state)) for layer in lattice.layers]
        self._rates = list(map(rates_of, self.rays))
        # By stage, the members of its local set that the adversary has found.
        self.found = defaultdict[int, list[Floats]](list)
        self.is_convex = [lattice.is_convex(number + 1) for number in range(len(lattice.layers))]
        self._programs, self._draw = WarmPrograms[PointProgram](), np.random.default_rng(0)
        self._visited = dict[tuple[int, Node], _Visited]()
        self._proof_work, self._underived = _FIRST_PROOF_WORK, lattice.last
        # Whether any policy can be improved without end.
        self.is_endless = False
        # Those spent on worst cases.
        self.seconds = 0.0

    def derive_rays(self) -> Iterator[None]:
        """It must have run to its end before any stage is solved. A second call does nothing."""
        while number := self._underived:
            self._underived -= 1
            if self.lattice.layers[number - 1].floor == -math.inf:
                self.is_endless |= gains_without_end(self.lattice, number, self.rays[number], self.clock)
            self.rays[number - 1] = rays_before(self.lattice, number, self.rays[number], self.clock)
            self._rates[number - 1] = rates_of(self.rays[number - 1])
            yield

    def forget(self) -> None:
        """Drop all points, and the programs that hold them."""
        self.functions.clear()
        self._programs = WarmPrograms[PointProgram]()

    def function(self, number: int, node: Node) -> Points | None:
        return _THE_END if number == self.lattice.last else self.functions.get((number, node))

    def solve(self, visit: Visit, outcome: Outcome) -> tuple[Answer, PointProgram] | None:
        """None if no point is known after this outcome."""
        number, stage = visit.number, self.lattice.layers[visit.number].stage
        if (points := self.function(number, outcome.target)) is None:
            return None
        room = tolerances.VALUE_PROOF_SHARE * self.options.feasibility_tol
        program = self._programs.get(
            (number, outcome.target, outcome.point[stage.coefficients].tobytes()),
            lambda: PointProgram(stage, outcome.point, (self.rays[number], points), room, self.clock),
            lambda kept: kept.points is not points and not self.is_convex[number],
        )
        program.follow(points)
        return program.solve(visit.state, outcome.point), program

    def cost(self, visit: Visit, outcome: Outcome) -> float:
        try:
            solved = self.solve(visit, outcome)
        except NumericalTroubleError:
            # This happens at the very edge of the hull. One point less costs little, and proves nothing false.
            return math.inf
        return math.inf if solved is None else solved[0].cost

    def worst(self, visit: Visit, margin: float, is_proof: bool) -> Worst:
        """Where the samples do not suffice, the cost is proved only if `is_proof`, and may be high by `margin`."""
        watch, listed = Clock(), self._worst_listed(visit)
        self.seconds += watch.elapsed
        if self.lattice.layers[visit.number].samples_suffice or listed.cost == math.inf:
            return listed
        return self._worst_searched(visit, listed.outcome, margin, is_proof)

    def residuals(self, tasks: list[ResidualTask]) -> list[Residual]:
        """A proof that is cut short gets more work the next time."""
        watch, found = Clock(), worst_residuals(tasks, self.options, self._proof_work, self.clock)
        if any(
            task.is_proof and own.proved > own.attained + task.margin for task, own in zip(tasks, found, strict=True)
        ):
            self._proof_work *= _PROOF_GROWTH
        self.seconds += watch.elapsed
        return found

    def add(self, visit: Visit, cost: float) -> bool:
        """Record that no future of the visit costs more. Returns whether that is news."""
        is_new, number = False, visit.number - 1
        for node in self.lattice.easier(number, visit.node) if cost < math.inf else []:
            known = self.functions.get(
                (number, node), Points(np.zeros((0, len(visit.state))), np.zeros(0), np.arange(0))
            )
            if not is_above(self._by_rays(number, known, visit.state).min(initial=math.inf), cost):
                continue
            piece = 0
            if not self.is_convex[number]:
                is_needed = cost + rise(self._rates[number], known.states - visit.state) > known.costs
                piece = known.pieces.max(initial=0) + 1
                known = Points(known.states[is_needed], known.costs[is_needed], known.pieces[is_needed])
            states = np.vstack([known.states, visit.state])
            self.functions[number, node] = Points(states, np.append(known.costs, cost), np.append(known.pieces, piece))
            is_new = True
        return is_new

    def _by_rays(self, number: int, known: Points, state: Floats) -> Floats:
        return known.costs + rise(self._rates[number], state - known.states)

    def _worst_listed(self, visit: Visit) -> Worst:
        """Outcomes are solved from the highest limit on, until one that was solved is the highest."""
        key, outcomes = (visit.number, visit.node), self.lattice.outcomes(visit.number, visit.node)
        states, costs, solved_with = self._visited.get(key) or _Visited.none(len(visit.state), len(outcomes))
        solved_with = solved_with if len(states) and (states[-1] == visit.state).all() else {}
        rises = rise(self._rates[visit.number - 1], visit.state - states)
        limits = (costs + rises[:, None]).min(axis=0, initial=math.inf)
        # Ties fall at random, or an outcome without any point could be passed over for ever.
        shuffled, is_solved = self._draw.permutation(len(outcomes)), np.zeros(len(outcomes), dtype=bool)
        while not is_solved[place := int(shuffled[limits[shuffled].argmax()])]:
            outcome, is_solved[place] = outcomes[place], True
            if solved_with.get(place) is not (points := self.function(visit.number, outcome.target)):
                limits[place], solved_with[place] = min(limits[place], self.cost(visit, outcome)), points
        kept = slice(1 - _STATES_KEPT, None)
        self._visited[key] = _Visited(
            np.vstack([states[kept], visit.state]), np.vstack([costs[kept], limits]), solved_with
        )
        order = shuffled[np.argsort(-limits[shuffled], kind="stable")].tolist()
        return Worst(float(limits[place]), outcomes, limits, order)

    def _worst_searched(self, visit: Visit, start: Outcome, margin: float, is_proof: bool) -> Worst:
        number, layer = visit.number, self.lattice.layers[visit.number]
        outcomes, found = self.lattice.outcomes(number, visit.node), self.found[number]
        starts, box = [start.point[layer.local.parameters], *found[: -_STARTS - 1 : -1]], Box(visit.state, visit.state)
        tasks = []
        for move in outcomes.moves:
            points = self.function(number, move.target)
            assert points is not None
            future = self.rays[number], points
            tasks.append(ResidualTask(layer, move.point, future, box, 0 * visit.state, starts, margin, is_proof))
        residuals = self.residuals(tasks)
        found += [residual.local for residual in residuals]
        worst = [outcomes.at(move, residual.local) for move, residual in zip(outcomes.moves, residuals, strict=True)]
        proved, attained = np.array([residual[:2] for residual in residuals]).T
        limits = proved if is_proof else attained
        return Worst(float(limits.max()), worst, limits, np.argsort(-attained, kind="stable").tolist())
