"""Active flows by the linear approximation, now and after each single switching. Powers are per unit."""

from typing import Any

import numpy as np
from scipy import sparse

from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.physics.gic_switching import Update
from optimizer.physics.topology import Bridges, Topology, factorise_symmetric


class LinearFlows:
    """`pickup` says, by bus, who covers an imbalance. `load` picks the side of a split that stays alive."""

    def __init__(
        self,
        grid: Grid,
        topology: Topology,
        injection: Floats,
        pickup: Floats,
        load: Floats,
        *,
        alike: bool = False,
    ) -> None:
        """`alike` gives every branch the same susceptance, for questions about connection alone."""
        b, n, live, on = grid.branches, len(grid.buses), topology.live, topology.on
        self._from, self._to, self._live, self._on = b.from_bus, b.to_bus, live, on
        self._susceptance = np.where(b.x < 0, -1.0, 1.0) / (np.hypot(b.r, b.x) * b.tap)
        if alike:
            self._susceptance = np.ones(len(b))
        self._both_live = live[b.from_bus] & live[b.to_bus]
        self._island = island = topology.island + 1
        self._pickup = (pickup + 1e-9) * live / np.bincount(island, pickup + 1e-9)[island]
        self._bridges = Bridges(grid, topology, load)
        self.is_bridge, self.beyond = self._bridges.is_bridge, self._bridges.beyond

        f, t, y = b.from_bus[on], b.to_bus[on], self._susceptance[on]
        buses, fixed = np.arange(n), ~live + 1e-12
        fixed[self._bridges.roots] = 1.0
        entries = (
            np.concatenate([y, y, -y, -y, fixed]),
            np.hstack([[f, f], [t, t], [f, t], [t, f], [buses, buses]]),
        )
        self._factor: Any = factorise_symmetric(sparse.csc_array(entries, shape=(n, n)))
        self._angle = self._factor.solve(
            injection * live - np.bincount(island, injection)[island] * self._pickup
        )
        self.flow: Floats = self._susceptance * on * (self._angle[b.from_bus] - self._angle[b.to_bus])

    def after(self, branches: Ints, gained: Floats) -> Floats:
        """Flows (branch x toggled branch). Closing onto a dead bus brings in that bus's `gained`."""
        f, t, y = self._from[branches], self._to[branches], self._susceptance[branches]
        columns, opening, flow = np.arange(len(branches)), self._on[branches], self.flow[branches]
        both = self._live[f] & self._live[t]
        meshed = both & ~self.is_bridge[branches]
        from_is_far = np.where(both, self._bridges.far_bus[branches] == f, ~self._live[f])
        unit = np.zeros((len(self._live), len(branches)), order="F")
        unit[:, ~meshed] = -self._pickup[:, None] * (
            self._island[:, None] == np.maximum(self._island[f], self._island[t])[~meshed]
        )
        unit[np.where(~meshed & from_is_far, t, f), columns] += 1
        unit[t[meshed], columns[meshed]] -= 1
        angles = self._factor.solve(unit) if len(branches) else unit
        own = y * (angles[f, columns] - angles[t, columns])
        divisor = np.where(opening, 1 - own, 1 + own)
        divisor[np.abs(divisor) < 1e-9] = 1e-9
        closing_flow = y * (self._angle[f] - self._angle[t]) / divisor
        outward = np.where(from_is_far, -1.0, 1.0)
        brought = gained[np.where(from_is_far, f, t)] * (self._live[f] != self._live[t])
        moved = np.where(
            meshed,
            np.where(opening, flow / divisor, -closing_flow),
            np.where(opening, outward * flow, brought),
        )
        shift = (self._susceptance * self._on)[:, None] * (angles[self._from] - angles[self._to])
        after = self.flow[:, None] + shift * moved
        after[branches, columns] = np.where(opening, 0.0, np.where(meshed, closing_flow, -outward * brought))
        return np.asarray(after)

    def for_sets(self, branches: Ints, stopped: Floats, residue: float) -> Update:
        """Each of these branches as one edge to switch; NONE is an edge that does nothing.

        Opening a step-up instead moves the power `stopped` behind it to the other units.
        """
        stops = np.flatnonzero(np.append(self.is_bridge & (stopped != 0), False)[branches])
        idle = np.append(self.is_bridge, False)[branches]
        update = self._update(np.where(idle, NONE, branches), self._angle[:, None], residue)
        far = self._bridges.far_bus[branches[stops]]
        moved = self._pickup[:, None] * (self._island[:, None] == self._island[far])
        moved[far, np.arange(len(far))] -= 1
        across = self._across(self._factor.solve(np.asfortranarray(moved)) if len(far) else moved)
        real = np.flatnonzero(~idle & (branches != NONE))
        update.coupling[real[:, None], stops] = (
            -across[branches[real]] * self._both_live[branches[real], None]
        )
        update.drops[stops, 0] = stopped[branches[stops]]
        update.response[:, stops] = (self._susceptance * self._on)[:, None] * across
        return update

    def for_supply(self, branches: Ints, weights: Floats, residue: float) -> Update:
        """Each column of weights by bus flows to its island's root. What is cut off flows by the residues."""
        return self._update(branches, self._factor.solve(weights * self._live[:, None]), residue)

    def shares(self, branches: Ints) -> Floats:
        """Bus x branch: the share of power injected at each bus, and taken at the root, that each carries."""
        unit, places = np.zeros((len(self._live), len(branches)), order="F"), np.arange(len(branches))
        unit[self._from[branches], places], unit[self._to[branches], places] = 1, -1
        return np.asarray(self._factor.solve(unit) * self._susceptance[branches]) if len(branches) else unit

    def _update(self, branches: Ints, angles: Floats, residue: float) -> Update:
        real = np.flatnonzero(np.append(self._both_live, False)[branches])
        rows, places, size = branches[real], np.arange(len(real)), len(branches)
        unit = np.zeros((len(self._live), len(rows)), order="F")
        unit[self._from[rows], places], unit[self._to[rows], places] = 1, -1
        across, y = self._across(self._factor.solve(unit) if len(rows) else unit), self._susceptance
        coupling, drops, response = np.eye(size), np.zeros((size, angles.shape[1])), np.zeros((len(y), size))
        coupling[real[:, None], real] = across[rows] + np.diag(
            1 / (np.where(self._on[rows], residue - 1, 1.0) * y[rows])
        )
        drops[real], response[:, real] = self._across(angles)[rows], -(y * self._on)[:, None] * across
        response[rows, real] += 1
        return Update(
            (y * self._on)[:, None] * self._across(angles),
            np.arange(size)[:, None],
            coupling,
            drops,
            response,
        )

    def _across(self, angles: Floats) -> Floats:
        return np.asarray(angles[self._from] - angles[self._to])

    def influence(self, weight: Floats) -> Floats:
        """By branch: how much its own flow bears on the weighted sum of all flows' sizes."""
        n, source = len(self._live), weight * np.sign(self.flow) * self._susceptance * self._on
        adjoint = self._factor.solve(np.bincount(self._from, source, n) - np.bincount(self._to, source, n))
        driven = self._susceptance * (self._angle[self._from] - self._angle[self._to])
        return np.asarray(
            np.abs((adjoint[self._from] - adjoint[self._to] - weight * np.sign(self.flow)) * driven)
        )
