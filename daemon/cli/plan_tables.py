"""A plan, laid out for people."""

import math
from collections.abc import Sequence

from adapters.messages.plan.document import PlanDocument
from adapters.messages.plan.reports import ActionEntry, ContingencyReport, StressEntry
from daemon.cli.output import number, percent, print_table, say
from optimizer.model.field import Field, Uniform

_ROWS_SHOWN = 10
_CHOICES = {"do_nothing": "Do nothing", "no_switching": "Best without switching", "plan": "This plan"}
_FAILURES = {
    "none_exists": "none exists",
    "time_ran_out": "time ran out; try a larger --budget",
    "none_found": "the search found none, though it has no proof that none exists",
}
_ORDER = {
    "checked": "The grid was solved in AC after each step, in this order.",
    "none_found": "No safe order was found for these steps: study the states between them before acting.",
    "not_checked": "Only the final state was checked, not the states between the steps.",
}


def print_plan(plan: PlanDocument) -> None:
    fields = " and ".join(describe_field(entry.to_field()) for entry in plan.fields)
    say(f"{plan.grid.name} under {fields}; {plan.policy} policy")
    say(*_verdict(plan))
    if plan.cost is not None:
        bound = f"no plan costs less than {number(plan.lower_bound, 0)} (gap {percent(plan.gap, 1)})"
        say(f"Cost {number(plan.cost, 0)}; {'no bound was proven' if plan.gap is None else bound}.")
    print_uncovered(plan.uncovered_lines)
    _print_steps(plan)
    _print_transformers(plan)
    _print_choices(plan)
    if plan.contingencies is not None:
        _print_contingencies(plan.contingencies)
    for title, lines in (("Already broken as the grid stands", plan.already_broken), ("Notes", plan.notes)):
        if lines:
            say()
            say(title, "bold")
            for line in lines[:_ROWS_SHOWN]:
                say(f"- {line}")
            _print_rest(len(lines))
    say()
    if plan.lower_bound is not None and plan.bound_problem:
        say(f"The bound is for {plan.bound_problem.rstrip('.')}.")
    say(f"Planned in {number(plan.solve_seconds)} s.")


def describe_field(field: Field) -> str:
    strength = f"{field.peak_v_per_km:,.2f}" if field.peak_v_per_km >= 1 else f"{field.peak_v_per_km:.3g}"
    if not isinstance(field.pattern, Uniform):
        return f"a map of up to {strength} V/km" + (", turned any way" if field.any_direction else "")
    if field.any_direction:
        return f"{strength} V/km in any direction"
    bearing = math.degrees(math.atan2(field.pattern.east_v_per_km, field.pattern.north_v_per_km))
    return f"{strength} V/km at bearing {round(bearing, 1) % 360:g}"


def print_uncovered(lines: Sequence[str]) -> None:
    if lines:
        say(f"The map does not cover {_listed(lines)}; its nearest values stand in there.", "yellow")


def _listed(items: Sequence[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def _named(plan: PlanDocument, ids: Sequence[str]) -> str:
    names = {entry.equipment: entry.name for entry in plan.transformers}
    return _listed([names.get(equipment) or equipment for equipment in ids]) or "none"


def _verdict(plan: PlanDocument) -> tuple[str, str]:
    if plan.status == "no_action":
        return "NO ACTION: the grid is safe as it stands.", "bold green"
    if plan.status == "no_safe_plan":
        why = _FAILURES[plan.failure or "none_found"]
        return f"NO SAFE PLAN: {why}. Transformers at risk: {_named(plan, plan.at_risk)}.", "bold red"
    kinds = [action.action for action in plan.actions]
    parts = [
        f"{kind} {kinds.count(kind)} {noun}{plural if kinds.count(kind) > 1 else ''}"
        for kind, noun, plural in (
            ("open", "branch", "es"),
            ("close", "branch", "es"),
            ("redispatch", "unit", "s"),
        )
        if kind in kinds
    ]
    shed = f"SHED {number(plan.shed_mw)} MW" if "shed" in kinds else "shed nothing"
    return f"PLAN (verified): {', '.join([*parts, shed])}.", "bold yellow"


def _print_steps(plan: PlanDocument) -> None:
    def change(action: ActionEntry) -> str:
        return "" if action.to_mw is None else f"{number(action.from_mw)} to {number(action.to_mw)}"

    if not plan.actions:
        return
    rows = []
    for before, action in zip((None, *plan.actions), plan.actions, strict=False):
        repeated = before is not None and (before.step, before.reason) == (action.step, action.reason)
        reason = "" if repeated else action.reason
        rows.append((action.step, action.action, action.equipment, action.name, change(action), reason))
    print_table("Steps", (">Step", "Action", "Equipment", "Name", ">MW", "Reason"), rows)
    say(_ORDER[plan.order], "bold red" if plan.order == "none_found" else "")


def _print_transformers(plan: PlanDocument) -> None:
    def cells(stress: StressEntry | None) -> tuple[str, str, str]:
        if stress is None:
            return "", "", ""
        if not stress.energised:
            return "-", "-", "off"
        load = f"{percent(stress.loading)}/{percent(stress.allowed_loading)}"
        return number(stress.gic_a), load, "AT RISK" if stress.at_risk else "safe"

    # Every one at risk, however many, and then those with the most GIC.
    ranked = sorted(
        plan.transformers,
        key=lambda t: (not t.before.at_risk, -max(t.before.gic_a, t.after.gic_a if t.after else 0)),
    )
    shown = ranked[: max(len(plan.at_risk), _ROWS_SHOWN // 2)]
    if shown:
        print_table(
            f"Transformers as the grid stands{', and with the plan' * (plan.status == 'plan')} "
            "(GIC in amps per phase; load as carried/allowed)",
            ("Transformer", "Name", ">GIC", ">Load", "Now", ">GIC", ">Load", "Planned"),
            (
                (t.equipment, t.name, *cells(t.before), *cells(t.after if plan.status == "plan" else None))
                for t in shown
            ),
        )


def _print_choices(plan: PlanDocument) -> None:
    safe = {True: "yes", False: "NO", None: "unknown"}
    if plan.choices and plan.status != "no_action":
        print_table(
            "Choices",
            ("Course", "Safe", ">Shed MW", ">Cost", "Transformers at risk"),
            (
                (
                    _CHOICES[c.name],
                    safe[c.safe],
                    number(c.shed_mw),
                    number(c.cost, 0),
                    _named(plan, c.at_risk),
                )
                for c in plan.choices
            ),
        )


def _print_contingencies(report: ContingencyReport) -> None:
    new = [finding for finding in report.findings if finding.new]
    if new:
        print_table(
            "New N-1 weaknesses",
            ("On losing", "Kind", "Equipment", "In AC", "Detail"),
            (
                (f.outage, f.kind, f.equipment, "yes" if f.confirmed_in_ac else "no", f.detail)
                for f in new[:_ROWS_SHOWN]
            ),
        )
        _print_rest(len(new))
    else:
        say()
    say(
        f"N-1: {report.screened} of {report.outages} outages screened, {report.confirmed_in_ac} in AC. "
        f"Findings: {len(new)} new, {len(report.findings) - len(new)} also in the grid as it stands."
    )


def _print_rest(count: int) -> None:
    if count > _ROWS_SHOWN:
        say(f"... and {count - _ROWS_SHOWN} more; --json lists them all.")
