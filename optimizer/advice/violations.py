"""Limits in an operator's words: those that are broken, and the least room inside the others."""

import numpy as np

from optimizer.formulation.judge import NO_FIELD, Evaluation
from optimizer.formulation.limits import Kind, Limits
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Floats
from optimizer.model.plan import Collapse, Margin, Margins, Violation, ViolationKind
from optimizer.model.prices import REGULATION_SHARE

VIOLATION_KINDS: dict[Kind, ViolationKind] = {
    Kind.GIC: "gic",
    Kind.HEATING: "heating",
    Kind.LOW_VOLTAGE: "voltage",
    Kind.HIGH_VOLTAGE: "voltage",
    Kind.MVA: "mva",
    Kind.LOW_ANGLE: "angle",
    Kind.HIGH_ANGLE: "angle",
    Kind.SURPLUS: "mw",
    Kind.SHORTFALL: "mw",
}
_NOTICED_MW = 0.5  # outside a unit's range, besides the share of the losses that it takes even there
_VOLTAGE_DISAGREEMENT_PU = 0.015  # more than a meter's error and the default margin together
_MOST_NAMED = 3


def label(limits: Limits, limit: int) -> str:
    """What to call the equipment in a sentence."""
    grid, kind, row = limits.grid, limits.kind[limit], int(limits.row[limit])
    if kind <= Kind.HEATING:
        return limits.transformer_label(row)
    if limits.is_voltage[limit]:
        return f"{grid.bus_ids[row]} ({grid.buses.name[row]})" if grid.buses.name[row] else grid.bus_ids[row]
    return "the running units" if limits.is_balance[limit] else grid.branch_label(row)


def describe(limits: Limits, limit: int, value: float, ceiling: float, rating: str = "rating") -> str:
    """What follows the equipment's name and a verb such as "is"."""
    kind, row = Kind(limits.kind[limit]), limits.row[limit]
    if kind == Kind.GIC:
        cutoff_a = limits.curves.cutoff_a[row]
        return f"at {value * cutoff_a:.0f} A per phase, and its heating curve ends at {cutoff_a:.0f} A"
    if kind == Kind.HEATING:
        return f"loaded to {value:.1%} of its rating, where its GIC allows {ceiling:.1%}"
    if kind == Kind.MVA:
        return (
            f"loaded to {value * limits.rate[row] * limits.grid.base_mva:.0f} MVA, {value / ceiling:.1%} "
            f"of its {rating}"
        )
    if limits.is_voltage[limit]:
        return f"at {abs(value):.3f} pu, against a limit of {abs(ceiling):.3f} pu"
    if limits.is_balance[limit]:
        return (
            f"left to {'add' if kind == Kind.SHORTFALL else 'give up'} {value:.1%} of their capacity unasked"
        )
    return (
        f"at an angle of {abs(np.degrees(value)):.1f} degrees, against a limit of "
        f"{abs(np.degrees(ceiling)):.1f}"
    )


def remaining(problem: OperatorProblem, at: Evaluation) -> tuple[Violation, ...]:
    """What is broken, in the order of harm."""
    limits, results, found = problem.limits, list(at.results.items()), []
    if at.reach < 1:
        where = (
            f"at {at.reach * problem.peak_v_per_km:.2f} V/km"
            if at.results[NO_FIELD].solution
            else "even with no field"
        )
        found.append(
            Violation("collapse", "", f"The voltage collapses {where}: the power flow has no solution.")
        )
    broken = limits.broken(at.room)
    heated = limits.row[broken[limits.kind[broken] == Kind.GIC]]
    for limit in broken.tolist():
        if limits.kind[limit] == Kind.HEATING and limits.row[limit] in heated:
            continue
        scenario, result = min(results, key=lambda each: each[1].room[limit])
        ceiling = limits.ceilings(result.gic_a, emergency=scenario.outage is not None)[limit]
        verb = "are" if limits.is_balance[limit] else "is"
        when = " with no field" * (scenario == NO_FIELD) + (
            f" after the loss of {scenario.outage.equipment(problem.grid)}" if scenario.outage else ""
        )
        detail = (
            f"{label(limits, limit)} {verb} "
            f"{describe(limits, limit, ceiling - result.room[limit], ceiling)}{when}."
        )
        found.append(Violation(VIOLATION_KINDS[Kind(limits.kind[limit])], limits.equipment(limit), detail))
    return (
        *found,
        *(
            each
            for each in excused(problem, at)
            if each.equipment not in {other.equipment for other in found}
        ),
    )


