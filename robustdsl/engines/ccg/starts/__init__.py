"""Starts: tasks that find policies early, by solving easier problems.

Each narrows the class of policies or enlarges the set. So a policy that it proves is a policy of the user's problem
too, but the easier problem's lower bound does not carry over. `ladders` lists them, `simplification` runs one, and
`rounding` has its own loop.
"""
