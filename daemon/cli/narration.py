"""The demo's advisories, told for someone who has not seen one before."""

from itertools import groupby

from adapters.messages.advice import AdvisoryData
from daemon.cli.output import number, percent, print_table, say
from daemon.decision.publishing.phrases import VERBS, listed, movement
from daemon.demo.storm import Act
from optimizer.model.plan import Plan, Stress
from optimizer.model.steps import Step

_STYLES = {"act": "bold red", "prepare": "bold yellow", "restore": "bold cyan", "quiet": "bold green"}


def introduce(url: str) -> None:
    say("StormSwitch demo: the real daemon, a 24-bus test grid, and a SYNTHETIC storm a minute long.", "bold")
    say("A storm's electric field drives direct current (GIC) through transformers, and that overheats them.")
    say("StormSwitch advises what to switch and to move. Here a simulated operator follows the advice.")
    say()
    say(f"Watch it at {url}", "bold")


class Narration:
    def __init__(self) -> None:
        self._told: object = None

    def act(self, act: Act, seconds: float) -> None:
        say()
        say(f"== {seconds:.0f} s: {act.title}, up to {max(act.v_per_km):g} V/km. {act.story}", "bold")

    def advisory(self, data: AdvisoryData, plan: Plan) -> None:
        """New figures for the same advice are not told again."""
        gist = (data.phase, plan.status, {(step.action, step.equipment) for step in plan.steps})
        if gist == self._told:
            return
        self._told = gist
        say(f"{data.phase.upper()}: {data.headline}", _STYLES.get(data.phase, "bold"))
        rows = [
            (report.name or report.equipment, *_cells(report.before), *_cells(report.after))
            for report in plan.transformers
            if report.before.at_risk
        ]
        if rows:
            columns = ["In danger", ">GIC A", ">Load", ">Allowed", ">With advice: GIC A", ">Load", ">Allowed"]
            print_table("", columns, rows)
            say()
        for (place, _), steps in groupby(plan.steps, key=lambda step: (step.step, step.action)):
            say(f"  {place}. {_step(list(steps))}")
        if plan.steps and plan.status == "plan" and data.phase != "restore":
            say(
                "  These steps hold in a power flow, with no field and with the field in any direction.",
                "dim",
            )

    def operator(self, plan: Plan) -> None:
        say(f"The operator {'takes the steps' if plan.steps else 'returns the units to schedule'}.", "dim")


def _cells(stress: Stress | None) -> tuple[str, str, str]:
    if stress is None or not stress.energised:
        return ("-", "-" if stress is None else "off", "-")
    allowed = percent(stress.allowed_loading) if stress.allowed_loading else "none"
    return number(stress.gic_a, 0), percent(stress.loading), allowed


def _step(steps: list[Step]) -> str:
    first = steps[0]
    if len(steps) == 1 or not movement(first):
        return " ".join(
            f"{VERBS[s.action]} {_named(s)} {movement(s)}".rstrip() + f": {s.reason}" for s in steps
        )
    moves = [f"{step.name or step.equipment} {movement(step)}" for step in steps]
    return f"{VERBS[first.action]} {listed(moves)}"


def _named(step: Step) -> str:
    return f"{step.name} ({step.equipment})" if step.name else step.equipment
