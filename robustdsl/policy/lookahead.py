"""One stage's decision under value functions: the least cost now plus the most that can still come."""

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.rows import Rows
from robustdsl.policy.dispatch import PRICE_OF_EXACTNESS, Dispatcher
from robustdsl.policy.stage import Stage
from robustdsl.policy.value_functions import Points, Rays, add_mixture
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Solution


class LookaheadDispatcher(Dispatcher):
    """The state that it leaves is a mixture of proved points, plus rays. Ties go to what is ordinarily cheap."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        plan, problem, rows = stage.plan, stage.problem, stage.rows
        assert plan.functions is not None
        self._functions, self._function = plan.functions, plan.functions.stages[stage.number]
        movable = rows.having(np.isin(rows.column, self._free))
        cost = problem.cost.only(np.isin(problem.cost.column, self._free))
        self._body = Rows.stack([rows.take(movable), self._function.state, cost])
        of_rows, of_state = tolerances.DECISION_SHARE * stage.sizes[movable], tolerances.STATE_SHARE
        self._room = plan.feasibility_tol * np.append(of_rows, np.full(len(self._function.state), of_state))

    def _recourse(self, point: Floats, earlier: Floats) -> Floats:
        body, columns, function = self._body.given(earlier).at(point), self._stage.problem.columns, self._function
        program = Program(Clock())
        bounds, integer = columns.box.take(self._free), columns.integer[self._free]
        program.add_columns(*bounds, integer=integer)
        choice = _Choice(program, body.renumbered(self._free, body.parameters), len(function.state))
        choice.weigh_future(function.rays, self._functions.mixture(point, self._stage.number), function.nominal_cuts)
        size = max(abs(self._plan.objective / self._plan.problem.cost_unit), 1.0)
        values = choice.best(self._room, PRICE_OF_EXACTNESS * self._plan.feasibility_tol * size)
        return np.clip((choice.least_violation() if values is None else values)[: len(self._free)], *bounds)


class _Choice:
    """The program of one decision. The rows of `body` are the stage's, then the state's, and last the cost."""

    def __init__(self, program: Program, body: Rows, states: int) -> None:
        self._program, constant, matrix = program, body.constant[:-1], body.matrix(program.width)
        self._lower, self._upper = body.lower[:-1] - constant, body.upper[:-1] - constant
        self._rows = program.add_rows(matrix[:-1], self._lower, self._upper)
        self._links = self._rows[len(self._rows) - states :]
        self._state, self._own_costs = (matrix[self._links], constant[self._links]), matrix[[-1]].toarray()[0]
        self._costs = self._own_costs
        self._nominal_costs: Floats | None = None
        program.set_costs(self._costs)
        program.skip_heuristics()

    def weigh_future(self, rays: Rays, parts: list[tuple[Points, float]], nominal_cuts: Floats) -> None:
        program, width = self._program, len(self._own_costs)
        if parts:
            add_mixture(program, self._links, rays, parts)
        else:
            # Only a path off the set leads to a node of which nothing is known.
            self._lower[self._links], self._upper[self._links] = -np.inf, np.inf
        if len(nominal_cuts) and len(self._links):
            (matrix, constant), slopes = self._state, nominal_cuts[:, :-1]
            future = program.add_columns(-np.inf, np.inf)
            cuts = np.column_stack([-slopes @ matrix, np.ones(len(slopes))])
            sides, places = slopes @ constant + nominal_cuts[:, -1], np.append(np.arange(width), future)
            program.add_rows(cuts, sides, np.inf, places, is_cost=True)
            self._nominal_costs = np.concatenate([self._own_costs, np.zeros(program.width - width - 1), [1.0]])
        self._costs = program.arrays().costs
        self._cap = program.add_rows(self._costs[None, :], -np.inf, np.inf, is_cost=True)

    def best(self, room: Floats, price_of_exactness: float) -> Floats | None:
        """None if the rows cannot hold, or the state cannot be brought to the points."""
        program, affordable, values = self._program, np.inf, None
        if len(integers := np.flatnonzero(program.integer)):
            # The proof let rows give a little, so the integers are chosen with the same freedom.
            loose = self._cheapest(room)
            if loose.values is None:
                return None
            values, affordable = self._tie_broken(loose), loose.objective + price_of_exactness
            program.set_integer(integers, False)
            program.set_bounds(integers, values[integers], values[integers])
        for share in (0.0, 0.03, 1.0):
            exact = self._cheapest(share * room)
            if exact.values is not None and (exact.objective <= affordable or share == 1):
                return self._tie_broken(exact)
        return values

    def least_violation(self) -> Floats:
        """Outside the set: break the rows as little as possible, then stay near the points, and then cost little."""
        program, count = self._program, len(self._rows)
        program.set_sides(self._rows, self._lower, self._upper)
        both_ways = sp.hstack([sp.eye_array(count), -sp.eye_array(count)]).toarray()
        slacks = program.add_columns(np.zeros(2 * count), np.inf, entries=(self._rows, both_ways))
        is_link = np.tile(np.isin(self._rows, self._links), 2)
        for chosen in (slacks[~is_link], slacks[is_link]):
            program.set_costs(np.isin(np.arange(program.width), chosen).astype(float))
            if (least := cheapest(program).values) is None:
                raise NumericalTroubleError("a stage with slack on every row had no solution")
            program.set_bounds(chosen, np.zeros(len(chosen)), np.maximum(least[chosen], 0))
        program.set_costs(self._costs)
        best = cheapest(program).values
        return np.asarray(least if best is None else best)

    def _cheapest(self, room: Floats) -> Solution:
        self._program.set_sides(self._rows, self._lower - room, self._upper + room)
        return cheapest(self._program, 0.0)

    def _tie_broken(self, safest: Solution) -> Floats:
        """Among the decisions that are as safe, one with the least cost now and on an ordinary future."""
        if self._nominal_costs is None:
            return safest.found()
        program, endless = self._program, np.full(1, np.inf)
        limit = safest.objective + tolerances.LAST_DIGITS * max(abs(safest.objective), 1.0)
        program.set_sides(self._cap, -endless, np.full(1, limit))
        program.set_costs(self._nominal_costs)
        try:
            # A finite minimum of the relaxation shows that the cuts bound the state in every direction.
            with program.relaxing(np.flatnonzero(program.integer)):
                is_bounded = np.isfinite(program.minimum())
            ordinary = cheapest(program, 0.0).values if is_bounded else None
        except NumericalTroubleError:
            ordinary = None
        program.set_sides(self._cap, -endless, endless)
        program.set_costs(self._costs)
        return safest.found() if ordinary is None else ordinary
