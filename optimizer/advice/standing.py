"""Earlier advice, on the grid as it stands now: what is left of it, and how much of it can be undone."""

from collections.abc import Callable, Iterator, Sequence

from optimizer.advice.order import Stage, StageKind, stages
from optimizer.formulation.judge import Evaluation
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.state import GridState
from optimizer.model.steps import Step, follow

# A step counts as taken once its reading is this near to the target, as SCADA is never exact.
_TAKEN_MW, _TAKEN_SHARE_OF_MOVE, _TAKEN_PU, _TAKEN_MVAR = 0.5, 0.1, 0.0006, 0.5
_STAGE_OF: dict[str, StageKind] = {
    "open": "branch",
    "close": "branch",
    "switch_shunt": "shunt",
    "block_neutral": "neutral",
    "unblock_neutral": "neutral",
}


def outstanding(problem: OperatorProblem, steps: Sequence[Step]) -> tuple[Evaluation, list[Stage]]:
    """The state that the steps still to be taken lead to, and their order.

    Those now forbidden are left out. A unit that reads its target may have read it all along, and settle
    elsewhere because the readings do not balance. Its step comes back if the list holds only with it.
    """
    allowed = [step for step in steps if _is_allowed(problem, step)]
    left = [step for step in allowed if not _is_taken(problem, step)]
    found = after(problem, left)
    unsettled = [step for step in allowed if not _is_taken(problem, step, by_reading=False)]
    if not found[0].holds and unsettled != left and (fuller := after(problem, unsettled))[0].holds:
        return fuller
    return found


def after(problem: OperatorProblem, steps: Sequence[Step]) -> tuple[Evaluation, list[Stage]]:
    """The state that these steps lead to, and their order."""
    left = list(steps)
    while (state := _permitted(problem, left)) is None:
        # The grid has changed, so that these switchings together now cut something off, or are too many.
        left.remove(
            next(
                step for step in reversed(left) if step.action in _STAGE_OF and step.action != "switch_shunt"
            )
        )
    needed = stages(problem.start, state)
    given = [
        Stage(_STAGE_OF[s.action], problem.grid.find(s.equipment)[1])
        if s.action in _STAGE_OF
        else Stage("dispatch")
        for s in left
    ]
    order = [stage for stage in needed if stage not in given] + [
        stage for stage in dict.fromkeys(given) if stage in needed
    ]
    nothing = problem.doing_nothing
    return (problem.judge.evaluate(state, near=nothing) if order else nothing), order


def restored(
    problem: OperatorProblem, undo: Sequence[Step], stopped: Callable[[], bool]
) -> tuple[Iterator[Evaluation], list[Step]]:
    """States that hold, those with the most steps taken first; and the steps that were waiting."""
    grid = problem.grid
    closings = [
        Step(1, "close", grid.canonical_id(name), "", "") for name in sorted(problem.start.opened_by_advice)
    ]
    waiting = list(
        {
            (step.action, step.equipment): step for step in (*closings, *undo) if not _is_taken(problem, step)
        }.values()
    )
    allowed = [step for step in waiting if _is_allowed(problem, step)]

    def holding(steps: list[Step]) -> Evaluation | None:
        state = _permitted(problem, steps)
        if state is None or problem.shed_mw(state) or not stages(problem.start, state):
            return None
        at = problem.judge.evaluate(state, near=problem.doing_nothing)
        return at if at.holds else None

    def states() -> Iterator[Evaluation]:
        if whole := holding(allowed):
            yield whole
        # Units go back together, to stay in balance. One step can allow another, so each has two turns.
        units = [step for step in allowed if step.action == "redispatch"]
        moves = [step for step in allowed if step.action not in _STAGE_OF]
        chosen: list[Step] = []
        found: list[Evaluation] = []
        for group in [*([step] for step in allowed if step not in units), units, moves] * 2:
            more = [step for step in group if step not in chosen]
            if more and not stopped() and (at := holding(chosen + more)):
                chosen += more
                found.append(at)
        yield from reversed(found)

    return states(), waiting


def _permitted(problem: OperatorProblem, steps: Sequence[Step]) -> GridState | None:
    state = follow(problem.grid, problem.start, steps)
    return problem.switched(problem.switchings(state), state)


def _is_allowed(problem: OperatorProblem, step: Step) -> bool:
    may, row = problem.switchable, problem.grid.find(step.equipment)[1]
    permitted = {
        "redispatch": may.units,
        "set_voltage": may.set_points,
        "shed": may.loads,
        "switch_shunt": may.shunts,
        "open": may.branches,
        "close": may.branches,
    }.get(step.action, may.blockers)
    return bool(permitted[row])


def _is_taken(problem: OperatorProblem, step: Step, *, by_reading: bool = True) -> bool:
    state, row = problem.given.state, problem.grid.find(step.equipment)[1]
    if step.action in ("open", "close"):
        return bool(state.closed[row] == (step.action == "close"))
    if step.action in ("block_neutral", "unblock_neutral"):
        return bool(state.neutral_blocked[row] == (step.action == "block_neutral"))
    if step.action == "set_voltage":
        return bool(abs(state.v_set_pu[row] - (step.to_pu or 0)) <= _TAKEN_PU)
    if step.action == "switch_shunt":
        return bool(abs(state.shunt_mvar[row] - (step.to_mvar or 0)) <= _TAKEN_MVAR)
    move = abs((step.to_mw or 0) - (step.from_mw or 0))
    near = max(min(_TAKEN_MW, move / 2), _TAKEN_SHARE_OF_MOVE * move)
    if step.action == "shed":
        return bool(state.load_mw[row] <= (step.to_mw or 0) + near)
    outputs = (state.p_mw, problem.start.p_mw) if by_reading else (problem.start.p_mw,)
    return any(abs(p_mw[row] - (step.to_mw or 0)) <= near for p_mw in outputs)
