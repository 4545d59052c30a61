"""Objectives that a master can minimise in place of the worst-case cost. Its rows still hold on the whole set."""

from dataclasses import dataclass

from robustdsl.arrays import Floats
from robustdsl.engines.ccg.master.problem import Master
from robustdsl.linear.blocks import Cell
from robustdsl.linear.rows import Rows


@dataclass(frozen=True)
class MeanCost:
    """A certain cost of the first stage, plus the weighted costs of some cells, each at a point of the set.

    The cells may be those of a wider class of policies, in which part of the master's first stage is recourse.
    """

    first_stage: Rows
    samples: list[tuple[Cell, Floats, float]]

    def state(self, master: Master) -> Rows:
        terms = [master.placed(self.first_stage)]
        terms += [master.cost_at(cell, point).scaled(weight) for cell, point, weight in self.samples]
        return Rows.total(terms)
