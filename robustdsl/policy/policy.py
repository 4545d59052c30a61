"""The policy that a solve returns."""

from concurrent.futures import Executor
from functools import cached_property
from html import escape
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustdsl.errors import DataError, counted, suggestion, trouble_as_model_error
from robustdsl.named import Named, key_name
from robustdsl.policy import storage
from robustdsl.policy.operation import Operator
from robustdsl.policy.plan import Plan
from robustdsl.policy.realisations import Parameters
from robustdsl.policy.simulation import Simulation, simulate
from robustdsl.policy.symbolic import rule_expression, rule_text
from robustdsl.sets.sampling import sample

if TYPE_CHECKING:
    import sympy

_RULES_SHOWN = 8


class Decisions(Named):
    """The values of the here-and-now Vars and of the covered stages' Vars, by name or by component.

    Attributes:
        cost: The part of the objective that those stages settle.
        inside: Whether the realisation lies in the set, or can still end in it.
        violated: The names of the rows that fail. Inside the set there are none.
    """

    cost: float
    inside: bool
    violated: list[str]

    @property
    def feasible(self) -> bool:
        """Whether no row fails."""
        return not self.violated

    def __missing__(self, name: str) -> float:
        raise KeyError(f"{name} is no Var of the stages that the realisation covers.{suggestion(name, self)}")

    def __repr__(self) -> str:
        remarks = [] if self.inside else ["outside the set, so no guarantee applies"]
        remarks += [f"fails {', '.join(self.violated)}"] if self.violated else []
        return super().__repr__() + (f"  # {'; '.join(remarks)}" if remarks else "")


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

    def decide(self, realisation: Any) -> Decisions:
        """The decisions of every stage that the realisation covers. None of them looks ahead.

        Outside the set it still tries; see `inside` and `violated` on what it returns.

        Args:
            realisation: The values of all parameters up to some stage, as a dict by name or a `ComponentMap`.
        """
        course, columns = self._operator.run(*self._parameters.point(realisation)), self._plan.problem.columns
        shown = np.flatnonzero(~np.isnan(course.values) & ~columns.generated)
        names = (columns.names[column] for column in shown)
        decisions = Decisions(zip(names, course.values[shown].tolist(), strict=True), self._plan.aliases)
        decisions.cost, decisions.inside, decisions.violated = course.cost, course.inside, course.violated
        return decisions

    def rule(self, variable: Any) -> "sympy.Expr":
        """The rule of a Var or of its name, in symbols named after the uncertain parameters."""
        problem, name = self._plan.problem, key_name(variable)
        column = self._columns.get(name)
        if column is None:
            raise DataError(f"The policy has no single Var {name}.{suggestion(name, self._columns)}")
        if not problem.ruled[int(column)] and self._plan.functions is not None:
            raise DataError(f"{name} follows no rule, as the policy is fully adaptive. Call decide for its value.")
        if not problem.ruled[int(column)]:
            raise DataError(
                f"{name} is free recourse: it is optimised in its stage, and follows no rule. Call decide, or "
                'solve with policy="affine" or "piecewise".'
            )
        return rule_expression(problem, int(column))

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

    def simulate(self, samples: Any, executor: Executor | None = None, progress: bool | None = None) -> Simulation:
        """Run the policy on whole paths.

        Args:
            samples: An array with a row per path and the columns in the order of `parameters`; or a pandas
                frame or a CSV file with a column named after each parameter; or a list of realisations. The
                labels of a frame or a Series may also be the parameters' indices, or their names within the block.
            executor: Where to run the paths. By default on the local cores, where that pays.
            progress: Whether to show a bar. By default it shows on a terminal, after a second.
        """
        return simulate(self._operator, *self._parameters.points(samples), executor, progress)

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
