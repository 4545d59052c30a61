"""Any Pyomo MILP solver."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import OptSolver, TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.programs import work
from robustdsl.programs.model import Arrays, Model
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution

# Each solver's own names for the time limit, the two gaps and the integrality tolerance.
_OPTION_NAMES = {
    "gurobi": ("TimeLimit", "MIPGap", "MIPGapAbs", "IntFeasTol"),
    "cplex": ("timelimit", "mip_tolerances_mipgap", "mip_tolerances_absmipgap", "mip_tolerances_integrality"),
    "xpress": ("timelimit", "miprelstop", "mipabsstop", "miptol"),
    "scip": ("limits/time", "limits/gap", "limits/absgap", "numerics/feastol"),
    "cbc": ("seconds", "ratioGap", "allowableGap", "integerTolerance"),
    "highs": ("time_limit", "mip_rel_gap", "mip_abs_gap", "mip_feasibility_tolerance"),
}
_FIXED_OPTIONS: dict[str, dict[str, Any]] = {
    # Xpress otherwise prunes nodes that are within these of the incumbent, and never closes a smaller gap.
    "xpress": {"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
    # CBC otherwise counts CPU seconds.
    "cbc": {"timeMode": "elapsed"},
}
_STOPPED = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.feasible,
)
# The solver can be neither paused nor asked for its incumbent while it runs, so under a time limit it gets time in
# portions, and the other tasks run between them. The first portion is this fraction of the time left. Each later one is
# this multiple of the seconds that the solver has had, and at most the last fraction of the time left, which leaves
# time to prove its solution.
_FIRST_SHARE, _GROWTH, _GREATEST_SHARE = 0.125, 4.0, 0.9
# An interface may report an error if time runs out before there is a solution. An error after this fraction of the time
# limit therefore counts as reaching the limit.
_NEARLY_ALL = 0.9
# Parts of the names of the interfaces that ask the solver itself for its dual bound. GLPK runs without a gap, so its
# optimum is its bound. The others read files and logs, and may report the incumbent in the bound's place.
_TRUE_BOUNDS = ("_direct", "_persistent", "appsi_", "gurobi", "xpress", "mosek", "gams", "glpk")
# The gaps at which most solvers stop unless they are told otherwise.
_USUAL_GAPS = Accuracy(rel_gap=1e-4, abs_gap=1e-6)
# CBC's log rounds a bound to six digits, so it is lowered by this fraction.
_CBC_ROUNDING = 5e-6
# Solvers report infinity as a number of at least this size.
_HUGE = 1e20
# The longest time limit, in seconds, that is passed to GLPK, which counts milliseconds in 32 bits.
_GLPK_LONGEST = 2e6


def check_available(solver: str) -> None:
    if solver == "highs":
        return
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        available = not solver.startswith("robustdsl") and pyo.SolverFactory(solver).available(exception_flag=False)
    if not available:
        raise ModelError(
            f"Pyomo cannot run the solver {solver!r} here. Install it, check its name (such as 'gurobi_direct', "
            "'cplex_direct', or 'scip_direct' from Pyomo 6.10.1 on), or leave solver= out to use HiGHS."
        )


class PyomoSolver:
    """A `Solver` that gives MILPs to a named Pyomo solver.

    LPs stay in HiGHS, which keeps their bases. So do the MILPs that have very large or very small coefficients, whose
    splitting another solver's presolve would undo.
    """

    def __init__(self, name: str) -> None:
        self._name, self._seconds = name, 0.0
        self._family = next((family for family in _OPTION_NAMES if family in name), None)

    def solve(self, model: Model, accuracy: Accuracy, start: Floats | None, review: Review | None) -> Solution | None:
        if not model.integer.any() or model.has_extreme_coefficients or model.is_conic:
            return None
        while True:
            model.clock.check()
            left = model.clock.seconds_left
            allowance = min(max(_FIRST_SHARE * left, _GROWTH * self._seconds), _GREATEST_SHARE * left)
            solution = self._attempt(model, accuracy, start, left if review is None else allowance)
            if solution is None or solution.outcome is not Outcome.STOPPED or solution.values is not None:
                return solution
            if review is None or review(solution) or model.clock.is_over:
                return solution

    def _attempt(self, model: Model, accuracy: Accuracy, start: Floats | None, seconds: float) -> Solution | None:
        """Run the solver once. None unless it ends with an optimum or at a limit.

        Solvers do not report infeasible and unbounded reliably, and a proof rests on which it is, so HiGHS decides.
        """
        arrays = model.arrays()
        stated, watch = _in_pyomo(model, arrays), Clock()
        results = self._hand_over(stated, accuracy, start, seconds)
        taken, ending = watch.elapsed, self._ending(results)
        self._seconds += taken
        # Pyomo reports no iterations, so a repeatable clock is charged for the size alone.
        size = work.Size(model.height, model.width, model.entries)
        model.clock.spend(work.of_setup(size, is_mixed=True) if model.clock.is_repeatable else taken)
        if ending != TerminationCondition.optimal and ending not in _STOPPED:
            return Solution(Outcome.STOPPED) if taken >= _NEARLY_ALL * seconds or model.clock.is_over else None
        if not _has_solution(results):
            # Without a time limit it has met a limit of its own, and would meet that again.
            return Solution(Outcome.STOPPED, bound=self._dual_bound(results, math.inf)) if seconds < math.inf else None
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            stated.solutions.load_from(results)
        values = np.array([variable.value or 0.0 for variable in stated.x.values()], dtype=float)
        values = np.clip(np.where(model.integer, np.round(values), values), model.lower, model.upper)
        objective = float(np.dot(arrays.costs, values) + arrays.offset)
        outcome, bound = self._verdict(results, objective, accuracy)
        return Solution(outcome, objective, min(bound, objective), values)

    def _verdict(self, results: Any, objective: float, accuracy: Accuracy) -> tuple[Outcome, float]:
        """Whether a solve that has a solution is finished, and the bound that it proved."""
        incumbent = min(objective, _figure(results.problem.upper_bound, math.inf))
        bound = self._dual_bound(results, incumbent)
        if self._ending(results) != TerminationCondition.optimal:
            within_gap = bound >= _less_gap(incumbent, accuracy) > -math.inf
            return Outcome.OPTIMAL if within_gap else Outcome.STOPPED, bound
        # CBC's bound is that of its last log line, which may be from long before the end.
        if bound == -math.inf or self._family == "cbc":
            bound = max(bound, self._implied_bound(results, incumbent, accuracy))
        return Outcome.OPTIMAL, bound

    def _ending(self, results: Any) -> Any:
        ending = results.solver.termination_condition
        if ending != TerminationCondition.other or not _has_solution(results):
            return ending
        # Pyomo's word for SCIP's executable at its gap, and for Xpress at any limit.
        if self._family == "scip" and "gap limit" in str(results.solver.message):
            return TerminationCondition.optimal
        return TerminationCondition.feasible if self._family == "xpress" else ending

    def _dual_bound(self, results: Any, incumbent: float) -> float:
        """The bound that the solver reports, unless it is missing or may be the incumbent under another name."""
        logged = _figure(getattr(results.solver, "dual_bound", None), -math.inf)
        bound = logged if logged > -math.inf else _figure(results.problem.lower_bound, -math.inf)
        room = tolerances.MASTER_INTEGRALITY * max(1.0, abs(bound))
        if logged > -math.inf or any(mark in self._name for mark in _TRUE_BOUNDS):
            return bound if bound <= incumbent + room else -math.inf
        if bound >= min(incumbent, _figure(results.problem.upper_bound, math.inf)) - tolerances.ROUNDING * abs(bound):
            return -math.inf
        return bound - _CBC_ROUNDING * abs(bound) if self._family == "cbc" else bound

    def _implied_bound(self, results: Any, incumbent: float, accuracy: Accuracy) -> float:
        """The bound that follows from the solver's calling the incumbent optimal."""
        if self._family is not None:
            return _less_gap(incumbent, accuracy)
        # A solver that we do not know, and that claims no bound, may be a local one.
        claimed = _figure(results.problem.lower_bound, -math.inf)
        return _less_gap(incumbent, _USUAL_GAPS) if math.isclose(claimed, incumbent) else -math.inf

    def _hand_over(self, model: pyo.ConcreteModel, accuracy: Accuracy, start: Floats | None, seconds: float) -> Any:
        solver = pyo.SolverFactory(self._name)
        settings: dict[str, Any] = {"load_solutions": False, "options": self._options(accuracy, seconds)}
        # The newer interfaces differ in how they take a start, so only Pyomo's classic ones get it.
        if start is not None and isinstance(solver, OptSolver) and solver.warm_start_capable():
            for variable, value in zip(model.x.values(), start.tolist(), strict=False):
                variable.set_value(value if math.isfinite(value) else None, skip_validation=True)
            settings["warmstart"] = True
        try:
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            return solver.solve(model, **settings)
        except Exception as error:
            raise ModelError(
                f"The solver {self._name!r} failed with {type(error).__name__}: {str(error).rstrip('.')}. Check "
                "that it takes MILPs and that its licence covers this size, or leave solver= out to use HiGHS."
            ) from error

    def _options(self, accuracy: Accuracy, seconds: float) -> dict[str, Any]:
        if "glpk" in self._name:
            return {"tmlim": math.ceil(seconds)} if seconds < _GLPK_LONGEST else {}
        if self._family is None:
            return {}
        # CPLEX rejects a relative gap above 1, and any solution meets that one.
        values = (seconds, min(accuracy.rel_gap, 1.0), accuracy.abs_gap, accuracy.integrality)
        options = zip(_OPTION_NAMES[self._family], values, strict=True)
        return {name: value for name, value in options if math.isfinite(value)} | _FIXED_OPTIONS.get(self._family, {})


