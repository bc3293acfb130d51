"""What a plan may do, and what each thing it does costs."""

import math
from dataclasses import dataclass
from typing import Literal

from optimizer.errors import InputError

TOLERANCE = 1e-4
"""A limit counts as kept to within this, in per unit of voltage or as a share of a rating."""

ALLOWANCE_PU, ALLOWANCE_SHARE = 0.003, 0.01
"""A limit that is broken as the grid stands is not yet "made worse" by this much: every field moves it a
little.
"""


@dataclass(frozen=True)
class Policy:
    """A price left as None takes the default that docs/model.md derives from the grid's own costs."""

    name: Literal["operator", "economic"] = "operator"
    shed_price: float | None = None  # $ per MW and per Mvar
    may_switch: frozenset[str] | None = None  # branch ids; None for all
    never_switch: frozenset[str] = frozenset()  # branches and shunts, or units that must not stop
    may_close: frozenset[str] = frozenset()  # open branches that a plan may close
    recovery_cost_cap: float | None = None  # the paper's 1.03: first seek a cost within this x the bound
    # The rest bear on the operator policy alone.
    action_price: float | None = None  # $ per switching
    redispatch_price: float | None = None  # $ per MW moved
    max_actions: int = 10
    n1: Literal["off", "prefer", "require"] = "prefer"  # "require": no new N-1 violation or radial supply
    control_price: float | None = None  # $ for each unit, set-point or load that a step touches
    may_switch_shunts: frozenset[str] = frozenset()  # shunt ids, besides the case's own switched shunts
    neutral_blockers: frozenset[str] = frozenset()  # branch ids of the transformers that have one fitted
    voltage_margin_pu: float = 0.005  # steps aim this far inside each voltage limit
    rating_margin: float = 0.02  # and this share of a rating inside each MVA and heating limit
    # No step can take out a step-up that the case only implies. "prefer" lets steps that are needed anyway
    # leave one past its curve, named in `remaining`, where protecting it would take too much.
    implied_step_ups: Literal["prefer", "require"] = "prefer"

    def __post_init__(self) -> None:
        if self.name not in ("operator", "economic"):
            raise InputError(f"the policy is {self.name!r}; it must be operator or economic")
        if self.n1 not in ("off", "prefer", "require"):
            raise InputError(f"the policy's n1 is {self.n1!r}; it must be off, prefer or require")
        if self.implied_step_ups not in ("prefer", "require"):
            raise InputError(
                f"the policy's implied_step_ups is {self.implied_step_ups!r}; it must be prefer or require"
            )
        prices = ("shed_price", "action_price", "redispatch_price", "control_price")
        for key in (*prices, "recovery_cost_cap", "max_actions", "voltage_margin_pu", "rating_margin"):
            value = getattr(self, key)
            if value is not None and not (math.isfinite(value) and value >= 0):
                raise InputError(f"the policy's {key} is {value}; it must be zero or more")
