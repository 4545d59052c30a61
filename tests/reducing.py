"""The arrays that the default engine solves for a model."""

from robustdsl.frontend import read_model
from robustdsl.linear.reduction import reduce_to_rules


def ruled_problem(model):
    return reduce_to_rules(read_model(model).statement, {}, {}).problem
