"""Ranks a case's estimated data by how much it moves the GIC, so that an engineer knows what to measure."""

from collections.abc import Sequence
from dataclasses import dataclass

from adapters.cases.circuit import Estimate
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.physics.gic_sensitivity import gic_shifts

FIELD_V_PER_KM = 8.0  # NERC's benchmark. Shifts are in proportion to it, so the order holds at any strength


@dataclass(frozen=True)
class RankedEstimate:
    equipment: str
    quantity: str
    assumed: str
    gic_shift_a: float  # the most that a plausible error moves a transformer's GIC, at its worst bearing
    transformer: str  # the one that it moves most


def rank_estimates(grid: Grid, estimates: Sequence[Estimate]) -> list[RankedEstimate]:
    """The one that matters most comes first."""
    if not len(grid.transformers):
        return []
    changes = [change for estimate in estimates for change in estimate.changes]
    shifts, moved = gic_shifts(grid, Field.uniform(FIELD_V_PER_KM, None), changes)
    results = zip(shifts.tolist(), moved, strict=True)
    ranked = []
    for estimate in estimates:
        shift, row = max(next(results) for _ in estimate.changes)
        what = estimate.equipment, estimate.quantity, estimate.assumed
        ranked.append(RankedEstimate(*what, shift, grid.transformer_ids[row]))
    return sorted(ranked, key=lambda entry: -entry.gic_shift_a)
