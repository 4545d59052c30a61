"""Nested column-and-constraint generation, after Guo et al. (2025).

Decision rules for the states turn the multistage problem into a two-stage one. Its *first stage* is the here-and-now
Vars and the rules' coefficients. A master problem proposes a first stage, the *candidate*, and gives a lower bound. The
adversary finds scenarios at which the master is wrong, or proves the candidate's worst-case cost, its *guarantee*,
which is an upper bound.

Read `generation` and `nccg` for that loop, `master` and `adversary` for its two halves, and `strategy` for the tasks
that run beside it. Throughout, `whole` is the decomposition of the user's own problem, a *path* is a point of the set
with a value for every parameter, and *work* is in the units of `robustdsl.clock`.
"""
