"""The physics again, written apart from the solvers' so that one mistake cannot pass both."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from optimizer.model.arrays import NONE, Bools, Complexes, Floats, Ints
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.routes import mean_along_lines
from optimizer.model.state import GridState


def _incidence(start: Ints, end: Ints, size: int) -> sparse.csr_array:
    rows = np.arange(len(start))
    signs = np.r_[np.ones(len(start)), -np.ones(len(start))]
    return sparse.csr_array((signs, (np.r_[rows, rows], np.r_[start, end])), shape=(len(start), size))


def usable(grid: Grid, closed: Bools) -> Bools:
    in_service = grid.buses.in_service
    return np.asarray(closed & in_service[grid.branches.from_bus] & in_service[grid.branches.to_bus])


def parts(grid: Grid, closed: Bools) -> Ints:
    """By bus: a number that it shares with the buses that it is connected to."""
    on = usable(grid, closed)
    links = _incidence(grid.branches.from_bus[on], grid.branches.to_bus[on], len(grid.buses))
    return np.asarray(connected_components(links.T @ links, directed=False)[1], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Supply:
    part: Ints  # by bus
    live: Bools  # by bus: a unit runs in its part
    running: Bools  # by generator

    @classmethod
    def of(cls, grid: Grid, before: GridState, closed: Bools) -> Self:
        """A unit needs a step-up that was and stays closed, and another bus or a load to serve."""
        part, bus = parts(grid, closed), grid.generators.bus
        cut = np.isin(grid.step_up, np.flatnonzero(~(closed & before.closed)))
        alone = (np.bincount(part)[part] == 1) & (before.load_mw == 0) & (len(part) > 1)
        running = before.in_service & grid.buses.in_service[bus] & ~cut & ~alone[bus]
        return cls(part, np.isin(part, part[bus[running]]), running)


def gic_phasors(grid: Grid, closed: Bools, running: Bools, field: Field) -> Complexes:
    """By transformer, and then by generator for the step-ups that the case only implies.

    Turning the field clockwise by t gives the effective GIC |Re(phasor x exp(jt))|.
    """
    edges, bus, nodes = grid.dc_edges, grid.buses, len(grid.dc_nodes)
    phasors = np.zeros(len(grid.transformers) + len(grid.generators), dtype=complex)
    if not len(edges):
        return phasors
    line = edges.from_bus != NONE
    start, end = edges.from_bus[line], edges.to_bus[line]
    twice_middle = np.radians(bus.latitude[start] + bus.latitude[end])
    eastward = np.degrees(np.angle(np.exp(1j * np.radians(bus.longitude[end] - bus.longitude[start]))))
    route_km = (111.133 - 0.56 * np.cos(twice_middle)) * (bus.latitude[end] - bus.latitude[start]) + 1j * (
        (111.5065 - 0.1872 * np.cos(twice_middle)) * np.cos(twice_middle / 2) * eastward
    )
    north, east, _ = mean_along_lines(grid, field.pattern)
    emf = np.zeros(len(edges), dtype=complex)
    emf[line] = field.scale * (north + 1j * east) * route_km.conj()

    siemens = edges.siemens.copy()
    siemens[np.isin(edges.branch, np.flatnonzero(~usable(grid, closed)))] = 0
    siemens[np.isin(edges.generator, np.flatnonzero(~running))] = 0
    siemens[np.isin(edges.neutral_transformer, np.flatnonzero(grid.transformers.neutral_blocked))] = 0
    siemens[np.isin(edges.shunt, np.flatnonzero(grid.shunts.mvar >= 0))] = 0
    links = _incidence(edges.from_node, edges.to_node, nodes)
    network = links.T @ sparse.diags_array(siemens) @ links
    network.eliminate_zeros()
    count, part = connected_components(network, directed=False)
    earthed = np.isin(np.arange(count), part[grid.dc_nodes.earth_siemens > 0])
    datum = np.zeros(count, dtype=np.int64)
    datum[part] = np.arange(nodes)
    solved = np.setdiff1d(np.arange(nodes), datum[~earthed])
    matrix = (network + sparse.diags_array(grid.dc_nodes.earth_siemens)).tocsr()[solved][:, solved]
    potential = np.zeros(nodes, dtype=complex)
    if len(solved):
        potential[solved] = spsolve(matrix.astype(complex).tocsc(), -(links.T @ (siemens * emf))[solved])
    per_phase = siemens * (links @ potential + emf) / 3
    np.add.at(phasors, grid.windings.transformer, grid.windings.weight * per_phase[grid.windings.edge])
    implied = (edges.generator != NONE) & (edges.branch == NONE)
    np.add.at(phasors, len(grid.transformers) + edges.generator[implied], per_phase[implied])
    return phasors


def worst_gic(phasors: Complexes, field: Field) -> Floats:
    return np.abs(phasors if field.any_direction else phasors.real)


def turned_gic(phasors: Complexes, turn_deg: float) -> Floats:
    return np.asarray(np.abs((phasors * np.exp(1j * np.radians(turn_deg))).real))


def reactive_loss_mvar(grid: Grid, gic_a: Floats) -> Floats:
    """By bus, at 1 pu."""
    high, loss = grid.transformers.high_bus, np.zeros(len(grid.buses))
    np.add.at(
        loss,
        high,
        grid.transformers.k_factor * gic_a[: len(high)] * grid.buses.base_kv[high] * 1.5**0.5 / 1000,
    )
    return loss


def mvar_limits(grid: Grid, p_mw: Floats) -> tuple[Floats, Floats]:
    """By generator, at these outputs."""
    lines, lowest, highest = (
        grid.capability,
        grid.generators.q_min_mvar.copy(),
        grid.generators.q_max_mvar.copy(),
    )
    for unit, upper, intercept, slope in zip(
        lines.generator, lines.is_upper, lines.intercept_mvar, lines.mvar_per_mw, strict=True
    ):
        if upper:
            highest[unit] = min(highest[unit], intercept + slope * p_mw[unit])
        else:
            lowest[unit] = max(lowest[unit], intercept + slope * p_mw[unit])
    return np.minimum(lowest, highest), highest


@dataclass(frozen=True, eq=False)
class Measured:
    """What a point's voltages imply, in per unit."""

    on: Bools  # by branch
    absorbed: Complexes  # by bus: into its branches and its shunt
    apparent: Floats  # by branch, the larger end
    angle_deg: Floats  # by branch, net of its phase shift
    current: Floats  # by transformer, at the high side


