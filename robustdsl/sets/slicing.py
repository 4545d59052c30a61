"""The set that is left once some parameters have been seen: its slice at their values.

Each declared restriction is read at those values, and one that holds nothing else has no more say. If that leaves a
factor no member, the nearest history that has one stands in for the true history, in that factor's restrictions alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.errors import ModelError, listing
from robustdsl.sets.assembly import DeclaredSet, Restriction, assemble, declared_factor
from robustdsl.sets.cones import Cone
from robustdsl.sets.extent import is_empty
from robustdsl.sets.factor import Factor
from robustdsl.sets.frame import Frame
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Uncertainty

# A share of a cone's size that is clear of what the cone solver takes for touching.
_CLEARANCE = 100 * tolerances.INCIDENCE


class Slice(NamedTuple):
    # It has the same parameters, and each that was seen has but one value.
    uncertainty: Uncertainty
    # Whether it is the slice at the values seen, as against one at a history that stands in, or a widened one.
    is_exact: bool
    notes: list[str]


def slice_of(declared: DeclaredSet, whole: Uncertainty, seen: Floats) -> Slice:
    """`whole` is the assembled set, and `seen` is NaN for the other coordinates."""
    near = tolerances.MEMBERSHIP * (whole.upper - whole.lower) + tolerances.LAST_DIGITS * abs(np.nan_to_num(seen))
    by_factor: dict[int, list[Restriction]] = {}
    for restriction in declared.restrictions:
        if len(restriction.parameters):
            by_factor.setdefault(int(whole.factor_of[restriction.parameters[0]]), []).append(restriction)
    touched = np.unique(whole.factor_of[~np.isnan(seen)]).tolist()
    outside, moved = list[str](), list[str]()
    for number in touched:
        factor, own = whole.factors[number], by_factor.get(number, [])
        if (member := _completed(factor, seen)) is None:
            outside += [whole.names[k] for k in _culprits(factor, seen, near)]
        # A member on a cone has too few digits to settle what is left of it.
        is_vouched = member is not None and not factor.cones
        by_factor[number] = _Cutter(declared, seen, near, member if is_vouched else None).cut(own)
        if not is_vouched and not _has_members(declared, by_factor[number]):
            moved += [restriction.name for restriction in own if member is None]
            member = _nearest(factor, seen)
            by_factor[number] = _Cutter(declared, np.where(np.isnan(seen), np.nan, member), near, member).cut(own)
    left = _pinned(declared, seen, [restriction for own in by_factor.values() for restriction in own])
    uncertainty, is_widened = _assembled(left)
    # What the history leaves no room to move becomes a parameter of its own, with one value.
    is_thin = uncertainty.upper - uncertainty.lower <= tolerances.NARROWEST_RANGE * (whole.upper - whole.lower)
    if (is_thin := is_thin & np.isin(whole.factor_of, touched) & (left.lower < left.upper)).any():
        settled = np.where(is_thin, uncertainty.nominal, np.nan)
        rest = _Cutter(left, settled, near, uncertainty.nominal).cut(left.restrictions)
        uncertainty, is_widened = _assembled(_pinned(left, settled, rest))
    return Slice(uncertainty, not (moved or is_widened), _notes(outside, moved, is_widened))


def _notes(outside: list[str], moved: list[str], is_widened: bool) -> list[str]:
    notes = [f"What was seen lies outside the set, in {listing(outside)}. It is taken as it is."] * bool(outside)
    if moved:
        notes.append(
            f"No future in {listing(dict.fromkeys(moved))} follows what was seen, so the guarantee covers those that "
            "follow the nearest history in the set. An overspent budget or ellipsoid thus leaves no deviation at "
            "all. Widen the set to cover more."
        )
    if is_widened:
        notes.append(
            f"What was seen lies on the surface of a round set, which was widened by {_CLEARANCE:g} of its size. The "
            "guarantee and the bound speak of that set."
        )
    return notes


def _normal(factor: Factor) -> tuple[Factor, Frame]:
    frame = Frame.around(factor.lower, factor.upper, factor.integer)
    return factor.restated(frame), frame


def _completed(factor: Factor, seen: Floats) -> Floats | None:
    """What was seen, with a future in this factor if it has one."""
    if factor.is_interval:
        return seen if factor.contains(seen[factor.parameters]) else None
    normal, frame = _normal(factor)
    member = normal.completed(frame.coordinates(seen[factor.parameters]))
    return None if member is None else _with_own(seen, factor, frame.values(member))


def _nearest(factor: Factor, seen: Floats) -> Floats:
    normal, frame = _normal(factor)
    return _with_own(seen, factor, frame.values(normal.nearest(frame.coordinates(seen[factor.parameters]))))


def _with_own(point: Floats, factor: Factor, values: Floats) -> Floats:
    point = point.copy()
    point[factor.parameters] = values
    return point


def _culprits(factor: Factor, seen: Floats, near: Floats) -> list[int]:
    """The parameters that have left their own range, or else all that were seen."""
    own = seen[factor.parameters]
    astray = abs(own - np.clip(own, *factor.box)) > near[factor.parameters]
    return list(factor.parameters[astray if astray.any() else ~np.isnan(own)].tolist())


def _has_members(declared: DeclaredSet, restrictions: list[Restriction]) -> bool:
    if not restrictions:
        return True
    parameters = np.unique(np.concatenate([restriction.parameters for restriction in restrictions]))
    return not is_empty(declared_factor(declared, parameters, restrictions))


def _pinned(declared: DeclaredSet, values: Floats, restrictions: list[Restriction]) -> DeclaredSet:
    """With these restrictions, and one value for some coordinates. Their indicators become auxiliary constants."""
    values, settled = values.copy(), [step for step in declared.steps if not np.isnan(values[step.source])]
    for step in settled:
        values[step.indicator] = values[step.source] >= step.breakpoint
    is_open = np.isnan(values)
    return replace(
        declared,
        lower=np.where(is_open, declared.lower, values),
        upper=np.where(is_open, declared.upper, values),
        integer=declared.integer & (is_open | (values == np.round(values))),
        nominal=np.where(is_open, declared.nominal, values),
        restrictions=restrictions,
        steps=[step for step in declared.steps if is_open[step.source]],
        auxiliary=[*declared.auxiliary, *(step.indicator for step in settled)],
    )


def _assembled(declared: DeclaredSet) -> tuple[Uncertainty, bool]:
    """And whether its cones had to be widened, since a round set that has no interior cannot be dualized."""
    try:
        return assemble(declared), False
    except ModelError:
        if all(restriction.cone is None for restriction in declared.restrictions):
            raise
    return assemble(replace(declared, restrictions=[_widened(declared, own) for own in declared.restrictions])), True


def _widened(declared: DeclaredSet, restriction: Restriction) -> Restriction:
    if (cone := restriction.cone) is None:
        return restriction
    ends = np.array([declared.lower, declared.upper])[:, restriction.parameters]
    reach = np.max(abs(ends), axis=0, initial=0.0, where=np.isfinite(ends))
    size = max(abs(cone.offset[0]), float((abs(cone.matrix[:1]) @ reach)[0])) or (abs(cone.matrix) @ reach).max()
    cone = Cone(cone.matrix, cone.offset + _CLEARANCE * size * (np.arange(len(cone.offset)) == 0))
    return replace(restriction, cone=cone, axes=cone.axes)


class _Cutter:
    """States restrictions in the coordinates that have no value. Rounding cannot cut off the `member`, if given."""

    def __init__(self, declared: DeclaredSet, values: Floats, near: Floats, member: Floats | None = None) -> None:
        self._values, self._near, self._member = values, near, member
        self._centres = declared.centres

    def cut(self, restrictions: list[Restriction]) -> list[Restriction]:
        pairs = ((own, np.isnan(self._values[own.parameters])) for own in restrictions)
        return [own if is_open.all() else self._cut(own, is_open) for own, is_open in pairs if is_open.any()]

    def _cut(self, restriction: Restriction, is_open: Mask) -> Restriction:
        own = restriction.parameters
        terms, rhs = self._rows(restriction, is_open)
        left = Restriction(restriction.name, own[is_open], terms, rhs)
        if (points := restriction.points) is not None:
            agrees = (abs(points - self._values[own]) <= self._near[own])[:, ~is_open].all(axis=1)
            return replace(left, points=points[agrees][:, is_open])
        if restriction.cone is None:
            return left
        cone = restriction.cone.holding(~is_open, self._values[own])
        cone = Cone(sp.csr_array(cone.matrix[:, np.flatnonzero(is_open)]), cone.offset)
        return self._with_ball(left, cone) if cone.has_constant_head else replace(left, cone=cone)

    def _rows(self, restriction: Restriction, is_open: Mask) -> tuple[Terms, Floats]:
        own, terms = restriction.parameters, restriction.terms
        past, rest = terms.only(~is_open[terms.coordinate]), terms.only(is_open[terms.coordinate])
        centre = np.array([self._centres.get(k, 0.0) for k in own.tolist()])
        rhs = restriction.rhs - past.sums(past.at(self._values[own], centre))
        if self._member is not None:
            rhs = np.maximum(rhs, rest.sums(rest.at(self._member[own], centre)))
        kept = np.unique(rest.row)
        return rest.take(kept).placed(np.cumsum(is_open) - 1, int(is_open.sum())), rhs[kept]

    def _with_ball(self, left: Restriction, cone: Cone) -> Restriction:
        """‖A ξ + b‖ <= t  is  ‖Uᵀ(A ξ + b)‖² <= t² − ‖b − UUᵀb‖²,  for an orthonormal basis U of the range of A.

        With nothing to spare on the right, that is a system of equations.
        """
        head, basis = cone.offset[0], _range_of(cone.matrix[1:])
        matrix, offset = sp.csr_array(basis.T @ cone.matrix[1:]), basis.T @ cone.offset[1:]
        spare = head * abs(head) - ((cone.offset[1:] - basis @ offset) ** 2).sum()
        if not len(offset):
            return left
        if self._member is not None:
            # A member on the surface was found to only so many digits.
            reached = matrix @ self._member[left.parameters] + offset
            spare = max(spare, reached @ reached)
            offset, spare = (offset - reached, 0.0) if spare <= _CLEARANCE * head**2 else (offset, spare)
        if spare > tolerances.CANCELLATION * head**2:
            no_head = sp.csr_array((1, matrix.shape[1]))
            ball = Cone(sp.vstack([no_head, matrix / spare**0.5], format="csr"), np.append(1.0, offset / spare**0.5))
            return replace(left, cone=ball, axes=ball.axes)
        # The two sides of an equation cross if the ball is overspent.
        lack = (-spare) ** 0.5 if spare < -tolerances.MEMBERSHIP * head**2 else 0.0
        equations = Terms.of_sparse(sp.vstack([matrix, -matrix], format="csr"))
        rhs = np.concatenate([left.rhs, -offset - lack, offset - lack])
        return replace(left, terms=Terms.stack([left.terms, equations], left.terms.width), rhs=rhs)


def _range_of(matrix: sp.csr_array) -> sp.csr_array:
    """Orthonormal columns that span those of the matrix. Rows that no column links stay apart, so it stays sparse."""
    height = matrix.shape[0]
    labels = connected_components(sp.block_array([[None, matrix], [matrix.T, None]]), directed=False)[1]
    rows, columns = (np.bincount(part, minlength=len(labels)) for part in (labels[:height], labels[height:]))
    unit = sp.eye_array(height, format="csc")
    parts = [unit[:, np.flatnonzero((rows <= columns)[labels[:height]])]]
    for label in np.flatnonzero((rows > columns) & (columns > 0)):
        own = np.flatnonzero(labels[:height] == label)
        block = matrix[own][:, np.flatnonzero(labels[height:] == label)].toarray()
        vectors, lengths, _ = np.linalg.svd(block / abs(block).max(axis=0), full_matrices=False)
        parts.append(unit[:, own] @ sp.csc_array(vectors[:, lengths > tolerances.COPLANAR * lengths[0]]))
    return sp.csr_array(sp.hstack(parts))
