"""A last check, apart from the planner's own, that advice touches only what it may."""

from collections.abc import Sequence

from optimizer.model.problem import Problem
from optimizer.model.steps import Step


def objection(actions: Sequence[Step], problem: Problem) -> str | None:
    grid, policy, state = problem.grid, problem.policy, problem.state

    def listed(names: frozenset[str]) -> set[str]:
        return {grid.canonical_id(name) for name in names}

    switchings = [action for action in actions if action.action in ("open", "close")]
    if policy.name == "operator" and len(switchings) > policy.max_actions:
        return f"it has {len(switchings)} switchings, and the cap is {policy.max_actions}"
    for action in actions:
        if action.equipment in state.doubtful and action.action != "shed":
            return f"it would {action.action} {action.equipment}, which is doubtful"
    never = listed(policy.never_switch)
    closable = listed(policy.may_close) | state.opened_by_advice
    allowed = None if policy.may_switch is None else listed(policy.may_switch) | closable
    for action in switchings:
        if action.equipment in never or (allowed is not None and action.equipment not in allowed):
            return f"it would {action.action} {action.equipment}, which the policy forbids"
        if action.action == "close" and policy.name == "operator" and action.equipment not in closable:
            return f"it would close {action.equipment}, which may not be closed now"
    return None
