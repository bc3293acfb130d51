"""GIC after switchings, from one factorisation, by the Woodbury identity."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.physics.gic import PHASES, Circuit

# An opened edge keeps this share of its conductance, so that a part cut off from earth stays solvable.
_RESIDUE = 1e-8


@dataclass(frozen=True, eq=False)
class Update:
    """What toggling any of some branches does to one factorised circuit. Edges are numbered within it.

    The extra currents J in the toggled edges solve (1 / change of conductance + Z) J = their drops.
    """

    now: Floats  # signed effective GIC, transformer x column
    own_edges: Ints  # branch x slot, padded with NONE
    coupling: Floats  # edge x edge
    drops: Floats  # edge x column
    response: Floats  # transformer x edge: effective GIC per amp of J

    def currents(self, sets: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For rows of branches, grouped by how many edges they own: the rows, their edges, and J."""
        edges = -np.sort(
            -self.own_edges[sets].reshape(len(sets), sets.shape[1] * self.own_edges.shape[1]), axis=1
        )
        counts = (edges != NONE).sum(axis=1)
        for count in np.unique(counts):
            own = edges[counts == count, :count]
            extra = np.linalg.solve(self.coupling[own[:, :, None], own[:, None, :]], self.drops[own])
            yield sets[counts == count], own, np.asarray(extra, dtype=float)

    def signed_gic(self, transformers: Ints, edges: Ints, currents: Floats) -> Floats:
        """Set x transformer x column."""
        response = self.response[transformers].T[edges]
        return np.asarray(self.now[transformers] + response.transpose(0, 2, 1) @ currents)


class GicSwitching:
    """Switches are numbered: each branch's breakers, then each branch's neutral blocker, then each shunt,
    and last each unit's own breaker."""

    def __init__(self, grid: Grid, volts: Floats, effective_gic: Any = None) -> None:
        """`effective_gic` maps the edges' currents to the results; by default, to the transformers' GIC."""
        self.grid, self.volts = grid, volts
        edges, count = grid.dc_edges, len(grid.branches)
        self.first_unit = 2 * count + len(grid.shunts)
        # An edge that is present while a unit runs goes when that unit's step-up opens.
        by_kind = (
            np.where(edges.branch == NONE, np.append(grid.step_up, NONE)[edges.generator], edges.branch),
            np.append(count + grid.transformers.branch, NONE)[edges.neutral_transformer],
            np.where(edges.shunt == NONE, NONE, 2 * count + edges.shunt),
            np.where(edges.generator == NONE, NONE, self.first_unit + edges.generator),
        )
        owners = np.concatenate(by_kind)
        owned = np.flatnonzero(owners != NONE)
        owned = owned[np.argsort(owners[owned], kind="stable")]
        slot = np.arange(len(owned)) - np.searchsorted(owners[owned], owners[owned])
        self.edges = np.full((self.first_unit + len(grid.generators), slot.max(initial=0) + 1), NONE)
        self.edges[owners[owned], slot] = owned % max(len(edges), 1)
        weights = grid.effective_gic if effective_gic is None else effective_gic
        self._wound = np.unique(weights.indices)
        self._weights = weights[:, self._wound] / PHASES

    def for_sets(self, circuit: Circuit, switches: Ints, residue: float = _RESIDUE) -> Update:
        """Switches are then named by their place in `switches`."""
        edges, wound, drops = self.grid.dc_edges, self._wound, circuit.drops(self.volts)
        own, kind = self.edges[switches], np.minimum(switches // len(self.grid.branches), 2)
        kind += switches >= self.first_unit
        # A switch does nothing to an edge that something else interrupts.
        causes = np.column_stack([circuit.interruptions, np.ones(4, dtype=bool)])
        real = causes.sum(axis=0)[own] == causes[kind[:, None], own]
        changed = own[real]
        places = np.arange(len(changed))
        unit = np.zeros((circuit.size, len(changed)), order="F")
        unit[edges.from_node[changed], places] += 1
        unit[edges.to_node[changed], places] -= 1
        potential = circuit.factor.solve(unit) if len(changed) else unit
        coupling = potential[edges.from_node[changed]] - potential[edges.to_node[changed]]
        coupling[places, places] += 1 / (
            np.where(circuit.present[changed], residue - 1, 1.0) * edges.siemens[changed]
        )
        across = potential[edges.from_node[wound]] - potential[edges.to_node[wound]]
        return Update(
            now=self._weights @ (circuit.siemens[:, None] * drops)[wound],
            own_edges=np.where(real, np.cumsum(real).reshape(real.shape) - 1, NONE),
            coupling=coupling,
            drops=drops[changed],
            response=self._weights @ ((wound[:, None] == changed) - circuit.siemens[wound, None] * across),
        )

    def after(self, circuit: Circuit, branches: Ints) -> tuple[Floats, Floats]:
        """Signed effective GIC now (transformer x column) and after each toggle (x branch x column)."""
        update = self.for_sets(circuit, branches)
        after = np.repeat(update.now[:, None, :], len(branches), axis=1)
        for places, edges, currents in update.currents(np.arange(len(branches))[:, None]):
            for slot in range(edges.shape[1]):
                after[:, places[:, 0]] += update.response[:, edges[:, slot], None] * currents[:, slot]
        return update.now, after

    def influence(self, circuit: Circuit, weight: Floats) -> Floats:
        """By switch: how much its own current bears on the transformers that have a weight."""
        edges, wound = self.grid.dc_edges, self._wound
        weights = (
            self._weights[np.flatnonzero(weight)].toarray().T
            * weight[weight != 0]
            * circuit.siemens[wound, None]
        )
        source = np.zeros((circuit.size, weights.shape[1]))
        np.add.at(source, edges.from_node[wound], weights)
        np.subtract.at(source, edges.to_node[wound], weights)
        potential = circuit.factor.solve(source) if source.size else source
        reach = np.abs(potential[edges.from_node] - potential[edges.to_node]).sum(axis=1)
        current = edges.siemens * np.abs(circuit.drops(self.volts)).max(axis=1)
        return np.asarray(np.append(reach * current, 0.0)[self.edges].sum(axis=1))
