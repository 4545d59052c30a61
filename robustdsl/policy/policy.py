"""The policy that a solve returns."""

from concurrent.futures import Executor
from functools import cached_property
from html import escape
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustdsl.arrays import Floats
from robustdsl.errors import DataError, counted, suggestion, trouble_as_model_error
from robustdsl.named import Named, key_name
from robustdsl.policy import storage
from robustdsl.policy.decisions import Decisions, decisions_of
from robustdsl.policy.indexing import elements_of, has_elements, index_of
from robustdsl.policy.measurements import read_state
from robustdsl.policy.operation import Operator
from robustdsl.policy.plan import Plan
from robustdsl.policy.realisations import Parameters
from robustdsl.policy.simulation import Simulation, simulate
from robustdsl.policy.symbolic import rule_expression, rule_text
from robustdsl.sets.sampling import sample

if TYPE_CHECKING:
    import sympy

_RULES_SHOWN = 8


class Policy:
    """Decides each stage from what has been revealed. Get one from `result.policy` or `Policy.load`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def objective(self) -> float:
        """The proved guarantee: the policy does no worse anywhere in the set."""
        return self._plan.objective

    @property
    def parameters(self) -> list[str]:
        """The names of the uncertain parameters, in the order of an array's columns in `simulate`."""
        return list(self._parameters.names)

    @property
    def nominal(self) -> Named:
        """The nominal realisation."""
        uncertainty = self._plan.problem.uncertainty
        return Named(uncertainty.realisation(uncertainty.nominal))

    @property
    def here_and_now(self) -> Named:
        """The values of the Vars outside every stage."""
        problem = self._plan.problem
        columns = np.flatnonzero((problem.columns.stage == 0) & ~problem.columns.generated)
        values = problem.rules.constant[columns].tolist()
        return Named(zip((problem.columns.names[j] for j in columns), values, strict=True), self._plan.aliases)

    def decide(self, realisation: Any, recover: bool = False, state: Any = None) -> Decisions:
        """The decisions of every stage that the realisation covers. None of them looks ahead.

        Outside the set it still tries; see `feasible` and `guaranteed` on what it returns.

        Args:
            realisation: The values of all parameters up to some stage, as a dict by name or a `ComponentMap`. Those
                that the set's equalities determine may be left out.
            recover: Where the policy's own decision would break a row, take one that does not, if any exists, even
                if a state must leave its rule. It changes nothing inside the set.
            state: Measured values of earlier stages' Vars, by name or component, which replace the policy's own.
                It implies `recover`.
        """
        point, last_stage = self._parameters.point(realisation)
        measured = None if state is None else read_state(state, self._plan, self._columns, last_stage)
        course = self._operator.run(point, last_stage, _checked(recover) or state is not None, measured)
        return decisions_of(self._operator, course, point, last_stage)

    def rule(self, variable: Any) -> "sympy.Expr":
        """The rule of a Var or of its name, in symbols named after the uncertain parameters."""
        return rule_expression(self._plan.problem, self._ruled_column(variable))

    def range(self, variable: Any) -> Any:
        """The least and the greatest value that a Var's rule takes on the set, as a pair.

        Args:
            variable: A Var or its name. An indexed Var, a slice or a name with stars gives a frame with the columns
                `least` and `greatest`, and a row for each element that follows a rule.
        """
        is_single = not has_elements(variable) and variable in self._columns
        if is_single or not (elements := elements_of(variable, self._columns)):
            return tuple(self._ranges([self._ruled_column(variable)])[0].tolist())
        known = [element for element in elements if element.key in self._columns]
        ruled = [own for own in known if self._plan.problem.ruled[int(self._columns[own.key])]] or elements[:1]
        ranges = self._ranges([self._ruled_column(element.key) for element in ruled])
        return pd.DataFrame(ranges, index=index_of(ruled), columns=["least", "greatest"])

    def sample(self, n: int, seed: Any = None) -> pd.DataFrame:
        """Paths spread through the set, about uniformly, as a frame that `simulate` takes.

        Args:
            n: How many.
            seed: As for `numpy.random.default_rng`. The same one gives the same paths.
        """
        if not isinstance(n, Integral) or isinstance(n, bool) or n < 0:
            raise DataError(f"sample got n={n!r}. Give a whole number of paths, such as 100.")
        try:
            draw = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise DataError(f"sample got seed={seed!r}. Give a whole number of at least 0, or None.") from None
        uncertainty, places = self._operator.problem.uncertainty, self._parameters.places
        with trouble_as_model_error():
            points = self._plan.frame.values(sample(uncertainty, int(n), draw))
        box = self._plan.problem.parameter_box
        return pd.DataFrame(np.clip(points, *box)[:, places] + 0.0, columns=self.parameters)

    def simulate(
        self, samples: Any, executor: Executor | None = None, progress: bool | None = None, recover: bool = False
    ) -> Simulation:
        """Run the policy on whole paths.

        Args:
            samples: An array with a row per path and the columns in the order of `parameters`; or a pandas
                frame or a CSV file with a column named after each parameter; or a list of realisations. The
                labels of a frame or a Series may also be the parameters' indices, or their names within the block.
                With labels, parameters that the set's equalities determine may be left out.
            executor: Where to run the paths. By default on the local cores, where that pays.
            progress: Whether to show a bar. By default it shows on a terminal, after a second.
            recover: As for `decide`. The result then has the column `recovered`.
        """
        return simulate(self._operator, *self._parameters.points(samples), executor, progress, _checked(recover))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the policy as JSON, whole or not at all."""
        storage.save(self._plan, path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Policy":
        """Read a saved policy. Neither the model nor its script is needed.

        Raises:
            DataError: If the file is missing, damaged, or of a newer format.
        """
        return cls(storage.load(path))

    def _ruled_column(self, variable: Any) -> int:
        name, column = key_name(variable), self._columns.get(key_name(variable))
        if column is None:
            raise DataError(f"The policy has no single Var {name}.{suggestion(name, self._columns)}")
        if self._plan.problem.ruled[int(column)]:
            return int(column)
        if self._plan.functions is not None:
            raise DataError(f"{name} follows no rule, as the policy is fully adaptive. Call decide for its value.")
        raise DataError(
            f"{name} is free recourse: it is optimised in its stage, and follows no rule. Call decide, or "
            'solve with policy="affine" or "piecewise".'
        )

    def _ranges(self, columns: list[int]) -> Floats:
        problem = self._operator.problem
        rules = problem.rules.take(np.array(columns))
        slopes = rules.slopes(len(problem.uncertainty))
        with trouble_as_model_error():
            ends = [rules.constant + sign * problem.uncertainty.maxima(sign * slopes) for sign in (-1, 1)]
        return np.transpose(ends * self._plan.units[columns]) + 0.0

    def __repr__(self) -> str:
        problem = self._plan.problem
        staged = (problem.columns.stage > 0) & ~problem.columns.generated
        ruled = np.flatnonzero(problem.ruled & staged)
        lines = [
            f"Policy for {counted(len(problem.stage_names), 'stage')} and "
            f"{counted(len(self.parameters), 'uncertain parameter')}, with the guarantee {self.objective:.8g}",
            *(f"  {problem.columns.names[j]} = {rule_text(problem, j)}" for j in ruled[:_RULES_SHOWN]),
        ]
        if len(ruled) > _RULES_SHOWN:
            lines.append(f"  and {counted(len(ruled) - _RULES_SHOWN, 'more rule')}")
        free = int((problem.free & staged).sum())
        return "\n".join([*lines, f"  optimised stage by stage: {counted(free, 'Var')}"])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self._plan,)

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self._plan)

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters(self._plan.problem.uncertainty, self._plan.problem.stage_names)

    @cached_property
    def _columns(self) -> Named:
        names = self._plan.problem.columns.names
        return Named(((name, column) for column, name in enumerate(names)), self._plan.aliases)


def _checked(recover: Any) -> bool:
    if not isinstance(recover, bool | np.bool_):
        raise DataError(f"recover cannot be a {type(recover).__name__}. Give True or False.")
    return bool(recover)
