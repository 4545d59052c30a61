"""What the library raises and warns."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import TypeVar

Value = TypeVar("Value")


class ModelError(ValueError):
    """A fault in the model or the options. The message names the component, the cause and the remedy."""


class UnstatableError(ModelError):
    """A sound model that rules cannot state, unless the Vars with these names are decided here and now."""

    def __init__(self, message: str, variables: Iterable[str] = (), suggests_free_states: bool = False) -> None:
        super().__init__(message)
        self.variables, self.suggests_free_states = frozenset(variables), suggests_free_states


class DataError(ValueError):
    """A fault in a file or a realisation. The message says where, and what to change."""


class ScalingWarning(UserWarning):
    """In any units, the model's numbers span so wide a range that the solver may not reach a proof."""


class ModelWarning(UserWarning):
    """The model may not say what its author meant, though that cannot be proved."""


class NumericalTroubleError(ArithmeticError):
    """A subproblem gave an answer that no proof may rest on."""


@contextmanager
def trouble_as_model_error() -> Iterator[None]:
    """While a model is read there is no result yet whose status could tell of it."""
    try:
        yield
    except NumericalTroubleError as error:
        raise ModelError(
            f"The uncertainty set cannot be read: {error}. Tighten its bounds, and drop negligible terms from its rows."
        ) from None


def despite_ctrl_c(conclude: Callable[[], Value]) -> Value:
    """For the brief steps that turn a finished solve into a result. They start over once, so no policy is lost."""
    try:
        return conclude()
    except KeyboardInterrupt:
        return conclude()


def warn(message: str, category: type[Warning]) -> None:
    """At the user's own line: the nearest one outside this package and Pyomo."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_library(str(frame.f_globals.get("__name__"))):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_library(module: str) -> bool:
    return module.startswith(("robustdsl.", "pyomo.")) and not module.startswith("robustdsl.examples")


def listing(names: Iterable[str], most: int = 5) -> str:
    """The first few names, for a message."""
    remaining = iter(names)
    shown = ", ".join(islice(remaining, most))
    left_out = sum(1 for _ in remaining)
    return f"{shown} and {left_out} more" if left_out else shown


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
