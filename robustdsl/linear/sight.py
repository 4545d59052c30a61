"""The parameters that rules see: those that the memory reaches, and for a determined column all that it follows."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, listing
from robustdsl.linear.determination import Determination, determination
from robustdsl.linear.staged import StagedProblem
from robustdsl.sets.uncertainty import Uncertainty

# Gives the number of coefficients of rules that see these parameters.
Size = Callable[[Mapping[int, list[int]]], int]

_OR_RULES = "let the Vars see sums by rd.Rule, "


class Sight(NamedTuple):
    # By column.
    seen: dict[int, list[int]]
    memory: int | None
    # For the user, if `max_coefficients` has made the rules see less than they were to.
    shortfall: str = ""


@dataclass(frozen=True, eq=False)
class Windows:
    """For `columns` that are to get rules. The `others` have theirs, and row j of `seen` marks what column j sees."""

    problem: StagedProblem
    columns: list[int]
    others: Mask
    seen: sp.csr_array
    # From a memory to the parameters that no rule may then see.
    hidden: Callable[[int | None], Mask]

    def given(self, memory: int, size: Size, most: int, remedy: str) -> Sight:
        """With the user's own memory."""
        if (count := size(self._remembered(memory))) > most:
            raise too_many(count, most, f"Pass a shorter memory or none, {remedy}{_OR_RULES}")
        return self._fitted(memory, size, most)

    def longest(self, memory: int | None, size: Size, most: int) -> Sight:
        """With this memory if it fits, or else the longest that does, if possible with determined columns following."""
        if (count := size(self._remembered(memory))) <= most:
            return self._fitted(memory, size, most)
        spans = range(1, memory or len(self.problem.stage_names))
        plain = bisect_left(spans, True, key=lambda span: size(self._remembered(span)) > most)
        following = bisect_left(spans[:plain], True, key=lambda span: size(self._followed(span)) > most)
        sight = self._fitted(following or plain, size, most)
        shortfall = (
            f"The rules have memory={sight.memory}, as they would otherwise have {count:,} coefficients, and "
            f"max_coefficients is {most:,}. For a longer one, {_OR_RULES}or raise that. {sight.shortfall}"
        )
        return sight._replace(shortfall=shortfall.strip())

    def _fitted(self, memory: int | None, size: Size, most: int) -> Sight:
        followed = self._followed(memory)
        if (count := size(followed)) <= most:
            return Sight(followed, memory)
        seen, names = self._remembered(memory), self.problem.columns.names
        shortfall = (
            f"Equations determine {listing((names[j] for j in seen if seen[j] != followed[j]), 3)}, but the memory "
            f"limits them too. To let them follow, raise max_coefficients to {count:,}."
        )
        return Sight(seen, memory, shortfall)

    def _remembered(self, memory: int | None) -> dict[int, list[int]]:
        uncertainty, stages = self.problem.uncertainty, self.problem.columns.stage
        visible = observable(uncertainty) & ~self.hidden(memory)
        by_stage = {
            stage: np.flatnonzero(visible & window(uncertainty.stage, stage, memory)).tolist()
            for stage in np.unique(stages[self.columns])
        }
        return {column: by_stage[stages[column]] for column in self.columns}

    def _followed(self, memory: int | None) -> dict[int, list[int]]:
        own, uncertainty = self._remembered(memory), self.problem.uncertainty
        if memory is None or not len(followers := np.intersect1d(self._determination.columns, self._continuous)):
            return own
        owner = np.repeat(self.columns, list(map(len, own.values())))
        parameters = np.array([k for seen in own.values() for k in seen], dtype=np.intp)
        seen = self.seen + sp.csr_array((np.ones(len(owner), dtype=bool), (owner, parameters)), self.seen.shape)
        reached, source = self._determination.sight(seen), np.arange(len(uncertainty))
        source[[step.indicator for step in uncertainty.steps]] = [step.source for step in uncertainty.steps]
        visible = observable(uncertainty) & ~self.hidden(memory)
        for column in followers.tolist():
            more = source[reached.indices[reached.indptr[column] : reached.indptr[column + 1]]]
            own[column] = sorted({*own[column], *more[visible[more]].tolist()})
        return own

    @cached_property
    def _continuous(self) -> list[int]:
        return [column for column in self.columns if not self.problem.columns.integer[column]]

    @cached_property
    def _determination(self) -> Determination:
        limited, ruled = (np.isin(np.arange(len(self.others)), own) for own in (self._continuous, self.columns))
        return determination(self.problem, limited, self.others | (ruled & ~limited))


def too_many(count: int, most: int, remedy: str) -> ModelError:
    return ModelError(
        f"The rules would have {count:,} coefficients, and max_coefficients is {most:,}. {remedy}or raise "
        "max_coefficients."
    )


def observable(uncertainty: Uncertainty) -> Mask:
    """The user's own parameters that can take more than one value."""
    return (uncertainty.lower < uncertainty.upper) & uncertainty.observed


def window(stages: Indices, stage: int, memory: int | None) -> Mask:
    """Which of these stages a rule of `stage` remembers."""
    return (stages <= stage) & (stages > (0 if memory is None else stage - memory))
