"""The jobs with a risk measure. Each builds its model and its samples, which counts as in `measuring.solve`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import robustdsl as rd
from benchmarks import commitment, field
from benchmarks.measuring import Measurement
from examples import uc118

NEWSVENDOR_RADIUS, PORTFOLIO_RADIUS = 10.0, 0.01
COMMITMENT_DAYS = 100


def solve(build: Callable[..., Any], measure: Callable[..., Any], *arguments: Any, **options: Any) -> Measurement:
    """`build` returns a model and its samples, and `measure` takes those and the arguments."""
    start = time.perf_counter()
    model, samples = build()
    result = rd.solve(model, risk=measure(samples, *arguments), **options)
    parts = {name: value for name, value in result.seconds.items() if name != "total"}
    return Measurement(time.perf_counter() - start, result.objective, result.bound, result.gap, result.status, parts)


def commitment_days(folder: Path) -> tuple[Any, Any]:
    model = commitment.build(folder)
    return model, uc118.sample_frame(uc118.read_case(folder), model)[:COMMITMENT_DAYS]


def rsome_newsvendor() -> Measurement:
    """As RSOME's manual states such a ball, with recourse that is affine in each sample's event and its distance."""
    from rsome import E, dro

    start, (past, over, under) = time.perf_counter(), field.newsvendor_data()
    (days, items), model = past.shape, dro.Model(len(past))
    demand, distance, ball = model.rvar(items), model.rvar(items), model.ambiguity()
    for day in range(days):
        ball[day].suppset(demand >= 0, demand <= 100, abs(demand - past[day]) <= distance)
    ball.exptset(E(distance).sum() <= NEWSVENDOR_RADIUS)
    ball.probset(model.p == 1 / days)
    order, loss = model.dvar(items), model.dvar(items)
    for seen in (*range(days), demand, distance):
        loss.adapt(seen)
    model.minsup(E(loss.sum()), ball)
    model.st(loss >= over * (order - demand), loss >= under * (demand - order))
    model.st(order >= 0, order <= 100, order.sum() <= 45 * items)
    model.solve(display=False)
    return Measurement(time.perf_counter() - start, float(model.get()))


def rsome_portfolio() -> Measurement:
    from rsome import E, dro, maxof, norm

    past = field.portfolio()[1]
    start, (days, assets) = time.perf_counter(), past.shape
    model = dro.Model(days)
    returns, distance, ball = model.rvar(assets), model.rvar(), model.ambiguity()
    for day in range(days):
        ball[day].suppset(norm(returns - past[day], 1) <= distance, returns >= -1, returns <= 1)
    ball.exptset(E(distance) <= PORTFOLIO_RADIUS)
    ball.probset(model.p == 1 / days)
    weight, threshold = model.dvar(assets), model.dvar()
    gain = returns @ weight
    model.minsup(E(maxof(-gain + 10 * threshold, -51 * gain - 40 * threshold)), ball)
    model.st(weight >= 0, weight.sum() == 1)
    model.solve(display=False)
    return Measurement(time.perf_counter() - start, float(model.get()))
