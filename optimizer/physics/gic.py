"""Geomagnetically induced current: one sparse solve of the DC circuit. Currents are amps per phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.state import GridState
from optimizer.physics.induction import induce
from optimizer.physics.topology import components, conducting, factorise_symmetric, running_units

PHASES = 3
_DATUM_SIEMENS = 1e-6


class Exposure:
    """A grid under a set of fields: two columns of induced volts for each field."""

    def __init__(self, grid: Grid, fields: Sequence[Field]) -> None:
        inductions = [induce(grid, field) for field in fields]
        self.turns = np.array([field.any_direction for field in fields])
        self.volts: Floats = np.hstack([induction.volts for induction in inductions])
        self.volts[:, 1::2] *= self.turns
        outside = np.any([induction.uncovered for induction in inductions], axis=0)
        rows = np.unique(grid.dc_edges.branch[outside])
        self.uncovered_lines = tuple(grid.branch_ids[row] for row in rows if row != NONE)


def worst(signed: Floats) -> Floats:
    """The largest size over fields and directions, from pairs of columns on the last axis."""
    return np.asarray(np.sqrt((signed[..., 0::2] ** 2 + signed[..., 1::2] ** 2).max(axis=-1)))


def turned(signed: Floats, field: int, turn_deg: float) -> Floats:
    """The signed values under one field, turned clockwise."""
    angle = np.radians(turn_deg)
    return np.asarray(np.cos(angle) * signed[..., 2 * field] + np.sin(angle) * signed[..., 2 * field + 1])


def _interruptions(grid: Grid, closed: Bools, running: Bools, state: GridState | None) -> Bools:
    """Cause by edge: an open branch, a blocked neutral, a reactor that is out, and a stopped unit."""
    edges, transformers = grid.dc_edges, grid.transformers
    blocked = transformers.neutral_blocked if state is None else state.neutral_blocked[transformers.branch]
    shunt_mvar = grid.shunts.mvar if state is None else state.shunt_mvar
    # NONE is -1, and so picks the False at the end.
    return np.array(
        [
            np.append(~conducting(grid, closed), False)[edges.branch],
            np.append(blocked, False)[edges.neutral_transformer],
            np.append(shunt_mvar >= 0, False)[edges.shunt],
            np.append(~running, False)[edges.generator],
        ]
    )


def present_edges(grid: Grid, closed: Bools, running: Bools, state: GridState | None = None) -> Bools:
    """Neutral blockers and reactors are as in `state`, or else as in the case."""
    return np.asarray(~_interruptions(grid, closed, running, state).any(axis=0))


def implied_step_ups(grid: Grid) -> tuple[Ints, Any]:
    """The units whose step-ups are in the DC circuit but not the AC model, and a map to those ones' GIC."""
    rows = np.flatnonzero((grid.dc_edges.generator != NONE) & (grid.dc_edges.branch == NONE))
    units, place = np.unique(grid.dc_edges.generator[rows], return_inverse=True)
    return units, sparse.csr_array((np.ones(len(rows)), (place, rows)), (len(units), len(grid.dc_edges)))


