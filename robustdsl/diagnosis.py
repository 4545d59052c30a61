"""What a result says of an infeasible model."""

from dataclasses import dataclass, field

from robustdsl.errors import listing
from robustdsl.named import Named


@dataclass(frozen=True)
class Diagnosis:
    """Why no policy of the class is feasible.

    Attributes:
        constraints: Names of the user's constraints that cannot all hold, within the Vars' bounds. The name
            of a Var stands for its bounds, where they are uncertain or it follows a rule.
        scenarios: Realisations on which they cannot.
        policy_to_blame: `True` if a freer policy is feasible, `False` if no policy at all could be, and
            `None` if neither was proved.
        hints: Sentences on what else takes part: bounds, and Vars that are decided here and now.
    """

    constraints: list[str]
    scenarios: list[Named]
    policy_to_blame: bool | None
    hints: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"These cannot all hold: {listing(self.constraints, 12)}"]
        for scenario in self.scenarios[:6]:
            lines.append("  at " + listing((f"{name} = {value + 0.0:.6g}" for name, value in scenario.items()), 8))
        if len(self.scenarios) > 6:
            lines.append(f"  and at {len(self.scenarios) - 6} more scenarios")
        return "\n".join([*lines, *self.hints, _BLAME[self.policy_to_blame]])


_BLAME = {
    True: "The policy class is to blame: a freer policy is feasible. Free more Vars, lengthen the memory, let any "
    'rd.Rule see more, or try policy="fully_adaptive".',
    False: "No policy could work. Relax one of those constraints or a bound, or narrow the set.",
    None: "Whether a freer policy could work was not settled.",
}