def measure(grid: Grid, point: OperatingPoint) -> Measured:
    b, bus, transformers = grid.branches, grid.buses, grid.transformers
    voltage = point.vm_pu * np.exp(1j * np.radians(point.va_deg))
    sending, receiving = voltage[b.from_bus], voltage[b.to_bus]
    on = usable(grid, point.closed) & (sending != 0) & (receiving != 0)
    ratio = b.tap * np.exp(1j * np.radians(b.shift_deg))
    behind_tap = sending / ratio
    through = (behind_tap - receiving) / (b.r + 1j * b.x)
    into_from = on * ((through + 0.5j * b.charging * behind_tap) / ratio.conj() + b.shunt_from * sending)
    into_to = on * (-through + (0.5j * b.charging + b.shunt_to) * receiving)
    drawn = (bus.shunt_mw + 1j * bus.shunt_mvar) / grid.base_mva * voltage
    np.add.at(drawn, b.from_bus, into_from)
    np.add.at(drawn, b.to_bus, into_to)
    rows = transformers.branch
    return Measured(
        on=on,
        absorbed=np.asarray(voltage * drawn.conj(), dtype=complex),
        apparent=np.maximum(np.abs(sending * into_from), np.abs(receiving * into_to)),
        angle_deg=np.degrees(np.angle(behind_tap * receiving.conj())),
        current=np.abs(np.where(transformers.high_bus == b.from_bus[rows], into_from[rows], into_to[rows])),
    )
