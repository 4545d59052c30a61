"""Runs each speed target beside its yardstick, prints time by part and peak memory, and updates the manual."""

import argparse
from collections.abc import Collection, Sequence
from pathlib import Path

from benchmarks import page, quick
from benchmarks.rows import ROWS, Line
from robustdsl.errors import DataError


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all of: {', '.join(ROWS)}")
    parser.add_argument("--data", type=Path, default=Path("../shared"), help="holds uc118/ and benchmarks/")
    option = parser.add_mutually_exclusive_group().add_argument
    option("--page", type=Path, default=page.PERFORMANCE, metavar="FILE", help="to update (default: the manual's own)")
    option("--print-only", action="store_const", const=None, dest="page", help="update no page")
    option = parser.add_argument_group("the quick benchmark").add_argument
    option("--quick", action="store_true", help="solve the everyday models with fixed work, in about ten minutes")
    option("--work", type=float, default=quick.WORK, help="for each model (default: %(default)g)")
    option("--save", type=Path, default=Path("quick.json"), metavar="FILE", help="default: %(default)s")
    option("--compare", type=Path, metavar="FILE", help="an earlier run (default: the file that --save replaces)")
    arguments = parser.parse_args(words)
    known: Collection[str] = quick.cases(arguments.data) if arguments.quick else ROWS
    for name in set(arguments.rows) - set(known):
        parser.error(f"there is no row {name!r}; choose from {', '.join(known)}")
    names = arguments.rows or list(known)
    if not arguments.quick:
        try:
            if arguments.page is not None:
                page.check(arguments.page)
        except (page.PageError, DataError) as error:
            parser.error(str(error))
        passed = [_run_row(name, arguments.data, arguments.page) for name in names]
        return int(not all(passed))
    earlier = arguments.compare or (arguments.save if arguments.save.is_file() else None)
    if (earlier is not None and not earlier.is_file()) or not arguments.save.parent.is_dir():
        parser.error("--compare needs a file that an earlier run saved, and --save a folder that exists")
    cases = quick.cases(arguments.data)
    quick.run({name: cases[name] for name in names}, arguments.work, arguments.save, earlier)
    return 0


def _run_row(name: str, data: Path, target: Path | None) -> bool:
    """True if it ran, met its targets and was written. A row that breaks off leaves the page as it was."""
    is_met, entries = True, []
    try:
        for finding in ROWS[name](data):
            if isinstance(finding, Line):
                verdict = {None: "", True: "met", False: "MISSED"}[finding.met]
                print(f"{verdict:7}{finding.case}: {finding.figure}\n{'':11}{finding.measurement}", flush=True)
                is_met &= finding.met is not False
            else:
                entries.append(finding)
    except (FileNotFoundError, ImportError, ValueError) as error:
        print(f"NOT RUN {name}: {error}", flush=True)
        return False
    try:
        if target is not None:
            page.write(target, name, entries)
    except (page.PageError, DataError) as error:
        print(f"NOT WRITTEN {name}: {error}", flush=True)
        return False
    return is_met


if __name__ == "__main__":
    raise SystemExit(main())
