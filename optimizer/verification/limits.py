"""The network's limits, checked at one operating point."""

from collections.abc import Iterator, Sequence

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import OperatingPoint
from optimizer.model.policy import ALLOWANCE_PU, ALLOWANCE_SHARE, TOLERANCE
from optimizer.verification.physics import measure

_MOST_NAMED = 5
_ROUNDING = 1e-5  # two power flows that have converged may still differ by this much


def faults(ids: Sequence[str], bad: Bools, cause: str, *figures: Floats) -> Iterator[str]:
    """`cause` is a format for each bad row's figures."""
    rows = np.flatnonzero(bad)
    for row in rows[:_MOST_NAMED]:
        yield f"{ids[row]}: {cause.format(*(column[row] for column in figures))}"
    if len(rows) > _MOST_NAMED:
        yield f"and {len(rows) - _MOST_NAMED} more like {ids[rows[0]]}"


class LimitChecks:
    def __init__(
        self,
        grid: Grid,
        heating: Heating,
        settled: OperatingPoint | None = None,
        assumed_angle_deg: float = np.inf,
    ) -> None:
        """A limit that `settled` already breaks moves out to there, and a small allowance further."""
        bus, b = grid.buses, grid.branches
        self._curves, self._implied = heating.for_grid(grid), heating.for_implied(len(grid.generators))
        self._rate = b.rate_mva / grid.base_mva
        self._rated = self._rate[grid.transformers.branch]
        narrowest = np.where(np.isfinite(b.angle_min_deg), b.angle_min_deg, -assumed_angle_deg)
        widest = np.where(np.isfinite(b.angle_max_deg), b.angle_max_deg, assumed_angle_deg)
        self._most = [
            -bus.vm_min_pu,
            bus.vm_max_pu,
            np.ones(len(b)),
            -np.radians(narrowest),
            np.radians(widest),
            np.ones(len(self._rated)),
        ]
        if settled is not None:
            allowances = (ALLOWANCE_PU,) * 2 + (ALLOWANCE_SHARE,) * 4
            was = zip(self._values(grid, settled), self._most, allowances, strict=True)
            self._most = [
                np.where(value > most + TOLERANCE - _ROUNDING, value + more, most)
                for value, most, more in was
            ]

    def broken(self, grid: Grid, point: OperatingPoint, gic_a: Floats) -> Iterator[str]:
        """`gic_a` is as `gic_phasors` lays it out."""
        own, implied = np.split(gic_a, [len(self._rated)])
        past = "is energised at {:.2f} A, past its curve's end"
        yield from faults(grid.transformer_ids, own > self._curves.cutoff_a + 1e-6, past, own)
        yield from faults(
            grid.generator_ids,
            implied > self._implied.cutoff_a[: len(implied)] + 1e-6,
            f"its step-up {past}",
            implied,
        )
        values = self._values(grid, point)
        most = [*self._most[:-1], self._most[-1] - 1 + self._curves.derated(own)]
        low, high, over, behind, ahead, hot = (
            value > limit + TOLERANCE + _ROUNDING for value, limit in zip(values, most, strict=True)
        )
        yield from faults(
            grid.transformer_ids,
            hot,
            "is loaded to {:.2%}, and {:.2f} A of GIC allows {:.2%}",
            values[-1],
            own,
            most[-1],
        )
        yield from faults(grid.bus_ids, low | high, "is at {:.4f} pu, past its limit", point.vm_pu)
        yield from faults(grid.branch_ids, over, "carries {:.1%} of its MVA, past its rating", values[2])
        yield from faults(
            grid.branch_ids, behind | ahead, "spans {:.2f} degrees, past its limit", np.degrees(values[4])
        )

    def _values(self, grid: Grid, point: OperatingPoint) -> list[Floats]:
        """Each must stay under its entry of `_most`. Dead equipment is under every one."""
        now = measure(grid, point)
        vm, angle = (
            np.where(point.vm_pu > 0, point.vm_pu, np.nan),
            np.where(now.on, np.radians(now.angle_deg), np.nan),
        )
        return [-vm, vm, now.apparent / self._rate, -angle, angle, now.current / self._rated]
