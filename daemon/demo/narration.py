"""The demo's advisories, told for someone who has not seen one before."""

from itertools import groupby

from adapters.messages.advice import AdvisoryData
from daemon.cli.output import number, percent, print_table, say
from daemon.demo.storm import Act
from optimizer.model.plan import Plan, Stress
from optimizer.model.steps import Step

_STYLES = {"act": "bold red", "prepare": "bold yellow", "restore": "bold cyan", "quiet": "bold green"}
_MOST_UNITS_NAMED = 4


def introduce(url: str) -> None:
    say("StormSwitch demo: the real daemon, a 24-bus test grid, and a SYNTHETIC storm a minute long.", "bold")
    say("A storm's electric field drives direct current (GIC) through transformers, and that overheats them.")
    say("StormSwitch advises which lines to open. Here a simulated operator follows the advice.")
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
        gist = (data.phase, plan.status, {(step.action, step.equipment) for step in plan.actions})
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
        for step, actions in groupby(plan.actions, key=lambda action: action.step):
            say(f"  {step}. {_step(list(actions))}")
        if plan.actions and data.phase != "restore":
            say(f"  Verified in AC, and proven within {percent(plan.gap, 1)} of the least cost.", "dim")

    def operator(self, plan: Plan) -> None:
        say(f"The operator {'takes the steps' if plan.actions else 'returns the units to schedule'}.", "dim")


def _cells(stress: Stress | None) -> tuple[str, str, str]:
    if stress is None or not stress.energised:
        return ("-", "-" if stress is None else "off", "-")
    allowed = percent(stress.allowed_loading) if stress.allowed_loading else "none"
    return number(stress.gic_a, 0), percent(stress.loading), allowed


def _step(actions: list[Step]) -> str:
    first = actions[0]
    if first.action in ("open", "close"):
        return " ".join(f"{a.action.capitalize()} {a.name} ({a.equipment}): {a.reason}" for a in actions)
    moves = [
        f"{action.name or action.equipment} {number(action.from_mw, 0)} to {number(action.to_mw, 0)} MW"
        for action in actions[:_MOST_UNITS_NAMED]
    ]
    more = f" and {len(actions) - len(moves)} more" if len(actions) > len(moves) else ""
    return f"{first.action.capitalize()} {', '.join(moves)}{more}"
