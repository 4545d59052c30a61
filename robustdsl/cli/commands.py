"""The commands, their arguments and their exit codes."""

import argparse
import errno
import json
import sys
from contextlib import nullcontext
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import robustdsl as rd
from robustdsl.cli.assignments import read_assignments
from robustdsl.cli.ending import Ending
from robustdsl.cli.gallery import descriptions, run_example
from robustdsl.cli.measures import add_risk_arguments, risk_of
from robustdsl.cli.refining import check_refining
from robustdsl.cli.scripts import load_model
from robustdsl.cli.stopping import Stop, stoppable
from robustdsl.cli.streams import output_to_stderr, print_any_name
from robustdsl.errors import DataError, ModelError
from robustdsl.files import check_writable
from robustdsl.options import INTEGER_STATES, METHODS, POLICIES
from robustdsl.status import Status

DONE, BAD_INPUT, INFEASIBLE, NO_POLICY, UNBOUNDED, INTERRUPTED, READER_GONE = 0, 2, 3, 4, 5, 130, 141

# How a write fails on a pipe without a reader, and on a terminal that has hung up.
_CLOSED = (errno.EPIPE, errno.EIO)

_EXIT_CODES = """exit codes:
  0    done; for solve, there is a proved policy (the status says whether it is optimal)
  2    a fault in the arguments, the model or a file; after a failed save, the result is still printed
  3    the model is infeasible
  4    the solve stopped without a policy
  5    the model is unbounded
  130  interrupted without a policy: by Ctrl-C, SIGTERM, SIGHUP or a closed log
  141  the reader of the output of sample or simulate has gone"""

_SOLVE_OPTIONS: dict[str, dict[str, Any]] = {
    "policy": {
        "choices": POLICIES,
        "help": "the class of policies (default: partially_affine, or fully_adaptive where affine rules cannot state "
        "the model)",
    },
    "integer_states": {"choices": INTEGER_STATES, "help": "how rules decide an integer state"},
    "memory": {"type": int, "metavar": "K", "help": "how many stages a rule sees (default: all)"},
    "pieces": {"type": int, "metavar": "N", "help": "pieces per parameter in a piecewise rule (default: 2)"},
    "method": {"choices": METHODS, "help": "default: m-nccg"},
    "rel_gap": {"type": float, "metavar": "GAP", "help": "default: 1e-4"},
    "abs_gap": {"type": float, "metavar": "GAP", "help": "default: 1e-6"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "stop then with the best proved policy"},
    "work_limit": {"type": float, "metavar": "WORK", "help": "the same in units of work, each roughly a second"},
    "threads": {"type": int, "metavar": "N", "help": "use at most so many cores; with 1, runs repeat exactly"},
    "checkpoint": {"type": Path, "metavar": "POLICY.json", "help": "save the best policy there as it improves"},
    "feasibility_tol": {"type": float, "metavar": "TOL", "help": "default: 1e-6"},
    "refine": {"action": argparse.BooleanOptionalAction, "help": "seek the least nominal cost too"},
    "solver": {"metavar": "NAME", "help": "a Pyomo MILP solver for the master (default: highs)"},
    "max_iterations": {"type": int, "metavar": "N", "help": "default: 1000"},
    "max_coefficients": {"type": int, "metavar": "N", "help": "default: 200000"},
    "max_scenarios": {"type": int, "metavar": "N", "help": "default: 200000"},
}
_PAST_OPTIONS = {"seen": "parameters revealed so far: solve the rest", "decided": "values at which to hold Vars"}


def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    print_any_name()
    with stoppable() as stop:
        code = _run(arguments, stop)
        with stop.deferred():
            sys.stdout.flush()
            if (error := stop.output_error) is not None and error.errno not in _CLOSED:
                _complain(f"standard output cannot be written: {error.strerror}. Send it elsewhere.")
                return BAD_INPUT
    return READER_GONE if error is not None and arguments.command in (_sample, _simulate) else code


def _run(arguments: argparse.Namespace, stop: Stop) -> int:
    try:
        return int(arguments.command(arguments, stop))
    except (ModelError, DataError) as error:
        code, report = BAD_INPUT, {"status": "error", "error": str(error)}
    except KeyboardInterrupt:
        code, report = INTERRUPTED, {"status": str(Status.INTERRUPTED)}
    with stop.deferred():
        if "error" in report:
            _complain(report["error"])
        if arguments.json:
            print(json.dumps(report))
    return code


