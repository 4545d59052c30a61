"""Seeded random models with convex terms, as plain data."""

from dataclasses import dataclass, field

import numpy as np

# A coefficient by the name of a Var or a parameter. The key "" has the constant.
Linear = dict[str, float]


@dataclass
class Term:
    """weight × f(argument), where f is convex: "exp", "-log", "-power" for a root, or "power"."""

    kind: str
    exponent: float
    weight: float
    argument: Linear

    def at(self, at):
        if self.kind in ("exp", "-log"):
            return self.weight * (np.exp(at) if self.kind == "exp" else -np.log(at))
        at = max(at, 0.0) if self.exponent % 1 else at
        return self.weight * at**self.exponent * (-1 if self.kind == "-power" else 1)


@dataclass
class Sum:
    linear: Linear
    terms: list[Term] = field(default_factory=list)

    def value(self, values):
        return linear_value(self.linear, values) + sum(
            term.at(linear_value(term.argument, values)) for term in self.terms
        )


@dataclass
class Instance:
    """Minimise the worst case of `cost` plus the greatest of `peaks`, with each row at most zero."""

    # By name: the stage, the bounds, and whether it is an integer.
    variables: dict[str, tuple[int, float, float, bool]]
    parameters: dict[str, tuple[int, float, float, bool]]
    rows: list[Sum]
    cost: Sum
    peaks: list[Sum]
    policy: str
    # How it is written.
    is_expanded: bool
    is_maximised: bool
    money: float


def linear_value(linear, values):
    return sum(weight * (values[name] if name else 1.0) for name, weight in linear.items())


def instance(seed):
    draw = np.random.default_rng(seed)
    stages = int(draw.integers(1, 3))
    # With integer recourse the worst case need not be a vertex, so its set is finite.
    is_finite = stages == 1 and draw.random() < 0.4
    variables = {"x": (0, 0.0, float(draw.integers(2, 9)), False)}
    if draw.random() < 0.3:
        variables["n"] = (0, 0.0, 2.0, True)
    parameters = {}
    for stage in range(1, stages + 1):
        for number in range(1 if is_finite or stage > 1 else int(draw.integers(1, 3))):
            low = float(draw.integers(0, 3))
            parameters[f"d{stage}{number}"] = (stage, low, low + (2 if is_finite else draw.uniform(0.5, 3)), is_finite)
        for number in range(2):
            low, high = float(draw.choice([0, 0, -3])), float(draw.choice([4, 10, 10, 300]))
            variables[f"y{stage}{number}"] = (stage, low, high, False)
    if is_finite:
        variables["z"] = (1, 0.0, 1.0, True)
    maker = _Maker(draw, variables | parameters)
    rows = [maker.demand(stage) for stage in range(1, stages + 1)]
    rows += [maker.limit(int(draw.integers(stages + 1))) for _ in range(draw.choice([0, 0, 1, 2]))]
    terms = [maker.term(int(draw.integers(stages + 1))) for _ in range(draw.integers(1, 4))] + [maker.term(stages)]
    cost = Sum({name: round(draw.uniform(-0.3, 2), 2) for name in variables}, terms)
    peaks = [Sum(maker.linear(stages), [maker.term(stages)]) for _ in range(2 * (draw.random() < 0.15))]
    policy = draw.choice(["partially_affine"] * 3 + ["fully_adaptive", "affine", "static"][: 1 if is_finite else 3])
    flags = draw.random(2) < (0.4, 0.3)
    return Instance(variables, parameters, rows, cost, peaks, str(policy), *flags, draw.choice([1, 1, 1e-3, 1e4]))


class _Maker:
    def __init__(self, draw, symbols):
        self.draw, self.symbols = draw, symbols

    def linear(self, stage):
        """It holds a symbol of the stage, and perhaps earlier ones."""
        own = [name for name, (when, *_) in self.symbols.items() if when == stage]
        known = [name for name, (when, *_) in self.symbols.items() if when <= stage]
        names = [self.draw.choice(own), *self.draw.choice(known, self.draw.integers(3))]
        return {str(name): round(self.draw.uniform(0.3, 1.5) * self.draw.choice([1, 1, -1]), 2) for name in names}

    def demand(self, stage):
        linear = {"x": -0.5, f"y{stage}0": -1.0, f"y{stage}1": -round(self.draw.uniform(0.5, 2), 2)}
        linear |= {name: 1.0 for name in self.symbols if name.startswith(f"d{stage}")}
        linear |= {"z": -1.5} if "z" in self.symbols else {}
        return Sum(linear | ({"y10": -0.4} if stage > 1 else {}))

    def limit(self, stage):
        """It binds somewhere near a random point, so some models are infeasible."""
        row = Sum(self.linear(stage), [self.term(stage) for _ in range(self.draw.integers(1, 3))])
        row.linear.setdefault("x", 0.1)
        point = {name: self.draw.uniform(low, min(high, 4)) for name, (_, low, high, _) in self.symbols.items()}
        row.linear[""] = -row.value(point) - self.draw.uniform(0, 2)
        return row

    def term(self, stage):
        argument, weight = self.linear(stage), round(self.draw.uniform(0.2, 2), 2)
        kind, exponent = _FUNCTIONS[self.draw.integers(len(_FUNCTIONS))]
        if kind == "exp":
            argument = {name: own / 3 for name, own in argument.items()}
        if kind == "exp" or exponent in (2, 4):
            return Term(kind, exponent, weight, argument | {"": round(self.draw.uniform(-2, 1), 2)})
        argument = {name: abs(own) if self.symbols[name][2] > 10 else own for name, own in argument.items()}
        least = sum(min(own * end for end in self.symbols[name][1:3]) for name, own in argument.items())
        room = self.draw.choice([0.1, 1.0] if kind == "-log" or exponent < 0 else [0.0, 0.5])
        return Term(kind, exponent, weight, argument | {"": float(room - least)})


_FUNCTIONS = [("power", 2)] * 7 + [("power", p) for p in (1.5, 3, 4, -1)] + [("exp", 0), ("-log", 0), ("-power", 0.5)]
