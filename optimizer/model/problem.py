"""Everything that a plan is an answer to."""

from dataclasses import dataclass, field

from optimizer.errors import InputError
from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.policy import Policy
from optimizer.model.state import GridState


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
        lists = {"may_switch": policy.may_switch or (), "may_close": policy.may_close}
        for key, names in {**lists, "never_switch": policy.never_switch}.items():
            for name in names:
                try:
                    kind, _ = self.grid.find(name)
                except InputError as error:
                    raise InputError(f"the policy's {key}: {error}") from None
                if kind == "bus" or (kind == "gen" and key in lists):
                    raise InputError(f"the policy's {key} lists {name}, which is not a branch")
        self.heating.for_grid(self.grid)


@dataclass(frozen=True, eq=False)
class StandingAdvice:
    """The advice now in force. It is kept while it is safe, unless another plan is much cheaper."""

    closed: Bools  # the topology it leads to
    p_mw: Floats  # the dispatch it leads to
    replace_if_saves: float = 0.1  # share of its cost; 0 makes it merely the place to start
