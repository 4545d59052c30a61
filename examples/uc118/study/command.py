"""The study as a command."""

import sys

from robustdsl.cli.stopping import Stop

from ..builtin import builtin_case
from ..case import read_case
from ..extras import import_extra
from ..report import describe_case
from .folder import claim, implied_settings
from .options import build_parser
from .parts import PARTS
from .report import Report
from .results import Results
from .section import Part
from .settings import Settings
from .trial import Trial


def run_study(arguments: list[str], stop: Stop) -> bool:
    """Run the parts that these arguments ask for and write the report. Returns False if interrupted."""
    options = build_parser().parse_args(arguments)
    import_extra("matplotlib", extra="plots")
    settings = Settings.of(options, implied_settings(options.out))
    results = Results(read_case(options.data) if options.data else builtin_case(), settings, options.out, stop)
    claim(results.folder, results.case, results.settings)
    report = Report(results)
    try:
        with stop.allowed():
            _run([part for name, part in PARTS.items() if name in options.parts], results, report)
    except KeyboardInterrupt:
        report.update()
        print(f"\nInterrupted. The finished parts are in {report.path}; the same command resumes.", file=sys.stderr)
        return False
    print(f"\nThe report is {report.path}")
    return True


def _run(parts: list[Part], results: Results, report: Report) -> None:
    trials = dict.fromkeys(trial for part in parts for trial in part.trials(results.settings))
    pending = [trial for trial in trials if not results.is_solved(trial)]
    print(describe_case(results.case))
    print(f"Solves: {len(pending)} of {len(trials)} to do, of at most {results.settings.time_limit:g} s each")
    if not results.has_samples:
        print("The case has no wind samples, so no policy is simulated.")
    for part in parts:
        print(f"\n== {part.title} ==", flush=True)
        for trial in part.trials(results.settings):
            if not results.is_solved(trial):
                print(f"\nSolve {pending.index(trial) + 1} of {len(pending)}: {trial.name}", flush=True)
                results.solve(trial)
            _announce(trial, results)
            if part.simulates and not results.is_simulated(trial):
                results.simulate(trial)
        report.update()


def _announce(trial: Trial, results: Results) -> None:
    outcome = results.outcome(trial)
    found = f"guarantee {outcome.objective:,.0f} $" if outcome.worst_day else "no policy"
    print(f"{trial.name}: {outcome.status}, {found}", flush=True)
