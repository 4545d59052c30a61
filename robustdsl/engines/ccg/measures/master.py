"""A master that minimises a lower estimate of the measure, and sharpens it only where a candidate shows it wrong."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.engines.ccg.master.problem import Candidate, Master
from robustdsl.engines.ccg.measures.costs import Costs
from robustdsl.engines.ccg.measures.groups import Group, centre, quarters
from robustdsl.engines.ccg.measures.summands import Summand, Summands
from robustdsl.engines.ccg.measures.walls import Segment, Walls
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.rows import ONE, Rows
from robustdsl.programs.program import Program
from robustdsl.settings import Settings

# The groups that are wrong by least stay as they are, as long as they hold at most this share of the whole error.
_TOLERATED_SHARE = 0.1
# A scenario that follows a wall makes the master much harder, so a sample first gets so many fixed ones.
_MOVES_BEFORE_WALLS = 4


class Finding(NamedTuple):
    """What one summand costs for a candidate."""

    at_samples: Costs
    # For each sample: the greatest cost less λ × distance that was found, and the moves that cost more than staying.
    worst: Floats
    moves: dict[int, list[tuple[Floats, float]]]
    # With integer recourse, the segment on which a sample's worst move lies.
    segments: dict[int, Segment]


class MeasuredMaster(Master):
    """Its scenarios only keep the rows. A candidate's `cost` is that estimate."""

    def __init__(self, decomposition: Decomposition, program: Program, settings: Settings) -> None:
        super().__init__(decomposition, program, settings)
        summands = Summands.of(decomposition, settings)
        measure, self._failed = summands.measure, list[Floats]()
        price = np.zeros(0, np.intp) if measure.price is None else self.places(np.array([measure.price]))
        self._estimates = [_Estimate(self, summand, price) for summand in summands.sampled]
        means = [own.mean for own in self._estimates] + [own.state(self, measure) for own in summands.explicit]
        costs = np.zeros(program.width)
        costs[means], costs[price] = 1.0, measure.radius
        self.replace_cost(costs)
        # The least measure that has been proved for a candidate of this master.
        self.to_beat = math.inf
        self._walls = None if measure.price is None else Walls(self.problem, program, self._first_places(), self._least)

    def sharpen(self, findings: list[Finding], candidate: Candidate, negligible: float) -> bool:
        """Correct the groups whose cost for the candidate was most underestimated. False if nothing changed."""
        pairs = list(zip(self._estimates, findings, strict=True))
        if failing := [(own, finding) for own, finding in pairs if finding.worst.max() == math.inf]:
            return any([own.isolate_failure(finding, self._failed) for own, finding in failing])  # noqa: C419
        errors = [
            own.errors(finding, claimed) for (own, finding), claimed in zip(pairs, candidate.sample_costs, strict=True)
        ]
        rising = np.sort(np.concatenate(errors))
        tolerated = max(_TOLERATED_SHARE * rising[rising < math.inf].sum(), negligible)
        least = np.append(rising[np.cumsum(rising) > tolerated], math.inf)[0]
        changes = [own.correct(finding, wrong >= least) for (own, finding), wrong in zip(pairs, errors, strict=True)]
        if (walls := self._walls) is not None and self.to_beat < math.inf:
            chased = [(own.summand, *one) for own, finding in pairs for one in own.chased(finding)]
            changes += [walls.follow(*one, candidate.values, negligible) for one in chased]
        return any(changes)

    def paths(self) -> list[Floats]:
        return super().paths() + self._failed

    def _first_places(self) -> Indices:
        return np.where(self.decomposition.first, self._place, -1)

    def _least(self, row: Rows) -> float:
        """A bound on the row, among the solutions that cost at most `to_beat` and a little more."""
        relaxed = self.program.relaxation()
        self._limit(relaxed, -math.inf, self.to_beat + _TOLERATED_SHARE * max(abs(self.to_beat), 1.0))
        relaxed.set_costs(row.matrix(relaxed.width).toarray()[0], float(row.constant[0]))
        return relaxed.finish().bound

    def _candidate(self, solution: Floats) -> Candidate:
        return replace(super()._candidate(solution), sample_costs=[own.claims(solution) for own in self._estimates])


def master_for(decomposition: Decomposition, program: Program, settings: Settings) -> Master:
    return (Master if decomposition.problem.measure is None else MeasuredMaster)(decomposition, program, settings)


