"""Convex terms in a policy file."""

from typing import Any

import numpy as np

from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.curvature import Curve
from robustdsl.linear.intervals import Box
from robustdsl.policy.stored_rows import rows_of, terms_of


def convex_content(terms: ConvexTerms) -> dict[str, Any]:
    assert terms.spans is not None
    return {
        "name": terms.names,
        "owner": terms.owners,
        "variable": terms.columns.tolist(),
        "function": [curve.kind for curve in terms.curves],
        "exponent": [curve.exponent for curve in terms.curves],
        "lower": terms.spans.lower.tolist(),
        "upper": terms.spans.upper.tolist(),
        "arguments": terms_of(terms.arguments),
    }


def convex_terms_of(content: dict[str, Any]) -> ConvexTerms:
    nothing = np.zeros(len(content["name"]))
    return ConvexTerms(
        np.array(content["variable"], dtype=np.intp),
        rows_of(content["arguments"], nothing - np.inf, nothing),
        list(map(Curve, content["function"], map(float, content["exponent"]))),
        content["name"],
        content["owner"],
        Box(*(np.array(content[end], dtype=float) for end in ("lower", "upper"))),
    )
