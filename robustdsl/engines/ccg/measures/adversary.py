"""Proves that a candidate is feasible on the whole set, and an upper bound on its measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.block import Job, run_jobs
from robustdsl.engines.adversary.subproblem import Pool, ProofEffort
from robustdsl.engines.ccg.master.problem import Candidate, Master
from robustdsl.engines.ccg.measures.costs import Costs, costs_at
from robustdsl.engines.ccg.measures.master import Finding, MeasuredMaster
from robustdsl.engines.ccg.measures.moves import Listing, Moves
from robustdsl.engines.ccg.measures.summands import Summands
from robustdsl.engines.ccg.progress import Incumbent
from robustdsl.engines.ccg.separation import Adversary, Separation
from robustdsl.linear.blocks import Decomposition, cell_by_cell
from robustdsl.linear.inner import FirstStage
from robustdsl.options import Options

# With integer recourse a sample is moved on beyond its worst point, until this share of the master's error is lost.
_DEPTH_SHARE = 0.7


class _Mover(NamedTuple):
    """The sample whose worst move a job seeks. The job's cost plus `constant` is the cost less λ × distance."""

    summand: int
    sample: int
    constant: float
    moves: Moves


@dataclass(eq=False, kw_only=True)
class MeasuredSeparation(Separation):
    """Its costs are the measure's. Its own jobs seek the samples' worst moves, and `outside_cost` has all the rest."""

    # The candidate's worst case, which need only be finite. None if the candidate came with a bound on it.
    robust: Separation | None
    # Empty if the candidate was seen to fail before the samples were looked at.
    findings: list[Finding] = field(default_factory=list)
    movers: list[_Mover] = field(default_factory=list)
    # An error of the master's that is not worth correcting.
    negligible: float = 0.0
    # λ.
    price: float = 0.0

    @property
    def attained(self) -> float:
        return math.inf if self._fails else super().attained

    @property
    def proved(self) -> float:
        """No measure exceeds the worst case, which thus serves until each sample's moves have a bound."""
        return min(super().proved, self._worst_cost) if self._holds else math.inf

    @property
    def exact(self) -> bool:
        return self.attained == math.inf or (self._holds and super().exact)

    @property
    def trouble(self) -> str:
        return super().trouble or ("" if self.robust is None or self._holds else self.robust.trouble)

    def worst_point(self) -> Floats:
        return self.outside_point if self.robust is None else self.robust.worst_point()

    def add_to(self, master: Master) -> bool:
        assert isinstance(master, MeasuredMaster)
        added = self._fails and self.robust is not None and self.robust.add_to(master)
        master.to_beat = min(master.to_beat, self.proved)
        return (bool(self.findings) and master.sharpen(self._with_moves(), self.candidate, self.negligible)) or added

    def incumbent(self) -> Incumbent | None:
        if (found := super().incumbent()) is None:
            return None
        return replace(found, worst_cost=self._worst_cost)

    def continue_proof(
        self,
        effort: ProofEffort,
        clock: Clock,
        cutoff: float = math.inf,
        work_after_cutoff: float = 0.0,
        report: Callable[[], None] | None = None,
    ) -> None:
        if self.attained > cutoff and (self.attained == math.inf or clock.work > work_after_cutoff):
            return
        if self.robust is not None and not self._holds:
            self.robust.continue_proof(effort, clock)
        if report is not None:
            report()
        if self._holds:
            super().continue_proof(effort, clock, cutoff, work_after_cutoff, report)
        elif not clock.is_over:
            self.effort = max(self.effort, effort)

    @property
    def _worst_cost(self) -> float:
        return self.candidate.worst_cost if self.robust is None else self.robust.proved

    @property
    def _fails(self) -> bool:
        return self.robust is not None and self.robust.attained == math.inf

    @property
    def _holds(self) -> bool:
        return self._worst_cost < math.inf

    def _with_moves(self) -> list[Finding]:
        findings = [Finding(own.at_samples, own.worst.copy(), dict(own.moves), {}) for own in self.findings]
        for (summand, sample, constant, moves), worst in zip(self.movers, self.worst_cases, strict=True):
            finding, cost = findings[summand], worst.attained + constant
            if cost > finding.worst[sample] + self.negligible / len(findings):
                points = [moves.point(sample, member) for member in (worst.point, *worst.scenarios)]
                error = cost - self.candidate.sample_costs[summand][sample]
                if moves.has_integers and 0 < error < math.inf and (segment := moves.segment(sample, points[0])):
                    # The master would escape the point itself by a tiny step.
                    points.insert(
                        0, moves.deeper(segment, _DEPTH_SHARE * error / self.price if self.price else math.inf)
                    )
                    finding.segments[sample] = segment
                finding.worst[sample] = cost
                finding.moves[sample] = [(point, moves.distance(sample, point)) for point in points]
        return findings


