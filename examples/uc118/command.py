"""The example as a command."""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from enum import IntEnum
from typing import Any

import pyomo.environ as pyo

import robustdsl as rd
from robustdsl.cli.stopping import Stop, stoppable
from robustdsl.files import check_writable

from .builtin import builtin_case
from .case import read_case
from .day import Day, operate
from .extras import MissingExtraError, import_extra
from .model import build_model
from .options import build_parser
from .plots import PLOT_FILES, save_plots
from .report import describe_case, describe_commitment, describe_costs
from .study import run_study
from .system import Case


class ExitCode(IntEnum):
    DONE = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_POLICY = 4
    STUDY_INTERRUPTED = 130


def main(argv: list[str] | None = None) -> int:
    """Run the example with these arguments, and return its exit code."""
    arguments = sys.argv[1:] if argv is None else argv
    with stoppable() as stop, stop.deferred():
        return _exit_code(arguments, stop)


def _exit_code(arguments: list[str], stop: Stop) -> int:
    try:
        if arguments[:1] == ["study"]:
            return ExitCode.DONE if run_study(arguments[1:], stop) else ExitCode.STUDY_INTERRUPTED
        return _run(build_parser().parse_args(arguments), stop)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except (rd.DataError, rd.ModelError, MissingExtraError, OSError) as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        return ExitCode.BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"status": "interrupted"}))
        return ExitCode.NO_POLICY


def _run(options: Namespace, stop: Stop) -> ExitCode:
    with stop.allowed(), redirect_stdout(sys.stderr if options.json else sys.stdout):
        case, model = _build(options)
        _prepare_outputs(options)
        print(describe_case(case), flush=True)
        result = _solve(model, options)
    if result.policy is None:
        _print(case, result, None, options.json)
        return ExitCode.INFEASIBLE if result.status == "infeasible" else ExitCode.NO_POLICY
    failure = None
    try:
        if options.save:
            result.policy.save(options.save)
    except rd.DataError as error:
        failure = error
    worst_day = operate(case, model, result.policy, result.worst_case)
    _print(case, result, worst_day, options.json, failure)
    if failure is not None:
        raise failure
    if options.plots:
        save_plots(case, worst_day, options.plots)
    return ExitCode.DONE


def _build(options: Namespace) -> tuple[Case, pyo.ConcreteModel]:
    case = read_case(options.data) if options.data else builtin_case()
    model = build_model(
        case,
        options.delta,
        options.wind,
        options.spatial_budget,
        options.load_delta,
        options.fuel_pieces,
        hour_budget=options.hour_budget,
        quadratic_fuel=options.quadratic_fuel,
    )
    return case, model


def _prepare_outputs(options: Namespace) -> None:
    """Fail before the solve rather than after it."""
    if options.plots:
        import_extra("matplotlib", extra="plots")
        options.plots.mkdir(parents=True, exist_ok=True)
        for name in PLOT_FILES:
            check_writable(options.plots / name)
    if options.save:
        if options.save.is_dir():
            raise rd.DataError(f"{options.save} is a folder. Give --save the name of a file.")
        options.save.parent.mkdir(parents=True, exist_ok=True)
        check_writable(options.save)


def _solve(model: pyo.ConcreteModel, options: Namespace) -> Any:
    chosen = {
        "rel_gap": options.gap,
        "time_limit": options.time_limit,
        "refine": options.refine,
        "pieces": options.pieces,
    }
    overrides = {name: value for name, value in chosen.items() if value is not None}
    return rd.solve(model, policy=options.policy, memory=options.memory, method=options.method, tee=True, **overrides)


def _print(case: Case, result: Any, worst_day: Day | None, as_json: bool, failure: Exception | None = None) -> None:
    if as_json:
        extras = {"case": case.description, "worst_day": worst_day.to_dict() if worst_day else None}
        print(json.dumps(result.to_dict() | extras | ({"error": str(failure)} if failure else {}), indent=2))
        return
    details = [describe_commitment(worst_day), describe_costs(worst_day)] if worst_day else []
    print("", result, *details, sep="\n\n")
