"""A plain Newton power flow, for checking that a case has been read as its author solved it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.state import GridState
from optimizer.physics.flows import Ends, Flows
from optimizer.physics.topology import conducting, main_island, running_units

_TOLERANCE_PU = 1e-8
_MOST_ITERATIONS = 30


def power_flow(grid: Grid, state: GridState, *, flat_start: bool = False) -> OperatingPoint | None:
    """With no field and no limits. Generator buses hold their stored voltage; the reference bus balances."""
    bus, gen, n = grid.buses, grid.generators, len(grid.buses)
    live = main_island(grid, state, state.closed)
    running = running_units(grid, state, state.closed)
    units = np.bincount(gen.bus[running], minlength=n)
    slack = int(np.argmax((units > 0) * (1 + bus.is_reference) + 0.1 * live))
    on = conducting(grid, state.closed) & live[grid.branches.from_bus]
    ends = Ends.of(grid).take(np.flatnonzero(np.tile(on, 2)), np.arange(n))

    angle = np.full(n, np.radians(bus.va_deg[slack])) if flat_start else np.radians(bus.va_deg)
    magnitude = np.where((flat_start & (units == 0)) | (bus.vm_pu <= 0), 1.0, bus.vm_pu)
    demand = np.r_[state.load_mw - np.bincount(gen.bus, state.p_mw * running, n), state.load_mvar]
    shunt = np.r_[bus.shunt_mw, -bus.shunt_mvar] / grid.base_mva
    unknown = np.flatnonzero(np.r_[live & (np.arange(n) != slack), live & (units == 0)])
    columns = np.r_[ends.near, ends.far, n + ends.near, n + ends.far]
    rows = np.r_[np.tile(ends.near, 4), np.tile(n + ends.near, 4), np.arange(2 * n)]
    columns = np.r_[columns, columns, np.tile(n + np.arange(n), 2)]

    for _ in range(_MOST_ITERATIONS):
        flows = Flows(ends, angle, magnitude)
        out = np.r_[np.bincount(ends.near, flows.p, n), np.bincount(ends.near, flows.q, n)]
        mismatch = out + shunt * np.tile(magnitude, 2) ** 2 + demand / grid.base_mva
        if np.abs(mismatch[unknown]).max(initial=0) < _TOLERANCE_PU:
            share = running * grid.base_mva / np.maximum(units[gen.bus], 1)
            return OperatingPoint(
                vm_pu=magnitude * live,
                va_deg=np.degrees(angle) * live,
                shed_mw=np.zeros(n),
                shed_mvar=np.zeros(n),
                in_service=running,
                p_mw=state.p_mw * running + share * mismatch[gen.bus],
                q_mvar=share * mismatch[n + gen.bus],
                closed=state.closed,
            )
        dp, dq = flows.gradients()
        values = np.r_[dp.ravel(), dq.ravel(), 2 * shunt * np.tile(magnitude, 2)]
        jacobian = sparse.csr_array((values, (rows, columns)), shape=(2 * n, 2 * n))[unknown][:, unknown]
        step = np.zeros(2 * n)
        try:
            step[unknown] = splu(jacobian.tocsc()).solve(mismatch[unknown])
        except RuntimeError:  # singular
            return None
        angle, magnitude = angle - step[:n], magnitude - step[n:]
    return None