class Circuit:
    """The DC circuit of one topology, factorised."""

    def __init__(self, grid: Grid, closed: Bools, running: Bools, state: GridState | None = None) -> None:
        edges, size = grid.dc_edges, max(len(grid.dc_nodes), 1)
        self.grid = grid
        self.interruptions = _interruptions(grid, closed, running, state)
        self.present: Bools = np.asarray(~self.interruptions.any(axis=0))
        self.siemens: Floats = edges.siemens * self.present
        f, t, g = edges.from_node[self.present], edges.to_node[self.present], edges.siemens[self.present]
        earth = np.zeros(size)
        earth[: len(grid.dc_nodes)] = grid.dc_nodes.earth_siemens
        # A part with no path to earth floats. Earthing it at a single node fixes its voltage, and no
        # current can leave that way. The link is weak so that closing onto the part changes nothing either.
        part = components(size, f, t)
        _, first_node = np.unique(part, return_index=True)
        earth[first_node[np.bincount(part, earth) == 0]] = _DATUM_SIEMENS
        nodes = np.arange(size)
        entries = (np.r_[g, g, -g, -g, earth], (np.r_[f, t, f, t, nodes], np.r_[f, t, t, f, nodes]))
        self.factor: Any = factorise_symmetric(sparse.csc_array(entries, shape=(size, size)))
        self.size = size

    @classmethod
    def of(cls, grid: Grid, state: GridState) -> Self:
        return cls(grid, state.closed, running_units(grid, state, state.closed), state)

    def drops(self, volts: Floats) -> Floats:
        """The voltage that drives each edge (or would, if it is open), for each column of induced volts."""
        edges = self.grid.dc_edges
        source = self.siemens[:, None] * volts
        injected = np.column_stack(
            [
                np.bincount(edges.to_node, s, self.size) - np.bincount(edges.from_node, s, self.size)
                for s in source.T
            ]
        )
        potential = self.factor.solve(injected.astype(float))
        return np.asarray(potential[edges.from_node] - potential[edges.to_node] + volts)

    def edge_currents(self, volts: Floats) -> Floats:
        return self.siemens[:, None] * self.drops(volts) / PHASES

    def signed_gic(self, volts: Floats) -> Floats:
        """Effective GIC by transformer, before its size is taken."""
        return np.asarray(self.grid.effective_gic @ self.edge_currents(volts))


@dataclass(frozen=True, eq=False)
class GicReport:
    """Under a field that may turn, each value is that item's own worst and has no sign."""

    gic_a: Floats  # by transformer
    mvar_loss: Floats  # at 1 pu voltage
    allowed_loading: Floats
    worst_turn_deg: Floats  # clockwise from the field as given, 0 to 180
    neutral_a: Floats  # the three phases together, toward earth
    is_line: Bools  # by branch
    line_induced_v: Floats  # by branch, from-to
    line_gic_a: Floats
    uncovered_lines: tuple[str, ...]


def compute_gic(grid: Grid, state: GridState, field: Field, heating: Heating | None = None) -> GicReport:
    """GIC in the grid as it stands."""
    exposure = Exposure(grid, [field])
    currents = Circuit.of(grid, state).edge_currents(exposure.volts)
    signed = grid.effective_gic @ currents
    gic_a = worst(signed)

    def shown(values: Floats) -> Floats:
        return worst(values) if field.any_direction else values[:, 0]

    edges = grid.dc_edges
    lines = np.flatnonzero((edges.from_bus != NONE) & (edges.branch != NONE))
    rows = edges.branch[lines]
    sign = np.where(edges.from_bus[lines] == grid.branches.from_bus[rows], 1.0, -1.0)[:, None]
    line_volts, line_currents = np.zeros((2, len(grid.branches), 2))
    line_volts[rows] = sign * exposure.volts[lines]
    np.add.at(line_currents, rows, sign * currents[lines])
    is_line = grid.branches.switchable.copy()
    is_line[grid.transformers.branch] = False
    return GicReport(
        gic_a=gic_a,
        mvar_loss=gic_a * grid.mvar_per_amp,
        allowed_loading=(heating or Heating()).for_grid(grid).allowed(gic_a),
        worst_turn_deg=np.degrees(np.arctan2(signed[:, 1], signed[:, 0])) % 180,
        neutral_a=shown(PHASES * (_toward_neutral(grid) @ currents)),
        is_line=is_line,
        line_induced_v=shown(line_volts),
        line_gic_a=shown(line_currents),
        uncovered_lines=exposure.uncovered_lines,
    )


def _toward_neutral(grid: Grid) -> Any:
    """Sparse map from edge currents to neutral currents: every winding but the series ones."""
    edges, w = grid.dc_edges, grid.windings
    start = np.where(w.weight > 0, edges.from_node[w.edge], edges.to_node[w.edge])
    end = edges.from_node[w.edge] + edges.to_node[w.edge] - start
    # A series winding ends where another winding of the same transformer starts.
    nodes = len(grid.dc_nodes)
    series = np.isin(w.transformer * nodes + end, w.transformer * nodes + start)
    shape = (len(grid.transformers), len(edges))
    return sparse.csr_array((np.sign(w.weight) * ~series, (w.transformer, w.edge)), shape=shape)
