"""The points of an uncertainty set, by enumeration."""

from itertools import combinations, product

import numpy as np

ROUNDING = 1e-9
# The two polygons then differ by 0.3% of the radius.
SIDES = 40


def halfspaces(problem, outer=False):
    """(A, b) with A ξ ≤ b. An ellipse gives way to a polygon inside it, or else around it."""
    unit = np.eye(len(problem.parameters))
    faces = []
    for p, parameter in enumerate(problem.parameters):
        faces += [(unit[p], parameter.upper), (-unit[p], -parameter.lower)]
    for row in problem.set_rows:
        normal = sum(coefficient * unit[p] for (_, p), coefficient in row.terms.items())
        faces += [(sign * normal, sign * end) for sign, end in ((1, row.upper), (-1, row.lower)) if end is not None]
    nominal = np.array([parameter.nominal for parameter in problem.parameters])
    for budget in problem.budgets:
        # A share is the larger of the upward and the downward one, so there is a face for each choice.
        shares = [[unit[p] / way for way in _ways(problem.parameters[p])] or [0 * unit[p]] for p in budget.parameters]
        faces += [(sum(choice), budget.gamma + sum(choice) @ nominal) for choice in product(*shares)]
    for norm in problem.norms:
        for signs in product((1, -1), repeat=len(norm.forms)):
            terms = [(p, sign * a) for sign, form in zip(signs, norm.forms, strict=True) for (_, p), a in form.items()]
            constant = sum(a for p, a in terms if p is None)
            faces.append((sum(a * unit[p] for p, a in terms if p is not None), norm.limit - constant))
    for ellipse in problem.ellipses:
        reach = ellipse.radius * (1 if outer else np.cos(np.pi / SIDES))
        for angle in 2 * np.pi * (np.arange(SIDES) + 0.3) / SIDES:
            normal = np.array([np.cos(angle), np.sin(angle)]) @ _whitening(ellipse) @ unit[ellipse.parameters]
            faces.append((normal, reach + normal @ nominal))
    normals = np.array([normal for normal, _ in faces]).reshape(len(faces), len(unit))
    return normals, np.array([end for _, end in faces])


def _whitening(ellipse):
    return np.linalg.inv(np.linalg.cholesky(ellipse.covariance))


def _ways(parameter):
    return [end - parameter.nominal for end in (parameter.lower, parameter.upper) if end != parameter.nominal]


def contains(problem, point, tolerance=ROUNDING):
    normals, ends = halfspaces(problem, outer=True)
    point = np.array(point, dtype=float)
    for ellipse in problem.ellipses:
        away = [point[p] - problem.parameters[p].nominal for p in ellipse.parameters]
        if np.linalg.norm(_whitening(ellipse) @ away) > ellipse.radius + tolerance:
            return False
    whole = [point[p] for p, parameter in enumerate(problem.parameters) if parameter.integer]
    listed = all(
        any(np.abs(point[scenarios.parameters] - option).max() <= tolerance for option in scenarios.points)
        for scenarios in problem.scenarios
    )
    integral = all(abs(value - round(value)) <= tolerance for value in whole)
    return listed and integral and bool((normals @ point <= ends + tolerance).all())


def slices(problem, outer=False, cut=None):
    """For each feasible value of the discrete parameters, the vertices of what remains. `cut` has more halfspaces."""
    normals, ends = halfspaces(problem, outer)
    if cut is not None:
        normals, ends = np.vstack([normals, cut[0]]), np.append(ends, cut[1])
    free = problem.continuous_parameters()
    for base in _discrete_values(problem):
        corners = _vertices(normals[:, free], ends - normals @ base)
        found = np.tile(base, (len(corners), 1))
        found[:, free] = corners
        if len(found):
            yield found


def _discrete_values(problem):
    groups = [(scenarios.parameters, scenarios.points) for scenarios in problem.scenarios]
    groups += [
        ([p], [(value,) for value in range(int(parameter.lower), int(parameter.upper) + 1)])
        for p, parameter in enumerate(problem.parameters)
        if parameter.integer
    ]
    for choice in product(*(points for _, points in groups)):
        settings = {
            pair for (group, _), values in zip(groups, choice, strict=True) for pair in zip(group, values, strict=True)
        }
        values = dict(settings)
        if len(values) == len(settings):
            yield np.array([values.get(p, 0.0) for p in range(len(problem.parameters))], dtype=float)


def _vertices(normals, ends):
    """Solve every square subsystem, and keep the solutions that are feasible."""
    dimension = normals.shape[1]
    if dimension == 0:
        return np.zeros((int((ends >= -ROUNDING).all()), 0))
    active = np.array(list(combinations(np.flatnonzero(normals.any(axis=1)), dimension)))
    active = active[np.abs(np.linalg.det(normals[active])) > ROUNDING]
    candidates = np.linalg.solve(normals[active], ends[active][..., None])[..., 0]
    feasible = (candidates @ normals.T <= ends + ROUNDING).all(axis=1)
    return np.unique(candidates[feasible].round(11), axis=0)


def vertices(problem, outer=False, cut=None):
    """The vertices of every slice. Of a finite set, these are all the points."""
    return _distinct(point for corners in slices(problem, outer, cut) for point in corners)


def samples(problem, count, seed):
    """Points of the set: on its edges and diagonals, and further inside."""
    rng = np.random.default_rng(seed)
    polytopes = list(slices(problem))
    found = []
    for _ in range(count):
        corners = polytopes[rng.integers(len(polytopes))]
        # Quarters land on the kinks of small integer data, which random weights would miss.
        weights = rng.dirichlet(np.ones(4)) if rng.random() < 0.5 else np.full(4, 0.25)
        found.append(weights @ corners[rng.integers(len(corners), size=4)])
    return _distinct(found)


def breakpoints(problem, p):
    parameter, pieces = problem.parameters[p], problem.options.get("pieces", 2)
    return np.linspace(parameter.lower, parameter.upper, pieces + 1)[1:-1].tolist()


def cell_corners(problem):
    """The grid of bounds, breakpoints and values just below the breakpoints, as far as it is in the set."""
    axes = [
        {parameter.lower, parameter.upper} | {at - step for at in breakpoints(problem, p) for step in (0, 1e-5)}
        for p, parameter in enumerate(problem.parameters)
    ]
    # Not rounded, which could move a point off its breakpoint.
    return sorted(point for point in product(*axes) if contains(problem, point))


def _distinct(points):
    return sorted({tuple(round(float(value), 11) + 0.0 for value in point) for point in points})
