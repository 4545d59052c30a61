"""The value of an `rd.Uncertain`, as a float that remembers where it came from.

Pyomo keeps the numbers that it is given. So a traced number that was built into a row can be found there, and one
that was only printed, or made the first value of a Var, does no harm.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.base.component import Component

# Pyomo's methods that run a rule, ours that runs a stage's, and Pyomo's that store a number.
_RUNNING_A_RULE = {"construct", "_getitem_when_not_present", "_build_stages"}
_BUILDING = _RUNNING_A_RULE | {"fix", "set_value", "_setitem_impl", "_setitem_when_not_present"}
_READ, _ESCAPED = "_robustdsl_read", "_robustdsl_escaped"


@dataclass(eq=False, slots=True)
class Reading:
    """One look at the value of an uncertain parameter."""

    source: str
    # Whether the model was being built, by a rule or by Pyomo. Any other reading may be meant as nominal.
    while_building: bool
    # Whether Pyomo evaluated an expression that the user gave, as in `s.fix(d)`, so that nobody asked for a number.
    implicit: bool
    # Whether the number went where the trace cannot follow: into a comparison, an `int` or an array.
    escaped: bool = False
    # Tells the source from its namesake in another model, whose value is mere data. A clone has the same.
    origin: int | None = None


def read(value: Any, source: str, origin: int) -> "Traced":
    """Trace a value from here on, and tell the component whose rule is reading it."""
    builder, implicit = _builder(sys._getframe(2))
    if (component := _component_of(builder)) is not None and not (implicit and component.ctype.__name__ == "Var"):
        vars(component)[_READ] = True
    return Traced(value, Reading(source, builder is not None, implicit, origin=origin))


def has_read(component: Any) -> bool:
    """Whether the component's rule has read a traced value."""
    return _READ in vars(component) or _ESCAPED in vars(component)


def escaped_in(component: Any) -> Reading | None:
    """A value that the component's rule has used in a way that leaves no trace."""
    return vars(component).get(_ESCAPED)


def _is_library(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(("pyomo.", "robustdsl.modeling.", "robustdsl.transforms."))


def _builder(frame: FrameType | None) -> tuple[FrameType | None, bool]:
    """The nearest call that builds the model, and whether none of the user's code lies between."""
    implicit = True
    while frame is not None:
        if frame.f_code.co_name in _BUILDING and _is_library(frame):
            return frame, implicit
        implicit = implicit and _is_library(frame)
        frame = frame.f_back
    return None, False


def _component_of(builder: FrameType | None) -> Any:
    """The component that is being constructed, if any."""
    while builder is not None and _is_library(builder):
        if builder.f_code.co_name in _RUNNING_A_RULE:
            component = builder.f_locals.get("self", builder.f_locals.get("stages"))
            if isinstance(component, Component):
                return component
        builder = builder.f_back
    return None


def _arithmetic(name: str) -> Callable[..., Any]:
    operation = getattr(float, name)

    def apply(number: "Traced", *others: Any) -> Any:
        result, reading = operation(number, *others), number.reading
        if others and others[0].__class__ is Traced and not reading.while_building:
            reading = others[0].reading
        if result.__class__ is float:
            return Traced(result, reading)
        if result is not NotImplemented:
            number.escape(sys._getframe(1))
        return result

    return apply


def _escape(name: str, dropped_if: bool | None = None) -> Callable[..., Any]:
    """Pyomo drops a term of 0 and a factor of 1 from an expression, if its test gives `dropped_if`."""
    operation = getattr(float, name)

    def apply(number: "Traced", *others: Any) -> Any:
        result, caller = operation(number, *others), sys._getframe(1)
        dropped = result is dropped_if and caller.f_globals.get("__name__") == "pyomo.core.expr.numeric_expr"
        if result is not NotImplemented:
            number.escape(caller, dropped)
        return result

    return apply


class Traced(float):
    """A float that was computed from the value of an uncertain parameter."""

    __slots__ = ("reading",)
    reading: Reading

    def __new__(cls, value: float, reading: Reading | None = None) -> Any:
        # Libraries such as `statistics` convert their results to the type of their data.
        if reading is None:
            return float(value)
        number = float.__new__(cls, value)
        number.reading = reading
        return number

    def escape(self, caller: FrameType, dropped: bool = False) -> None:
        if _is_library(caller) and not dropped:
            return
        self.reading.escaped = True
        if (component := _component_of(_builder(caller)[0])) is not None:
            vars(component)[_ESCAPED] = self.reading

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [float.__float__(item) if isinstance(item, Traced) else item for item in inputs]
        result, caller = getattr(ufunc, method)(*plain, **options), sys._getframe(1)
        if isinstance(result, float) and _is_library(caller):
            return Traced(result, self.reading)
        self.escape(caller)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (float.__float__(self), self.reading)

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self

    __hash__ = float.__hash__
    __eq__, __bool__ = _escape("__eq__", dropped_if=True), _escape("__bool__", dropped_if=False)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(Traced, _method, _arithmetic(_method))
for _name in ("neg", "pos", "abs", "round"):
    setattr(Traced, f"__{_name}__", _arithmetic(f"__{_name}__"))
for _name in ("lt", "le", "gt", "ge", "ne", "float", "int", "trunc", "floor", "ceil"):
    setattr(Traced, f"__{_name}__", _escape(f"__{_name}__"))
RegisterNumericType(Traced)
