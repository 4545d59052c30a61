"""The outcomes of each stage, given the *node*: what the past tells about the futures that are still possible."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.engines.dynamic.tracks import Track
from robustdsl.linear.intervals import Box
from robustdsl.policy.value_functions import Node
from robustdsl.sets.uncertainty import Product, Uncertainty


class Outcome(NamedTuple):
    """`point` has all parameters. Those that the stage neither reveals nor remembers are nominal."""

    point: Floats
    target: Node


class Visit(NamedTuple):
    """A stage that is about to be revealed, with the node and the state that the last one left."""

    number: int
    node: Node
    state: Floats


@dataclass(frozen=True, eq=False)
class Layer:
    """A stage with its *local* set: the factors that no track follows, and that are drawn anew whatever the node."""

    stage: Stage
    local: Product
    # Members of the local set, and whether no other member can cost more than they all do.
    samples: Floats
    samples_suffice: bool
    # Every policy that meets all rows leaves its state in this box, and pays at least `floor` in the later stages.
    box: Box
    floor: float


class Outcomes:
    """Those of one stage and node: each move of the tracks, with each sample of the local set."""

    def __init__(self, moves: list[Outcome], layer: Layer) -> None:
        self.moves, self._layer = moves, layer

    def __len__(self) -> int:
        return len(self.moves) * len(self._layer.samples)

    def __getitem__(self, place: int) -> Outcome:
        move, sample = divmod(place, len(self._layer.samples))
        return self.at(self.moves[move], self._layer.samples[sample])

    def at(self, move: Outcome, local: Floats) -> Outcome:
        point = move.point.copy()
        point[self._layer.local.parameters] = local
        return Outcome(point, move.target)


@dataclass(frozen=True, eq=False)
class Lattice:
    uncertainty: Uncertainty
    layers: list[Layer]
    tracks: list[Track]
    # Whether each path is a member of the set, on which the stages cost what the model says. Then its value is a bound.
    is_within: bool
    _outcomes: dict[tuple[int, Node], Outcomes] = field(default_factory=dict, init=False)
    _orders: dict[tuple[int, Node], list[list[Node]]] = field(default_factory=dict, init=False)

    @property
    def last(self) -> int:
        return len(self.layers) - 1

    @property
    def root(self) -> Visit:
        return Visit(0, (0,) * len(self.tracks), np.zeros(0))

    @property
    def has_integer_recourse(self) -> bool:
        return not self.is_convex(1)

    def is_convex(self, number: int) -> bool:
        """Whether no stage from this one on has integers. The cost from there on is then convex in the state."""
        return not any(layer.stage.integer.any() for layer in self.layers[number:])

    def nodes(self, number: int) -> list[Node]:
        """Those that a stage can find."""
        return list(product(*(range(len(track.automaton.moves[number])) for track in self.tracks)))

    def outcomes(self, number: int, node: Node) -> Outcomes:
        if (number, node) not in self._outcomes:
            self._outcomes[number, node] = Outcomes(self._moves(number, node), self.layers[number])
        return self._outcomes[number, node]

    def harder(self, number: int, node: Node) -> list[Node]:
        """The nodes after a stage that have every future of this one. A cut for it holds for them too."""
        return self._comparable(number, node)[0]

    def easier(self, number: int, node: Node) -> list[Node]:
        """Those whose every future it has. A point for it holds for them too."""
        return self._comparable(number, node)[1]

    def _comparable(self, number: int, node: Node) -> list[list[Node]]:
        if (number, node) not in self._orders:
            orders = [track.comparable(number, own) for track, own in zip(self.tracks, node, strict=True)]
            self._orders[number, node] = [list(product(*(order[side] for order in orders))) for side in (0, 1)]
        return self._orders[number, node]

    def ordinary(self, visit: Visit, day: Floats) -> Outcome:
        """The move that is nearest to this member of the set, with its values for the local set."""
        outcomes = self.outcomes(visit.number, visit.node)
        move = min(outcomes.moves, key=lambda move: float(abs(move.point - day).sum()))
        return outcomes.at(move, day[self.layers[visit.number].local.parameters])

    def revealed(self, number: int) -> Indices:
        return np.flatnonzero(self.uncertainty.stage == number)

    def sampled(self, more: dict[int, Floats] | None = None) -> "Lattice":
        """With each local set cut down to its samples and any more of its members. It gives no guarantee."""
        layers = [
            replace(layer, samples=np.vstack([layer.samples, (more or {}).get(number, layer.samples[:0])]))
            for number, layer in enumerate(self.layers)
        ]
        return replace(self, layers=[replace(layer, samples_suffice=True) for layer in layers])

    def relaxed(self) -> "Lattice":
        """With continuous recourse in place of integers. It gives no guarantee."""
        stages = (replace(layer.stage, integer=layer.stage.integer & False) for layer in self.layers[1:])
        layers = [replace(layer, stage=stage) for layer, stage in zip(self.layers[1:], stages, strict=True)]
        return replace(self, layers=[self.layers[0], *layers]).sampled()

    def _moves(self, number: int, node: Node) -> list[Outcome]:
        base, options = self.uncertainty.nominal.copy(), []
        for track, own in zip(self.tracks, node, strict=True):
            automaton = track.automaton
            if number:
                everyone = np.sort(np.concatenate(automaton.parameters))
                past = automaton.remembered[number - 1][own]
                base[everyone] = np.where(np.isnan(past), base[everyone], past)
            options.append(list(zip(*automaton.moves[number][own], strict=True)))
        moves = []
        for choice in product(*options):
            point = base.copy()
            for track, (values, _) in zip(self.tracks, choice, strict=True):
                point[track.automaton.parameters[number]] = values
            moves.append(Outcome(point, tuple(int(target) for _, target in choice)))
        return moves
