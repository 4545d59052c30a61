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
from robustdsl.solver.adversary.block import Effort, Task, WorstCase, examine
from robustdsl.solver.adversary.proofs.affine_recourse import worst_excess
from robustdsl.solver.adversary.subproblem import Pool
from robustdsl.solver.master.problem import Candidate
from robustdsl.solver.parallel import run_all
from robustdsl.solver.progress import Incumbent

_STARTS = 3
# Threads pay once a round of tasks takes this long.
_HEAVY_SECONDS = 0.1


@dataclass
class Separation:
    """The worst_cases on one candidate, with the worst case of the cost that lies outside all blocks."""

    candidate: Candidate
    tasks: list[Task]
    worst_cases: list[WorstCase]
    outside_cost: float
    outside_point: Floats
    inner_iterations: int = 0

    @property
    def attained(self) -> float:
        return self.outside_cost + sum(worst_case.attained for worst_case in self.worst_cases)

    @property
    def proved(self) -> float:
        return self.outside_cost + sum(worst_case.proved for worst_case in self.worst_cases)

    @property
    def exact(self) -> bool:
        return all(worst_case.exact for worst_case in self.worst_cases)

    @property
    def trouble(self) -> str:
        return next((worst_case.trouble for worst_case in self.worst_cases if worst_case.trouble), "")


class Adversary:
    """Holds the pools. M-nCCG keeps them from one candidate to the next, and S-nCCG clears them."""

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        self.decomposition, self.options = decomposition, options
        self._pools = self._empty_pools()
        self._rounds = 0
        self._heavy = False

    def search(
        self, candidate: Candidate, scenarios: list[list[Floats]], allowed_gap: float, clock: Clock
    ) -> Separation:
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
        worst_cases = self._run(tasks, list(range(len(tasks))), clock)
        iterations = sum(worst_case.inner_iterations for worst_case in worst_cases)
        return Separation(candidate, tasks, worst_cases, float(cost.constant[0] + slopes @ point), point, iterations)

    def deepen(self, separation: Separation, effort: Effort, clock: Clock) -> None:
        """Spend more on the blocks that are not settled yet."""
        numbers = [number for number, worst_case in enumerate(separation.worst_cases) if not worst_case.exact]
        tasks = [
            replace(
                separation.tasks[n],
                pools=self._pools[n],
                starts=[separation.worst_cases[n].worst_point],
                effort=effort,
            )
            for n in numbers
        ]
        for number, worst_case in zip(numbers, self._run(tasks, numbers, clock, heavy=True), strict=True):
            earlier = separation.worst_cases[number]
            separation.worst_cases[number] = replace(worst_case, scenarios=worst_case.scenarios or earlier.scenarios)
            separation.inner_iterations += worst_case.inner_iterations

    def worst_point(self, separation: Separation) -> Floats:
        point = separation.outside_point.copy()
        # Costless blocks may share factors with others, and matter only where they are defeated.
        for block, worst_case in sorted(
            zip(self.decomposition.blocks, separation.worst_cases, strict=True), key=lambda pair: pair[1].attained
        ):
            if block.has_cost or worst_case.attained == math.inf:
                point[block.product.parameters] = worst_case.worst_point
        return point

    def incumbent(self, separation: Separation) -> Incumbent | None:
        """The candidate as a proved policy. The dualized rows are checked here, on the set itself."""
        if separation.proved == math.inf:
            return None
        problem, rows, values = (
            self.decomposition.problem,
            self.decomposition.robust_rows,
            separation.candidate.values,
        )
        allowed = tolerances.PROOF_SHARE * self.options.feasibility_tol
        whole = values[problem.columns.integer & self.decomposition.first]
        if (worst_excess(rows.given(values), problem.uncertainty) > allowed).any() or (whole != np.round(whole)).any():
            raise NumericalTroubleError("the master's solution breaks one of its own rows")
        return Incumbent(values, separation.proved, separation.attained, self.worst_point(separation))

    def _empty_pools(self) -> list[list[Pool]]:
        return [[Pool() for _ in block.cells] for block in self.decomposition.blocks]

    def _run(self, tasks: list[Task], numbers: list[int], clock: Clock, heavy: bool = False) -> list[WorstCase]:
        watch = Clock()
        worst_cases = list(run_all(examine, tasks, self.options.executor, clock, heavy or self._heavy))
        self._heavy = self._heavy or watch.elapsed > _HEAVY_SECONDS
        for number, worst_case in zip(numbers, worst_cases, strict=True):
            self._pools[number] = worst_case.pools
        return worst_cases
