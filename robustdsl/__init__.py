"""Multistage robust optimisation with integer recourse, for Pyomo."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from robustdsl.plugins import register as _register

if TYPE_CHECKING:
    from robustdsl import plots
    from robustdsl.diagnosis import Diagnosis
    from robustdsl.errors import DataError, ModelError, ModelWarning, ScalingWarning
    from robustdsl.history import Iteration
    from robustdsl.modeling.annotation import annotate
    from robustdsl.modeling.chosen_rules import Rule
    from robustdsl.modeling.extrema import maximum, minimum
    from robustdsl.modeling.fitting import FittedSet, fit_set
    from robustdsl.modeling.sets import Budget, Ellipsoid, Scenarios, UncertaintySet
    from robustdsl.modeling.stages import stage
    from robustdsl.modeling.uncertain import Uncertain
    from robustdsl.policy.decisions import Decisions
    from robustdsl.policy.policy import Policy
    from robustdsl.policy.simulation import Simulation
    from robustdsl.result import Result
    from robustdsl.risk import CVaR, Expectation, Reweighted, Wasserstein
    from robustdsl.solving import solve
    from robustdsl.status import Status
    from robustdsl.tables import Table, read_table, write_table

__all__ = [
    "Budget",
    "CVaR",
    "DataError",
    "Decisions",
    "Diagnosis",
    "Ellipsoid",
    "Expectation",
    "FittedSet",
    "Iteration",
    "ModelError",
    "ModelWarning",
    "Policy",
    "Result",
    "Reweighted",
    "Rule",
    "ScalingWarning",
    "Scenarios",
    "Simulation",
    "Status",
    "Table",
    "Uncertain",
    "UncertaintySet",
    "Wasserstein",
    "annotate",
    "fit_set",
    "maximum",
    "minimum",
    "plots",
    "read_table",
    "solve",
    "stage",
    "write_table",
]

_HOMES = {
    "plots": [],
    "errors": ["DataError", "ModelError", "ModelWarning", "ScalingWarning"],
    "modeling.annotation": ["annotate"],
    "modeling.chosen_rules": ["Rule"],
    "modeling.extrema": ["maximum", "minimum"],
    "modeling.fitting": ["FittedSet", "fit_set"],
    "modeling.sets": ["Budget", "Ellipsoid", "Scenarios", "UncertaintySet"],
    "modeling.stages": ["stage"],
    "modeling.uncertain": ["Uncertain"],
    "policy.decisions": ["Decisions"],
    "policy.policy": ["Policy"],
    "policy.simulation": ["Simulation"],
    "result": ["Result"],
    "risk": ["CVaR", "Expectation", "Reweighted", "Wasserstein"],
    "diagnosis": ["Diagnosis"],
    "history": ["Iteration"],
    "status": ["Status"],
    "solving": ["solve"],
    "tables": ["Table", "read_table", "write_table"],
}

_register()


def __getattr__(name: str) -> object:
    """SciPy, pandas and HiGHS load with the first name that is used, so that no solve's time goes into them."""
    if name not in __all__:
        raise AttributeError(f"module 'robustdsl' has no attribute {name!r}")
    modules = {module: _import_module(f"robustdsl.{module}") for module in _HOMES}
    for module, names in _HOMES.items():
        for own in names:
            globals().setdefault(own, getattr(modules[module], own))
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
