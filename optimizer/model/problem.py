"""Everything that a plan is an answer to."""

from dataclasses import dataclass, field

from optimizer.errors import InputError
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.policy import Policy
from optimizer.model.state import GridState
from optimizer.model.steps import Step

ASSUMED_ANGLE_LIMIT_DEG = 30.0
"""For a branch that has none, under the economic policy alone: its relaxation needs one."""

_LISTS = {
    "may_switch": ("branch",),
    "may_close": ("branch",),
    "never_switch": ("branch", "gen", "shunt"),
    "may_switch_shunts": ("shunt",),
    "neutral_blockers": ("branch",),
}


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    state: GridState
    fields: tuple[Field, ...]  # met together
    policy: Policy = field(default_factory=Policy)
    heating: Heating = field(default_factory=Heating)

    def __post_init__(self) -> None:
        if not self.fields:
            raise InputError("there is no field to plan for; a missing field is not a quiet one")
        policy = self.policy
        for key, kinds in _LISTS.items():
            for name in getattr(policy, key) or ():
                try:
                    kind, _ = self.grid.find(name)
                except InputError as error:
                    raise InputError(f"the policy's {key}: {error}") from None
                if kind not in kinds:
                    raise InputError(f"the policy's {key} lists {name}, which is not a {kinds[0]}")
        for name in policy.neutral_blockers:
            if self.grid.canonical_id(name) not in self.grid.transformer_ids:
                raise InputError(f"the policy's neutral_blockers lists {name}, which is not a transformer")
        self.heating.for_grid(self.grid)


@dataclass(frozen=True, eq=False)
class StandingAdvice:
    """The advice now in force. It is kept while it is safe, unless another plan is much cheaper."""

    steps: tuple[Step, ...]  # those already taken do no harm
    replace_if_saves: float = 0.1  # share of its cost; 0 makes it merely the place to start
