"""The examples give the same answers in any units, under every policy class."""

import random
from dataclasses import replace
from functools import cache, partial

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import robustdsl as rd
from examples import (
    annotated_plan,
    battery,
    location_transport,
    lot_sizing,
    portfolio,
    production_inventory,
    standby_machine,
    supplier_outages,
    uc118,
    warehouse,
)
from tests.oracle.trial import ITERATIONS, ROUNDS, assert_ascending, assert_equal
from tests.oracle.units import (
    PLAIN_TIME_LIMIT,
    WIDE,
    Outcome,
    Unit,
    assert_consistent,
    in_plain_money,
    scaling_warnings,
    time_limit_beside,
)
from tests.restating import (
    Restated,
    bounds_of,
    in_random_units,
    in_watts_and_cents,
    is_integer,
    members,
    parameters_of,
)

EXAMPLES = {
    "warehouse": partial(warehouse.build_model, weeks=2),
    "battery": partial(battery.build_model, periods=3, gamma=1.5),
    "standby_machine": partial(standby_machine.build_model, hours=2),
    "supplier_outages": partial(supplier_outages.build_model, weeks=2),
    "annotated_plan": partial(annotated_plan.build_model, months=3),
    "production_inventory": partial(production_inventory.build_model, periods=4),
    "lot_sizing": partial(lot_sizing.build_model, stores=3),
    "portfolio": partial(portfolio.build_model, assets=10, gamma=2.5),
    "location_transport": location_transport.build_model,
}
POLICIES = ("partially_affine", "affine", "static", "piecewise", "optimized_piecewise")
CLASSES = [*({"policy": policy} for policy in POLICIES), {"memory": 1}]
INTEGER_STATES = [
    {"integer_states": states, **options}
    for states in ("static", "piecewise")
    for options in ({}, {"policy": "affine"}, {"memory": 1})
]
CASES = [(name, options) for name in EXAMPLES for options in CLASSES]
CASES += [("standby_machine", options) for options in INTEGER_STATES]
# A share of the largest number in the decisions: the default tolerance, with room for a row's coefficients.
ROW_TOLERANCE = 5e-6


def label(case):
    name, options = CASES[case]
    return "-".join([name, *(f"{key}={value}" for key, value in options.items())])


@pytest.mark.parametrize("seed", range(len(CASES)), ids=label)
def test_example_is_the_same_in_other_units(seed):
    compare(seed).assert_unharmed()


def compare(seed, span=WIDE):
    """Solve one of the cases, which the seeds take in turn, in random units. A wrong answer fails an assertion."""
    case = seed % len(CASES)
    name, options = CASES[case]
    model, plain = EXAMPLES[name](), plain_result(case)
    restated = in_random_units(model, seed, span)
    if plain is None:
        with pytest.raises(rd.ModelError):
            solve(restated.model, options, PLAIN_TIME_LIMIT)
        return Outcome(label(case), "refused", "refused", 0, 0, [])
    with scaling_warnings() as warned:
        result = solve(restated.model, options, time_limit_beside(plain))
    assert_same_answer(model, plain, restated, result, seed)
    return Outcome.of(label(case), plain, result, warned)


def solve(model, options, time_limit):
    rounds = ROUNDS if options.get("policy") == "optimized_piecewise" else ITERATIONS
    return rd.solve(model, time_limit=time_limit, max_iterations=rounds, **options)


@cache
def plain_result(case):
    """None if the model is refused."""
    name, options = CASES[case]
    try:
        return solve(EXAMPLES[name](), options, PLAIN_TIME_LIMIT)
    except rd.ModelError:
        return None


def assert_same_answer(model, plain, restated, result, seed):
    """Ties may fall differently, so decisions count as the same if they meet the plain rows at no greater cost."""
    sense, figures = int(objective_of(model).sense), in_plain_money(result, restated.money)
    assert_consistent(plain, figures, sense)
    if result.policy is None:
        return
    for name, value in result.policy.here_and_now.items():
        assert restated.model.find_component(name).value == pytest.approx(value, rel=1e-9), f"{name} is not loaded"
    worst = restated.to_plain(result.worst_case)
    costs = [confirmed_cost(model, restated, result.policy, result.worst_case)]
    if result.status == "optimal":
        assert_equal(at_worst_case=costs[0], guarantee=figures.objective)
    if plain.policy is not None:
        assert plain.policy.decide(worst).inside, f"the worst case {worst} is outside the plain set"
        for point in [plain.worst_case, *points_near(model, plain.policy.nominal, seed)]:
            realisation = restated.from_plain(point)
            if plain.policy.decide(point).inside:
                costs.append(confirmed_cost(model, restated, result.policy, realisation))
            else:
                assert not result.policy.decide(realisation).inside, f"{point} is outside the set"
    assert_ascending(dearest=max(sense * cost for cost in costs), guarantee=sense * figures.objective)


