"""Small random supply chains, in families that each stress one part of the fully adaptive class."""

import random
from itertools import pairwise, product
from typing import NamedTuple

from tests.multistage.problem import (
    CONSTANT,
    Budget,
    Ellipsoid,
    Halfspace,
    Listed,
    Parameter,
    Problem,
    Row,
    Variable,
)


class Family(NamedTuple):
    """Part 1 is continuous, 2 has prices, 3 finite sets, 4 integers on continuous sets, and 5 ties the stages."""

    part: int
    demands: str
    features: str = ""
    most_stages: int = 4


# `demands` names the method of `Chain` that narrows the set.
FAMILIES = {
    "lags": Family(1, "box", "lags"),
    "echoes": Family(1, "box", "echoes"),
    "here_and_now": Family(1, "box", "investment"),
    "incomplete": Family(1, "stage_sets", "incomplete"),
    "yields": Family(1, "box", "yields"),
    "stage_sets": Family(1, "stage_sets", "pairs"),
    "stage_ellipsoids": Family(1, "stage_ellipsoids", "pairs", 3),
    "budget": Family(1, "whole_budget"),
    "two_budgets": Family(1, "two_budgets", "pairs", 3),
    "prices": Family(2, "stage_sets", "prices", 3),
    "price_vars": Family(2, "box", "prices bills", 3),
    "lists": Family(3, "lists", "whole lots", 3),
    "binary": Family(3, "whole_budget", "binary whole machines"),
    "paths": Family(3, "paths", "whole lots machines"),
    "finite_products": Family(3, "finite", "lots products", 3),
    "integer_recourse": Family(4, "box_or_budget", "lots", 3),
    "integer_states": Family(4, "box_or_budget", "machines", 3),
    "fractional": Family(5, "fractional_budget"),
    "overlapping": Family(5, "overlapping_budgets", "pairs", 3),
    "autoregressive": Family(5, "autoregressive"),
    "long_ellipsoid": Family(5, "long_ellipsoid"),
    "budget_on_yields": Family(5, "budget_on_yields", "yields", 3),
}
# Any family may have these too.
EXTRAS = {"lags": 0.2, "echoes": 0.2, "investment": 0.3, "incomplete": 0.15}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def generate(seed, family):
    return Chain(random.Random(f"{family} {seed}"), FAMILIES[family]).problem


