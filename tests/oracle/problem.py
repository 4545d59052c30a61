"""A robust problem as plain data, and what the interface says it means.

Variables and parameters are known by their positions. Stage 0 is here-and-now. The extrema are numbered on from the
variables, and each stands in one row, one other extremum or the objective.
"""

from dataclasses import dataclass, field, replace

from scipy.linalg import null_space

# A linear form: {(variable, parameter): coefficient}, with None for a factor that is absent.
Terms = dict[tuple[int | None, int | None], float]


@dataclass
class Parameter:
    stage: int
    lower: float
    upper: float
    nominal: float
    integer: bool = False


@dataclass
class Variable:
    stage: int
    lower: float
    upper: float | None
    integer: bool = False
    # A parameter that is added to the upper bound.
    headroom: int | None = None


@dataclass
class Row:
    terms: Terms
    lower: float | None = None
    upper: float | None = None
    # The row counts only where this binary variable is 1.
    guard: int | None = None

    def variables(self):
        return {v for v, _ in self.terms if v is not None} | ({self.guard} - {None})

    def parameters(self):
        return {p for _, p in self.terms if p is not None}


@dataclass
class Budget:
    parameters: list[int]
    gamma: float


@dataclass
class Scenarios:
    parameters: list[int]
    points: list[tuple[float, ...]]


@dataclass
class Extremum:
    # "max", "min", or "abs" with one branch.
    kind: str
    branches: list[Terms]
    # Whether a smaller maximum, or a greater minimum, is never worse where it stands.
    is_convex: bool

    def value(self, decisions, point):
        values = [sum(term_values(branch, decisions, point)) for branch in self.branches]
        return {"max": max(values), "min": min(values), "abs": abs(values[0])}[self.kind]


@dataclass
class Norm:
    """The absolute values of some forms in the parameters sum to at most the limit."""

    forms: list[Terms]
    limit: float


@dataclass
class Ellipse:
    """Around the nominal values of two parameters."""

    parameters: list[int]
    covariance: list[list[float]]
    radius: float