def objective_of(model):
    (objective,) = members(model, pyo.Objective)
    return objective


def points_near(model, nominal, seed, count=4):
    """The nominal point with ever more parameters moved, most of them to a bound."""
    rng, parameters = random.Random(seed), parameters_of(model)
    for moved in range(count):
        point = dict(nominal)
        for parameter in rng.sample(parameters, min(moved, len(parameters))):
            bounds = bounds_of(parameter)
            point[parameter.name] = rng.choice(bounds if is_integer(parameter) else [*bounds, rng.uniform(*bounds)])
        yield point


def confirmed_cost(model, restated, policy, realisation):
    """What the plain model makes of the restated policy's decisions at a point of the restated set."""
    decisions, point = policy.decide(realisation), restated.to_plain(realisation)
    assert decisions.inside, f"{point} is in the set, but the policy says it is not"
    assert decisions.feasible, f"at {point} the policy reports violations of {decisions.violated}"
    values = restated.to_plain(decisions)
    for variable in members(model, pyo.Var):
        variable.set_value(values[variable.name], skip_validation=True)
    for parameter in parameters_of(model):
        parameter.set_value(point[parameter.name])
    assert_feasible(model, ROW_TOLERANCE * max(1, *map(abs, values.values())))
    cost = pyo.value(objective_of(model))
    assert restated.money.plain(decisions.cost) == pytest.approx(cost, rel=1e-5, abs=1e-4)
    return cost


def assert_feasible(model, tolerance):
    for variable in members(model, pyo.Var):
        value, name = variable.value, variable.name
        assert variable.is_continuous() or value == pytest.approx(round(value), abs=1e-6), f"{name} is {value}"
        assert variable.lb is None or value >= variable.lb - tolerance, f"{name} is {value}"
        assert variable.ub is None or value <= variable.ub + tolerance, f"{name} is {value}"
    for disjunction in members(model, Disjunction):
        assert sum(map(is_chosen, disjunction.disjuncts)) == 1, f"{disjunction.name} does not hold"
    for block in [model, *filter(is_chosen, members(model, Disjunct))]:
        for row in block.component_data_objects(pyo.Constraint, active=True):
            assert row.slack() >= -tolerance, f"{row.name} fails by {-row.slack()}"


def is_chosen(disjunct):
    return disjunct.binary_indicator_var.value > 0.5


def test_restating_changes_every_number_as_by_hand():
    """Demand is 2 d + 100, orders count in thirds, the haul row is times 6 and money is times 5."""
    units = {"week[1].demand": Unit(2, 100), "week[1].order": Unit(3), "shelf": Unit(7), "week[1].haul": Unit(6)}
    m = Restated(warehouse.build_model(weeks=1), units, money=Unit(5)).model
    b = m.week[1]
    assert (bounds_of(b.demand), b.demand.value, m.shelf.bounds) == ((120, 160), 140, (0, 700))
    m.shelf.value, b.order.value, b.trucks.value, b.stock.value = 7 * 4, 3 * 24, 1, 4
    assert (b.balance.slack(), b.fits.slack(), b.haul.slack()) == pytest.approx((0, 0, 6 * (25 - 24)))
    assert pyo.value(m.cost) == pytest.approx(5 * (2 * 4 + 40 + 24 + 0.5 * 4))


def test_the_118_bus_case_is_the_same_in_watts_and_cents():
    day, evening = uc118.builtin_case(), slice(17, 20)
    case = replace(day, load_pu=day.load_pu[evening], wind_forecast_pu=day.wind_forecast_pu[evening], wind_samples=None)
    model = uc118.build_model(case)
    restated = in_watts_and_cents(model)
    assert sum(output.ub for output in restated.model.hour[1].output.values()) == pytest.approx(4.2e9)
    plain = rd.solve(model, memory=1)
    with scaling_warnings() as warned:
        result = rd.solve(restated.model, memory=1, time_limit=120)
    assert_same_answer(model, plain, restated, result, seed=0)
    assert (plain.status, result.status, warned) == ("optimal", "optimal", [])