def _complain(message: str) -> None:
    print(f"robustdsl: error: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"epilog": _EXIT_CODES, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser("robustdsl", description="Multistage robust optimisation for Pyomo.", **layout)
    parser.add_argument("--version", action="version", version=f"robustdsl {_version()}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    solving = commands.add_parser("solve", help="solve the model in a Python script", **layout)
    solving.add_argument("script", type=Path, metavar="MODEL.py")
    solving.add_argument("data", type=Path, nargs="?", metavar="DATA.dat", help="data for an abstract model")
    solving.add_argument("--model-name", metavar="NAME", help="which model, if the script has several")
    solving.add_argument("--save", type=Path, metavar="POLICY.json", help="where to save the policy")
    solving.add_argument("--start", type=Path, metavar="POLICY.json", help="a saved policy to begin from")
    for name, meaning in _PAST_OPTIONS.items():
        solving.add_argument(f"--{name}", action="append", metavar="NAME=VALUE|FILE.json", help=meaning)
    solving.add_argument("--quiet", action="store_true", help="show no progress")
    for name, settings in _SOLVE_OPTIONS.items():
        solving.add_argument(f"--{name.replace('_', '-')}", **settings)
    add_risk_arguments(solving)
    ordinary = solving.add_argument_group("ordinary days").add_argument
    ordinary("--refine-on", metavar="SAMPLES.csv|N", help="lower the mean cost on these paths, or on N from the set")
    ordinary("--slack", type=float, metavar="SHARE", help="of the guarantee to give up for that, or inf (default: 0)")
    ordinary("--plot", type=Path, metavar="FILE.png", help="draw the mean cost against the guarantee, by slack")
    solving.set_defaults(command=_solve)

    sampling = commands.add_parser("sample", help="draw paths from the set of a saved policy", **layout)
    sampling.add_argument("policy", type=Path, metavar="POLICY.json")
    sampling.add_argument("count", type=int, metavar="N")
    sampling.add_argument("--seed", type=int, help="the same one gives the same paths")
    sampling.add_argument("--output", type=Path, metavar="SAMPLES.csv", help="where to save them")
    sampling.set_defaults(command=_sample)

    simulating = commands.add_parser("simulate", help="run a saved policy on sample paths", **layout)
    simulating.add_argument("policy", type=Path, metavar="POLICY.json")
    simulating.add_argument("samples", type=Path, metavar="SAMPLES.csv", help="a column named after each parameter")
    simulating.add_argument("--output", type=Path, metavar="PATHS.csv", help="where to save each path's decisions")
    simulating.add_argument("--recover", action="store_true", help="leave the rules where they would break a row")
    simulating.set_defaults(command=_simulate)

    example = commands.add_parser("example", help="run an example, or list them")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("rest", nargs=argparse.REMAINDER, metavar="...", help="the example's own arguments")
    example.set_defaults(command=_example)
    for command in (solving, sampling, simulating, example):
        command.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    return parser


def _version() -> str:
    try:
        return version("robustdsl")
    except PackageNotFoundError:
        return "(not installed)"


def _check_targets(*paths: Path | None) -> None:
    for path in filter(None, paths):
        check_writable(path)


def _solve(arguments: argparse.Namespace, stop: Stop) -> int:
    _check_targets(arguments.save, arguments.plot)
    check_refining(arguments)
    options = {name: value for name in _SOLVE_OPTIONS if (value := getattr(arguments, name)) is not None}
    options |= {} if (risk := risk_of(arguments)) is None else {"risk": risk}
    options |= {} if arguments.start is None else {"start": rd.Policy.load(arguments.start)}
    options |= {name: read_assignments(own, f"--{name}") for name in _PAST_OPTIONS if (own := getattr(arguments, name))}
    with stop.deferred():
        with output_to_stderr() if arguments.json else nullcontext(), stop.allowed():
            model = load_model(arguments.script, arguments.data, arguments.model_name)
            # The script may have caught the interruption.
            stop.check()
            result = rd.solve(model, tee=not arguments.quiet, progress=False, **options)
        ending = Ending(result, arguments, stop)
        ending.complete()
        _print_result(ending, arguments.json)
    if ending.error:
        return BAD_INPUT
    codes = {Status.INFEASIBLE: INFEASIBLE, Status.UNBOUNDED: UNBOUNDED, Status.INTERRUPTED: INTERRUPTED}
    return DONE if result.policy is not None else codes.get(result.status, NO_POLICY)


def _print_result(ending: Ending, as_json: bool) -> None:
    result, refined = ending.result, ending.refined
    now = {} if ending.policy is None else ending.policy.here_and_now
    if as_json:
        report = result.to_dict() | ({} if refined is None else {"refined": refined.figures}) | {"here_and_now": now}
        print(json.dumps(report | ({"error": ending.error} if ending.error else {}), indent=2), flush=True)
    else:
        chosen = [f"  {name} = {value:.8g}" for name, value in now.items() if value]
        lines = [result, *filter(None, [refined]), *(["here and now (zeros left out):", *chosen] if now else [])]
        print(*lines, sep="\n", flush=True)
    if ending.error:
        _complain(ending.error)


def _sample(arguments: argparse.Namespace, _: Stop) -> int:
    _check_targets(arguments.output)
    samples = rd.Policy.load(arguments.policy).sample(arguments.count, arguments.seed)
    if arguments.output is not None:
        rd.write_table(samples, arguments.output)
    if arguments.json:
        print(json.dumps({"paths": samples.to_dict(orient="records")}, indent=2))
    elif arguments.output is None:
        print(rd.Simulation(samples).to_csv(index=False, lineterminator="\n"), end="")
    return DONE


def _simulate(arguments: argparse.Namespace, _: Stop) -> int:
    _check_targets(arguments.output)
    policy = rd.Policy.load(arguments.policy)
    simulation = policy.simulate(arguments.samples, recover=arguments.recover)
    failure = {}
    try:
        if arguments.output is not None:
            simulation.save(arguments.output)
    except DataError as error:
        failure["error"] = str(error)
        _complain(str(error))
    if arguments.json:
        summary = json.loads(simulation.summary().to_json(orient="index", double_precision=15))
        paths = simulation.to_dict(orient="records")
        print(json.dumps({"guarantee": policy.objective, "summary": summary, "paths": paths} | failure, indent=2))
    else:
        print(f"guarantee: {policy.objective:.10g}", simulation.summary().to_string(na_rep="-"), sep="\n")
        if not arguments.recover and not simulation["feasible"].all():
            print("Some paths break a row. With --recover, a stage may leave its rules to stay feasible.")
    return BAD_INPUT if failure else DONE


def _example(arguments: argparse.Namespace, _: Stop) -> int:
    if arguments.name is not None:
        rest = [word for word in arguments.rest if word != "--json"]
        arguments.json |= rest != arguments.rest
        return run_example(arguments.name, rest, arguments.json)
    known = descriptions()
    print(json.dumps(known, indent=2) if arguments.json else "\n".join(f"{n:22}{text}" for n, text in known.items()))
    return DONE