class MeasuredAdversary(Adversary):
    """Each cell gets a bound of its own, which is far easier than the worst case of their sum."""

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        super().__init__(decomposition, options)
        assert decomposition.costed is not None
        self._summands = Summands.of(decomposition, options.settings)
        self._robust = Adversary(cell_by_cell(decomposition.costed), options, takes_any_bound=True)
        self._moves: dict[int, Moves] = {}
        self._earlier: MeasuredSeparation | None = None

    def search(
        self, candidate: Candidate, scenarios: list[list[Floats]], allowed_gap: float, clock: Clock
    ) -> Separation:
        problem, robust = self.decomposition.problem, None
        self._rounds += 1
        if candidate.worst_cost == math.inf:
            unclaimed = replace(candidate, block_costs=np.full(len(scenarios), np.inf))
            robust = self._robust.search(unclaimed, scenarios, max(abs(candidate.cost), 1.0), clock)
        nominal, iterations = problem.uncertainty.nominal, 0 if robust is None else robust.inner_iterations
        known = self.decomposition, self.options, candidate
        separation = MeasuredSeparation(*known, [], [], math.inf, math.inf, nominal, iterations, robust=robust)
        if robust is None or robust.attained < math.inf:
            separation.negligible = tolerances.ADVERSARY_SHARE * allowed_gap
            self._measure(separation, clock)
        return separation

    def _measure(self, separation: MeasuredSeparation, clock: Clock) -> None:
        summands, measure, priced = self._summands, self._summands.measure, self._summands.priced
        values = np.where(priced.first, separation.candidate.values, np.nan)
        first, price = FirstStage(priced.problem, values), 0.0 if measure.price is None else values[measure.price]
        separation.price = price
        listed = {number: own.listing for number, own in self._all_moves().items() if own.listing is not None}
        asked = [(own, own.samples) for own in summands.sampled]
        asked += [(summands.sampled[number], listing.points) for number, listing in listed.items()]
        costs = costs_at(first, asked, separation.negligible / 2, self.options, clock)
        findings = separation.findings = [Finding(own, own.values, {}, {}) for own in costs[: len(summands.sampled)]]
        separation.inner_iterations += sum(len(points) for summand, points in asked if summand.cells)
        for (number, listing), own in zip(listed.items(), costs[len(findings) :], strict=True):
            findings[number] = _best_listed(
                findings[number], listing, own, price, separation.negligible / len(findings)
            )
        if any(finding.worst.max() == math.inf for finding in findings):
            return
        total = price * measure.radius + sum(own.worst_mean(values, measure) for own in summands.explicit)
        for number, (summand, finding) in enumerate(zip(summands.sampled, findings, strict=True)):
            if number in listed or summand.product is None:
                total += summand.probabilities.worst(finding.worst) @ finding.worst
        self._add_jobs(separation, first, price, clock)
        total += sum(weight * own.constant for weight, own in zip(separation.weights, separation.movers, strict=True))
        separation.outside_cost = separation.outside_proved = float(total)

    def _all_moves(self) -> dict[int, Moves]:
        metric, is_integer = self._summands.measure.metric, self.decomposition.problem.columns.integer
        for number, summand in enumerate(self._summands.sampled):
            if metric is not None and summand.product is not None and number not in self._moves:
                has_integers = any(is_integer[cell.columns].any() for cell in summand.cells)
                self._moves[number] = Moves(summand, metric, has_integers, self.options.settings.few_moves)
        return self._moves

    def _add_jobs(self, separation: MeasuredSeparation, first: FirstStage, price: float, clock: Clock) -> None:
        """One for each sample whose moves are not listed. It climbs from the sample, and from its last worst move."""
        searched = {number: moves for number, moves in self._moves.items() if moves.listing is None}
        options, claims, earlier = self.options, separation.candidate.sample_costs, self._earlier
        margin, clock = separation.negligible / (2 * max(len(searched), 1)), clock.allowing()
        common = [ProofEffort.SEARCH], options.feasibility_tol, options.max_scenarios, options.settings, self._rounds
        for number, moves in searched.items():
            summand, staying = self._summands.sampled[number], separation.findings[number].worst
            claimed = np.maximum(staying, claims[number]) if claims else staying
            for sample, (block, constant) in enumerate(moves.blocks(first, price)):
                last = None if earlier is None else earlier.worst_cases[len(separation.jobs)]
                pools = [Pool() for _ in block.cells] if last is None or options.method == "s-nccg" else last.pools
                starts = [moves.near(sample).centre, *([] if last is None else [last.point])]
                separation.jobs.append(Job(block, pools, starts, claimed[sample] - constant, margin, *common, clock))
                separation.movers.append(_Mover(number, sample, constant, moves))
                separation.weights.append(float(summand.probabilities.weights[sample]))
        separation.worst_cases += run_jobs(separation.jobs, options.executor, clock, self._heavy)
        separation.inner_iterations += sum(worst.inner_iterations for worst in separation.worst_cases)
        self._note_work(clock)
        self._earlier = separation


def adversary_for(decomposition: Decomposition, options: Options) -> Adversary:
    return (Adversary if decomposition.problem.measure is None else MeasuredAdversary)(decomposition, options)


def _best_listed(staying: Finding, listing: Listing, costs: Costs, price: float, negligible: float) -> Finding:
    worst, moves = staying.worst.copy(), {}
    for sample, (targets, distances) in enumerate(zip(listing.targets, listing.distances, strict=True)):
        net = costs.values[targets] - price * distances
        best = int(net.argmax())
        if net[best] > worst[sample] + negligible:
            moves[sample] = [(listing.points[targets[best]], float(distances[best]))]
        worst[sample] = max(worst[sample], net[best])
    return Finding(staying.at_samples, worst, moves, {})
