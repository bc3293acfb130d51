"""Whether two plans ask for different things."""

import math
from collections.abc import Iterable

from daemon.decision.ledger import measured, target
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import VOLTAGE_CHANGE_PU
from optimizer.model.plan import Plan
from optimizer.model.steps import SWITCHING_VERBS, Step

_SAME_FIGURE = 1e-4  # finer than any step is shown, in MW, Mvar or per unit


def switchings(steps: Iterable[Step]) -> set[tuple[str, str]]:
    return {(step.action, step.equipment) for step in steps if step.action in SWITCHING_VERBS}


def differs(plan: Plan, previous: Plan, settings: AdviceSettings) -> bool:
    """Whether the plan asks for something else than what was left of the previous one."""
    if (plan.status == "no_safe_plan") != (previous.status == "no_safe_plan"):
        return True
    new, old = ({(step.action, step.equipment): step for step in each.steps} for each in (plan, previous))
    if plan.problem.policy.name == "operator" and any(
        key not in old or not math.isclose(target(step), target(old[key]), abs_tol=_SAME_FIGURE)
        for key, step in new.items()
    ):
        return True  # the list holds only as written, so no new step or figure is too small to tell of
    tolerances = {"redispatch": settings.power_change_mw, "shed": settings.power_change_mw}
    for key, step in (old | new).items():
        present = measured(plan.problem.grid, plan.problem.state, step)
        now, before = (target(steps[key]) if key in steps else present for steps in (new, old))
        if abs(now - before) > tolerances.get(step.action, VOLTAGE_CHANGE_PU):
            return True
    return False
