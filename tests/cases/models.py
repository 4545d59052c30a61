"""Small models with answers known by hand. Each sets a trap for one kind of fault.

x is here-and-now; u and d are uncertain; y, w and s are continuous recourse; z is integer recourse. The
stages are the blocks `step[1]`, `step[2]`, ...
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import robustdsl as rd


def empty_stages(count=1):
    """A model, followed by the blocks of its stages."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(1, count + 1))
    def step(b, t):
        pass

    return m, *m.step.values()


def amount(*index, upper=None):
    return pyo.Var(*index, bounds=(0, upper))


DEMANDS = [[1], [2], [3], [4]]


def stock_or_shortage(sense=1):
    """x costs 1, and a shortage 3. The worst case is 30 − 2x. On `DEMANDS` the mean is least at x = 3, with 3.75."""
    m, b = empty_stages()
    m.x, b.d, b.y = amount(upper=50), rd.Uncertain(bounds=(0, 10)), amount()
    b.cover = pyo.Constraint(expr=m.x + b.y >= b.d)
    m.cost = pyo.Objective(expr=sense * (m.x + 3 * b.y), sense=pyo.minimize if sense > 0 else pyo.maximize)
    return m


def equality_without_recourse():
    m, b = empty_stages()
    m.x, b.d = amount(), rd.Uncertain(bounds=(1, 3))
    b.match = pyo.Constraint(expr=m.x == b.d)
    m.cost = pyo.Objective(expr=m.x)
    return m


def equality_with_recourse(bounds=(1, 3)):
    m, b = empty_stages()
    m.x, b.d, b.y = amount(), rd.Uncertain(bounds=bounds), amount()
    b.match = pyo.Constraint(expr=m.x + b.y == b.d)
    m.cost = pyo.Objective(expr=m.x + 2 * b.y)
    return m


def equality_on_a_flat_set(finite=False):
    m, b = empty_stages()
    m.x, b.u = amount(), rd.Uncertain([1, 2], bounds=(0, None))
    if finite:
        b.corners = rd.Scenarios(b.u, [(1, 0), (0, 1)])
    else:
        b.simplex = rd.UncertaintySet(expr=b.u[1] + b.u[2] == 1)
    b.match = pyo.Constraint(expr=m.x * (b.u[1] + b.u[2]) == 2)
    m.cost = pyo.Objective(expr=m.x)
    return m


def uncertain_var_bound(fixed_at=None):
    m, b = empty_stages()
    m.x, b.u = amount(), rd.Uncertain(bounds=(1, 3))
    b.y = amount(upper=b.u)
    if fixed_at is not None:
        b.y.fix(fixed_at)
    b.cover = pyo.Constraint(expr=m.x + b.y >= 4)
    m.cost = pyo.Objective(expr=3 * m.x + b.y)
    return m


def recourse_bound_and_cost_constant():
    m, b = empty_stages()
    b.d, b.y, b.w = rd.Uncertain(bounds=(0, 3)), amount(upper=1), amount()
    b.cover = pyo.Constraint(expr=b.y + b.w >= b.d)
    m.cost = pyo.Objective(expr=b.y + 10 * b.w + 7)
    return m


def interior_worst_case(domain=pyo.Reals):
    m, b = empty_stages()
    b.d, b.y, b.z = rd.Uncertain(bounds=(0, 2), domain=domain), amount(), pyo.Var(domain=pyo.Binary)
    b.above = pyo.Constraint(expr=b.y >= b.d - 2 * b.z)
    b.below = pyo.Constraint(expr=b.y >= 2 * b.z - b.d)
    m.cost = pyo.Objective(expr=b.y)
    return m


def partly_feasible_integers(rebate=0):
    """With a rebate of 1 the worst case is approached as d falls to 1, and never attained."""
    m, b = empty_stages()
    b.d, b.z = rd.Uncertain(bounds=(0, 2)), pyo.Var(domain=pyo.Binary)
    b.floor = pyo.Constraint(expr=b.z <= b.d)
    b.ceiling = pyo.Constraint(expr=b.d <= 1 + b.z)
    m.cost = pyo.Objective(expr=5 * b.z - rebate * b.d)
    return m


def feasible_only_at_vertices():
    m, b = empty_stages()
    b.d, b.z = rd.Uncertain(bounds=(0, 2)), pyo.Var(domain=pyo.Binary)
    b.match = pyo.Constraint(expr=2 * b.z == b.d)
    m.cost = pyo.Objective(expr=b.z)
    return m


def incomplete_recourse(largest=None):
    m, b = empty_stages()
    m.x, b.d, b.y = amount(upper=largest), rd.Uncertain(bounds=(1, 3)), amount()
    b.cover = pyo.Constraint(expr=b.d <= b.y)
    b.fits = pyo.Constraint(expr=b.y <= m.x)
    m.cost = pyo.Objective(expr=m.x)
    return m


def large_duals():
    m, b = empty_stages()
    b.d, b.y, b.w = rd.Uncertain([1, 2], bounds=(0, None)), amount(), amount()
    b.simplex = rd.UncertaintySet(expr=b.d[1] + b.d[2] <= 1)
    b.faint = pyo.Constraint(expr=0.0001 * b.y >= b.d[1])
    b.plain = pyo.Constraint(expr=b.w >= 20 * b.d[2])
    m.cost = pyo.Objective(expr=b.y + 100 * b.w)
    return m


