"""The switched DC circuit, heating and reactive losses. Currents are in hundreds of amps per phase."""

import math
from itertools import pairwise

import numpy as np
import pyomo.core as pyo

from optimizer.bounds.ac_terms import voltage_range
from optimizer.bounds.dc_bounds import dc_bounds
from optimizer.bounds.envelopes import Disc, Model, mccormick, switched, within
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import NONE
from optimizer.model.heating import Curve
from optimizer.physics.gic import PHASES, present_edges

AMPS = 100.0
_VOLTS = AMPS * PHASES  # so that current = siemens x voltage


def dc_circuit(m: Model, problem: EconomicProblem) -> None:
    """Kirchhoff's laws for each field, twice for one that may turn, and gic >= the size of each result."""
    exposure = problem.exposure
    m.circuits = pyo.Block(range(exposure.volts.shape[1]))
    for field, turns in enumerate(exposure.turns):
        circuits = [_kirchhoff(m, problem, column) for column in range(2 * field, 2 * field + 1 + turns)]
        for t in m.transformers:
            if turns:
                m.discs.append(Disc(circuits[0].signed[t], circuits[1].signed[t], m.gic[t], cuts=12))
            else:
                within(m, circuits[0].signed[t], (-1, 1), m.gic[t])


def _kirchhoff(m: Model, problem: EconomicProblem, column: int) -> Model:
    grid, edges, circuit = problem.grid, problem.grid.dc_edges, m.circuits[column]
    possible = present_edges(grid, problem.state.closed | problem.switchable, problem.available)
    volts = problem.exposure.volts[:, column] / _VOLTS
    bounds = dc_bounds(grid, possible, volts)
    nodes, present = range(len(grid.dc_nodes)), np.flatnonzero(possible).tolist()
    circuit.voltage = pyo.Var(nodes, bounds=lambda _, n: (bounds.lowest_v[n], bounds.highest_v[n]))
    circuit.current, circuit.signed = pyo.Var(present), pyo.Var(m.transformers)
    leaving: list[list[object]] = [[] for _ in nodes]
    for d in present:
        start, end, siemens = int(edges.from_node[d]), int(edges.to_node[d]), edges.siemens[d]
        drop = circuit.voltage[start] - circuit.voltage[end] + volts[d]
        z = m.one
        if edges.branch[d] != NONE:
            z = m.z[int(edges.branch[d])]
        elif edges.generator[d] != NONE:
            z = m.running[int(edges.generator[d])]
        switched(m, circuit.current[d] / siemens, z, drop, (-bounds.drop_v[d], bounds.drop_v[d]))
        leaving[start].append(circuit.current[d])
        leaving[end].append(-circuit.current[d])
    for n in nodes:
        if leaving[n]:
            m.rows.add(pyo.quicksum(leaving[n]) + grid.dc_nodes.earth_siemens[n] * circuit.voltage[n] == 0)
    w = grid.windings
    for t in m.transformers:
        own = np.flatnonzero((w.transformer == t) & possible[w.edge])
        m.rows.add(circuit.signed[t] == sum(w.weight[k] * circuit.current[int(w.edge[k])] for k in own))
    return circuit


def heating(m: Model, problem: EconomicProblem, *, reactive: bool) -> None:
    """No transformer stays closed past its curve's end. Before that, current is under its concave hull."""
    m.transformers = np.flatnonzero(np.isin(problem.grid.transformers.branch, m.branches)).tolist()
    m.gic = pyo.Var(m.transformers, bounds=lambda _, t: (0, problem.curves.cutoff_a[t] / AMPS))
    m.allowed = pyo.Var(m.transformers, bounds=(0, None))
    for t in m.transformers:
        z, end = m.z[int(problem.grid.transformers.branch[t])], int(problem.high_end[t])
        m.rows.add(m.gic[t] <= problem.curves.cutoff_a[t] / AMPS * z)
        if reactive:
            m.high_voltage.append(m.v[int(problem.grid.transformers.high_bus[t])])
        if not math.isfinite(problem.rated[t]):
            continue
        for share_at_zero, slope in _hull(problem.curves.curves[t]):
            share = share_at_zero * z + slope * AMPS * m.gic[t]
            m.rows.add(m.allowed[t] <= problem.rated[t] * share)
        highest = problem.limits.vm_max[problem.grid.transformers.high_bus[t]]
        if reactive:
            m.discs.append(Disc(m.p[end], m.q[end], m.allowed[t], highest))
        else:
            within(m, m.p[end], (-highest, highest), m.allowed[t])


def _hull(curve: Curve) -> list[tuple[float, float]]:
    """The lines (share at no GIC, slope) of the least concave function above the curve."""
    hull = [(0.0, 1.0)]
    for x, y in [(curve.gic_a[0], 1.0), *zip(curve.gic_a[1:], curve.allowed[1:], strict=True)]:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        if x > hull[-1][0]:
            hull.append((x, y))
    slopes = [(x0, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(hull)]
    return [(y0 - slope * x0, slope) for x0, y0, slope in slopes]


def reactive_losses(m: Model, problem: EconomicProblem) -> None:
    """k v gic at each transformer's high-side bus."""
    m.v_gic = pyo.Var(m.transformers)
    for t in m.transformers:
        bus = int(problem.grid.transformers.high_bus[t])
        mccormick(m, m.v_gic[t], m.v[bus], voltage_range(problem, bus), m.gic[t], m.gic[t].bounds)
        m.gic_loss[bus] += problem.grid.mvar_per_amp[t] * AMPS / problem.grid.base_mva * m.v_gic[t]
