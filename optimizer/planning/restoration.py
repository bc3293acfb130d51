"""After the storm: close what the advice opened, as far as that is safe."""

import numpy as np

from optimizer.model.plan import Plan
from optimizer.planning.sitting import Sitting
from optimizer.recovery.dispatch import Dispatch


def restoration(sitting: Sitting) -> Plan | None:
    """None if nothing can be closed without shedding load, shifting generation or leaving a checked order."""
    posed, clock = sitting.posed, sitting.clock
    ours = [row for _, row in map(posed.grid.find, sorted(posed.state.opened_by_advice))]
    waiting = [row for row in ours if not posed.state.closed[row]]
    rows = [row for row in waiting if posed.switchable[row]]

    def closing(chosen: list[int]) -> Dispatch | None:
        closed = posed.state.closed.copy()
        closed[chosen] = True
        topology = posed.permitted(closed)
        if not chosen or topology is None or not topology.closed[chosen].all():
            return None
        with clock.stage("search"):
            found = sitting.search.judge(topology, clock.deadline)
        if found is None or np.any(found.solution.point.shed_mw):
            return None
        # Following a change of losses moves units one way only.
        moved = found.solution.point.p_mw - posed.p_start_mw
        shifted = min(moved[moved > 0].sum(), -moved[moved < 0].sum())
        return None if posed.operator and shifted > posed.regulation_mw.sum() else found

    def finished(found: Dispatch | None) -> Plan | None:
        plan = sitting.composer.compose(found, clock.deadline) if found else None
        if found is None or plan is None or (posed.operator and plan.order != "checked"):
            return None
        if left := [posed.grid.branch_ids[row] for row in waiting if not found.topology.closed[row]]:
            sitting.notes.append(f"Not closed by this advice: {', '.join(left)}.")
        return sitting.stamp(plan, found)

    if plan := finished(closing(rows)):
        return plan
    chosen: list[int] = []
    stages = []
    for row in rows * 2:  # one closing can make another possible
        if row not in chosen and (found := closing([*chosen, row])):
            chosen.append(row)
            stages.append(found)
    return next(filter(None, map(finished, reversed(stages))), None)
