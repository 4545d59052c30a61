"""The points that a stage can take after a history, and a larger set on which vertices are enough.

Every history that meets the restrictions so far must have a future. The generator sees to that.
"""

import math
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from tests.multistage.problem import Budget, Ellipsoid, Halfspace, Listed

POLYGON_SIDES = 12


def share(parameter, value):
    end = parameter.upper if value > parameter.nominal else parameter.lower
    return 0 if end == parameter.nominal else (value - parameter.nominal) / (end - parameter.nominal)


def half_range(parameter):
    return (parameter.upper - parameter.lower) / 2


def room(problem, restriction, point):
    """What the known values leave of a gamma, a limit or a squared radius. It is negative outside the set."""
    known = {name: problem.parameters[name] for name in restriction.names if name in point}
    match restriction:
        case Budget(_, gamma):
            return gamma - sum(share(u, point[name]) for name, u in known.items())
        case Ellipsoid(_, radius):
            return radius**2 - sum(((point[name] - u.nominal) / half_range(u)) ** 2 for name, u in known.items())
        case Halfspace(names, weights, limit):
            return limit - sum(a * point[name] for name, a in zip(names, weights, strict=True) if name in known)
        case Listed(names, points):
            rows = (dict(zip(names, listed, strict=True)) for listed in points)
            return -min(sum(abs(row[name] - point[name]) for name in known) for row in rows)


def contains(problem, point, tolerance):
    return all(room(problem, r, point) >= -tolerance for r in problem.restrictions) and all(
        u.lower - tolerance <= point[name] <= u.upper + tolerance
        and (not u.binary or abs(point[name] - round(point[name])) <= tolerance)
        for name, u in problem.parameters.items()
    )


def spans_stages(restriction):
    return len({stage for stage, _ in restriction.names}) > 1


def members(problem, stage, history):
    """Every value that the discrete parameters of a stage can take."""
    names = [name for name in problem.parameters if name[0] == stage and problem.is_discrete(name)]
    values = dict.fromkeys(names, (0, 1))
    relevant = [r for r in problem.restrictions if set(r.names) & set(names)]
    for listed in (r for r in relevant if isinstance(r, Listed)):
        values |= {name: sorted({p[k] for p in listed.points}) for k, name in enumerate(listed.names) if name in values}
    candidates = (dict(zip(names, chosen, strict=True)) for chosen in product(*values.values()))
    return [point for point in candidates if all(room(problem, r, history | point) >= 0 for r in relevant)]


def facets(problem, restriction, names, history, outer, turn):
    """Pairs (normal, side) in the deviations of `names` from nominal. An ellipse becomes a polygon."""
    own = {name: problem.parameters[name] for name in names if name in restriction.names}
    left = room(problem, restriction, history | {name: u.nominal for name, u in own.items()})
    if isinstance(restriction, Halfspace):
        is_complete = set(restriction.names) <= {*history, *names}
        return [(dict(zip(restriction.names, restriction.weights, strict=True)), left)] if is_complete else []
    if isinstance(restriction, Budget):
        slopes = [[1 / (end - u.nominal) for end in (u.lower, u.upper) if end != u.nominal] for u in own.values()]
        return [(dict(zip(own, chosen, strict=True)), left) for chosen in product(*slopes)]
    radius, directions = math.sqrt(left) if left > 1e-12 else 0, [(1,), (-1,)]
    if len(own) > 1:
        angles = turn + np.linspace(0, 2 * math.pi, POLYGON_SIDES, endpoint=False)
        directions = zip(np.cos(angles), np.sin(angles), strict=True)
        radius *= 1 if outer else math.cos(math.pi / POLYGON_SIDES)
    return [({n: a / half_range(own[n]) for n, a in zip(own, d, strict=True)}, radius) for d in directions]


def vertices(problem, stage, history, outer=False, turn=0.0):
    """The vertices of a stage's continuous parameters. Where stages share a budget, spending nothing counts too."""
    names = [name for name in problem.parameters if name[0] == stage and not problem.is_discrete(name)]
    if not names:
        return [{}]
    lower, upper, nominal, _ = np.array([problem.parameters[name] for name in names], dtype=float).T
    relevant = [r for r in problem.restrictions if set(r.names) & set(names)]
    planes = [plane for r in relevant for plane in facets(problem, r, names, history, outer, turn)]
    planes += [({name: 1}, side) for name, side in zip(names, upper - nominal, strict=True)]
    planes += [({name: -1}, side) for name, side in zip(names, nominal - lower, strict=True)]
    count = len(planes)
    planes += [({name: 1}, 0) for name in names if any(name in r.names and spans_stages(r) for r in relevant)]

    normals = np.array([[normal.get(name, 0.0) for name in names] for normal, _ in planes])
    sides = np.array([side for _, side in planes], dtype=float)
    bases = np.array(list(combinations(range(len(planes)), len(names))))
    bases = bases[abs(np.linalg.det(normals[bases])) > 1e-9]
    points = np.linalg.solve(normals[bases], sides[bases][..., None])[..., 0]
    points = points[(points @ normals[:count].T <= sides[:count] + 1e-11).all(axis=1)]
    distinct = {tuple(point.round(8)): np.clip(nominal + point, lower, upper) for point in points}
    return [dict(zip(names, point.tolist(), strict=True)) for point in distinct.values()]


def mixture(points, rng):
    """A random point between some of the given ones."""
    chosen = rng.sample(points, min(len(points), rng.randint(2, 3)))
    weights = [rng.uniform(0.05, 1) for _ in chosen]
    return {name: float(np.average([point[name] for point in chosen], weights=weights)) for name in points[0]}


def random_path(problem, rng, inner_chance, history=None):
    """Continue a history to the last stage. Each stage takes an inner point by that chance, and otherwise a vertex."""
    path = dict(history or {})
    for stage in range(max((t for t, _ in path), default=0) + 1, problem.stages + 1):
        corners = vertices(problem, stage, path, turn=rng.random())
        path |= rng.choice(members(problem, stage, path))
        path |= mixture(corners, rng) if rng.random() < inner_chance else rng.choice(corners)
    return path


def enlarged(problem):
    """Untie the stages' continuous parameters, but for whole budgets on separate parameters that multiply no Var.

    A path within such a budget is a mixture of vertex paths, and the mixture can be drawn stage by stage.
    """
    ties = [r for r in problem.restrictions if spans_stages(r) and not problem.is_discrete(r.names[0])]
    kept = [r for r in problem.restrictions if r not in ties]
    for tie in ties:
        taken = {parameter for _, parameter in problem.products()} | {name for r in kept for name in r.names}
        if isinstance(tie, Budget) and not taken & set(tie.names):
            kept.append(Budget(tie.names, math.ceil(tie.gamma)))
    return replace(problem, restrictions=kept)
