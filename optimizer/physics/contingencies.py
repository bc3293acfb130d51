"""Single outages: of a branch, of a running unit, or of a capacitor bank, which harmonics can trip."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimizer.model.arrays import NONE, Floats
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.power_flow import PowerFlow, Solution
from optimizer.physics.topology import Bridges, Topology


@dataclass(frozen=True)
class Outage:
    kind: Literal["branch", "gen", "shunt"]
    row: int

    def equipment(self, grid: Grid) -> str:
        return {"branch": grid.branch_ids, "gen": grid.generator_ids, "shunt": grid.shunt_ids}[self.kind][
            self.row
        ]


def after_outage(
    grid: Grid, state: GridState, topology: Topology, bridges: Bridges, outage: Outage
) -> GridState:
    """Where an outage splits an island, the part with less load goes dark, and its units with it."""
    closed, running, shunt_mvar = state.closed.copy(), topology.running.copy(), state.shunt_mvar.copy()
    if outage.kind == "branch":
        closed[outage.row] = False
        running &= ~np.isin(grid.generators.bus, bridges.buses_beyond(outage.row))
    elif outage.kind == "gen":
        running[outage.row] = False
    else:
        shunt_mvar[outage.row] = min(shunt_mvar[outage.row], 0.0)
    return replace(state, closed=closed, in_service=running, shunt_mvar=shunt_mvar)


class SingleOutages:
    """The equations after each outage from one state, made from that state's without a new factorisation."""

    def __init__(self, flow: PowerFlow, circuit: Circuit, switching: GicSwitching) -> None:
        self._flow, self._circuit, self._switching = flow, circuit, switching
        self._bridges = Bridges(flow.grid, flow.topology, flow.state.load_mw)

    def listed(self, loaded: Solution | None) -> list[Outage]:
        """Branches, the most heavily loaded first, then units, then capacitor banks."""
        grid, topology = self._flow.grid, self._flow.topology
        branches = np.flatnonzero(topology.on)
        if loaded is not None:
            branches = branches[np.argsort(-np.abs(loaded.power[branches]))]
        banks = (self._flow.state.shunt_mvar > 0) & topology.live[grid.shunts.bus]
        return [
            *(Outage("branch", row) for row in branches.tolist()),
            *(Outage("gen", row) for row in np.flatnonzero(topology.running).tolist()),
            *(Outage("shunt", row) for row in np.flatnonzero(banks).tolist()),
        ]

    def signed_gic(self, outages: list[Outage]) -> Floats:
        """Outage x transformer x column. A capacitor bank carries no GIC, so its loss changes none."""
        switches = np.array([self._switch(outage) for outage in outages])
        now, after = self._switching.after(self._circuit, switches[switches != NONE])
        signed = np.repeat(now[None], len(outages), axis=0)
        signed[switches != NONE] = after.transpose(1, 0, 2)
        return signed

    def _switch(self, outage: Outage) -> int:
        return {"branch": outage.row, "gen": self._switching.first_unit + outage.row, "shunt": NONE}[
            outage.kind
        ]

    def power_flow(self, outage: Outage) -> PowerFlow:
        flow, grid, topology = self._flow, self._flow.grid, self._flow.topology
        if outage.kind == "branch" and not self._bridges.is_bridge[outage.row]:
            return flow.without_branch(outage.row)
        state = after_outage(grid, flow.state, topology, self._bridges, outage)
        island = topology.island.copy()
        if outage.kind == "branch":
            island[self._bridges.buses_beyond(outage.row)] = NONE
        fed = np.isin(np.arange(topology.islands), island[grid.generators.bus[state.in_service]])
        if fed.all() and (island[topology.reference] != NONE).all():
            on = topology.on & state.closed & (island[grid.branches.from_bus] != NONE)
            after = Topology(state.closed, on, island, topology.reference, state.in_service)
        else:
            after = Topology.of(grid, state)
        return PowerFlow(grid, state, after, flow.ends.only(after.on))