@dataclass
class Problem:
    parameters: list[Parameter] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    objective: Terms = field(default_factory=dict)
    # 1 to minimise, -1 to maximise.
    sense: int = 1
    set_rows: list[Row] = field(default_factory=list)
    budgets: list[Budget] = field(default_factory=list)
    scenarios: list[Scenarios] = field(default_factory=list)
    norms: list[Norm] = field(default_factory=list)
    ellipses: list[Ellipse] = field(default_factory=list)
    extrema: list[Extremum] = field(default_factory=list)
    # Groups of binary variables, of which exactly one is 1.
    disjunctions: list[list[int]] = field(default_factory=list)
    # Pairs of binary variables from the disjunctions: the first implies the second.
    implications: list[tuple[int, int]] = field(default_factory=list)
    # The variables of an rd.Rule, each with the sums that it sees, as {parameter: weight}.
    rules: dict[int, list[dict[int, float]]] = field(default_factory=dict)
    # Keywords for the solve.
    options: dict = field(default_factory=dict)

    def stages(self):
        return range(1, 1 + max(item.stage for item in self.variables + self.parameters))

    def all_rows(self):
        """The rows, with the bounds and the logic written as rows too."""
        rows = list(self.rows)
        for v, variable in enumerate(self.variables):
            if variable.headroom is None:
                rows.append(Row({(v, None): 1}, variable.lower, variable.upper))
            else:
                rows.append(Row({(v, None): 1}, lower=variable.lower))
                rows.append(Row({(v, None): 1, (None, variable.headroom): -1}, upper=variable.upper))
        rows += [Row({(v, None): 1 for v in group}, 1, 1) for group in self.disjunctions]
        return rows + [Row({(a, None): 1, (b, None): -1}, upper=0) for a, b in self.implications]

    def flattened(self, terms):
        """A row on all that these terms hold, within extrema too."""
        flat, count = {}, len(self.variables)
        for v, p in terms:
            inner = self.extrema[v - count].branches if v is not None and v >= count else None
            flat |= {(v, p): 1} if inner is None else self.flattened([key for own in inner for key in own]).terms
        return Row(flat)

    def with_extrema(self, decisions, point):
        """The decisions, followed by the value of each extremum. One holds only those before it."""
        decisions = list(decisions)
        for extremum in self.extrema:
            decisions.append(extremum.value(decisions, point))
        return decisions

    def stage_of(self, row):
        flat = replace(self.flattened(row.terms), guard=row.guard)
        members = [self.variables[v] for v in flat.variables()] + [self.parameters[p] for p in flat.parameters()]
        return max((member.stage for member in members), default=0)

    def flat_rows(self):
        """The rows, and each extremum of the objective as one."""
        own = [Row({(v, p): 1}) for v, p in self.objective if v is not None and v >= len(self.variables)]
        return [replace(self.flattened(row.terms), guard=row.guard) for row in self.all_rows() + own]

    def states(self):
        holders = self.flat_rows() + [Row({term: 1}) for term in self.objective if None not in term]
        return {v for row in holders for v in row.variables() if 0 < self.variables[v].stage < self.stage_of(row)}

    def has_concave_extrema(self):
        return not all(extremum.is_convex for extremum in self.extrema)

    def has_integer_state(self):
        return any(self.variables[v].integer for v in self.states())

    def prices(self):
        """The parameters that are in no row, and multiply a stage's continuous variable in the objective."""
        in_rows = {p for row in self.flat_rows() for p in row.parameters()}
        return {p for v, p in self.objective if p is not None and self.is_continuous_recourse(v)} - in_rows

    def is_continuous_recourse(self, v):
        return v is not None and self.variables[v].stage > 0 and not self.variables[v].integer

    def continuous_parameters(self):
        listed = {p for scenarios in self.scenarios for p in scenarios.parameters}
        return [p for p, parameter in enumerate(self.parameters) if not parameter.integer and p not in listed]

    def adaptations(self):
        """How each variable follows the parameters, under the options.

        One of "static", "free", "affine", "steps" (in the indicators), "affine steps" and "chosen".
        """
        policy, states = self.options.get("policy", "partially_affine"), self.states()

        def adaptation(v, variable):
            if v in self.rules:
                return "chosen"
            if variable.stage == 0 or policy == "static":
                return "static"
            if variable.integer and v in states and "integer_states" in self.options:
                return {"static": "static", "piecewise": "steps"}[self.options["integer_states"]]
            if policy == "piecewise":
                return "steps" if variable.integer else "affine" if v in states else "affine steps"
            return "affine" if not variable.integer and (policy == "affine" or v in states) else "free"

        return [adaptation(v, variable) for v, variable in enumerate(self.variables)]

    def determined(self, stage):
        """The stage's variables that its equations fix: as they stand, or once the rules of the others are known.

        The others are those that no later equation holds. This goes by the rank, where the library goes by the pattern.
        """
        how = self.adaptations()
        staged = {v for v, variable in enumerate(self.variables) if variable.stage}
        equations = [
            row
            for row in self.all_rows()
            if row.lower == row.upper and row.guard is None
            if not any(v in staged and p is not None for v, p in row.terms)
        ]
        carried = {
            v for row in equations for v in row.variables() & staged if self.variables[v].stage < self.stage_of(row)
        }
        own = [row for row in equations if self.stage_of(row) == stage]
        moving = [v for v in sorted(staged) if self.variables[v].stage == stage]
        moving = [v for v in moving if self.variables[v].lower != self.variables[v].upper or self.variables[v].headroom]
        found = set()
        for may_follow in (staged, carried):
            unknown = [v for v in moving if how[v] == "free" or ("affine" in how[v] and v in may_follow)]
            if own and unknown:
                moves = null_space([[row.terms.get((v, None), 0) for v in unknown] for row in own])
                found |= {v for v, move in zip(unknown, moves, strict=True) if abs(move).sum() < 1e-9}
        return {v for v in found if "affine" in how[v]}

    def visible(self, v):
        """The parameters that a rule for the variable sees."""
        stage, memory = self.variables[v].stage, self.options.get("memory")
        first = 1 if memory is None or v in self.determined(stage) else stage - memory + 1
        seen = {p for p, parameter in enumerate(self.parameters) if first <= parameter.stage <= stage}
        is_finite = all(self.parameters[p].lower == self.parameters[p].upper for p in self.continuous_parameters())
        return sorted(seen if is_finite else seen - self.prices())


def term_values(terms, decisions, point):
    return [
        coefficient * (1 if v is None else decisions[v]) * (1 if p is None else point[p])
        for (v, p), coefficient in terms.items()
    ]