def _in_pyomo(program: Model, arrays: Arrays) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(program.width),
        bounds=lambda _, j: (float(program.lower[j]), float(program.upper[j])),
        domain=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
    )
    # The objective's constant multiplies a Var fixed at 1, as some interfaces leave constants out of the bound. Rows
    # without Vars use it too.
    model.one = pyo.Var(bounds=(1, 1))
    x, matrix = list(model.x.values()), arrays.matrix
    terms = (cost * variable for cost, variable in zip(arrays.costs.tolist(), x, strict=True) if cost)
    model.cost = pyo.Objective(expr=pyo.quicksum(terms) + (arrays.offset + 1) * model.one - model.one)
    model.rows = pyo.ConstraintList()
    weights, columns, starts = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    for (lower, upper), first, last in zip(arrays.sides.T.tolist(), starts, starts[1:], strict=False):
        body = pyo.quicksum(weights[k] * x[columns[k]] for k in range(first, last))
        if first == last:
            body, lower, upper = model.one, lower + 1, upper + 1
        if math.isfinite(lower) or math.isfinite(upper):
            model.rows.add(body == lower if lower == upper else (lower, body, upper))
    return model


def _has_solution(results: Any) -> bool:
    return bool(len(results.solution) and len(results.solution(0).variable))


def _figure(reported: Any, missing: float) -> float:
    return float(reported) if isinstance(reported, int | float) and abs(float(reported)) < _HUGE else missing


def _less_gap(incumbent: float, accuracy: Accuracy) -> float:
    """The least bound at which a solver stops. Some take the gap relative to the bound, if that is the larger."""
    if accuracy.rel_gap >= 1:
        return -math.inf
    return incumbent - max(accuracy.abs_gap, accuracy.rel_gap / (1 - accuracy.rel_gap) * abs(incumbent))
