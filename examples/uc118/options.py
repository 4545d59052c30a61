"""The example's command-line options."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

EXIT_CODES = "Exit codes: 0 a proved policy, 2 bad input, 3 infeasible, 4 stopped without a policy."
POLICIES = ("partially_affine", "affine", "static", "piecewise", "optimized_piecewise")


class OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = OneLineParser(
        prog="robustdsl example uc118",
        description="Robust unit commitment with discrete load shedding, after Guo et al. (2025). "
        "To rerun all the paper's experiments and get a report, see: %(prog)s study --help",
        epilog=EXIT_CODES,
    )
    _add_model_options(parser.add_argument_group("the model").add_argument)
    _add_solver_options(parser.add_argument_group("the solver").add_argument)
    _add_output_options(parser.add_argument_group("the output").add_argument)
    return parser


def add_case_options(add: Callable[..., object]) -> None:
    add(
        "--data",
        type=Path,
        metavar="DIR",
        help="CSV files or the authors' unpacked archive (default: a built-in case, not the authors' data)",
    )
    add("--delta", type=share, default=0.3, help="largest wind error, per unit of capacity (default: 0.3)")


def _add_model_options(add: Callable[..., object]) -> None:
    add_case_options(add)
    add(
        "--wind",
        choices=("common", "independent"),
        default="common",
        help="one wind value an hour (default), or one per farm",
    )
    add(
        "--spatial-budget",
        type=number(float),
        metavar="FARMS",
        help="how many independent farms may be at their largest error in one hour",
    )
    add(
        "--hour-budget",
        type=number(float),
        metavar="HOURS",
        help="in how many hours the wind may be at its largest error; independent farms each have this budget",
    )
    add(
        "--load-delta",
        type=share,
        default=0.0,
        help="largest load error, as a share of its forecast (default: 0)",
    )
    add(
        "--fuel-pieces",
        type=number(int),
        default=0,
        metavar="N",
        help="quadratic fuel cost by N linear pieces; a case with no quadratic_cost column "
        "gets a curve that adds 10%% at full output (default: linear cost)",
    )
    add("--quadratic-fuel", action="store_true", help="the same fuel curves as they are, in place of --fuel-pieces")


def _add_solver_options(add: Callable[..., object]) -> None:
    add("--policy", choices=POLICIES, default="partially_affine", help="default: partially_affine")
    add("--memory", type=memory, default=1, metavar="HOURS", help="what a rule sees, or 'all' (default: 1)")
    add("--pieces", type=number(int, least=1), metavar="N", help="pieces per parameter in a piecewise policy")
    add("--method", choices=("m-nccg", "s-nccg"), default="m-nccg", help="default: m-nccg")
    add("--gap", type=share, help="relative gap at which to stop (default: 1e-4)")
    add("--time-limit", type=number(float), metavar="SECONDS", help="stop with the best policy so far")
    add(
        "--refine",
        action=argparse.BooleanOptionalAction,
        help="of the policies that are best in the worst case, take the cheapest on the forecast day",
    )


def _add_output_options(add: Callable[..., object]) -> None:
    add("--save", type=Path, metavar="POLICY.json", help="write the policy to this file")
    add("--plots", type=Path, metavar="DIR", help="draw the commitment and the worst-case dispatch there")
    add("--json", action="store_true", help="print the result as JSON, and progress on standard error")


def number(kind: type[float] | type[int], least: float = 0, most: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (least <= value <= most and math.isfinite(value)):
            span = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {span}")
        return value

    return parse


def share(text: str) -> float:
    return number(float, most=1)(text)


def memory(text: str) -> float | None:
    return None if text.lower() in ("all", "none") else number(int)(text)
