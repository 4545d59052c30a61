"""A risk measure as the objective of the loop. `linear.measure` has its form.

The master keeps the rows on the whole set as ever, and holds a lower estimate of the measure that it sharpens where
that is wrong (`master`). The adversary proves that a candidate is feasible, and an upper bound on its measure
(`adversary`). Both see the cost as a sum of independent `summands`.
"""
