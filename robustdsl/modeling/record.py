"""What `annotate` and the transformations remember on a model. It travels with clone and pickle."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData

_ATTRIBUTE = "_robustdsl_record"


@dataclass
class Record:
    # Var, Param or Block -> its stage, where its place in the model does not tell.
    stages: ComponentMap = field(default_factory=ComponentMap)
    # Annotated Param -> (low, high).
    bounds: ComponentMap = field(default_factory=ComponentMap)
    # Ruled Var -> the Constraint that defines it.
    rules: ComponentMap = field(default_factory=ComponentMap)
    # Ruled Vars that are decided here and now.
    static: ComponentSet = field(default_factory=ComponentSet)
    # Ruled Vars whose rule comes from an `rd.Rule`.
    chosen: ComponentSet = field(default_factory=ComponentSet)
    # Generated row or binary -> the user's component that it stands for.
    origins: ComponentMap = field(default_factory=ComponentMap)
    # Disjunctions and Disjuncts that are stated as rows, and the block of those rows.
    lowered: ComponentSet = field(default_factory=ComponentSet)
    big_m_block: Any = None
    # Rows and objectives whose extrema are stated as rows, and the blocks of those rows.
    with_extrema: ComponentSet = field(default_factory=ComponentSet)
    extremum_blocks: list[Any] = field(default_factory=list)
    # The Vars of the extrema, and for each its row or objective and the extremum as text. They outlast those blocks,
    # so that a user can name them and give them rules.
    extremum_vars: Any = None
    extremum_keys: ComponentMap = field(default_factory=ComponentMap)
    # The same for convex terms. Then the digest of their rows as they were written, and the pieces of each term.
    with_convex: ComponentSet = field(default_factory=ComponentSet)
    convex_blocks: list[Any] = field(default_factory=list)
    convex_vars: Any = None
    convex_keys: ComponentMap = field(default_factory=ComponentMap)
    convex_digest: str = ""
    convex_pieces: int = 8
    # What stands for such a term, or for an objective with one -> its name in messages. No policy binds such a Var.
    labels: ComponentMap = field(default_factory=ComponentMap)
    # Rows that the counterpart deactivated, and that still state the user's problem.
    replaced: ComponentSet = field(default_factory=ComponentSet)
    # The block of the rows that the counterpart derived from those.
    counterpart: Any = None
    # Blocks that the transformations added.
    generated: ComponentSet = field(default_factory=ComponentSet)
    # The options with which rules were applied.
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_blind: bool = False
    merged: bool = False
    dualized: bool = False


def record_of(model: BlockData) -> Record:
    """The model's record, for reading."""
    return getattr(model.model(), _ATTRIBUTE, None) or Record()


def attach_record(model: BlockData) -> Record:
    """The model's record, for writing."""
    record = record_of(model)
    setattr(model.model(), _ATTRIBUTE, record)
    return record
