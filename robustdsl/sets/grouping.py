"""Items by group, in time that is linear in the items and not in their number times that of the groups."""

import numpy as np

from robustdsl.arrays import Indices, Mask


def groups(labels: np.ndarray, wanted: Mask) -> dict[int, Indices]:
    """The places of the wanted items, by their label. Both are in rising order."""
    places = np.flatnonzero(wanted)
    places = places[np.argsort(labels[places], kind="stable")]
    names, starts = np.unique(labels[places], return_index=True)
    return dict(zip(names.tolist(), np.split(places, starts[1:]), strict=False))


def runs(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """For each item of the runs  starts[k]:starts[k + 1]  with k in `chosen`: k's place in `chosen`, and its own."""
    counts = starts[chosen + 1] - starts[chosen]
    owner = np.repeat(np.arange(len(chosen)), counts)
    return owner, np.arange(len(owner)) + (starts[chosen] - np.cumsum(counts) + counts)[owner]
