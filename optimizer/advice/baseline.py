"""Doing nothing: the grid as it stands, first with no field and then under the storm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.plan import OperatingPoint
from optimizer.physics.flows import end_power
from optimizer.posed import Limits, Posed, Topology
from optimizer.recovery.broken import Broken
from optimizer.recovery.hold import hold
from optimizer.recovery.network import AcSolver, Solution


@dataclass(frozen=True, eq=False)
class Baseline:
    topology: Topology
    gic_a: Floats
    settled: OperatingPoint | None  # None if the measurements have no AC solution
    stormed: Solution | None  # None if the storm leaves none, or none was sought
    broken: Broken
    collapses: bool = False  # one was sought, and not found

    @classmethod
    def of(cls, solver: AcSolver, settled: OperatingPoint | None, deadline: float) -> Self:
        posed = solver.posed
        topology = posed.topology(posed.state.closed)
        gic_a = posed.gic_a(topology)
        if settled and not posed.operator and _plainly_unsafe(posed, gic_a, settled):
            # Only the order of steps needs to know what else breaks, and the economic policy has none.
            return cls(topology, gic_a, settled, None, Broken.at(posed, posed.limits, gic_a, settled))
        stormed = hold(solver, topology, gic_a, settled, deadline, soft=True) if settled else None
        if settled and not stormed:
            stormed = hold(solver, topology, gic_a, settled, deadline, soft=True, balancing=True)
        point = stormed.point if stormed else settled or _unsolved(posed, topology)
        broken = Broken.at(posed, posed.limits, gic_a, point)
        if not stormed:
            broken = replace(broken, low_voltage=topology.live)
        return cls(topology, gic_a, settled, stormed, broken, collapses=bool(settled and not stormed))

    @property
    def point(self) -> OperatingPoint | None:
        return self.stormed.point if self.stormed else self.settled

    @property
    def safe(self) -> bool:
        return self.stormed is not None and not self.broken.any()


def _plainly_unsafe(posed: Posed, gic_a: Floats, settled: OperatingPoint) -> bool:
    """Some transformer is past its curve on active power alone, so no voltage schedule would help."""
    active = np.abs(end_power(posed.grid, settled)[posed.high_end].real)
    most = posed.allowed_current(gic_a, posed.limits) * posed.limits.vm_max[posed.grid.transformers.high_bus]
    return bool(((gic_a > posed.curves.cutoff_a) | (active > 1.05 * most)).any())


def _unsolved(posed: Posed, topology: Topology) -> OperatingPoint:
    buses, units = np.zeros(len(topology.live)), np.zeros(len(topology.running))
    return OperatingPoint(
        buses, buses, buses, buses, topology.running, posed.p_start_mw, units, topology.closed
    )


def already_broken(posed: Posed) -> tuple[str, ...]:
    """In words, what is past its limit before the storm adds anything."""
    grid, point, gen = posed.grid, posed.settled, posed.grid.generators
    if point is None:
        return ()
    broken = Broken.at(posed, Limits.of(grid), np.zeros(len(grid.transformers)), point)
    mva = np.abs(end_power(grid, point)).reshape(2, -1).max(axis=0) * grid.base_mva
    overloaded = broken.rate.copy()
    overloaded[grid.transformers.branch[broken.heating]] = True
    outside = posed.available & (
        np.abs(posed.state.p_mw - np.clip(posed.state.p_mw, gen.p_min_mw, gen.p_max_mw)) > 0.5
    )
    return (
        *(
            f"{grid.bus_ids[i]} is at {point.vm_pu[i]:.3f} pu, outside "
            f"{grid.buses.vm_min_pu[i]:g} to {grid.buses.vm_max_pu[i]:g}"
            for i in np.flatnonzero(broken.low_voltage | broken.high_voltage)
        ),
        *(
            f"{grid.branch_ids[e]} is overloaded: {mva[e]:.0f} MVA, "
            f"rated {grid.branches.rate_mva[e]:g} at 1 pu"
            for e in np.flatnonzero(overloaded)
        ),
        *(f"{grid.branch_ids[e]} is past its angle limit" for e in np.flatnonzero(broken.angle)),
        *(
            f"{grid.generator_ids[g]} reads {posed.state.p_mw[g]:g} MW, outside {gen.p_min_mw[g]:g} to "
            f"{gen.p_max_mw[g]:g}; it is taken to be within them"
            for g in np.flatnonzero(outside)
        ),
    )
