"""Multistage robust optimisation with integer recourse, for Pyomo."""

from robustdsl import plots
from robustdsl.errors import DataError, ModelError, ScalingWarning
from robustdsl.modeling.annotation import annotate
from robustdsl.modeling.extrema import maximum, minimum
from robustdsl.modeling.fitting import FittedSet, fit_set
from robustdsl.modeling.sets import Budget, Ellipsoid, Scenarios, UncertaintySet
from robustdsl.modeling.stages import stage
from robustdsl.modeling.uncertain import Uncertain
from robustdsl.policy.policy import Decisions, Policy
from robustdsl.policy.simulation import Simulation
from robustdsl.result import Result
from robustdsl.solver.diagnosis import Diagnosis
from robustdsl.solver.progress import Iteration
from robustdsl.solver.status import Status
from robustdsl.solving import solve
from robustdsl.tables import Table, read_table, write_table

__all__ = [
    "Budget",
    "DataError",
    "Decisions",
    "Diagnosis",
    "Ellipsoid",
    "FittedSet",
    "Iteration",
    "ModelError",
    "Policy",
    "Result",
    "ScalingWarning",
    "Scenarios",
    "Simulation",
    "Status",
    "Table",
    "Uncertain",
    "UncertaintySet",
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
