"""LPs, MILPs and second-order cone programs, behind one interface to several solvers.

Callers use `program.Program`. It holds the data (`model`), and gives each solve to HiGHS, Clarabel or a Pyomo solver.
"""
