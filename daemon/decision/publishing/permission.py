"""A last check, apart from the planner's own, that advice touches only what it may."""

from collections.abc import Sequence

from optimizer.model.problem import Problem
from optimizer.model.steps import SWITCHING_VERBS, Step, regulating_with


def objection(steps: Sequence[Step], problem: Problem, undo: Sequence[Step] = ()) -> str | None:
    """`undo` holds the steps that reverse earlier advice, which need no permission of their own."""
    grid, policy, state = problem.grid, problem.policy, problem.state

    def listed(names: frozenset[str]) -> set[str]:
        return {grid.canonical_id(name) for name in names}

    count = sum(step.action in ("open", "close") for step in steps)
    if policy.name == "operator" and count > policy.max_actions:
        return f"it has {count} switchings, and the cap is {policy.max_actions}"
    never, blockers = listed(policy.never_switch), listed(policy.neutral_blockers)
    shunts = listed(policy.may_switch_shunts)
    closable = listed(policy.may_close) | state.opened_by_advice
    allowed = None if policy.may_switch is None else listed(policy.may_switch) | closable
    undoing = {(step.action, step.equipment) for step in undo}

    def fault(step: Step) -> str | None:
        verb, equipment, row = step.action, step.equipment, grid.find(step.equipment)[1]
        if equipment in state.doubtful and verb != "shed":
            return "is doubtful"
        if verb == "set_voltage":
            plant = {grid.generator_ids[unit] for unit in regulating_with(grid, row).nonzero()[0]}
            return "regulates together with a doubtful unit" if plant & state.doubtful else None
        if verb not in SWITCHING_VERBS:
            return None
        if equipment in never and not verb.endswith("_neutral"):
            return "the policy forbids"
        if (verb, equipment) in undoing:
            return None
        if verb == "switch_shunt":
            return None if grid.shunts.switched[row] or equipment in shunts else "is not a switched shunt"
        if verb.endswith("_neutral"):
            return None if equipment in blockers else "has no neutral blocker"
        if allowed is not None and equipment not in allowed:
            return "the policy forbids"
        if verb == "close" and policy.name == "operator" and equipment not in closable:
            return "may not be closed now"
        return None

    for step in steps:
        if cause := fault(step):
            return f"it would {step.action} {step.equipment}, which {cause}"
    return None
