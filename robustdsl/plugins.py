"""Registers the transformations and the solver with Pyomo. Each is imported when it is first asked for."""

from importlib import import_module
from typing import Any

import pyomo.environ as pyo

_TRANSFORMATIONS = {
    "extrema": ("Extrema", "State abs, rd.maximum and rd.minimum as linear rows."),
    "convex": ("Convex", "State convex terms by their secants."),
    "partially_affine": ("PartiallyAffine", "Make each state affine in the history."),
    "piecewise": ("Piecewise", "Let integer Vars switch at breakpoints."),
    "two_stage": ("TwoStage", "Merge all stages into one."),
    "counterpart": ("RobustCounterpart", "Replace rows without recourse by their duals."),
    "dualize": ("Dualize", "State the adversary's problem at one level."),
}


def register() -> None:
    for name, (kind, doc) in _TRANSFORMATIONS.items():
        pyo.TransformationFactory.register(f"robustdsl.{name}", doc)(_stand_in(f"robustdsl.transforms.{name}", kind))
    doc = "Multistage robust optimisation by nested C&CG."
    pyo.SolverFactory.register("robustdsl.nccg", doc)(_stand_in("robustdsl.solving", "NccgSolver"))


def _stand_in(module: str, kind: str) -> type:
    """A class whose call gives an instance of the real one."""

    def create(_: type, *arguments: Any, **options: Any) -> Any:
        return getattr(import_module(module), kind)(*arguments, **options)

    return type(kind, (), {"__new__": create, "__module__": module})
