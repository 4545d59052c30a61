"""Refining: among the policies with a given guarantee, find one that is cheap at the nominal point or on samples.

The worst case leaves most decisions undetermined away from it. `passes` is the entry, and `loop` the algorithm.
"""
