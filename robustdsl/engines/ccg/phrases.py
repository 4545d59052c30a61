"""Plain words for what a task is doing, for the live line. The numbered lines of the log keep the short names."""

# By `Task.doing`.
_STEPS = {
    "master": "master problem",
    "held": "master with fixed integers",
    "search": "searching for worst cases",
    "certificate": "bounding the worst case",
    "proof": "proving the worst case",
    "branching": "branching on the first stage",
    "foresight": "bounding by perfect foresight",
}
# By the first part of `Task.label`.
_LABELS = {
    "box": "solving on the enclosing box",
    "static": "solving with static recourse",
    "affine": "solving with affine recourse",
    "start": "trying the given start",
    "rounding": "rounding the LP relaxation",
    "covers": "generating cover inequalities",
}


def describe(label: str, step: str) -> str:
    """A task with a `label`, such as "box, memory=1", is described by that problem, and any other by its step."""
    if not label:
        return _STEPS.get(step, step)
    name, comma, details = label.partition(",")
    return _LABELS.get(name, f"solving with {name}") + comma + details
