"""What to tell a user whose model is not linear: the form that was met, and the remedy that fits it."""

from typing import Any

import pyomo.core.expr as tree

from robustdsl.errors import ModelError

_TANGENTS = (
    "replace it by rd.maximum of some tangents, which understates it between them, or of chords, which overstate it"
)
_IN_A_SET = "If the row is meant to narrow the set, declare it as an rd.UncertaintySet."


def product_of_variables(owner: Any, first: Any, second: Any) -> ModelError:
    if first is second:
        return _square(owner, f"{first}*{second}")
    fault = f"{owner} is nonlinear: it multiplies {first} by {second}."
    extremum = next((item for item in (first, second) if item.is_expression_type()), None)
    if extremum is not None:
        return ModelError(
            f"{fault} If the other factor is never negative, move it inside {extremum}, as x * abs(u) is abs(x * u)."
        )
    integer = next((item for item in (first, second) if item.is_integer()), None)
    if integer is not None:
        return ModelError(
            f"{fault} Rewrite it as a Var of its own, which a pyomo.gdp Disjunction sets for each value of {integer}."
        )
    return ModelError(
        f"{fault} Rewrite it with linear terms: fix one of them, or let a pyomo.gdp Disjunction choose among a few "
        "values for it, and state the product in each disjunct."
    )


def product_of_parameters(owner: Any, first: Any, second: Any) -> ModelError:
    return ModelError(
        f"{owner} multiplies uncertain {first} by uncertain {second}. Declare the product as one rd.Uncertain. "
        + _IN_A_SET
    )


def function(owner: Any, node: Any, holds_variable: bool) -> ModelError:
    fault = f"{owner} is nonlinear in {node}."
    if isinstance(node, tree.Expr_ifExpression):
        return ModelError(f"{fault} Rewrite it with rd.maximum or rd.minimum, or as a pyomo.gdp Disjunction.")
    if isinstance(node, tree.DivisionExpression):
        remedy = "Multiply the row by the divisor, if that keeps its sign"
        if not node.arg(1).is_fixed():
            return ModelError(f"{fault} {remedy}.")
        return ModelError(f"{fault} {remedy}, or declare its reciprocal as an rd.Uncertain of its own.")
    if not holds_variable:
        return ModelError(f"{fault} Declare this function of the parameters as an rd.Uncertain of its own. {_IN_A_SET}")
    if isinstance(node, tree.PowExpression) and type(node.arg(1)) in (int, float) and node.arg(1) == 2:
        return _square(owner, node)
    return ModelError(f"{fault} Rewrite it in linear pieces, by pyo.Piecewise. If it is convex, {_TANGENTS}.")


def _square(owner: Any, node: Any) -> ModelError:
    return ModelError(
        f"{owner} is nonlinear in the square {node}. Rewrite it with abs, if any penalty on the distance will do; or "
        f"{_TANGENTS}. The tangent of e**2 at a is 2*a*e - a**2."
    )
