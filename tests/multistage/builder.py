"""Write a problem as a Pyomo model, in a sense and in units of its own, and translate the answers back."""

import random

import pyomo.environ as pyo

import robustdsl as rd
from tests.multistage.problem import Budget, Ellipsoid, Halfspace, Listed, stage_of

OTHER_UNITS = 0.3


class Written:
    """The `model` of a problem. Without a seed it minimises, in the problem's own units.

    With `bills`, each stage's priced costs go through a Var. The model's values are `scale * (plain + offset)`.
    """

    def __init__(self, problem, seed=None, bills=False):
        self.problem, self.rng = problem, random.Random(seed)
        self.is_restated = seed is not None and self.rng.random() < OTHER_UNITS
        self.money = self.factor() * (1 if seed is None else self.rng.choice([1, -1]))
        quantity = self.factor()
        self.scale = {name: 1 if v.integer else quantity for name, v in problem.variables.items()}
        self.offset = dict.fromkeys([*problem.variables, *problem.parameters], 0)
        for name, u in problem.parameters.items():
            self.scale[name] = 1 if u.binary else self.factor()
            if self.is_restated and not u.binary:
                self.offset[name] = self.rng.choice([0, -3, 10, 100])

        self.model = m = pyo.ConcreteModel()
        self.components, self.bills = {}, {}
        self.declare(m, 0)
        rd.stage(m, range(1, problem.stages + 1))(self.period)
        for k, row in enumerate(problem.rows):
            body = self.factor() * self.expression(row.terms)
            self.block(stage_of(row.terms)).add_component(
                f"row{k}", pyo.Constraint(expr=body == 0 if row.equal else body <= 0)
            )
        for k, restriction in enumerate(problem.restrictions):
            m.add_component(f"set{k}", self.narrowing(restriction))
        cost = self.billed_cost() if bills else self.money * self.expression(problem.cost)
        m.goal = pyo.Objective(expr=cost, sense=pyo.minimize if self.money > 0 else pyo.maximize)

    def realisation(self, point):
        return {self.components[name].name: self.stated(name, value) for name, value in point.items()}

    def read(self, answer, names):
        """The plain values of some names, from decisions or a realisation."""
        return {name: self.plain(name, answer[self.components[name].name]) for name in names}

    def factor(self):
        return 10 ** self.rng.uniform(-3, 4) if self.is_restated else 1

    def stated(self, name, value):
        return None if value is None else self.scale[name] * (value + self.offset[name])

    def plain(self, name, value):
        return value / self.scale[name] - self.offset[name]

    def symbol(self, name):
        return self.plain(name, self.components[name]) if name else 1

    def expression(self, terms):
        return sum(a * self.symbol(v) * self.symbol(p) for (v, p), a in terms.items())

    def block(self, stage):
        return self.model.period[stage] if stage else self.model

    def period(self, block, stage):
        self.declare(block, stage)

    def declare(self, block, stage):
        for name, item in (self.problem.parameters | self.problem.variables).items():
            if name[0] != stage:
                continue
            bounds = (self.stated(name, item.lower), self.stated(name, item.upper))
            if name in self.problem.variables:
                component = pyo.Var(bounds=bounds, domain=pyo.Integers if item.integer else pyo.Reals)
            elif item.binary:
                component = rd.Uncertain(domain=pyo.Binary)
            elif self.problem.is_discrete(name):
                component = rd.Uncertain(bounds=bounds)
            else:
                component = rd.Uncertain(bounds=bounds, nominal=self.stated(name, item.nominal))
            block.add_component(name[1], component)
            self.components[name] = component

    def narrowing(self, restriction):
        members = [self.components[name] for name in restriction.names]
        match restriction:
            case Budget(_, gamma):
                return rd.Budget(members, gamma)
            case Ellipsoid(_, radius):
                return rd.Ellipsoid(members, radius)
            case Listed(names, points):
                return rd.Scenarios(members, [tuple(map(self.stated, names, point)) for point in points])
            case Halfspace(names, weights, limit):
                body = sum(a * self.symbol(name) for name, a in zip(names, weights, strict=True))
                return rd.UncertaintySet(expr=body <= limit)

    def billed_cost(self):
        cost = self.problem.cost
        total = self.money * self.expression({key: a for key, a in cost.items() if None in key})
        for stage in sorted({stage_of([key]) for key in cost if None not in key}):
            block = self.block(stage)
            priced = {key: a for key, a in cost.items() if None not in key and stage_of([key]) == stage}
            block.bill = pyo.Var()
            block.billing = pyo.Constraint(expr=block.bill == abs(self.money) * self.expression(priced))
            self.bills[block.bill.name] = priced
            total += block.bill if self.money > 0 else -block.bill
        return total
