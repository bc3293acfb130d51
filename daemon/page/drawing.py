"""The map's data: the grid's outline, which never changes, and the layers that go over it."""

import json
import math
import zlib
from typing import Any

import numpy as np

from daemon.decision.status import Status
from optimizer.model.arrays import Floats
from optimizer.model.field import Field, FieldMap
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import Stress

_LITTLE_MARGIN = 0.15  # of the rating: about what 20 A more takes off the default curve
_ARROWS_ACROSS = 8  # more would hide the grid

Mark = tuple[str, float, float]  # level, amps per phase, margin


class Drawing:
    def __init__(self, grid: Grid, heating: Heating) -> None:
        self.grid = grid
        self._curves = heating.for_grid(grid)
        self._row_of = {equipment: row for row, equipment in enumerate(grid.transformer_ids)}
        bus, b, tr = grid.buses, grid.branches, grid.transformers
        places = np.column_stack([bus.latitude, (bus.longitude + 180) % 360 - 180]).round(4)
        self._sites, site = np.unique(places, axis=0, return_inverse=True)
        self.outline: dict[str, Any] = {
            "name": grid.name,
            "sites": self._sites.tolist(),
            "branches": np.column_stack([site[b.from_bus], site[b.to_bus]]).tolist(),
            "kv": bus.base_kv[b.from_bus].tolist(),
            "transformers": [
                [int(site[at]), b.name[row] or bus.name[at] or grid.branch_ids[row]]
                for row, at in zip(tr.branch, tr.high_bus, strict=True)
            ],
        }
        # A page left open over a restart reloads the outline when this changes.
        self.outline["version"] = zlib.crc32(json.dumps(self.outline).encode())

    def name(self, equipment: str) -> str:
        """What to show beside an id: most branches have no name, but their buses do."""
        (kind, row), names, b = self.grid.find(equipment), self.grid.buses.name, self.grid.branches
        if kind != "branch":
            at = {"gen": self.grid.generators.bus, "shunt": self.grid.shunts.bus}
            return names[row if kind == "bus" else at[kind][row]]
        return b.name[row] or " to ".join(filter(None, (names[b.from_bus[row]], names[b.to_bus[row]])))

    def layers(self, status: Status) -> dict[str, Any]:
        """A layer is None where it is unknown: an old field or advisory is never drawn as current."""
        plan = status.plan if status.advisory_valid else None
        before: list[Mark | None] = [None] * len(self._row_of)
        after, loading = before.copy(), np.zeros(len(self._row_of))
        for report in plan.transformers if plan else ():
            row = self._row_of[report.equipment]
            before[row], loading[row] = self._planned(row, report.before), report.before.loading or 0.0
            after[row] = self._planned(row, report.after) if report.after else None
        live = status.field_quality == "live"
        return {
            "version": self.outline["version"],
            "now": self._observed(status.gic_a, loading) if live and status.gic_a is not None else None,
            "before": before if any(before) else None,
            "after": after if any(after) else None,
            "open": np.flatnonzero(~status.state.closed).tolist(),
            "steps": [
                [
                    self.grid.find(action.equipment)[1],
                    action.action,
                    action.step,
                    action.name or action.equipment,
                ]
                for action in (plan.steps if plan else ())
                if action.action in ("open", "close")
            ],
            "arrows": self._arrows(status.field) if live and status.field else [],
            "any_direction": bool(status.field and status.field.any_direction),
        }

    def _mark(self, row: int, gic_a: float, margin: float, at_risk: bool) -> Mark:
        # A fully loaded step-up has no margin on any day. That is news only once GIC nears its curve.
        near = margin < _LITTLE_MARGIN and gic_a > self._curves.curves[row].gic_a[0] / 2
        return "risk" if at_risk else "near" if near else "clear", round(gic_a, 1), round(margin, 3)

    def _planned(self, row: int, stress: Stress) -> Mark:
        level, gic_a, margin = self._mark(row, stress.gic_a, stress.margin, stress.at_risk)
        return level if stress.energised else "off", gic_a, margin

    def _observed(self, gic_a: Floats, loading: Floats) -> list[Mark]:
        allowed = self._curves.allowed(gic_a)
        margin = np.minimum(allowed - loading, 1 - gic_a / self._curves.cutoff_a)
        at_risk = (allowed < 1) & (margin < -1e-3)
        rows = zip(gic_a.tolist(), margin.tolist(), at_risk.tolist(), strict=True)
        return [self._mark(row, *values) for row, values in enumerate(rows)]

    def _arrows(self, field: Field) -> list[list[float]]:
        """Latitude, longitude, and the field's north and east parts in V/km."""
        pattern = field.pattern
        if isinstance(pattern, FieldMap):
            stride = math.ceil(max(pattern.north_v_per_km.shape) / (1.5 * _ARROWS_ACROSS))
            row, column = np.indices(pattern.north_v_per_km.shape)[:, ::stride, ::stride]
            latitude = pattern.south_deg + row * pattern.latitude_step_deg
            longitude = pattern.west_deg + column * pattern.longitude_step_deg
            north, east = pattern.north_v_per_km[row, column], pattern.east_v_per_km[row, column]
        else:
            latitude, longitude = np.meshgrid(
                *np.linspace(self._sites.min(0), self._sites.max(0), _ARROWS_ACROSS).T
            )
            north, east = (
                np.full_like(latitude, pattern.north_v_per_km),
                np.full_like(latitude, pattern.east_v_per_km),
            )
        arrows = np.column_stack(
            [latitude.ravel(), longitude.ravel(), field.scale * north.ravel(), field.scale * east.ravel()]
        )
        return list(arrows[np.isfinite(arrows).all(axis=1)].round(4).tolist())
