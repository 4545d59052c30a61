"""A portfolio on past returns, after Mohajerin Esfahani and Kuhn (2018), with the data of RSOME's manual."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustdsl as rd


def portfolio(assets: int = 10, days: int = 30, seed: int = 1) -> tuple[pyo.ConcreteModel, np.ndarray]:
    """The loss is the mean loss plus ten times its CVaR at 0.8. Returns the model, and the past returns."""
    draw, rank = np.random.RandomState(seed), np.arange(1, assets + 1)
    past = 0.02 * draw.normal(size=(days, assets)) + 0.03 * rank + 0.025 * rank * draw.normal(size=(days, assets))
    m = pyo.ConcreteModel()
    m.weight, m.threshold = pyo.Var(range(assets), bounds=(0, None)), pyo.Var()
    m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)

    @rd.stage(m)
    def market(b: Any) -> None:
        b.returns = rd.Uncertain(range(assets), bounds=(-1, 1))

    gain = sum(m.weight[i] * m.market.returns[i] for i in range(assets))
    m.loss = pyo.Objective(expr=rd.maximum(-gain + 10 * m.threshold, -51 * gain - 40 * m.threshold))
    return m, past
