"""Examines a master's candidate on the whole set, block by block."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.inner import FirstStage
from robustdsl.options import Options
from robustdsl.solver.adversary import Effort, Task, Verdict, examine
from robustdsl.solver.certificate import worst_excess
from robustdsl.solver.judge import Pool
from robustdsl.solver.master import Candidate
from robustdsl.solver.parallel import run_all
from robustdsl.solver.progress import Incumbent

_STARTS = 3
# Threads pay once a round of tasks takes this long.
_HEAVY_SECONDS = 0.1


@dataclass
class Finding:
    """The verdicts on one candidate, with the worst case of the cost that lies outside all blocks."""

    candidate: Candidate
    tasks: list[Task]
    verdicts: list[Verdict]
    outside_cost: float
    outside_point: Floats
    inner_iterations: int = 0

    @property
    def attained(self) -> float:
        return self.outside_cost + sum(verdict.attained for verdict in self.verdicts)

    @property
    def proved(self) -> float:
        return self.outside_cost + sum(verdict.proved for verdict in self.verdicts)

    @property
    def exact(self) -> bool:
        return all(verdict.exact for verdict in self.verdicts)

    @property
    def trouble(self) -> str:
        return next((verdict.trouble for verdict in self.verdicts if verdict.trouble), "")


class Examiner:
    """Holds the pools. M-nCCG keeps them from one candidate to the next, and S-nCCG clears them."""

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        self.decomposition, self.options = decomposition, options
        self._pools = self._empty_pools()
        self._rounds = 0
        self._heavy = False

    def search(self, candidate: Candidate, scenarios: list[list[Floats]], allowed_gap: float, clock: Clock) -> Finding:
        decomposition, options = self.decomposition, self.options
        if options.method == "s-nccg":
            self._pools = self._empty_pools()
        self._rounds += 1
        first = FirstStage(decomposition.problem, candidate.values)
        margin = tolerances.ADVERSARY_SHARE * allowed_gap / max(sum(b.has_cost for b in decomposition.blocks), 1)
        tasks = [
            Task(
                first.inner_block(block),
                pools,
                known[: -_STARTS - 1 : -1],
                claimed,
                margin,
                Effort.SEARCH,
                options.feasibility_tol,
                options.max_scenarios,
                self._rounds,
                clock,
            )
            for block, pools, known, claimed in zip(
                decomposition.blocks, self._pools, scenarios, candidate.block_costs, strict=True
            )
        ]
        uncertainty, cost = (
            decomposition.problem.uncertainty,
            decomposition.robust_cost.given(candidate.values),
        )
        slopes = cost.slopes(len(uncertainty)).toarray()[0]
        point = uncertainty.maximiser(slopes, uncertainty.nominal)
        verdicts = self._run(tasks, list(range(len(tasks))), clock)
        iterations = sum(verdict.inner_iterations for verdict in verdicts)
        return Finding(candidate, tasks, verdicts, float(cost.constant[0] + slopes @ point), point, iterations)

    def deepen(self, finding: Finding, effort: Effort, clock: Clock) -> None:
        """Spend more on the blocks that are not settled yet."""
        numbers = [number for number, verdict in enumerate(finding.verdicts) if not verdict.exact]
        tasks = [
            replace(
                finding.tasks[n],
                pools=self._pools[n],
                starts=[finding.verdicts[n].worst_point],
                effort=effort,
            )
            for n in numbers
        ]
        for number, verdict in zip(numbers, self._run(tasks, numbers, clock, heavy=True), strict=True):
            earlier = finding.verdicts[number]
            finding.verdicts[number] = replace(verdict, scenarios=verdict.scenarios or earlier.scenarios)
            finding.inner_iterations += verdict.inner_iterations

    def worst_point(self, finding: Finding) -> Floats:
        point = finding.outside_point.copy()
        # Costless blocks may share factors with others, and matter only where they are defeated.
        for block, verdict in sorted(
            zip(self.decomposition.blocks, finding.verdicts, strict=True), key=lambda pair: pair[1].attained
        ):
            if block.has_cost or verdict.attained == math.inf:
                point[block.product.parameters] = verdict.worst_point
        return point

    def incumbent(self, finding: Finding) -> Incumbent | None:
        """The candidate as a proved policy. The dualized rows are checked here, on the set itself."""
        if finding.proved == math.inf:
            return None
        problem, rows, values = (
            self.decomposition.problem,
            self.decomposition.robust_rows,
            finding.candidate.values,
        )
        allowed = tolerances.PROOF_SHARE * self.options.feasibility_tol
        whole = values[problem.columns.integer & self.decomposition.first]
        if (worst_excess(rows.given(values), problem.uncertainty) > allowed).any() or (whole != np.round(whole)).any():
            raise NumericalTroubleError("the master's solution breaks one of its own rows")
        return Incumbent(values, finding.proved, finding.attained, self.worst_point(finding))

    def _empty_pools(self) -> list[list[Pool]]:
        return [[Pool() for _ in block.cells] for block in self.decomposition.blocks]

    def _run(self, tasks: list[Task], numbers: list[int], clock: Clock, heavy: bool = False) -> list[Verdict]:
        watch = Clock()
        verdicts = list(run_all(examine, tasks, self.options.executor, clock, heavy or self._heavy))
        self._heavy = self._heavy or watch.elapsed > _HEAVY_SECONDS
        for number, verdict in zip(numbers, verdicts, strict=True):
            self._pools[number] = verdict.pools
        return verdicts
