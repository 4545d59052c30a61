"""A risk measure as arrays. All of them have one form, for samples ξ_i with a range P of probabilities:

    min_{λ >= 0}  λ radius + max_{p ∈ P} Σ p_i max_ξ (cost(ξ) − λ distance(ξ, ξ_i)),

where ξ ranges over the members of the set that sample i may move to. A mean, a tail mean and a reweighted mean let no
sample move. A Wasserstein ball keeps the probabilities; its order 1 has the term in λ (Gao and Kleywegt 2023), and
its order ∞ limits each move instead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices
from robustdsl.programs.program import Program
from robustdsl.sets.neighbourhoods import Metric


class Probabilities(NamedTuple):
    """weights + u − v  with  0 <= u <= rise,  0 <= v <= fall  and  Σ u = Σ v <= shift.  No fall exceeds its weight."""

    weights: Floats
    rise: Floats
    fall: Floats
    shift: float

    @classmethod
    def fixed(cls, weights: Floats) -> "Probabilities":
        return cls(weights, 0 * weights, 0 * weights, 0.0)

    @property
    def are_fixed(self) -> bool:
        return not (self.shift and self.rise.any() and self.fall.any())

    def merged(self, label: Indices) -> "Probabilities":
        """For samples that cost the same wherever their labels agree. The labels count from 0."""
        weights, rise, fall = (np.bincount(label, own).astype(float) for own in (self.weights, self.rise, self.fall))
        return Probabilities(weights, rise, fall, self.shift)

    def grouped(self, groups: list[Indices]) -> "Probabilities":
        """Those that keep the proportions within each group. A sample without weight must be alone in its group."""
        weights = np.array([self.weights[group].sum() for group in groups])

        def most(moves: Floats) -> Floats:
            shares = moves / np.where(self.weights > 0, self.weights, 1.0)
            return np.array([shares[group].min() for group in groups]) * np.where(weights > 0, weights, 1.0)

        return Probabilities(weights, most(self.rise), most(self.fall), self.shift)

    def worst(self, costs: Floats) -> Floats:
        """Those with the greatest mean: as much as may goes from the cheapest samples to the dearest."""
        if self.are_fixed:
            return self.weights
        order = np.argsort(-costs, kind="stable")
        rise, fall = self.rise[order], self.fall[order]
        above, below = np.cumsum(rise) - rise, np.cumsum(fall[::-1])[::-1] - fall
        shift, worst = min(np.minimum(above + rise, below).max(), self.shift), self.weights.copy()
        worst[order] += np.clip(shift - above, 0, rise) - np.clip(shift - below, 0, fall)
        return worst

    def bound_mean(self, program: Program, costs: Indices, mean: int) -> None:
        """State that the column `mean` is at least the worst mean of the columns `costs`. By LP duality that is

        min  weights·q + rise·(q − α)⁺ + fall·(β − q)⁺ + shift (α − β)   over α >= β.
        """
        columns, factors, count = [costs], [self.weights], len(costs)
        if not self.are_fixed:
            levels = program.add_columns(np.full(2, -np.inf), np.inf)
            excess, lack = (program.add_columns(np.zeros(count), np.inf) for _ in range(2))
            unit, ones = sp.eye_array(count), np.ones((count, 1))
            program.add_rows(sp.hstack([unit, -unit, ones]), 0.0, np.inf, np.r_[excess, costs, levels[0]])
            program.add_rows(sp.hstack([unit, unit, -ones]), 0.0, np.inf, np.r_[lack, costs, levels[1]])
            program.add_rows(np.array([[1.0, -1.0]]), 0.0, np.inf if self.shift < 1 else 0.0, levels)
            columns += [excess, lack, levels]
            factors += [self.rise, self.fall, np.array([1.0, -1.0]) * (self.shift if self.shift < 1 else 0.0)]
        row = np.concatenate([*factors, [-1.0]])[None, :]
        program.add_rows(row, -np.inf, 0.0, np.concatenate([*columns, [mean]]), is_cost=True)


@dataclass(frozen=True, eq=False)
class Measure:
    """In the normal form of its problem. The samples are members of the set."""

    samples: Floats
    probabilities: Probabilities
    # How the samples move, if they do.
    metric: Metric | None = None
    # For a Wasserstein ball of order 1: its radius, and the here-and-now column λ.
    radius: float = 0.0
    price: int | None = None

    @classmethod
    def mean_of(cls, samples: Floats) -> "Measure":
        return cls(samples, Probabilities.fixed(np.full(len(samples), 1 / len(samples))))
