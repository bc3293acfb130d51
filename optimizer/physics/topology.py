"""Which buses a set of closed branches keeps alive, and which units run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import splu

from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.model.state import GridState


def components(size: int, start: Ints, end: Ints) -> Ints:
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def factorise_symmetric(matrix: Any) -> Any:
    """SuperLU's factors of a network's nodal matrix. It is too sparse for supernodes to pay."""
    return splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=1, options={"SymmetricMode": True})


def conducting(grid: Grid, closed: Bools) -> Bools:
    """A branch to a bus that is out of service conducts nothing, whatever its breaker says."""
    b, in_service = grid.branches, grid.buses.in_service
    return closed & in_service[b.from_bus] & in_service[b.to_bus]


@dataclass(frozen=True, eq=False)
class Topology:
    """An island is live if a unit runs in it. A unit alone on a bus with no load does not count."""

    closed: Bools  # by branch
    on: Bools  # closed and live
    island: Ints  # by bus: the live islands are numbered from 0, and the rest are NONE
    reference: Ints  # by island: the bus that its angles are measured from
    running: Bools  # by generator

    @classmethod
    def of(cls, grid: Grid, state: GridState, closed: Bools | None = None) -> Self:
        """A unit stops when its own step-up opens, and closing one starts nothing."""
        b, bus, gen = grid.branches, grid.buses, grid.generators
        closed = state.closed if closed is None else closed
        on = conducting(grid, closed)
        part = components(len(bus), b.from_bus[on], b.to_bus[on])
        has_work = np.bincount(part, 1 + (state.load_mw != 0) + (len(bus) == 1)) > 1
        connected = np.append(closed & state.closed, True)[grid.step_up]
        running = state.in_service & bus.in_service[gen.bus] & connected & has_work[part[gen.bus]]
        units = gen.bus[running]
        units = units[np.argsort(~bus.is_reference[units], kind="stable")]
        parts, first = np.unique(part[units], return_index=True)
        number = np.full(len(has_work), NONE)
        number[parts] = np.arange(len(parts))
        return cls(closed, on & (number[part[b.from_bus]] != NONE), number[part], units[first], running)

    @cached_property
    def live(self) -> Bools:
        return np.asarray(self.island != NONE)

    @property
    def islands(self) -> int:
        return len(self.reference)


def running_units(grid: Grid, state: GridState, closed: Bools) -> Bools:
    return Topology.of(grid, state, closed).running


def main_island(grid: Grid, state: GridState, closed: Bools) -> Bools:
    """The buses of the island with the most load; between equals, the one with the most buses."""
    on = conducting(grid, closed)
    island = components(len(grid.buses), grid.branches.from_bus[on], grid.branches.to_bus[on])
    weight = (np.abs(state.load_mw) + 1e-6) * grid.buses.in_service
    return np.asarray(island == np.argmax(np.bincount(island, weight)))


class Bridges:
    """The branches whose loss splits a live island, and the buses on the side that has less of the load.

    In a depth-first tree, a branch is a bridge if no link outside the tree leaves the part below it. Each
    such link adds a random number at one end and takes it off at the other, so those parts alone add up to 0.
    """

    def __init__(self, grid: Grid, topology: Topology, load_mw: Floats) -> None:
        self._grid, self._topology = grid, topology
        weight = (np.abs(load_mw) + 1e-9) * topology.live
        by_weight = np.argsort(-weight)
        self.roots: Ints = by_weight[np.unique(topology.island[by_weight], return_index=True)[1]][
            -topology.islands :
        ]
        half = np.bincount(topology.island + 1, weight)[topology.island[grid.branches.from_bus] + 1] / 2
        self._walk()
        while len(heavy := np.flatnonzero(self.beyond(weight) > half * (1 + 1e-9))):
            deepest = self._order[self._first[heavy].max()]
            self.roots[topology.island[deepest]] = deepest
            self._walk()

    def beyond(self, by_bus: Floats) -> Floats:
        """For each bridge, the total over the buses that it alone connects; 0 for other branches."""
        running = np.concatenate([[0.0], np.cumsum(by_bus[self._order])])
        return np.asarray(running[self._last] - running[self._first])

    def buses_beyond(self, branch: int) -> Ints:
        return np.asarray(self._order[self._first[branch] : self._last[branch]])

    def _walk(self) -> None:
        b, size, rows = self._grid.branches, len(self._grid.buses), np.flatnonzero(self._topology.on)
        f, t = b.from_bus[rows], b.to_bus[rows]
        links = (
            np.r_[f, np.full(len(self.roots), size)],
            np.r_[t, self.roots],
        )  # one more node joins the islands
        graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(size + 1, size + 1))
        order, parent = depth_first_order(graph, size, directed=False)
        self._order = order = order[1:].astype(np.int64)
        place = np.full(size + 1, len(order))
        place[order] = np.arange(len(order))
        last = np.arange(len(order) + 1)  # by place: its last child's, and then its last descendant's
        np.maximum.at(last, place[parent[order]], place[order])
        while (last[last] != last).any():
            last = last[last]

        child = np.where(parent[f] == t, f, np.where(parent[t] == f, t, size))
        in_tree = np.zeros(len(rows), dtype=bool)
        in_tree[np.unique(child, return_index=True)[1]] = True
        in_tree &= child != size
        label = np.random.default_rng(0).integers(1, 2**62, len(rows)) * ~in_tree
        net = np.zeros(size, dtype=np.int64)
        np.add.at(net, f, label)
        np.subtract.at(net, t, label)
        running = np.concatenate([[0], np.cumsum(net[order])])
        first = place[child[in_tree]]
        alone = running[last[first] + 1] == running[first]
        self._first, self._last = np.zeros((2, len(b)), dtype=np.int64)
        self._first[rows[in_tree][alone]], self._last[rows[in_tree][alone]] = (
            first[alone],
            last[first[alone]] + 1,
        )
        self.is_bridge: Bools = self._last > 0
        self.far_bus: Ints = order[self._first]  # by bridge: its end on the side that it alone connects
