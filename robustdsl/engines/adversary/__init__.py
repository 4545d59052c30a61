"""The adversary, or separation problem: find a candidate's worst case, and prove a bound on its cost.

With the first stage fixed, the recourse falls into *cells*, which are independent MILPs once the parameters are known.
Cells whose costs depend on the same factors of the set form a *block*, and the worst-case costs of blocks add up. A
*choice* is a set of values for a cell's integers. With a choice fixed, the cell is an LP whose cost is convex in the
parameters, and most proofs rest on that.

Read `engines.ccg.separation` (all blocks), `block` (one block), `subproblem` (its state), and then `search` and
`proofs`. In this package, `inner` is a cell with the first stage fixed (`linear.inner`), and its `support` says which
of the block's parameters it reads.
"""
