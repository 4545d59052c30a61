"""The worst mean on a Wasserstein ball, for a cost that is the greatest of a few affine pieces on a convex set.

That covers affine recourse, and recourse that only stands for maxima. A sample c can then move for each piece alone
(Mohajerin Esfahani and Kuhn 2018), and a piece with the slopes g gains by that

    max_ξ  g·(ξ − c) − λ Σ w |ξ − c|   =   min over |z| <= λ w  of  max_ξ (g − z)·(ξ − c).

For the order ∞, where coordinate k moves by s_k at most, z is free and costs Σ s |z|. Either way the right side is a
row on the set itself, which the master dualizes, so no scenario is needed. On an interval it has a closed form.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.engines.ccg.master.problem import Master
from robustdsl.linear.blocks import Cell, RecourseBlock
from robustdsl.linear.duality import add_certain, counterpart
from robustdsl.linear.measure import Measure
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows
from robustdsl.sets.factor import Factor
from robustdsl.sets.neighbourhoods import Metric, Neighbourhood, neighbourhood
from robustdsl.sets.uncertainty import Product


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each row is a piece, in the first stage and the product's parameters. The samples list those parameters."""

    rows: Rows
    product: Product
    samples: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @cached_property
    def _is_alone(self) -> Mask:
        """The coordinates that range over an interval."""
        return np.concatenate([np.full(len(factor.lower), factor.is_interval) for factor in self.product.factors])

    def worst_mean(self, values: Floats, measure: Measure) -> float:
        """For this first stage, without the term λ radius."""
        metric, price = self._metric(measure), 0.0 if measure.price is None else float(values[measure.price])
        rows, alone, (up, down) = self.rows.given(values), self._is_alone, self._ways(metric)
        slopes = rows.slopes(measure.samples.shape[1])[:, self.product.parameters].toarray()
        rising, falling = (np.maximum(sign * slopes - price * metric.weights, 0)[:, alone] for sign in (1, -1))
        costs = rows.constant + self.samples @ slopes.T + up @ rising.T + down @ falling.T
        for own, sample in zip(costs, self.samples, strict=True) if not alone.all() else ():
            Clock.ambient().check()
            near = self._tied_neighbourhood(sample, metric)
            own += [near.gain(direction, price) for direction in slopes[:, ~alone]]
        return float(measure.probabilities.weights @ costs.max(axis=1))

    def state(self, master: Master, measure: Measure) -> int:
        """Add a column that is at least the worst mean without the term λ radius, and return it."""
        program, metric, weights = master.program, self._metric(measure), measure.probabilities.weights
        count, alone = len(self.rows), self._is_alone
        price = (
            program.add_columns(0.0, 0.0)[0] if measure.price is None else master.places(np.array([measure.price]))[0]
        )
        terms = self._add_coefficients(master).reshape(count, -1)
        table = np.hstack([np.ones((len(weights), 1)), self.samples, *self._ways(metric)])
        # With one piece, the mean of the samples' rows will do.
        mix = sp.csr_array(weights[None, :]) if count == 1 else sp.eye_array(len(weights), format="csr")
        costs = program.add_columns(np.full(mix.shape[0], -np.inf), np.inf)
        for own in terms:
            slopes, unit = own[1:][alone], sp.eye_array(int(alone.sum()))
            gains = program.add_columns(np.zeros(2 * len(slopes)), np.inf)
            tolls = np.tile(metric.weights[alone], 2)[:, None]
            links = sp.hstack([sp.eye_array(len(gains)), sp.vstack([-unit, unit]), tolls])
            program.add_rows(links, 0.0, np.inf, np.r_[gains, slopes, price])
            tied = np.zeros(0, np.intp) if alone.all() else self._add_tied_gains(master, own[1:][~alone], price, metric)
            row = sp.hstack([sp.csr_array(mix @ table), mix[:, : len(tied)], -sp.eye_array(len(costs))])
            program.add_rows(row, -np.inf, 0.0, np.r_[own, gains, tied, costs], is_cost=True)
        if count == 1:
            return int(costs[0])
        mean = int(program.add_columns(-np.inf, np.inf)[0])
        measure.probabilities.bound_mean(program, costs, mean)
        return mean

    def _metric(self, measure: Measure) -> Metric:
        assert measure.metric is not None
        return measure.metric.take(self.product.parameters)

    def _ways(self, metric: Metric) -> tuple[Floats, Floats]:
        """How far each sample can go up, and down, in each interval."""
        up, down = (self.product.upper - self.samples, self.samples - self.product.lower)
        return np.clip(up, 0, metric.steps)[:, self._is_alone], np.clip(down, 0, metric.steps)[:, self._is_alone]

    def _tied_neighbourhood(self, sample: Floats, metric: Metric) -> Neighbourhood:
        tied, product = np.flatnonzero(~self._is_alone), Product([f for f in self.product.factors if not f.is_interval])
        return neighbourhood(product, sample[tied], metric.take(tied))

    def _add_coefficients(self, master: Master) -> Indices:
        """Columns for each piece's constant and slopes. The samples' rows would be dense without them."""
        rows, parameters, program = master.placed(self.rows), self.product.parameters, master.program
        width, order = len(parameters) + 1, np.argsort(parameters)
        local = np.where(rows.parameter == ONE, 0, 1 + order[np.searchsorted(parameters[order], rows.parameter)])
        columns = program.add_columns(np.full(len(rows) * width, -np.inf), np.inf)
        zeros = np.zeros(len(columns))
        sums = Rows.of(rows.row * width + local, rows.column, ONE, rows.coefficient, zeros, zeros)
        own = Rows.of(np.arange(len(columns)), columns, ONE, -1.0, zeros, zeros)
        add_certain(program, Rows.total([sums, own]), np.arange(program.width))
        return columns

    def _add_tied_gains(self, master: Master, slopes: Indices, price: int, metric: Metric) -> Indices:
        """A column for what each sample gains on the factors that are no intervals. z is `up` less `down`."""
        program, tied = master.program, np.flatnonzero(~self._is_alone)
        samples, metric, count = self.samples[:, tied], metric.take(tied), len(self.samples)
        limits = np.tile(np.where(metric.weights > 0, np.inf, 0.0), count)
        up, down = (program.add_columns(np.zeros(len(limits)), limits) for _ in range(2))
        gains, row = program.add_columns(np.zeros(count), np.inf), np.repeat(np.arange(count), len(tied))
        parameters, sides = np.tile(self.product.parameters[tied], count), (np.full(count, -np.inf), np.zeros(count))
        parts = [Rows.of(np.arange(count), gains, ONE, -1.0, *sides)]
        for columns, sign in ((np.tile(slopes, count), 1.0), (up, -1.0), (down, 1.0)):
            parts.append(Rows.of(row, columns, parameters, sign, *sides))
            parts.append(Rows.of(row, columns, ONE, -sign * samples.ravel(), *sides))
        if metric.reach < math.inf:
            steps = np.tile(np.where(metric.weights > 0, metric.steps, 0.0), count)
            parts += [Rows.of(row, columns, ONE, steps, *sides) for columns in (up, down)]
        else:
            unit = sp.eye_array(len(up))
            links = sp.hstack([unit, unit, -np.tile(metric.weights, count)[:, None]])
            program.add_rows(links, -np.inf, 0.0, np.r_[up, down, price])
        no_cost, width = Rows.of([], [], [], [], [-np.inf], [0.0]), program.width
        counterpart(Rows.total(parts), no_cost, master.problem.uncertainty, width).add_to(program, np.arange(width))
        return gains