class Chain:
    """Goods share a plant, and what is made arrives late. Demand is met from stock, rushed in or lost."""

    def __init__(self, rng, family):
        self.rng = rng
        self.features = {*family.features.split(), *(word for word, p in EXTRAS.items() if self.chance(p))}
        self.problem = Problem(min(rng.choice([2, 3, 3, 4]), family.most_stages))
        self.stages = range(1, self.problem.stages + 1)
        is_small = family.part in (3, 4) or "lags" in self.features
        self.goods = range(rng.choice([1, 1, 2] if is_small else [1, 2, 2, 3]))
        # Only two stages have a second demand, and only two a yield, which keeps the tree small.
        has_pairs = "pairs" in self.features or (family.part < 4 and self.chance(0.5))
        self.paired = sorted(rng.sample(self.stages, 2)) if has_pairs else []
        self.yielding = self.stages[-2:] if "yields" in self.features else []
        self.is_centred = "budget" not in family.demands
        self.demands = {t: [self.demand(t, k) for k in range(1 + (t in self.paired))] for t in self.stages}
        self.all_demands = [name for names in self.demands.values() for name in names]
        self.capacity = self.invest() if "investment" in self.features else {}
        for t in self.stages:
            self.add_stage(t)
        self.problem.restrictions += getattr(self, family.demands)()

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, least, most):
        return round(self.rng.uniform(least, most), 2)

    def parameter(self, name, *data):
        self.problem.parameters[name] = Parameter(*data)
        return name

    def variable(self, name, cost=0, lower=0, upper=None, integer=False):
        self.problem.variables[name] = Variable(lower, upper, integer)
        if cost:
            self.problem.cost[name, None] = cost
        return name, None

    def row(self, terms, equal=False):
        self.problem.rows.append(Row(terms, equal))

    def demand(self, t, k):
        if "binary" in self.features:
            return self.parameter((t, f"demand{k}"), 0, 1, 0, True)
        lower, width = self.rng.randint(0, 2), self.rng.randint(3, 7)
        way = 0.5 if self.is_centred else self.rng.choice([0, 0, 0.25, 0.5, 0.5, 1])
        return self.parameter((t, f"demand{k}"), lower, lower + width, lower + way * width)

    def invest(self):
        plant = self.variable((0, "plant"), self.number(0.5, 4), upper=6)
        lines = self.variable((0, "lines"), self.number(1, 8), upper=self.rng.randint(1, 3), integer=True)
        self.row({plant: 1, lines: -4, CONSTANT: -1})
        return {plant: -1, lines: -1.5}

    def add_stage(self, t):
        if t in self.yielding:
            self.parameter((t, "yield"), 0.5, 1.25, self.rng.choice([0.875, 1.25]))
        for good in self.goods:
            self.row(self.supply(t, good) | self.use(t, good), equal=True)
        if t < self.problem.stages:
            most = self.rng.randint(2, 5) * len(self.goods) - 2 * bool(self.capacity)
            made = {((t, f"make{good}"), None): self.rng.choice([1, 1, 1.5]) for good in self.goods}
            self.row(made | self.capacity | self.machines(t) | {CONSTANT: -most * ("machines" not in self.features)})
        # Random pieces of a convex penalty put kinks into the value functions, which affine states cannot follow.
        penalty = self.variable((t, "penalty"), self.number(1, 4))
        for _ in range(3):
            terms = {((t, f"stock{good}"), None): self.number(-2, 2) for good in self.goods}
            terms |= {(None, name): self.number(-1.5, 1.5) for name in self.demands[t]}
            terms |= {((t - 1, "stock0"), None): self.number(-1.5, 1.5)} if t > 1 else {}
            self.row(terms | {penalty: -1, CONSTANT: self.number(-2, 4)})

    def supply(self, t, good):
        """The terms that add to a good's stock."""
        rng, is_tight = self.rng, "incomplete" in self.features
        if t < self.problem.stages:
            self.variable((t, f"make{good}"), self.number(0.5, 3), upper=8, integer="whole" in self.features)
        lost = self.variable((t, f"lost{good}"), self.number(5, 12), upper=rng.randint(1, 6) if is_tight else None)
        rush = self.variable((t, f"rush{good}"), self.number(2, 5), upper=rng.randint(1, 3))
        terms = {lost: 1, rush: 1}
        if "products" in self.features:
            terms[rush[0], rng.choice(self.demands[rng.randint(max(t - 1, 1), t)])] = self.number(-0.1, 0.3)
            self.problem.cost[rush[0], rng.choice(self.demands[rng.randint(1, t)])] = self.number(-0.5, 0.5)
        if "lots" in self.features and good == 0:
            terms[self.variable((t, "lots"), self.number(4, 10), upper=2, integer=True)] = rng.randint(3, 4)
        if "prices" in self.features and good == 0:
            terms |= self.trade(t, rush[0])
        factor = (t, "yield") if t in self.yielding else None
        if t == 1:
            terms[self.variable((0, f"start{good}"), self.number(1, 3), upper=rng.randint(3, 8))[0], factor] = 1
            return terms
        terms[(t - 1, f"stock{good}"), factor if self.chance(0.5) else None] = 1
        terms[(t - 1, f"make{good}"), factor] = 1
        if "lags" in self.features and t > 2:
            terms[self.variable((t - 2, f"ship{good}"), self.number(0.2, 1.5), upper=4)] = 1
        return terms

    def use(self, t, good):
        """The terms that take from it. A demand may move against its parameter."""
        rng, whole = self.rng, "whole" in self.features
        stock = self.variable((t, f"stock{good}"), self.number(0.2, 3), 0, rng.randint(3, 10), whole)
        most = rng.randint(0, 3) if "incomplete" in self.features else None
        terms = {stock: -1, self.variable((t, f"dump{good}"), self.number(2, 9), upper=most): -1}
        name = self.demands[t][good % len(self.demands[t])]
        u = self.problem.parameters[name]
        weight = rng.randint(3, 6) if u.binary else 1
        if good and self.chance(0.5):
            terms |= {(None, name): weight, CONSTANT: -weight * (u.lower + u.upper)}
        else:
            terms |= {(None, name): -weight, CONSTANT: -rng.randint(0, 1)}
        if "echoes" in self.features and t > 1:
            terms[None, rng.choice(self.demands[rng.randint(1, t - 1)])] = rng.choice([-0.5, -0.25, 0.5])
        return terms

    def machines(self, t):
        """Machines that run give capacity, and each start costs."""
        if "machines" not in self.features:
            return {}
        running = self.variable((t, "running"), self.number(0.5, 3), upper=self.rng.randint(1, 2), integer=True)
        before = {((t - 1, "running"), None): -1} if t > 1 else {}
        self.row({running: 1, self.variable((t, "starts"), self.number(1, 4)): -1} | before)
        self.row({running: 1, ((t, "make0"), None): -1})
        # The last stage pays to shut them down, so they are a state even with two stages.
        if t + 1 == self.problem.stages:
            self.row({running: 1, self.variable((t + 1, "stops"), self.number(0.5, 2)): -1})
        return {running: -self.rng.randint(3, 5)}

    def trade(self, t, rush):
        """Trade goes both ways, and two prices may share a budget, so the worst price need not be a vertex."""
        trade = self.variable((t, "trade"), lower=-3, upper=3)
        spot = self.parameter((t, "spot"), self.number(0.5, 2), self.number(5, 9), 3)
        self.problem.cost[trade[0], spot] = 1
        if self.chance(0.6):
            fee = self.parameter((t, "fee"), 0, self.number(2, 5), 0)
            bought = (t, "make0") if t < self.problem.stages and self.chance(0.3) else rush
            self.problem.cost[bought, fee] = 1
            self.problem.restrictions.append(Budget([spot, fee], self.rng.choice([0.75, 1, 1.5])))
        return {trade: 1}

    def box(self):
        return []

    def box_or_budget(self):
        return self.whole_budget() if self.chance(0.3) else []

    def stage_sets(self):
        return [self.rng.choice([self.budget, self.halfspace, self.listed])(names) for names in self.demands.values()]

    def stage_ellipsoids(self):
        return [Ellipsoid(self.demands[t], self.number(0.6, 1.2)) for t in self.paired]

    def whole_budget(self):
        return [Budget(self.all_demands, self.rng.randint(1, min(len(self.all_demands) - 1, 2)))]

    def two_budgets(self):
        firsts, seconds = [self.demands[t][0] for t in self.stages], [self.demands[t][1] for t in self.paired]
        return [Budget(firsts, self.rng.randint(1, len(firsts) - 1)), Budget(seconds, 1)]

    def lists(self):
        return [self.listed(names) for names in self.demands.values()]

    def paths(self):
        """Each stage has few outcomes, so paths share their beginnings."""
        every = [sum(parts, ()) for parts in product(*(listed.points for listed in self.lists()))]
        return [Listed(self.all_demands, self.rng.sample(every, min(len(every) - 1, self.rng.randint(3, 8))))]

    def finite(self):
        return self.lists() if self.chance(0.5) else self.paths()

    def fractional_budget(self):
        return [Budget(self.all_demands, self.rng.randrange(self.problem.stages) + self.number(0.2, 0.8))]

    def overlapping_budgets(self):
        return [Budget(self.all_demands[:-1], self.rng.randint(1, 2)), Budget(self.all_demands[1:], 1)]

    def autoregressive(self):
        """A deviation stays near a multiple of the last one. The multiple is small enough to stay within bounds."""
        rows = []
        for names in pairwise(self.all_demands):
            last, this = (self.problem.parameters[name] for name in names)
            slope = self.rng.choice([-0.6, 0.5, 0.9]) * (this.upper - this.lower) / (last.upper - last.lower)
            centre, noise = this.nominal - slope * last.nominal, self.number(0.5, 2)
            rows += [Halfspace(list(names), [-sign * slope, sign], sign * centre + noise) for sign in (1, -1)]
        return rows

    def long_ellipsoid(self):
        return [Ellipsoid(self.all_demands, self.number(0.8, 1.4))]

    def budget_on_yields(self):
        return [Budget([(t, "yield") for t in self.yielding], 1)]

    def budget(self, names):
        return Budget(names, self.rng.choice([0.75, 1, 1.5]))

    def halfspace(self, names):
        weights = [self.rng.choice([-1, 1, 2]) for _ in names]
        centre = sum(a * self.problem.parameters[name].nominal for a, name in zip(weights, names, strict=True))
        return Halfspace(names, weights, centre + self.number(0.3, 1.4))

    def listed(self, names):
        ranges = (range(self.problem.parameters[name].lower, self.problem.parameters[name].upper + 1) for name in names)
        return Listed(names, self.rng.sample(list(product(*ranges)), self.rng.randint(2, 3)))
