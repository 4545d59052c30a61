"""What `decide` returns."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustdsl.arrays import Floats
from robustdsl.errors import DataError, listing, suggestion
from robustdsl.markup import html_table
from robustdsl.named import Named, key_name
from robustdsl.policy.evaluation import evaluate, is_expression
from robustdsl.policy.indexing import Element, elements_of, frame_of, has_elements, index_of
from robustdsl.policy.operation import Course, Operator
from robustdsl.policy.prices import prices_of


class Indexed(Named):
    """Values by name. An indexed component or a slice gives a Series of those of its elements that have one."""

    def __getitem__(self, key: Any) -> Any:
        if has_elements(key) or (isinstance(key, str) and key not in self):
            elements, values = self._values(key)
            return pd.Series(values, index=index_of(elements))
        return self._value(key)

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default

    def frame(self, component: Any) -> pd.DataFrame:
        """The values of an indexed component, with its last index across and the others down.

        Args:
            component: Such as `m.p`, `m.hour[:].p`, `"p"` or `"hour[*].p"`. The index of a block comes after those
                within it, so both `m.p[g, t]` and `m.hour[t].p[g]` give unit by hour.
        """
        elements, values = self._values(component)
        return frame_of(elements, np.array([values]))

    def _value(self, key: Any) -> float:
        return super().__getitem__(key)

    def _values(self, key: Any) -> tuple[list[Element], list[float]]:
        elements, kept, values = elements_of(key, self), [], []
        for element in elements:
            with suppress(KeyError):
                values.append(self._value(element.key))
                kept.append(element)
        if not kept:
            # The error of the first element says what is lacking.
            self._value(elements[0].key if elements else str(key))
        return kept, values


class Prices(Indexed):
    """The rows' duals. `lacking` says which rows have none."""

    lacking = ""

    def __missing__(self, name: str) -> float:
        raise KeyError(f"{name} has no price.{suggestion(name, self)} {self.lacking}")


class Decisions(Indexed):
    """The values of the here-and-now Vars and of the covered stages' Vars, by name or by component.

    An Expression, the objective or any other Pyomo expression as a key gives its value at these decisions and this
    realisation. An indexed component or a slice gives a pandas Series of the elements that have a value so far.

    Attributes:
        cost: The part of the objective that those stages settle.
        inside: Whether the realisation lies in the set, or can still end in it.
        violated: The names of the rows that fail. Inside the set there are none, unless `state` has left the plan.
    """

    cost: float
    inside: bool
    violated: list[str]
    _operator: Operator
    _course: Course
    # The user's point, which is NaN where it is not yet revealed, and the last stage that it covers.
    _point: Floats
    _last_stage: int

    @property
    def feasible(self) -> bool:
        """Whether no row fails."""
        return not self.violated

    @property
    def recovered(self) -> bool:
        """Whether, in some stage, a decision that holds every row replaced one of the policy's that does not."""
        return bool(self._course.recovered_stages)

    @property
    def guaranteed(self) -> bool:
        """Whether the guarantee still applies: the path is inside the set, and every Var has the policy's own value."""
        return self.inside and not (self.violated or self.recovered or self._course.overruled)

    @cached_property
    def prices(self) -> Prices:
        """Each row's dual in its stage's own problem, by constraint or name, with `frame` as for the Vars.

        That problem holds the integers and the Vars that follow a rule. A price is in the model's units, and has the
        sign of Pyomo's `dual` suffix: it is the rate at which the objective grows with the constraint's bound.
        """
        operator, course, problem = self._operator, self._course, self._operator.problem
        if len(problem.rows) and not len(problem.row_scales):
            raise DataError(
                "The policy comes from a file of an earlier release, which lacks the scale of its rows. Solve again "
                "for prices; start=policy makes that quick."
            )
        point, prices = operator.coordinates(self._point), Prices()
        stages = [operator.stage(number) for number in range(1, self._last_stage + 1)]
        failed = [stage for stage in stages if not set(self.violated).isdisjoint(stage.row_names)]
        for stage in (stage for stage in stages if stage not in failed):
            values = np.where(problem.columns.stage <= stage.number, course.values / operator.plan.units, np.nan)
            values[stage.columns] = course.overruled.get(stage.number, values[stage.columns])
            history = stage.history(point)
            prices.update(prices_of(operator.linearised(stage, history, values), values, history))
        prices.lacking = "Only the constraints of the stages that the realisation covers have one"
        prices.lacking += f", and rows fail in {listing(stage.name for stage in failed)}." if failed else "."
        return prices

    def _value(self, key: Any) -> float:
        return evaluate(key, self._leaf) if is_expression(key) else self._leaf(key)

    def _leaf(self, item: Any) -> float:
        if not hasattr(item, "is_fixed"):
            return super()._value(item)
        if item.is_parameter_type() and (seen := self._seen.get(item)) is not None:
            if np.isnan(seen):
                raise KeyError(f"{key_name(item)} is not revealed yet. Give the realisation up to its stage.")
            return float(seen)
        is_data = item.is_fixed() and not (item.is_variable_type() and item in self)
        return item() if is_data else super()._value(item)

    @cached_property
    def _seen(self) -> Named:
        return Named(zip(self._operator.problem.uncertainty.names, self._point.tolist(), strict=True))

    def __missing__(self, name: str) -> float:
        remedy = suggestion(name, self) or " For an Expression, give the component and not its name."
        raise KeyError(f"{name} is no Var of the stages that the realisation covers.{remedy}")

    def _remarks(self) -> list[str]:
        course, names = self._course, self._operator.problem.stage_names
        causes = [] if self.inside else ["outside the set"]
        causes += [f"measured off the plan in {listing(names[n - 1] for n in course.overruled)}"] * bool(
            course.overruled
        )
        causes += [f"recovered in {listing(course.recovered_stages)}"] * self.recovered
        remarks = [f"{' and '.join(causes)}, so no guarantee applies"] if causes else []
        if self.violated:
            advice = "try recover=True, and state= for measured values"
            remarks += [f"fails {', '.join(self.violated)}", "no recovery exists" if course.may_recover else advice]
        return remarks

    def __repr__(self) -> str:
        remarks = self._remarks()
        return super().__repr__() + (f"  # {'; '.join(remarks)}" if remarks else "")

    def _repr_html_(self) -> str:
        head = [("cost so far", f"{self.cost:.10g}"), *(("note", remark) for remark in self._remarks())]
        return html_table(head) + super()._repr_html_()


def decisions_of(operator: Operator, course: Course, point: Floats, last_stage: int) -> Decisions:
    columns = operator.problem.columns
    shown = np.flatnonzero(~np.isnan(course.values) & ~columns.generated)
    names = (columns.names[column] for column in shown)
    decisions = Decisions(zip(names, course.values[shown].tolist(), strict=True), operator.plan.aliases)
    decisions.cost, decisions.inside, decisions.violated = course.cost, course.inside, course.violated
    decisions._operator, decisions._course = operator, course
    decisions._point, decisions._last_stage = point, last_stage
    return decisions
