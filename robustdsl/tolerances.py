"""Every numerical tolerance of the library.

They apply to the normal form (`linear.normal_form`), in which sizes are near 1, so none depends on the user's units.
"""

# Shares of the user's `feasibility_tol`. A recourse solve accepts less than a proof does, so a response that
# a proof has rejected never comes back. A decision accepts more, so what a proof has accepted stays open.
RESPONSE_SHARE = 0.25
PROOF_SHARE = 0.5
DECISION_SHARE = 0.75
# The same for value functions: what the proof of a stage lets its rows give, and how far a decision may leave the
# state from the points that were proved. The next stage's rows must absorb both, so they are smaller.
VALUE_PROOF_SHARE = 0.02
STATE_SHARE = 0.1

# In the adversary's MILP, the least size of a cost row as a share of the cost's range.
LEAST_COST_SHARE = 1e-4

# The least `feasibility_tol` that stays clear of the tolerances below.
LEAST_FEASIBILITY_TOL = 1e-8

# What HiGHS is asked for: an LP's rows and reduced costs; rows and integrality of a master, of the adversary's
# MILP, and of either when its answer does not stand up.
LP_FEASIBILITY = 1e-9
LP_OPTIMALITY = 1e-9
MASTER_INTEGRALITY = 1e-6
PROOF_INTEGRALITY = 1e-8
STRICT_INTEGRALITY = 1e-9
# HiGHS's own default, for an LP that it cannot finish otherwise. It is still below each share above.
LP_LAST_RESORT = 1e-7
# What Clarabel is asked for; and what is accepted of its rows and cones, its reduced costs, and its relative gap.
CONIC_ACCURACY = 1e-10
CONIC_FEASIBILITY = 2e-8
CONIC_OPTIMALITY = 1e-8
CONIC_GAP = 1e-7
# HiGHS drops a coefficient below the first, and its duals overlook one below the second.
SMALLEST_COEFFICIENT = 1e-12
FAINT = 1e-8
# What HiGHS drops while a MILP runs. It is also the zero of its cuts, which remove optima if it is below the default.
MILP_ZERO = 1e-9
# From this size on, a coefficient magnifies a solver's tolerance into an error that matters.
STEEP = 1e4

# Shares of the user's gap: what the adversary may add to the worst case it found, and the master's own gap.
ADVERSARY_SHARE = 0.1
MASTER_SHARE = 0.5

# The default `abs_gap`, in the user's money, and the range of the cost's unit within which it is kept.
ABS_GAP = 1e-6
ABS_GAP_RANGE = (1e-9, 1e-7)

# Two numbers that differ by less than this, relatively, differ by rounding alone.
ROUNDING = 1e-9
# What is left of a sum whose terms cancel, relative to those terms. A constant may have stood beside a big-M,
# and does no harm if it is kept.
CANCELLATION = 1e-13
CONSTANT_CANCELLATION = 1e-15
# What is left of a zero that the user computed, such as sin(π).
RESIDUE = 1e-12
# The room, relatively, that a cost is given when a later solve must match it.
LAST_DIGITS = 1e-11

# A point is inside the set if it is within these shares of the set's width and of its own magnitude.
MEMBERSHIP = 1e-9
RESOLUTION = 2e-15
# A facet this close to a point touches it. Too large a value costs time, never an edge.
INCIDENCE = 1e-7
# A point this close to a cutting plane lies on it, and normals this close to dependent are dependent.
COPLANAR = 1e-12

# Presolve drops a row only if it has this much room, relatively, so that no tolerance can use the room up.
REDUNDANCY_ROOM = 1e-4

# A row whose terms span more than this ratio gets a warning, as does a parameter whose range is a smaller
# share of its magnitude than the second.
WIDEST_RATIO = 1e9
NARROWEST_RANGE = 1e-8