def excused(problem: OperatorProblem, at: Evaluation) -> list[Violation]:
    """The implied step-ups that are left past their curves, the furthest first."""
    limits, share = problem.limits, at.gic_a / problem.limits.curves.cutoff_a * problem.judge.excused
    remedy = "The case does not model it, so no step can open it: consider taking the unit off line."
    return [
        Violation(
            "gic",
            limits.equipment(t),
            f"{label(limits, t)} is {describe(limits, t, share[t], 1.0)}. {remedy}",
        )
        for t in np.argsort(-share)[: int((share > 1).sum())].tolist()
    ]


def margins(problem: OperatorProblem, at: Evaluation, collapse: Collapse | None) -> Margins:
    """Against the limits as the case states them, so one that is already broken shows as negative."""
    limits = problem.limits
    room = (
        np.minimum.reduce([at.results[scenario].room for scenario in problem.judge.scenarios]) - limits.leeway
    )

    def least(*kinds: Kind) -> Margin | None:
        among: Floats = np.where(np.isin(limits.kind, kinds), room, np.inf)
        limit = int(np.argmin(among))
        known = np.isfinite(among[limit]) and (at.reach == 1 or Kind.GIC in kinds)
        return Margin(limits.equipment(limit), round(float(among[limit]), 4) + 0.0) if known else None

    return Margins(
        least(Kind.LOW_VOLTAGE, Kind.HIGH_VOLTAGE), least(Kind.MVA), least(Kind.GIC, Kind.HEATING), collapse
    )


def already_broken(problem: OperatorProblem) -> tuple[str, ...]:
    """What is past its limit before the storm adds anything."""
    grid, limits, gen, p_mw = problem.grid, problem.limits, problem.grid.generators, problem.start.p_mw
    values, broken = (
        problem.limits.values(problem.judge.as_it_stands, np.zeros(len(limits.rated))),
        limits.already_broken.copy(),
    )
    broken[limits.of_kind[Kind.HEATING]][: len(grid.transformers)] &= ~broken[limits.of_kind[Kind.MVA]][
        grid.transformers.branch
    ]
    beyond_mw = np.abs(p_mw - np.clip(p_mw, gen.p_min_mw, gen.p_max_mw)) * problem.topology.running
    outside = beyond_mw > _NOTICED_MW + REGULATION_SHARE * np.maximum(gen.p_max_mw, 0)
    return (
        *(
            f"{limits.equipment(limit)} is "
            f"{'overloaded: ' * (limits.kind[limit] in (Kind.MVA, Kind.HEATING))}"
            f"{describe(limits, limit, values[limit], limits.stated[limit])}"
            for limit in np.flatnonzero(broken).tolist()
        ),
        *(
            f"{grid.generator_ids[g]} makes {p_mw[g]:.1f} MW, outside {gen.p_min_mw[g]:g} to "
            f"{gen.p_max_mw[g]:g}"
            for g in np.flatnonzero(outside)
        ),
    )


def voltage_warnings(problem: OperatorProblem) -> tuple[str, ...]:
    """Measured voltages that the power flow gives neither with no field nor under any part of this one."""
    grid, measured = problem.grid, problem.given.state.vm_pu
    if np.isnan(measured).all():
        return ()
    solved = [
        found.vm_pu
        for result in problem.doing_nothing.results.values()
        if (found := result.solution or result.furthest)
    ]
    nearest = np.clip(measured, np.min(solved, axis=0), np.max(solved, axis=0))
    miss = np.nan_to_num(np.abs(measured - nearest))
    buses = np.argsort(-miss)[: int((miss > _VOLTAGE_DISAGREEMENT_PU).sum())]
    named = ", ".join(
        f"{grid.bus_ids[i]} reads {measured[i]:.3f} pu against {nearest[i]:.3f}" for i in buses[:_MOST_NAMED]
    )
    more = f", and {len(buses) - _MOST_NAMED} more" * (len(buses) > _MOST_NAMED)
    text = (
        f"Measured voltages disagree with the power flow: {named}{more}. Check the model's set-points, "
        "shunts and taps."
    )
    return (text,) * bool(len(buses))
