"""The optimum on the whole tree of vertices, by one cone program for each value of the integers.

It shares no code with the library, and uses no linear pieces. With continuous recourse the cost is convex in the
parameters, under affine rules too, so the vertices are enough.
"""

import math
from itertools import product

import clarabel
import numpy as np
import scipy.sparse as sp


class UndecidedError(Exception):
    pass


def paths_of(instance):
    ends = [np.arange(low, high + 1) if whole else (low, high) for _, low, high, whole in instance.parameters.values()]
    return [dict(zip(instance.parameters, map(float, point), strict=True)) for point in product(*ends)]


def optimum(instance, paths=None, held=None):
    """Infinite if no policy of the class is feasible. `held` fixes some Vars."""
    paths, held = paths or paths_of(instance), held or {}
    whole = {name: own for name, own in instance.variables.items() if own[3] and name not in held}
    keys = [(name, path) for name, own in whole.items() for path in (range(len(paths)) if own[0] else [None])]
    choices = product(*(range(int(whole[name][1]), int(whole[name][2]) + 1) for name, _ in keys))
    return min(_Tree(instance, paths, held, dict(zip(keys, own, strict=True))).minimum() for own in choices)


def _states(instance):
    def stage(names):
        return max((instance.variables | instance.parameters)[name][0] for name in names if name)

    groups = [list(term.argument) for term in instance.cost.terms]
    for sums in (*([row] for row in instance.rows), instance.peaks):
        groups.append(
            [name for own in sums for part in (own.linear, *(t.argument for t in own.terms)) for name in part]
        )
    return {name for own in groups for name in own if name in instance.variables and stage([name]) < stage(own)}


def _added(*parts):
    """Each part is a factor, and a coefficient by unknown. The key None has the constant."""
    total = {}
    for factor, part in parts:
        for key, weight in part.items():
            total[key] = total.get(key, 0.0) + factor * weight
    return total


class _Tree:
    def __init__(self, instance, paths, held, integers):
        self.instance, self.held, self.integers, self.states = instance, held, integers, _states(instance)
        # Each is a cone, and the expressions that lie in it.
        self.cones = []
        for number, path in enumerate(paths):
            values = {name: {None: value} for name, value in path.items()} | {"": {None: 1.0}}
            for name, (_, low, high, _) in instance.variables.items():
                values[name] = self.decision(name, number, path)
                if name not in held:
                    self.at_most({None: low}, values[name])
                    self.at_most(values[name], {None: high})
            for row in instance.rows:
                self.at_most(self.total(row, values), {})
            peak = {("peak", number): 1.0} if instance.peaks else {}
            for own in instance.peaks:
                self.at_most(self.total(own, values), peak)
            self.at_most(_added((1, self.total(instance.cost, values)), (1, peak)), {"worst": 1.0})

    def decision(self, name, number, path):
        stage, _, _, whole = self.instance.variables[name]
        seen, policy = [key for key in path if self.instance.parameters[key][0] <= stage], self.instance.policy
        if name in self.held or whole:
            return {None: self.held[name] if name in self.held else self.integers[name, number if stage else None]}
        if policy == "static":
            return {name: 1.0}
        if policy == "affine" or (policy == "partially_affine" and name in self.states):
            return {name: 1.0} | {(name, key): path[key] for key in seen}
        return {(name, *(path[key] for key in seen)): 1.0}

    def at_most(self, left, right):
        self.cones.append((clarabel.NonnegativeConeT(1), [_added((1, right), (-1, left))]))

    def total(self, own, values):
        def linear(weights):
            return _added(*((weight, values[name]) for name, weight in weights.items()))

        return _added((1, linear(own.linear)), *((t.weight, self.above(t, linear(t.argument))) for t in own.terms))

    def above(self, term, argument):
        level, one, p = {("term", len(self.cones)): 1.0}, {None: 1.0}, term.exponent
        if set(argument) == {None}:
            return {None: term.at(argument[None]) / term.weight}
        if term.kind == "exp":
            cone = clarabel.ExponentialConeT(), [argument, one, level]
        elif term.kind == "-log":
            cone = clarabel.ExponentialConeT(), [_added((-1, level)), one, argument]
        elif term.kind == "-power":
            cone = clarabel.PowerConeT(p), [argument, one, level]
        elif p < 0:
            cone = clarabel.PowerConeT(1 / (1 - p)), [level, argument, one]
        elif p == 2:
            cone = clarabel.SecondOrderConeT(3), [level | one, level | {None: -1.0}, _added((2, argument))]
        else:
            # A cone whose entries are far apart in size costs the solver its last digits.
            size = max(abs(argument.get(None, 0.0)), 1.0)
            self.cones.append((clarabel.PowerConeT(1 / p), [level, {None: size}, argument]))
            return _added((size ** (p - 1), level))
        self.cones.append(cone)
        return _added((-1, level)) if term.kind == "-power" else level

    def minimum(self):
        rows = [row for _, own in self.cones for row in own]
        keys = list(dict.fromkeys(key for row in rows for key in row if key is not None))
        matrix = sp.csc_matrix([[-row.get(key, 0.0) for key in keys] for row in rows])
        sides, costs = np.array([row.get(None, 0.0) for row in rows]), np.array([float(key == "worst") for key in keys])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for settings.tol_feas, settings.max_step_fraction in product((1e-11, 1e-9), (0.99, 0.7)):
            none, cones = sp.csc_matrix((len(keys), len(keys))), [cone for cone, _ in self.cones]
            solution = clarabel.DefaultSolver(none, costs, matrix, sides, cones, settings).solve()
            if (status := str(solution.status)) in ("Solved", "PrimalInfeasible"):
                return solution.obj_val if status == "Solved" else math.inf
        raise UndecidedError(status)