def general_integer_recourse():
    m, b = empty_stages()
    b.d, b.y, b.z = (
        rd.Uncertain(bounds=(0, 2.5)),
        amount(upper=6),
        pyo.Var(domain=pyo.Integers, bounds=(0, 6)),
    )
    b.cover = pyo.Constraint(expr=b.y + b.z >= b.d)
    m.cost = pyo.Objective(expr=4 * b.y + 7 * b.z)
    return m


def newsvendor():
    m, b = empty_stages()
    m.p = pyo.Param(initialize=3, mutable=True)
    m.x, b.d, b.s = amount(), rd.Uncertain(bounds=(2, 5)), amount()
    b.stocked = pyo.Constraint(expr=b.s <= m.x)
    b.wanted = pyo.Constraint(expr=b.s <= b.d)
    m.profit = pyo.Objective(expr=m.p * b.s - m.x, sense=pyo.maximize)
    return m


def unbounded_at_the_nominal_point():
    m, b = empty_stages()
    m.x, b.u = amount(), rd.Uncertain(bounds=(0, 1), nominal=0)
    b.limit = pyo.Constraint(expr=b.u * m.x <= 1)
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def coefficient_on_a_signed_var():
    m, b = empty_stages()
    m.x, b.u = pyo.Var(bounds=(-5, 5)), rd.Uncertain(bounds=(1, 2))
    b.limit = pyo.Constraint(expr=b.u * m.x >= -2)
    m.cost = pyo.Objective(expr=m.x)
    return m


def binary_set_with_a_loose_relaxation():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], domain=pyo.Binary), amount()
    b.few = rd.UncertaintySet(expr=b.u[1] + b.u[2] <= 1.5)
    b.cover = pyo.Constraint(expr=b.y >= b.u[1] + b.u[2])
    m.cost = pyo.Objective(expr=b.y)
    return m


def guess_before_seeing(all_or_nothing=False):
    m, first, second = empty_stages(2)
    first.w = amount()
    if all_or_nothing:
        first.z = pyo.Var(domain=pyo.Binary)
        first.ends = pyo.Constraint(expr=first.w == 2 * first.z)
    second.d, second.y = rd.Uncertain(bounds=(0, 2)), amount()
    second.above = pyo.Constraint(expr=second.y >= first.w - second.d)
    second.below = pyo.Constraint(expr=second.y >= second.d - first.w)
    m.cost = pyo.Objective(expr=second.y)
    return m


def disjunction_far_from_nominal():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(bounds=(0, 20), nominal=5), amount(upper=10)
    b.either = Disjunction(expr=[[b.y + b.u <= 12], [b.y <= 1]])
    m.profit = pyo.Objective(expr=b.y, sense=pyo.maximize)
    return m


def uncertain_prices():
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], bounds=(1, 3)), amount([1, 2])
    b.not_both_high = rd.UncertaintySet(expr=b.u[1] + b.u[2] <= 4)
    b.cover = pyo.Constraint(expr=b.y[1] + b.y[2] >= 1)
    m.cost = pyo.Objective(expr=b.u[1] * b.y[1] + b.u[2] * b.y[2])
    return m


def rule_with_a_negative_intercept():
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain(bounds=(2, 4)), amount()
    b.match = pyo.Constraint(expr=b.y == b.d - 2)
    m.cost = pyo.Objective(expr=b.y)
    return m


def empty_set():
    m = equality_with_recourse()
    m.beyond_the_bounds = rd.UncertaintySet(expr=m.step[1].d >= 4)
    return m


def unbounded_set():
    return equality_with_recourse(bounds=(1, None))


def integer_state_through_the_objective():
    m, first, second = empty_stages(2)
    first.z, second.u = pyo.Var(domain=pyo.Binary), rd.Uncertain(bounds=(0, 1))
    m.cost = pyo.Objective(expr=second.u * first.z + (1 - second.u) * (1 - first.z))
    return m


def two_buses(foresight=False):
    """Two slow generators and a thin line. With `foresight`, period 1 sees the loads of period 2."""
    m, *stages = empty_stages(1 if foresight else 2)
    buses = [1, 2]
    last = stages[-1]
    last.demand = rd.Uncertain(buses, bounds=(10, 15))
    last.total = rd.UncertaintySet(expr=last.demand[1] + last.demand[2] == 25)
    before = start = {1: 12, 2: 12}
    energy = 0
    for name, stage, demand in (("first", stages[0], start), ("second", last, last.demand)):
        b = pyo.Block()
        stage.add_component(name, b)
        b.output, b.flow, b.rows = amount(buses), pyo.Var(bounds=(-1, 1)), pyo.ConstraintList()
        for bus, direction in zip(buses, (1, -1), strict=True):
            b.rows.add(b.output[bus] - direction * b.flow == demand[bus])
            b.rows.add((-1, b.output[bus] - before[bus], 1))
        before = b.output
        energy += sum(b.output.values())
    m.cost = pyo.Objective(expr=energy)
    return m
