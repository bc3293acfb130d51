"""Each transformer before and after, and the choices beside the plan."""

from dataclasses import replace

import numpy as np

from optimizer.advice.baseline import Baseline
from optimizer.model.arrays import Bools, Floats
from optimizer.model.plan import Choice, OperatingPoint, Stress, TransformerReport
from optimizer.physics.loading import transformer_loading
from optimizer.posed import Posed, Topology
from optimizer.recovery.dispatch import Dispatch


def transformer_reports(
    posed: Posed, baseline: Baseline, found: Dispatch | None
) -> tuple[TransformerReport, ...]:
    grid = posed.grid
    before = _stresses(posed, baseline.topology, baseline.gic_a, baseline.point, baseline.broken.heating)
    none_at_risk = np.zeros(len(before), dtype=bool)
    after = found and _stresses(posed, found.topology, found.gic_a, found.solution.point, none_at_risk)
    reports = [
        TransformerReport(
            grid.branch_ids[row], grid.branches.name[row], before[t], after[t] if after else None
        )
        for t, row in enumerate(grid.transformers.branch)
    ]
    return tuple(sorted(reports, key=lambda report: (not report.before.at_risk, report.before.margin)))


def _stresses(
    posed: Posed, topology: Topology, gic_a: Floats, point: OperatingPoint | None, at_risk: Bools
) -> list[Stress]:
    loading = np.full(len(gic_a), np.nan) if point is None else transformer_loading(posed.grid, point)
    allowed = posed.curves.allowed(gic_a)
    margin = np.fmin(allowed - loading, 1 - gic_a / posed.curves.cutoff_a)
    # A transformer held exactly on its curve is not past it, whatever the last digits say.
    margin = np.where(~at_risk & (margin > -1e-3), np.maximum(margin, 0.0), margin)
    energised = topology.on[posed.grid.transformers.branch]
    return [
        Stress(gic, None if np.isnan(load) else load, share, left, on, risk)
        for gic, load, share, left, on, risk in zip(
            *(column.tolist() for column in (gic_a, loading, allowed, margin, energised, at_risk)),
            strict=True,
        )
    ]


def choices(
    posed: Posed,
    baseline: Baseline,
    unswitched: Dispatch | None,
    tried_unswitched: bool,
    found: Dispatch | None,
) -> tuple[Choice, ...]:
    def ids(mask: Bools) -> tuple[str, ...]:
        return tuple(posed.grid.transformer_ids[t] for t in np.flatnonzero(mask))

    def safe(choice: Choice, dispatch: Dispatch) -> Choice:
        shed_mw = float(np.abs(dispatch.solution.point.shed_mw).sum())
        return replace(choice, safe=True, at_risk=(), shed_mw=shed_mw, cost=dispatch.cost)

    point, past_the_end = baseline.point, baseline.gic_a > posed.curves.cutoff_a
    known = point is not None or baseline.broken.heating.any()
    nothing = Choice(
        "do_nothing",
        baseline.safe if known else None,
        ids(baseline.broken.heating),
        0.0 if point else None,
        posed.cost(point) if point else None,
    )
    still_at_risk = past_the_end if past_the_end.any() else baseline.broken.heating
    no_switching = Choice(
        "no_switching",
        False if tried_unswitched or past_the_end.any() else None,
        ids(still_at_risk),
        None,
        None,
    )
    listed = [nothing, safe(no_switching, unswitched) if unswitched else no_switching]
    return (*listed, safe(replace(nothing, name="plan"), found)) if found else tuple(listed)
