"""Compares `rd.solve` with the brute force on random convex models: python -m tests.convex.sweep FIRST LAST"""

import math
import sys
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd
from tests.convex.brute_force import UndecidedError, optimum, paths_of
from tests.convex.generator import instance as instance_of


def build(instance):
    """The model, and its Vars and parameters by the instance's names."""
    m, symbols = pyo.ConcreteModel(), {"": 1.0}

    def declare(block, stage):
        for kind, known in ((rd.Uncertain, instance.parameters), (pyo.Var, instance.variables)):
            for name, (when, low, high, whole) in known.items():
                if when == stage:
                    symbols[name] = kind(bounds=(low, high), domain=pyo.Integers if whole else pyo.Reals)
                    block.add_component(name, symbols[name])

    def written(term):
        parts = [weight * symbols[name] for name, weight in term.argument.items()]
        if term.kind in ("exp", "-log"):
            return pyo.exp(sum(parts)) if term.kind == "exp" else -pyo.log(sum(parts))
        if term.exponent == 2 and instance.is_expanded:
            return sum(first * second for first in parts for second in parts)
        return {0.5: lambda e: -pyo.sqrt(e), -1: lambda e: 1 / e}.get(term.exponent, lambda e: e**term.exponent)(
            sum(parts)
        )

    def total(own):
        linear = sum(weight * symbols[name] for name, weight in own.linear.items())
        return linear + sum(term.weight * written(term) for term in own.terms)

    declare(m, 0)

    @rd.stage(m, range(1, max(own[0] for own in instance.variables.values()) + 1))
    def step(block, stage):
        declare(block, stage)

    m.rows = pyo.ConstraintList()
    for row in instance.rows:
        m.rows.add(total(row) <= 0)
    cost = instance.money * (total(instance.cost) + (rd.maximum(map(total, instance.peaks)) if instance.peaks else 0))
    m.cost = pyo.Objective(expr=-cost if instance.is_maximised else cost, sense=-1 if instance.is_maximised else 1)
    return m, symbols


def check(seed):
    """Returns the status. An assertion fails for a wrong answer."""
    instance = instance_of(seed)
    (m, symbols), best = build(instance), optimum(instance)
    result = rd.solve(m, policy=instance.policy, threads=1, work_limit=20)
    unit = float(instance.money) * (-1 if instance.is_maximised else 1)
    room = 1e-5 * max(abs(best), 1.0) if best < math.inf else 0.0
    assert result.status != "unbounded" and (result.status != "infeasible" or best == math.inf), best
    assert result.bound is None or result.bound / unit <= best + room, (result.bound / unit, best)
    if result.policy is None:
        return str(result.status)
    guarantee = result.objective / unit
    assert best - room <= guarantee, (guarantee, best)
    assert result.status != "optimal" or guarantee <= best + 1e-4 * abs(best) + room, (guarantee, best)
    ordinary = dict(zip(instance.parameters, result.policy.sample(1, seed).iloc[0], strict=True))
    for path in [*paths_of(instance), ordinary]:
        decided = result.policy.decide({symbols[name].name: value for name, value in path.items()})
        values = path | {name: decided[symbols[name]] for name in instance.variables}
        cost = instance.cost.value(values) + max((peak.value(values) for peak in instance.peaks), default=0.0)
        assert abs(decided.cost / unit - cost) <= room and cost <= guarantee + room, (decided.cost / unit, cost, path)
        assert decided.feasible and all(row.value(values) <= _room(row, values) for row in instance.rows), path
    if instance.policy in ("partially_affine", "fully_adaptive"):
        last = max(own[0] for own in instance.variables.values())
        held = {name: values[name] for name, own in instance.variables.items() if own[0] < last}
        with suppress(UndecidedError):
            assert cost <= optimum(instance, [ordinary], held) + 10 * room, "the last stage is not optimal"
    return str(result.status)


def _room(row, values):
    sizes = [abs(weight * values.get(name, 1.0)) for name, weight in row.linear.items()]
    return 1e-5 * max(1.0, *sizes)


def main(first, last):
    counts, seconds = Counter(), []
    for seed in range(first, last + 1):
        start = time.perf_counter()
        try:
            ending = check(seed)
        except UndecidedError:
            ending = "not decided by the brute force"
        except (AssertionError, rd.ModelError, rd.DataError) as error:
            ending = "WRONG"
            print(seed, repr(error), flush=True)
        seconds.append(time.perf_counter() - start)
        counts[ending] += 1
        if ending not in ("optimal", "infeasible") or seconds[-1] > 5:
            print(f"{seed}: {ending} in {seconds[-1]:.1f} s", flush=True)
    print(dict(counts), f"median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s")
    return int(counts["WRONG"] > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