class _Estimate:
    """The master's column `mean` for the measure of one summand, with its groups.

    Each row that is added is valid for good, so a coarse group's rows stay when it is split. The copies have relaxed
    integers until a single sample turns out to be wrong. From then on those of single samples have whole ones.
    """

    def __init__(self, master: Master, summand: Summand, price: Indices) -> None:
        self._master, self.summand, self._price = master, summand, price
        is_integer = master.problem.columns.integer
        # The master tells copies apart by their cell, so the relaxed ones need cells of their own.
        self._relaxed = [replace(cell) if is_integer[cell.columns].any() else cell for cell in summand.cells]
        self._is_whole = self._relaxed == summand.cells
        self.mean = int(master.program.add_columns(-np.inf, np.inf)[0])
        is_alone = (summand.probabilities.weights == 0) | summand.has_uncertain_coefficients
        self._groups = self._new_groups([np.flatnonzero(~is_alone), *np.flatnonzero(is_alone)[:, None]])
        self._state_mean()

    def claims(self, solution: Floats) -> Floats:
        """For each sample, the cost of its group."""
        claims = np.zeros(len(self.summand.samples))
        for group in self._groups:
            claims[group.members] = solution[group.column]
        return claims

    def errors(self, finding: Finding, claims: Floats) -> Floats:
        """By how much each group makes the estimate too low. Infinite if the worst probabilities set it apart."""
        worst, ratios = self.summand.probabilities.worst(finding.worst), self._ratios(finding)
        shortfalls = worst * (finding.worst - claims)
        return np.array(
            [
                math.inf if np.ptp(ratios[group.members]) else max(shortfalls[group.members].sum(), 0.0)
                for group in self._groups
            ]
        )

    def correct(self, finding: Finding, is_wrong: Mask) -> bool:
        """Split the wrong groups, and give each of their samples that moves its new points."""
        wrong, moves = [group for group, own in zip(self._groups, is_wrong, strict=True) if own], finding.moves
        is_changed = any(len(group.members) == 1 or moves.keys() & group.members.tolist() for group in wrong)
        is_changed = is_changed and self._make_whole()
        costs, ratios = finding.at_samples, self._ratios(finding)[:, None]
        views = ratios, costs.gradients, costs.values[:, None], self.summand.samples
        for group in wrong:
            is_moved = np.isin(group.members, list(moves))
            parts = [
                *group.members[is_moved, None],
                *([] if is_moved.all() else quarters(group.members[~is_moved], *views)),
            ]
            is_changed |= len(parts) > 1
            for part in self._split(group, parts):
                sample = int(part.members[0])
                is_changed |= self._add_moves(part, moves.get(sample, []), sample in finding.segments)
        if any(len(group.members) > 1 for group in wrong):
            self._state_mean()
        return is_changed

    def chased(self, finding: Finding) -> list[tuple[Segment, int]]:
        """The segment and the column of each sample that is wrong again after many moves."""
        singles = (group for group in self._groups if len(group.moves) > _MOVES_BEFORE_WALLS)
        return [(finding.segments[one.members[0]], one.column) for one in singles if one.members[0] in finding.segments]

    def isolate_failure(self, finding: Finding, failed: list[Floats]) -> bool:
        """Give a copy of its own to the sample or move that is furthest from feasible, and list it in `failed`."""
        sample = int(np.argmax((finding.worst == math.inf) + finding.at_samples.violations))
        group, moves = next(group for group in self._groups if sample in group.members), finding.moves.get(sample, [])
        is_changed = self._make_whole() | (len(group.members) > 1)
        single = self._split(group, [np.array([sample]), group.members[group.members != sample]])[0]
        self._state_mean()
        failed.append(self._path(moves[0][0] if moves else self.summand.samples[sample]))
        return self._add_moves(single, moves) | is_changed

    def _ratios(self, finding: Finding) -> Floats:
        """Of each sample's worst probability to its weight, without their last digits."""
        probabilities = self.summand.probabilities
        ratios = probabilities.worst(finding.worst) / np.where(probabilities.weights > 0, probabilities.weights, 1.0)
        return np.round(ratios / tolerances.ROUNDING)

    def _split(self, group: Group, parts: list[Indices]) -> list[Group]:
        if len(group.members) == 1:
            return [group]
        self._groups.remove(group)
        self._groups += (new := self._new_groups(parts))
        return new

    def _new_groups(self, parts: list[Indices]) -> list[Group]:
        parts = list(filter(len, parts))
        columns = self._master.program.add_columns(np.full(len(parts), -np.inf), np.inf)
        groups = list(map(Group, parts, columns.tolist()))
        for group in groups:
            self._add_row(group, centre(self.summand, group.members))
        return groups

    def _make_whole(self) -> bool:
        """False if the single samples' integers were whole already."""
        if self._is_whole:
            return False
        self._is_whole = True
        for group in (group for group in self._groups if len(group.members) == 1):
            self._add_row(group, centre(self.summand, group.members))
        return True

    def _add_moves(self, group: Group, moves: list[tuple[Floats, float]], is_one_enough: bool = False) -> bool:
        fresh = {point.tobytes(): (point, way) for point, way in moves if point.tobytes() not in group.moves}
        for key in list(fresh)[: 1 if is_one_enough else None]:
            group.moves.add(key)
            self._add_row(group, *fresh[key])
        return bool(fresh)

    def _add_row(self, group: Group, point: Floats, distance: float = 0.0) -> None:
        """The group's cost >= that of copies at the point − λ distance."""
        master, path, is_whole = self._master, self._path(point), self._is_whole and len(group.members) == 1
        master.program.clock.check()
        terms = [master.placed(self.summand.linear.at(path))]
        for cell in self.summand.cells if is_whole else self._relaxed:
            terms.append(master.cost_at(cell, path))
            if not is_whole and len(integers := master.copied_integers(cell, path)):
                master.program.set_integer(integers, False)
        columns, factors = np.append(self._price, group.column), np.append(np.full(len(self._price), -distance), -1.0)
        row = Rows.total([Rows.of(0, columns, ONE, factors, [-np.inf], [0.0]), *terms])
        held = row.column != ONE
        master.program.add_rows(row.coefficient[None, held], -np.inf, -row.constant, row.column[held], is_cost=True)

    def _state_mean(self) -> None:
        grouped = self.summand.probabilities.grouped([group.members for group in self._groups])
        grouped.bound_mean(self._master.program, np.array([group.column for group in self._groups]), self.mean)

    def _path(self, point: Floats) -> Floats:
        return self.summand.path(point, self._master.problem.uncertainty)
