"""Each transformer before and after a plan, the choices beside it, and what N-1 found."""

from collections.abc import Callable

import numpy as np

from optimizer.advice.violations import describe, label
from optimizer.formulation.judge import Evaluation
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.formulation.security import Harm, Screen
from optimizer.model.arrays import Bools, Floats
from optimizer.model.grid import Grid
from optimizer.model.heating import TransformerCurves
from optimizer.model.plan import Contingencies, Finding, FindingKind, Stress, TransformerReport
from optimizer.model.policy import TOLERANCE
from optimizer.physics.contingencies import Outage
from optimizer.physics.gic import implied_step_ups

_OLD_FINDINGS_LISTED = 20  # a large grid has hundreds, which the steps did not cause
_NOTICEABLE_A = 1.0


def relief(
    curves: TransformerCurves, name: Callable[[int], str], before: Floats, after: Floats, energised: Bools
) -> str:
    """In words, the two derated transformers that a change of GIC helps most; "" if it helps none."""
    helped = (curves.allowed(before) < 1) & (before - after > _NOTICEABLE_A)
    gain = helped * ((before / curves.cutoff_a) ** 4 - (after / curves.cutoff_a) ** 4)
    return " and ".join(
        f"{name(t)} from {before[t]:.0f} to {after[t]:.0f} A per phase"
        if energised[t]
        else f"{name(t)} out of service at {before[t]:.0f} A per phase"
        for t in np.argsort(-gain)[:2].tolist()
        if helped[t]
    )


def stresses(
    curves: TransformerCurves, gic_a: Floats, loading: Floats, energised: Bools, at_risk: Bools
) -> list[Stress]:
    """`loading` is NaN where it is not known."""
    allowed = curves.allowed(gic_a)
    margin = np.fmin(allowed - loading, 1 - gic_a / curves.cutoff_a)
    # A transformer held exactly on its curve is not past it, whatever the last digits say.
    margin = np.where(~at_risk & (margin > -1e-3), np.maximum(margin, 0.0), margin)
    columns = (column.tolist() for column in (gic_a, loading, allowed, margin, energised, at_risk))
    return [
        Stress(gic, None if load != load else load, *rest) for gic, load, *rest in zip(*columns, strict=True)
    ]


def stresses_in(problem: OperatorProblem, at: Evaluation) -> list[Stress]:
    """Each transformer's highest loading over the bearings; with no field, if the storm leaves none."""
    limits = problem.limits
    storms = [at.results[scenario] for scenario in problem.judge.scenarios[1:]]
    solved = [each for each in storms if each.solution] or [at.results[problem.judge.scenarios[0]]]
    heating, gic = limits.of_kind[Kind.HEATING], limits.of_kind[Kind.GIC]
    loading = np.full(len(limits.rated), np.nan)
    for result in solved:
        if result.solution:
            loading = np.fmax(loading, limits.loading(result.solution))
    room = np.minimum.reduce([np.minimum(each.room[heating], each.room[gic]) for each in (*storms, *solved)])
    if len(solved) < len(storms):
        room = np.fmin(room, limits.ceilings(at.gic_a)[heating] - loading)
    loading[~np.isfinite(limits.rated)] = np.nan
    return stresses(
        limits.curves,
        at.gic_a,
        loading,
        limits.energised(at.topology),
        (room < -TOLERANCE) | (at.gic_a > limits.curves.cutoff_a),
    )


def transformer_reports(
    grid: Grid, before: list[Stress], after: list[Stress] | None
) -> tuple[TransformerReport, ...]:
    """A step-up that the case only implies goes by its unit's id."""
    implied = implied_step_ups(grid)[0].tolist()
    ids = (*grid.transformer_ids, *(grid.generator_ids[g] for g in implied))
    names = [grid.branches.name[row] for row in grid.transformers.branch] + [
        f"the step-up of {grid.generator_ids[g]}" for g in implied
    ]
    reports = [
        TransformerReport(ids[t], names[t], before[t], after[t] if after else None) for t in range(len(ids))
    ]
    return tuple(sorted(reports, key=lambda report: (not report.before.at_risk, report.before.margin)))


def contingency_report(problem: OperatorProblem, screen: Screen) -> Contingencies:
    """All new findings, and the worst of the others."""
    new = [
        finding
        for outage, harm in screen.new.items()
        for finding in _findings(problem, outage, harm, new=True)
    ]
    old = {
        o: harm.beyond(screen.new[o]) if o in screen.new else harm for o, harm in screen.harms.items() if harm
    }
    gravest = sorted(old, key=lambda outage: -_severity(old[outage]))[:_OLD_FINDINGS_LISTED]
    listed = [finding for outage in gravest for finding in _findings(problem, outage, old[outage], new=False)]
    branches, solved = (
        sum(outage.kind == "branch" for outage in each) for each in (screen.outages, screen.harms)
    )
    findings = (*new, *listed[:_OLD_FINDINGS_LISTED])
    return Contingencies(
        branches, solved, solved, findings, len(screen.outages) - branches, len(screen.harms) - solved
    )


def _severity(harm: Harm) -> float:
    return 10 * harm.collapses + harm.cut_off_mw / 1000 + float((harm.values - harm.ceilings).max(initial=0))


def _findings(problem: OperatorProblem, outage: Outage, harm: Harm, *, new: bool) -> list[Finding]:
    limits, lost = problem.limits, outage.equipment(problem.grid)
    found: list[tuple[FindingKind, str, str]] = []
    if harm.collapses:
        found.append(
            ("no_solution", lost, "leaves the power flow with no solution: the voltage may collapse")
        )
    if harm.cuts_off_load:
        found.append(("radial", lost, f"cuts off {harm.cut_off_mw:.0f} MW that has no other supply"))
    voltages, named = limits.is_voltage[harm.limits], set()
    for place in np.argsort(harm.ceilings - harm.values).tolist():
        limit = int(harm.limits[place])
        kind: FindingKind = (
            "voltage" if voltages[place] else "overload" if limits.kind[limit] == Kind.MVA else "transformer"
        )
        if (key := (kind, "" if voltages[place] else limits.equipment(limit))) not in named:
            named.add(key)
            state = describe(limits, limit, harm.values[place], harm.ceilings[place], "emergency rating")
            others = f"; {voltages.sum()} buses are past their emergency limits" * bool(
                voltages[place] and voltages.sum() > 1
            )
            found.append((kind, limits.equipment(limit), f"leaves {label(limits, limit)} {state}{others}"))
    return [Finding(lost, *each, new, True) for each in found]
