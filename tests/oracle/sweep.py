"""Run the random-model tests on a range of seeds, and print one line per disagreement.

    python -m tests.oracle.sweep 0 999                 the comparison with brute force, on 1,000 models
    python -m tests.oracle.sweep 0 99 -k scaling       the tests with that word in their name ("test": all)
    python -m tests.oracle.sweep 17 17 --show          one seed, with its models and the traceback
    python -m tests.oracle.sweep 0 1999 -k units       random models in other units, counted and timed
    python -m tests.oracle.sweep 0 599 -k examples     the same for the examples, under each policy class in turn
    python -m tests.oracle.sweep 0 999 -k with_forms   models with extrema, norms, ellipses and prices on states
    python -m tests.oracle.sweep 0 999 -k form_units   those in other units
    python -m tests.oracle.sweep 0 999 -k chosen       models with rd.Rule, determined states and idle rows
    python -m tests.oracle.sweep 0 499 -k measure_of   models under each risk measure in turn

A seed that pytest reports for a test gives the same models here.
"""

import argparse
import traceback
import warnings
from collections import Counter
from pprint import pprint

import pytest
from hypothesis.errors import UnsatisfiedAssumption

import robustdsl as rd
from tests.examples import test_other_units
from tests.oracle import (
    test_agreement,
    test_forms,
    test_measures,
    test_operation,
    test_piecewise,
    test_properties,
    test_sight,
    test_units,
)
from tests.oracle.builder import Written
from tests.oracle.units import WIDE, Span, Verdict

COMPARISONS = {"units": test_units.compare, "examples": test_other_units.compare, "form_units": test_forms.compare}
MODULES = (test_agreement, test_forms, test_measures, test_properties, test_operation, test_piecewise, test_sight)
FAILURES = (Exception, pytest.fail.Exception)


def selected_tests(word):
    return {
        name: test.hypothesis.inner_test
        for module in MODULES
        for name, test in vars(module).items()
        if hasattr(test, "hypothesis") and word in name
    }


def show(error):
    """Print the models that the failed test had in hand, and the traceback."""
    held = [value for frame, _ in traceback.walk_tb(error.__traceback__) for value in frame.f_locals.values()]
    for written in {id(value): value for value in held if isinstance(value, Written)}.values():
        pprint(written.problem, width=110)
        written.model.pprint()
    traceback.print_exception(error)


def report(seed, name, error, in_full):
    print(f"seed {seed} {name}: {type(error).__name__}: {' '.join(str(error).split())}", flush=True)
    if in_full:
        show(error)


def sweep_units(compare, seeds, span, in_full):
    """Fails on any wrong answer or warning, and on honest failures in 1% of the runs or more."""
    counts, outcomes = Counter(), {}
    for seed in seeds:
        try:
            outcome = outcomes[seed] = compare(seed, span)
        except FAILURES as error:
            counts["wrong"] += 1
            report(seed, "is wrong", error, in_full)
            continue
        counts[outcome.verdict] += 1
        counts["warned"] += bool(outcome.warnings)
        if outcome.verdict is not Verdict.AGREES or outcome.warnings:
            print(f"seed {seed} {outcome}", flush=True)
    print(
        f"{counts['wrong']} wrong answers, {counts[Verdict.HONEST_FAILURE]} honest failures, "
        f"{counts[Verdict.OPEN]} gaps open in plain units too and {counts['warned']} runs with a ScalingWarning "
        f"in {len(seeds)} runs"
    )
    print_seconds(outcomes)
    return int(counts["wrong"] + counts["warned"] > 0 or 100 * counts[Verdict.HONEST_FAILURE] >= len(seeds))


def print_seconds(outcomes):
    plain = sum(outcome.plain_seconds for outcome in outcomes.values())
    restated = sum(outcome.seconds for outcome in outcomes.values())
    print(f"Wrong answers aside, the solves took {plain:.1f} s in plain units and {restated:.1f} s restated.")
    print("The worst ratios:")
    for seed, outcome in sorted(outcomes.items(), key=lambda item: -item[1].slowdown)[:5]:
        print(f"  seed {seed}: {outcome.slowdown:.1f}, from {outcome.plain_seconds:.2f} s to {outcome.seconds:.2f} s")


def parse(argv):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed, which is included")
    parser.add_argument("-k", default="agrees_with_brute", metavar="WORD", help="a part of the tests' names")
    parser.add_argument("--show", action="store_true", help="print the models and traceback of each failure")
    units = parser.add_argument_group("other units").add_argument
    units("--factors", type=float, nargs=2, default=[WIDE.least, WIDE.most], metavar=("LEAST", "MOST"))
    units("--offset", type=float, default=WIDE.offset, help="the largest offset, in ranges of its parameter")
    options = parser.parse_args(argv)
    if options.k not in COMPARISONS and not selected_tests(options.k):
        parser.error(f"no test has {options.k!r} in its name")
    return options


def main(argv=None):
    options = parse(argv)
    tests, seeds = selected_tests(options.k), range(options.first, options.last + 1)
    if options.k in COMPARISONS:
        return sweep_units(COMPARISONS[options.k], seeds, Span(*options.factors, options.offset), options.show)

    warnings.simplefilter("ignore", rd.ScalingWarning)
    failures = still_open = 0
    for seed in seeds:
        for name, test in tests.items():
            try:
                test(seed)
            except UnsatisfiedAssumption as reason:
                still_open += 1
                print(f"seed {seed} {name}: {reason.reason or 'the gap stayed open'}", flush=True)
            except FAILURES as error:
                failures += 1
                report(seed, name, error, options.show)
    print(f"{failures} disagreements and {still_open} open gaps in {len(seeds) * len(tests)} runs")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
