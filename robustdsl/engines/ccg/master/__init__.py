"""The master problem: the best first stage against the scenarios found so far.

`problem` states and solves it, and `steering` decides how each solve is posed. The other files strengthen it.
"""
