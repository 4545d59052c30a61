"""Switches and thresholds inside the library. Users never see them; tests and benchmarks pass their own.

None of them changes what is proved. They decide which mechanisms run, and from what size of model on.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The names of the starts, the other bounds and the proofs to use. None stands for all. Proofs go in this order.
    starts: tuple[str, ...] | None = None
    bounds: tuple[str, ...] | None = None
    proofs: tuple[str, ...] | None = None
    # Whether every start and bound begins at once and runs to its end, while the main loop waits.
    main_loop_last: bool = False
    # Whether heuristics look for bad scenarios. They find most worst cases, and so would hide a faulty proof.
    searches: bool = True

    # A master with so many integers is slow enough to be solved with the here-and-now ones fixed.
    many_master_integers: int = 30
    # With so many here-and-now integers, rounding their relaxation or generating covers can beat the master.
    many_first_integers: int = 20
    # With so many slopes in the rules, candidates are kept near the best one.
    many_slopes: int = 100
    # With so many terms in the rows, refining frees few rules at a time. Below that, stating a round costs more than
    # its smaller LP saves.
    many_refined_terms: int = 10_000
    # The fewest here-and-now integers whose sum gets a column. Branching on one of two does as much as on their sum.
    fewest_counted: int = 3
    # The most nodes in a layer of the recombination diagram. Each adds a row to the master for each copy.
    diagram_width: int = 100

    # Visiting so many points of a set costs no more than a search does.
    few_points: int = 300
    # Visiting so many vertices costs no more than a certificate does.
    few_vertices: int = 3_000
    # A certificate with at most so many terms gets all slopes at once, as finding out which it needs would cost more.
    few_certificate_terms: int = 3_000
    # Splitting a part of the set takes as long as visiting so many vertices: at least, and per term of a certificate.
    visits_per_split: int = 500
    visits_per_term: float = 0.5
    # The fewest cells, or parts of cells, for the proof by partitions. One alone is better left to that by regions.
    fewest_partitioned: int = 2

    # On a Wasserstein ball: the most affine pieces of a block's cost that are dualized one by one; and the most points
    # for each sample that are visited, where the adversary would otherwise search for each sample's worst move.
    most_pieces: int = 64
    few_moves: int = 32

    # Value functions are not tried on a state with more coordinates, as their rays alone take two LPs for each.
    most_states: int = 400
    # The most outcomes of a stage that are listed. Beyond that, the adversary searches the stage's set.
    most_outcomes: int = 1_200
    # The most nodes of the lattice after one stage. Each has value functions of its own.
    most_nodes: int = 2_000
    # Whether a small lattice with integers is solved as one MILP. That would hide a fault in the cuts on parts.
    writes_out_trees: bool = True
    # Whether rules are tried beside value functions. They would hide a fault in those.
    tries_rules: bool = True

    # The most rows into which the maxima of one row are written out: in the model, and in the uncertainty set. Sums
    # of four and of six absolute values make so many. Beyond that, each maximum gets a Var or coordinate of its own.
    most_expanded_rows: int = 16
    most_expanded_set_rows: int = 64
