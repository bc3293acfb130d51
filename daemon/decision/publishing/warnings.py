"""What weakens an advisory, in words."""

from collections.abc import Iterator
from datetime import datetime

from daemon.decision.inputs.scada import Scada
from daemon.decision.ledger import SHOWN_BY
from daemon.decision.publishing.phrases import clock, counted, listed
from daemon.decision.situation import Situation
from daemon.decision.store import InputStore
from optimizer.model.plan import Plan
from optimizer.model.steps import ACTION_VERBS


def input_warnings(situation: Situation, store: InputStore, now: datetime) -> Iterator[str]:
    inputs = situation.inputs
    if situation.field_quality == "missing":
        yield "No field observation has arrived. The real field may be stronger than the one planned for."
    elif situation.field_quality == "stale" and "field" not in situation.unreadable:
        yield f"The field data stops at {clock(inputs.field.time)}. The field may have grown since."
    reported, total = store.scada.coverage()
    if situation.state_quality == "case_file":
        yield "No SCADA has arrived. This advice is for the grid as its case file describes it."
    elif situation.state_quality == "stale":
        yield "Most of SCADA's values are old or doubtful. Check the grid's state before each step."
    elif 2 * reported < total:
        yield f"SCADA gives only {reported} of {total} loads and outputs. The rest are the case file's."
    yield from situation.notices
    for topic in sorted(situation.unreadable):
        yield f"Part of the {topic} topic cannot be read, so this advice may miss what was sent there."
    if doubtful := sorted(situation.state.doubtful):
        yield f"Doubtful, so kept at the last good value and not switched: {listed(doubtful)}."
    if meters := [meter for meter in situation.neutral_gic if meter.disagrees]:
        readings = [
            f"{meter.name or meter.equipment} ({abs(meter.measured_a):.0f} A against "
            f"{abs(meter.modelled_a or 0):.0f} A)"
            for meter in meters
        ]
        yield f"Measured neutral GIC disagrees with the model: {listed(readings)}."
    for source in situation.field_sources:
        yield from source.warnings
    if store.forecasts.storm_unresolved(now):
        yield "The storm outlook is unknown: its feed failed while a storm was called."


def plan_warnings(plan: Plan, scada: Scada, *, grown: bool, searching: bool) -> Iterator[str]:
    yield from plan.warnings
    unsafe = plan.status == "no_safe_plan"
    if unsafe and plan.steps:
        yield "These steps only lessen the harm: limits stay broken. They are in `steps`, not in `actions`."
    elif more := len(plan.steps) - len(plan.actions):
        yield (
            f"`steps` holds {counted(more, 'step')} that `actions` leaves out. "
            "The advice holds only if all of `steps` is taken."
        )
    unseen = [
        step.name or step.equipment
        for step in plan.steps
        if step.action not in ACTION_VERBS and scada.reading(step.equipment, SHOWN_BY[step.action]) is None
    ]
    if unseen and scada.time is not None:
        yield (
            f"SCADA does not give the setting of {listed(unseen)}. The case file's is assumed, "
            "and the step stays listed after it is taken."
        )
    if searching and (unsafe or plan.shed_mw > 0):
        aim = "holds" if unsafe else "sheds less"
        yield f"The search goes on for a list that {aim}. If it finds one, a new advisory follows at once."
    if grown:
        yield "The field grew while this plan was being made. A new plan follows."
