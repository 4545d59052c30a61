"""What to tell a user whose model is not linear: the form that was met, and the remedy that fits it."""

from typing import Any

import pyomo.core.expr as tree
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from robustdsl.errors import ModelError

EXTREMA = (tree.AbsExpression, MaxExpression, MinExpression)

_TAKEN = "Quadratics are taken as they are, and so are powers, exp, log and sqrt of a linear expression, if convex."
_IN_A_SET = "If the row is meant to narrow the set, declare it as an rd.UncertaintySet."


def product_of_terms(owner: Any, first: Any, second: Any) -> ModelError:
    """Each is a Var, or an extremum, a function or a product."""
    fault = f"{owner} is nonlinear: it multiplies {first} by {second}."
    extremum = next((item for item in (first, second) if isinstance(item, EXTREMA)), None)
    if extremum is not None:
        return ModelError(
            f"{fault} If the other factor is never negative, move it inside {extremum}, as x * abs(u) is abs(x * u)."
        )
    if not (first.is_variable_type() and second.is_variable_type()):
        return ModelError(f"{fault} Rewrite it as a sum of terms. {_TAKEN}")
    fault += " No squares make that part of a convex quadratic."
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
    return ModelError(f"{fault} Rewrite it in linear pieces, by pyo.Piecewise. {_TAKEN}")


def nested(owner: Any, node: Any, argument: Any) -> ModelError:
    return ModelError(
        f"{owner} is nonlinear in {node}, whose argument is not linear. Rewrite it with a bounded Var in place of "
        f"{argument}, and a row that keeps the Var above that, or below it where more is better."
    )


def not_convex(owner: Any, term: str, holds_variable: bool) -> ModelError:
    if not holds_variable:
        remedy = "Declare this function of the parameters as an rd.Uncertain of its own."
    elif isinstance(owner.expr, tree.EqualityExpression):
        remedy = "Write the equation as an inequality, where the cost presses it to hold; or use pyo.Piecewise."
    elif isinstance(owner.expr, tree.RangedExpression):
        remedy = "Leave out the other side of the row, if it cannot bind; or use pyo.Piecewise."
    else:
        remedy = "Rewrite it in linear pieces, by pyo.Piecewise, if its sign is as you meant it."
    return ModelError(
        f"{owner} is nonlinear in {term}, and that use is not convex. A convex term may only be minimised or limited "
        f"from above, and a concave one maximised or limited from below. {remedy}"
    )
