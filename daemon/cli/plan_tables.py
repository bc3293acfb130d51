"""A plan, laid out for people."""

import math
from collections.abc import Sequence
from itertools import pairwise

from daemon.cli.output import number, percent, print_table, say
from daemon.decision.publishing.phrases import counted, listed, margin_lines, movement
from optimizer.model.field import Field, Uniform
from optimizer.model.plan import Contingencies, Plan, Stress

_ROWS_SHOWN = 10
_CHOICES = {"do_nothing": "Do nothing", "no_switching": "Best without switching", "plan": "This plan"}
_FAILURES = {
    "none_exists": "none exists",
    "time_ran_out": "time ran out; try a larger --budget",
    "none_found": "the search found none, though it has no proof that none exists",
}
_SUMMARIES = {
    "open": ("open 1 branch", "open {} branches"),
    "close": ("close 1 branch", "close {} branches"),
    "redispatch": ("redispatch 1 unit", "redispatch {} units"),
    "set_voltage": ("move 1 set-point", "move {} set-points"),
    "switch_shunt": ("switch 1 shunt", "switch {} shunts"),
    "block_neutral": ("block 1 neutral", "block {} neutrals"),
    "unblock_neutral": ("unblock 1 neutral", "unblock {} neutrals"),
}
_ORDER = {
    "checked": "The grid was solved in AC after each step, in this order.",
    "none_found": "No safe order was found for these steps: study the states between them before acting.",
    "not_checked": "Only the final state was checked, not the states between the steps.",
}


def print_plan(plan: Plan, *, explain: bool) -> None:
    fields = " and ".join(map(describe_field, plan.problem.fields))
    say(f"{plan.problem.grid.name} under {fields}; {plan.problem.policy.name} policy")
    say(*_verdict(plan))
    if (own := plan.intervention) and plan.steps:
        least = f"none that hold cost less than {number(own.lower_bound, 0)} (gap {percent(own.gap, 1)})"
        say(f"These steps cost {number(own.cost, 0)}; {least}.")
    elif plan.cost is not None and not own:
        bound = f"no plan costs less than {number(plan.lower_bound, 0)} (gap {percent(plan.gap, 1)})"
        say(f"Cost {number(plan.cost, 0)}; {'no bound was proven' if plan.gap is None else bound}.")
    print_uncovered(plan.uncovered_lines)
    for warning in plan.warnings:
        say(warning, "yellow")
    _print_steps(plan)
    _print_list(
        "Still at risk" + " after these steps" * bool(plan.steps), [each.detail for each in plan.remaining]
    )
    margins = [f"{kind}: {size}{where and f' ({where})'}" for kind, size, where in margin_lines(plan.margins)]
    _print_list("Least margins" + " after the steps" * bool(plan.steps), margins)
    _print_transformers(plan)
    _print_choices(plan)
    if plan.contingencies is not None:
        _print_contingencies(plan.contingencies)
    _print_list("Already broken as the grid stands", plan.already_broken)
    _print_list("Notes", plan.notes)
    if explain and plan.trials:
        rows = (
            (", ".join(t.switchings) or "no switching", number(t.cost, 0), t.verdict) for t in plan.trials
        )
        print_table("What the search tried", ("Switchings", ">Cost", "Verdict"), rows)
    say()
    if plan.lower_bound is not None and plan.bound_problem and plan.status != "no_action":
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
        say(f"The map does not cover {listed(lines)}; its nearest values stand in there.", "yellow")


def _named(plan: Plan, ids: Sequence[str]) -> str:
    names = {entry.equipment: entry.name for entry in plan.transformers}
    return listed([names.get(equipment) or equipment for equipment in ids]) or "none"


def _verdict(plan: Plan) -> tuple[str, str]:
    left = f" Still at risk: {_named(plan, [each.equipment for each in plan.remaining])}." * bool(
        plan.remaining
    )
    if plan.status == "no_action":
        if count := len(plan.already_broken):
            return (
                f"NO ACTION for the storm, but the grid already breaks {counted(count, 'limit')}.",
                "bold yellow",
            )
        return (
            (f"NO ACTION.{left}", "bold yellow")
            if left
            else ("NO ACTION: the grid is safe as it stands.", "bold green")
        )
    if plan.status == "no_safe_plan":
        why = _FAILURES[plan.failure or "none_found"]
        return f"NO SAFE PLAN: {why}. Transformers at risk: {_named(plan, plan.at_risk)}.", "bold red"
    kinds = [step.action for step in plan.steps]
    parts = [
        _SUMMARIES[kind][count > 1].format(count)
        for kind in dict.fromkeys(kinds)
        if kind != "shed" and (count := kinds.count(kind))
    ]
    shed = f"SHED {number(plan.shed_mw)} MW" if "shed" in kinds else "shed nothing"
    return f"PLAN (verified): {', '.join([*parts, shed])}.{left}", "bold yellow"


def _print_steps(plan: Plan) -> None:
    if not plan.steps:
        return
    rows = [
        (
            step.step,
            step.action,
            step.equipment,
            step.name,
            movement(step),
            "" if before and before.reason == step.reason else step.reason,
        )
        for before, step in pairwise((None, *plan.steps))
        if step
    ]
    title = "Steps that leave the least harm" if plan.status == "no_safe_plan" else "Steps"
    print_table(title, (">Step", "Action", "Equipment", "Name", ">Change", "Reason"), rows)
    say(_ORDER[plan.order], "bold red" if plan.order == "none_found" else "")


def _print_transformers(plan: Plan) -> None:
    def cells(stress: Stress | None) -> tuple[str, str, str]:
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
            f"Transformers as the grid stands{', and after the steps' * bool(plan.steps)} "
            "(GIC in amps per phase; load as carried/allowed)",
            ("Transformer", "Name", ">GIC", ">Load", "Now", ">GIC", ">Load", "Planned"),
            ((t.equipment, t.name, *cells(t.before), *cells(t.after if plan.steps else None)) for t in shown),
        )


def _print_choices(plan: Plan) -> None:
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


def _print_contingencies(report: Contingencies) -> None:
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
        f"N-1: {report.confirmed_in_ac} of {report.outages} branch outages, and "
        f"{report.other_confirmed_in_ac} "
        f"of {report.other_outages} losses of a unit or a capacitor bank, solved in AC. "
        f"Findings: {len(new)} new, {len(report.findings) - len(new)} also in the grid as it stands."
    )


def _print_list(title: str, lines: Sequence[str]) -> None:
    if lines:
        say()
        say(title, "bold")
        for line in lines[:_ROWS_SHOWN]:
            say(f"- {line}")
        _print_rest(len(lines))


def _print_rest(count: int) -> None:
    if count > _ROWS_SHOWN:
        say(f"... and {count - _ROWS_SHOWN} more; --json lists them all.")
