"""What an operator is asked to do, and the state that doing it leaves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from optimizer.errors import InputError
from optimizer.model.arrays import Bools
from optimizer.model.grid import Grid
from optimizer.model.state import GridState

Verb = Literal[
    "open", "close", "redispatch", "shed", "set_voltage", "switch_shunt", "block_neutral", "unblock_neutral"
]

ACTION_VERBS = ("open", "close", "redispatch", "shed")
"""The verbs that a plan's `actions` may hold."""

SWITCHING_VERBS = ("open", "close", "switch_shunt", "block_neutral", "unblock_neutral")
"""The verbs that operate a breaker. Only opening and closing a branch count toward `max_actions`."""

_ACTS_ON = {"redispatch": "gen", "set_voltage": "gen", "shed": "bus", "switch_shunt": "shunt"}


@dataclass(frozen=True)
class Step:
    """Entries that share a `step` are taken together, as the units of one redispatch are."""

    step: int
    action: Verb
    equipment: str
    name: str
    reason: str
    from_mw: float | None = None  # for redispatch the unit's output, for shed the bus's load
    to_mw: float | None = None
    from_pu: float | None = None  # for set_voltage
    to_pu: float | None = None
    from_kv: float | None = None  # the same at the regulated bus; None where its base is unknown
    to_kv: float | None = None
    from_mvar: float | None = None  # for switch_shunt: at 1 pu, capacitive positive
    to_mvar: float | None = None


def regulating_with(grid: Grid, unit: int) -> Bools:
    """The units that hold the same bus's voltage as this one, and so share its set-point."""
    return grid.generators.regulated_bus == grid.generators.regulated_bus[unit]  # type: ignore[no-any-return]


def follow(grid: Grid, state: GridState, steps: Iterable[Step]) -> GridState:
    """The state once these steps, and nothing else, have been taken."""
    after = state.copy()
    for step in steps:
        kind, row = grid.find(step.equipment)
        if kind != _ACTS_ON.get(step.action, "branch"):
            raise InputError(f"step {step.step}: {step.action} cannot be done to {step.equipment}")
        if step.action in ("open", "close"):
            after.closed[row] = step.action == "close"
        elif step.action in ("block_neutral", "unblock_neutral"):
            after.neutral_blocked[row] = step.action == "block_neutral"
        elif step.action == "switch_shunt":
            after.shunt_mvar[row] = _target(step, step.to_mvar)
        elif step.action == "set_voltage":
            after.v_set_pu[regulating_with(grid, row)] = _target(step, step.to_pu)
        elif step.action == "redispatch":
            after.p_mw[row] = _target(step, step.to_mw)
        elif after.load_mw[row] > max(to_mw := _target(step, step.to_mw), 0):
            after.load_mvar[row] *= to_mw / after.load_mw[row]
            after.load_mw[row] = to_mw
    return after


def _target(step: Step, value: float | None) -> float:
    if value is None:
        raise InputError(f"step {step.step}: {step.action} of {step.equipment} gives no value to go to")
    return value
