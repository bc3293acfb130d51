"""GIC after each single switching, from one factorisation, by the Woodbury identity."""

import numpy as np

from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.physics.gic import PHASES, Circuit

# An opened edge keeps this share of its conductance, so that a part cut off from earth stays solvable.
_RESIDUE = 1e-8


class GicSwitching:
    def __init__(self, grid: Grid, volts: Floats) -> None:
        self.grid, self.volts = grid, volts
        owned = np.flatnonzero(grid.dc_edges.branch != NONE)
        owned = owned[np.argsort(grid.dc_edges.branch[owned], kind="stable")]
        owner = grid.dc_edges.branch[owned]
        slot = np.arange(len(owned)) - np.searchsorted(owner, owner)
        self._edges = np.full((len(grid.branches), slot.max(initial=0) + 1), NONE)
        self._edges[owner, slot] = owned
        self._wound = np.unique(grid.windings.edge)
        self._weights = grid.effective_gic[:, self._wound] / PHASES

    def after(self, circuit: Circuit, branches: Ints) -> tuple[Floats, Floats]:
        """Signed effective GIC now (transformer x column) and with each branch toggled (x branch x column)."""
        edges, drops = self.grid.dc_edges, circuit.drops(self.volts)
        now = self._weights @ (circuit.siemens[:, None] * drops)[self._wound]
        own = self._edges[branches]
        real = own != NONE
        changed = own[real]
        if not len(changed):
            return now, np.repeat(now[:, None, :], len(branches), axis=1)
        column = np.maximum(np.cumsum(real).reshape(real.shape) - 1, 0)
        unit = np.zeros((circuit.size, len(changed)), order="F")
        unit[edges.from_node[changed], np.arange(len(changed))] += 1
        unit[edges.to_node[changed], np.arange(len(changed))] -= 1
        potential = circuit.factor.solve(unit)

        # The extra current J in a branch's own edges solves (1 / change of conductance + Z) J = drop.
        near, far = edges.from_node[own][:, :, None], edges.to_node[own][:, :, None]
        coupling = (
            (potential[near, column[:, None]] - potential[far, column[:, None]])
            * real[:, None]
            * real[..., None]
        )
        change = np.where(circuit.present[own], _RESIDUE - 1, 1.0) * edges.siemens[own]
        slots = np.arange(own.shape[1])
        coupling[:, slots, slots] += np.where(real, 1 / change, 1.0)
        extra = np.linalg.solve(coupling, drops[own] * real[..., None])

        wound = self._wound
        across = potential[edges.from_node[wound]] - potential[edges.to_node[wound]]
        response = self._weights @ ((wound[:, None] == changed) - circuit.siemens[wound, None] * across)
        after = np.repeat(now[:, None, :], len(branches), axis=1)
        for slot in slots:
            after += response[:, column[:, slot], None] * extra[:, slot]
        return now, after

    def influence(self, circuit: Circuit, transformers: Bools) -> Floats:
        """By branch: how much its own current bears on these transformers. One solve for each of them."""
        edges, wound = self.grid.dc_edges, self._wound
        weights = self._weights[np.flatnonzero(transformers)].toarray().T * circuit.siemens[wound, None]
        source = np.zeros((circuit.size, weights.shape[1]))
        np.add.at(source, edges.from_node[wound], weights)
        np.subtract.at(source, edges.to_node[wound], weights)
        potential = circuit.factor.solve(source)
        reach = np.abs(potential[edges.from_node] - potential[edges.to_node]).sum(axis=1)
        current = edges.siemens * np.abs(circuit.drops(self.volts)).max(axis=1)
        return np.asarray(np.append(reach * current, 0.0)[self._edges].sum(axis=1))
