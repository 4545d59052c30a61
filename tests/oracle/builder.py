"""Write a problem as a Pyomo model, in one of the many styles that people use."""

import random

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import robustdsl as rd

STAGE_LABELS = [[1, 2, 3], [30, 20, 10], ["spring", "summer", "autumn"], [(1, "am"), (1, "pm"), (2, "am")]]
INDICES = [None, None, 7, "north east", ("a", 2)]


class Written:
    """A model, with its `variables` and `parameters` in the problem's order. The seed picks the style."""

    def __init__(self, problem, style):
        self.problem = problem
        self.rng = random.Random(style)
        self.model = pyo.ConcreteModel()
        self.named = 0
        # A Param cannot be declared discrete.
        self.annotated = self.chance(0.35) and not any(parameter.integer for parameter in problem.parameters)
        self.homes = [self.model, *self.declare_stages()]
        self.disjuncts = {}
        self.parameters = self.declare_shuffled(self.declare_parameter, problem.parameters)
        self.variables = self.declare_shuffled(self.declare_variable, problem.variables)
        self.symbols = list(self.variables)
        for extremum in problem.extrema:
            self.symbols.append(self.extremum(extremum))
        self.declare_set()
        self.declare_shuffled(self.declare_row, problem.rows)
        self.declare_logic()
        self.declare_clutter()
        for v, sums in problem.rules.items():
            sees = [sum(a * self.parameters[p] for p, a in own.items()) for own in sums]
            self.attach(self.homes[problem.variables[v].stage], "rule", rd.Rule(self.variables[v], sees=sees))
        self.model.goal = pyo.Objective(
            expr=self.expression(problem.objective, 0),
            sense=pyo.minimize if problem.sense > 0 else pyo.maximize,
        )

    def realisation(self, point, until=None):
        """The values of a point by name, up to a stage."""
        return {
            component.name: value
            for component, parameter, value in zip(self.parameters, self.problem.parameters, point, strict=True)
            if until is None or parameter.stage <= until
        }

    def point(self, realisation):
        return tuple(float(realisation[parameter.name]) for parameter in self.parameters)

    def chance(self, probability):
        return self.rng.random() < probability

    def shuffled(self, items):
        return self.rng.sample(list(items), len(items))

    def declare_shuffled(self, declare, items):
        declared = {position: declare(position, items[position]) for position in self.shuffled(range(len(items)))}
        return [declared[position] for position in range(len(items))]

    def attach(self, block, prefix, component):
        self.named += 1
        block.add_component(f"{prefix}{self.named}", component)
        return component

    def home(self, stage):
        block = self.homes[stage]
        return self.attach(block, "part", pyo.Block()) if self.chance(0.2) else block

    def element(self, stage, prefix, kind, **keywords):
        """A scalar component, or the one element of an indexed one."""
        index = self.rng.choice(INDICES)
        sets = () if index is None else ([index],)
        return self.attach(self.home(stage), prefix, kind(*sets, **keywords))[index]

    def declare_stages(self):
        m, count = self.model, len(self.problem.stages())
        if self.annotated:
            return [m] * count
        blocks = []
        if self.chance(0.3):

            @rd.stage(m)
            def start(b):
                blocks.append(b)

        if count == len(blocks):
            return blocks

        @rd.stage(m, self.rng.choice(STAGE_LABELS)[len(blocks) : count])
        def period(b, t):
            blocks.append(b)

        return blocks

    def declare_parameter(self, _, parameter):
        bounds = (parameter.lower, parameter.upper)
        if self.annotated:
            component = self.element(0, "u", pyo.Param, initialize=parameter.nominal, mutable=True)
            rd.annotate(self.model, stage=parameter.stage, uncertain=[(component, bounds)])
            return component
        keywords = {"bounds": bounds, "domain": pyo.Integers if parameter.integer else pyo.Reals}
        default = sum(bounds) / 2
        if parameter.integer and bounds == (0, 1):
            keywords, default = {"domain": pyo.Binary}, 0
        if parameter.nominal != default:
            keywords["nominal"] = parameter.nominal
        return self.element(parameter.stage, "u", rd.Uncertain, **keywords)

    def declare_variable(self, v, variable):
        if any(v in group for group in self.problem.disjunctions):
            self.disjuncts[v] = self.attach(self.homes[variable.stage], "option", Disjunct())
            return self.disjuncts[v].binary_indicator_var
        upper = variable.upper if variable.headroom is None else variable.upper + self.headroom(v)
        keywords = {
            "bounds": (variable.lower, upper),
            "domain": pyo.Integers if variable.integer else pyo.Reals,
        }
        if variable.lower == 0 and variable.upper is None:
            keywords = {"domain": pyo.NonNegativeIntegers if variable.integer else pyo.NonNegativeReals}
        elif variable.integer and (variable.lower, variable.upper) == (0, 1):
            keywords = {"domain": pyo.Binary}
        component = self.element(variable.stage, "x", pyo.Var, **keywords)
        self.place(variable.stage, component)
        if self.chance(0.15):
            # A Reference is another name, and must not move the Var to the stage that holds the name.
            self.attach(self.rng.choice(self.homes), "alias", pyo.Reference([component]))
        return component

    def headroom(self, v):
        return self.parameters[self.problem.variables[v].headroom]

    def place(self, stage, component):
        if self.annotated and stage:
            rd.annotate(self.model, stage=stage, variables=[component])

    def number(self, value, stage):
        if self.chance(0.1):
            return self.attach(self.homes[stage], "data", pyo.Param(initialize=value, mutable=True))
        if self.chance(0.05):
            fixed = self.attach(self.homes[stage], "fixed", pyo.Var())
            fixed.fix(value)
            return fixed
        return value

    def expression(self, terms, stage):
        total = 0
        for v, p in self.shuffled(terms):
            term = self.number(terms[v, p], stage)
            term = term if p is None else term * self.parameters[p]
            total = total + (term if v is None else term * self.symbols[v])
            if self.chance(0.1):
                total = self.attach(self.homes[stage], "subtotal", pyo.Expression(expr=total))
        return total

    def extremum(self, extremum):
        branches = [self.expression(branch, 0) for branch in extremum.branches]
        if extremum.kind == "abs":
            return abs(branches[0]) if self.chance(0.8) else rd.maximum(branches[0], -branches[0])
        join = rd.maximum if extremum.kind == "max" else rd.minimum
        return join(*branches) if self.chance(0.5) else join(iter(branches))

    def within(self, ellipse):
        members, covariance = [self.parameters[p] for p in ellipse.parameters], np.array(ellipse.covariance)
        declared = [self.problem.parameters[p] for p in ellipse.parameters]
        if self.chance(0.6):
            plain = np.diag([((u.upper - u.lower) / 2) ** 2 for u in declared])
            is_default = np.allclose(covariance, plain, rtol=1e-9, atol=0)
            return rd.Ellipsoid(members, ellipse.radius, None if is_default else covariance)
        sizes = np.sqrt(np.diag(covariance))
        weights = np.linalg.inv(covariance / np.outer(sizes, sizes)).tolist()
        a, b = ((p - u.nominal) / size for p, u, size in zip(members, declared, sizes.tolist(), strict=True))
        square = weights[0][0] * a**2 + 2 * weights[0][1] * a * b + weights[1][1] * b * b
        is_root = self.chance(0.5)
        return rd.UncertaintySet(expr=pyo.sqrt(square) <= ellipse.radius if is_root else square <= ellipse.radius**2)

    def relation(self, row, body):
        if row.lower == row.upper:
            return body == row.lower
        if row.lower is None or row.upper is None:
            return body <= row.upper if row.lower is None else body >= row.lower
        return (row.lower, body, row.upper)

    def declare_row(self, _, row):
        stage = self.problem.stage_of(row)
        if self.chance(0.5):
            relation = self.relation(row, self.expression(row.terms, stage))
        else:
            relation = self.with_parameters_on_the_right(row, stage)
        if row.guard is not None:
            self.attach(self.disjuncts[row.guard], "row", pyo.Constraint(expr=relation))
            return
        # A row belongs to the latest stage of its members, wherever it is declared.
        block = self.home(self.rng.choice([stage, stage, 0]))
        if self.chance(0.3):
            self.attach(block, "rows", pyo.ConstraintList()).add(relation)
        else:
            self.attach(block, "row", pyo.Constraint(expr=relation))

    def with_parameters_on_the_right(self, row, stage):
        shift = sum(a * self.parameters[p] for (v, p), a in row.terms.items() if v is None)
        body = self.expression({(v, p): a for (v, p), a in row.terms.items() if v is not None}, stage)
        if row.lower == row.upper:
            return body == row.lower - shift
        lower, upper = (None if end is None else end - shift for end in (row.lower, row.upper))
        return (lower, body, upper)

    def declare_set(self):
        def declare(prefix, members, component):
            latest = max(self.problem.parameters[p].stage for p in members)
            self.attach(self.homes[self.rng.choice([0, latest])], prefix, component)

        for row in self.problem.set_rows:
            body = sum(a * self.parameters[p] for (_, p), a in row.terms.items())
            declare("narrow", row.parameters(), rd.UncertaintySet(expr=self.relation(row, body)))
        for norm in self.problem.norms:
            total = sum(abs(self.expression(form, 0)) for form in norm.forms)
            members = {p for form in norm.forms for _, p in form if p is not None}
            declare("norm", members, rd.UncertaintySet(expr=total <= norm.limit))
        for ellipse in self.problem.ellipses:
            declare("round", ellipse.parameters, self.within(ellipse))
        for budget in self.problem.budgets:
            members = [self.parameters[p] for p in budget.parameters]
            declare("budget", budget.parameters, rd.Budget(members, budget.gamma))
        for scenarios in self.problem.scenarios:
            members = [self.parameters[p] for p in scenarios.parameters]
            declare("listed", scenarios.parameters, rd.Scenarios(members, scenarios.points))

    def declare_logic(self):
        for group in self.problem.disjunctions:
            stage = self.problem.variables[group[0]].stage
            choice = Disjunction(expr=[self.disjuncts[v] for v in group])
            self.place(stage, self.attach(self.homes[stage], "choice", choice))
        for pair in self.problem.implications:
            cause, effect = (self.disjuncts[v].indicator_var for v in pair)
            logic = cause.implies(effect) if self.chance(0.5) else pyo.lor(~cause, effect)
            stage = self.rng.choice([0, max(self.problem.variables[v].stage for v in pair)])
            self.attach(self.homes[stage], "logic", pyo.LogicalConstraint(expr=logic))

    def declare_clutter(self):
        """Parts that would change the answer if they counted."""
        stage, variable = self.rng.randrange(len(self.homes)), self.rng.choice(self.variables)
        if self.chance(0.3):
            self.place(stage, self.element(stage, "unused", pyo.Var))
        if self.chance(0.3):
            self.attach(self.homes[stage], "off", pyo.Constraint(expr=variable <= -1e5)).deactivate()
        if self.chance(0.2):
            block = self.attach(self.homes[stage], "off", pyo.Block())
            block.row = pyo.Constraint(expr=variable**2 <= -1)
            block.deactivate()
        if self.chance(0.2):
            self.attach(self.model, "off", pyo.Objective(expr=variable)).deactivate()
        if self.chance(0.2):
            narrow = rd.UncertaintySet(expr=self.parameters[0] <= self.problem.parameters[0].lower)
            self.attach(self.model, "off", narrow).deactivate()
