"""What a reader should know about the inputs, under either policy."""

import numpy as np

from optimizer.advice.reports import stresses, transformer_reports
from optimizer.model.heating import TransformerCurves
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.physics.gic import Circuit, Exposure, implied_step_ups, worst
from optimizer.physics.topology import Topology


def input_notes(problem: Problem, topology: Topology, exposure: Exposure) -> list[str]:
    notes = []
    if topology.islands > 1:
        notes.append(f"The grid stands as {topology.islands} live islands. Each is solved and protected.")
    if lost := float(np.abs(problem.state.load_mw)[problem.grid.buses.in_service & ~topology.live].sum()):
        notes.append(f"{lost:.1f} MW of load is already cut off from every running unit, and is left out.")
    if count := len(exposure.uncovered_lines):
        notes.append(f"The field map does not cover {count} of the lines; they take its nearest value.")
    return notes


def unsolved(problem: Problem) -> Plan:
    """All that can be said of a grid that has no power flow even with no field: its GIC."""
    grid, topology, exposure = (
        problem.grid,
        Topology.of(problem.grid, problem.state),
        Exposure(problem.grid, problem.fields),
    )
    currents, (units, to_implied) = (
        Circuit.of(grid, problem.state).edge_currents(exposure.volts),
        implied_step_ups(grid),
    )
    curves = TransformerCurves(
        problem.heating.for_grid(grid).curves + problem.heating.for_implied(len(units)).curves
    )
    energised = np.r_[problem.state.closed[grid.transformers.branch], topology.running[units]]
    gic_a = worst(np.vstack([grid.effective_gic @ currents, to_implied @ currents])) * energised
    before = stresses(curves, gic_a, np.full(len(gic_a), np.nan), energised, gic_a > curves.cutoff_a)
    cause = "has no power flow, even with no field" if topology.islands else "has no running unit"
    return Plan(
        "no_safe_plan",
        problem,
        failure="none_found",
        transformers=transformer_reports(grid, before, None),
        uncovered_lines=exposure.uncovered_lines,
        notes=(
            f"The grid as it stands {cause}. Check the case and the SCADA values.",
            *input_notes(problem, topology, exposure),
        ),
    )
