"""Check the fully adaptive class on a range of seeds. Print a line per fault, and a table by family.

    python -m tests.multistage.sweep 0 999 -j 2                     the families take turns
    python -m tests.multistage.sweep 0 49 -k budget                 every seed in one family
    python -m tests.multistage.sweep 17 17 -k budget --show         a fault's model and traceback
    python -m tests.multistage.sweep 0 99 --policy affine           the guarantees of a narrower class

"beaten" counts the models on which the brute force knows a better policy than the one returned.
"""

import argparse
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pprint import pformat

import pandas as pd

from tests.multistage.check import ALL_POLICIES, WORK_LIMIT, LeftOpenError, Outcome, check, write
from tests.multistage.generator import FAMILIES, family_of


def run(options, seed):
    """The outcome of a seed, the kind of its fault if it has one, and the words for that."""
    family, fault, words, trace = options.k or family_of(seed), "", "", ""
    try:
        outcome = check(seed, family, options.policy, options.work_limit)
        if outcome.is_feasible and not outcome.has_policy and options.policy == ALL_POLICIES:
            fault, words = "no policy", outcome.status
        elif outcome.status == "numerical_trouble":
            fault, words = "trouble", outcome.status
    except LeftOpenError as error:
        outcome, words = error.outcome, str(error)
        fault = "no policy" if outcome.is_feasible and not outcome.has_policy else "left open"
    except Exception as error:
        outcome, fault, trace = Outcome(family, "wrong"), "wrong", traceback.format_exc()
        words = f"{type(error).__name__}: {' '.join(str(error).split())}"
    if fault:
        written = write(seed, family)
        words = f"seed {seed} {family}{' in other units' * written.is_restated}: {fault}: {words}"
        words += f"\n{pformat(written.problem, width=120, sort_dicts=False)}\n{trace}" if options.show else ""
    return outcome, fault, words


def counts(outcome, fault):
    return {
        "models": 1,
        "exact": outcome.is_exact,
        "refused": outcome.status == "refused",
        "policy": outcome.has_policy,
        "closed": outcome.is_closed,
        "infeasible": outcome.status == "infeasible",
        "beaten": outcome.is_beaten,
        **{kind: fault == kind for kind in ("wrong", "left open", "no policy", "trouble")},
        "work": outcome.work,
    }


def parse(argv):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed, which is included")
    parser.add_argument("-k", choices=FAMILIES, metavar="FAMILY", help=f"one of {', '.join(FAMILIES)}")
    parser.add_argument("-j", type=int, default=1, help="the number of processes")
    parser.add_argument("--show", action="store_true", help="print the data and traceback of each fault")
    parser.add_argument("--policy", default=ALL_POLICIES, help="the class to solve in")
    parser.add_argument("--work-limit", type=float, default=WORK_LIMIT, help="for each solve")
    options = parser.parse_args(argv)
    if options.last < options.first or options.j < 1:
        parser.error("give at least one seed and one process")
    return options


def main(argv=None):
    options, rows, faults = parse(argv), [], 0
    with ProcessPoolExecutor(options.j) as pool:
        runs = (pool.map if options.j > 1 else map)(partial(run, options), range(options.first, options.last + 1))
        for outcome, fault, words in runs:
            rows.append({"family": outcome.family} | counts(outcome, fault))
            if fault:
                faults += 1
                print(words, flush=True)
    table = pd.DataFrame(rows).groupby("family", sort=False).sum()
    print(pd.concat([table, table.agg(["sum"])]).round(1).to_string())
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