def is_convex(factor: Factor) -> bool:
    return not factor.lists and not (factor.integer & (factor.lower < factor.upper)).any()


def pieces_of(problem: Problem, block: RecourseBlock, most: int) -> Pieces | None:
    """The block's cost wherever its recourse is feasible. None unless so many pieces or fewer can be read off."""
    if not all(map(is_convex, block.product.factors)) or not most:
        return None
    pieces = block.cost
    for cell in block.cells:
        if (maxima := _maxima(problem, cell)) is None or len(pieces) * math.prod(map(len, maxima)) > most:
            return None
        for options in maxima:
            earlier, chosen = np.divmod(np.arange(len(pieces) * len(options)), len(options))
            pieces = Rows.total([pieces.take(earlier), options.take(chosen)])
    return Pieces(pieces, block.product)


def _maxima(problem: Problem, cell: Cell) -> list[Rows] | None:
    """If no row holds two of the cell's columns, each goes as far as its rows and its bound let it.

    Its cost is then the greatest of the rows that are returned for it.
    """
    is_own, columns = np.isin(np.arange(len(problem.columns)), cell.columns), problem.columns
    both = Rows.stack([cell.rows, cell.cost])
    own = both.only(both.on(is_own))
    if columns.integer[cell.columns].any() or len(own.parameters) or (np.diff(own.starts)[:-1] != 1).any():
        return None
    sides = cell.rows.substitute(problem.rules, problem.adaptive).one_sided()[0]
    held, rest = sides.only(sides.on(is_own)), sides.only(~sides.on(is_own))
    excess = Rows.total([rest, Rows.of(np.arange(len(sides)), ONE, ONE, -sides.upper, sides.lower, sides.upper)])
    maxima = []
    for column, cost in zip(cell.cost.column.tolist(), cell.cost.coefficient.tolist(), strict=True):
        stops = np.flatnonzero((held.column == column) & (held.coefficient * cost < 0))
        options = excess.take(stops).scaled(-cost / held.coefficient[stops])
        if math.isfinite(end := float((columns.lower if cost > 0 else columns.upper)[column])):
            options = Rows.stack([options, Rows.of([0], ONE, ONE, cost * end, [-np.inf], [0.0])])
        if not len(options):
            return None
        maxima.append(replace(options, upper=np.zeros(len(options))))
    return maxima
