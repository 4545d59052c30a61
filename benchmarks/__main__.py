"""Runs each speed target beside its yardstick, and prints time by part and peak memory."""

import argparse
from collections.abc import Collection
from pathlib import Path

from benchmarks import quick
from benchmarks.rows import ROWS


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all of: {', '.join(ROWS)}")
    parser.add_argument("--data", type=Path, default=Path("../shared"), help="holds uc118/ and benchmarks/")
    option = parser.add_argument_group("the quick benchmark").add_argument
    option("--quick", action="store_true", help="solve the everyday models with fixed work, in about ten minutes")
    option("--work", type=float, default=quick.WORK, help="for each model (default: %(default)g)")
    option("--save", type=Path, default=Path("quick.json"), metavar="FILE", help="default: %(default)s")
    option("--compare", type=Path, metavar="FILE", help="an earlier run (default: the file that --save replaces)")
    arguments = parser.parse_args()
    known: Collection[str] = quick.cases(arguments.data) if arguments.quick else ROWS
    for name in set(arguments.rows) - set(known):
        parser.error(f"there is no row {name!r}; choose from {', '.join(known)}")
    names = arguments.rows or list(known)
    if not arguments.quick:
        return _run_rows(names, arguments.data)
    earlier = arguments.compare or (arguments.save if arguments.save.is_file() else None)
    if (earlier is not None and not earlier.is_file()) or not arguments.save.parent.is_dir():
        parser.error("--compare needs a file that an earlier run saved, and --save a folder that exists")
    cases = quick.cases(arguments.data)
    quick.run({name: cases[name] for name in names}, arguments.work, arguments.save, earlier)
    return 0


def _run_rows(names: list[str], data: Path) -> int:
    missed = 0
    for name in names:
        try:
            for line in ROWS[name](data):
                verdict = {None: "", True: "met", False: "MISSED"}[line.met]
                print(f"{verdict:7}{line.case}: {line.figure}\n{'':11}{line.measurement}", flush=True)
                missed += line.met is False
        except (FileNotFoundError, ImportError, ValueError) as error:
            print(f"NOT RUN {name}: {error}", flush=True)
            missed += 1
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
