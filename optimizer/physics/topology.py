"""Which buses a set of closed branches keeps alive, and which units run."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimizer.model.arrays import NONE, Bools, Ints
from optimizer.model.grid import Grid
from optimizer.model.state import GridState


def components(size: int, start: Ints, end: Ints) -> Ints:
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def conducting(grid: Grid, closed: Bools) -> Bools:
    """A branch to a bus that is out of service conducts nothing, whatever its breaker says."""
    b, in_service = grid.branches, grid.buses.in_service
    return closed & in_service[b.from_bus] & in_service[b.to_bus]


def main_island(grid: Grid, state: GridState, closed: Bools) -> Bools:
    """The buses of the island with the most load; between equals, the one with the most buses."""
    on = conducting(grid, closed)
    island = components(len(grid.buses), grid.branches.from_bus[on], grid.branches.to_bus[on])
    weight = (np.abs(state.load_mw) + 1e-6) * grid.buses.in_service
    return np.asarray(island == np.argmax(np.bincount(island, weight)))


def running_units(grid: Grid, state: GridState, closed: Bools) -> Bools:
    """Units that run as the grid stands and whose step-up, if they have one, is still closed."""
    connected = main_island(grid, state, state.closed)[grid.generators.bus]
    return np.asarray(state.in_service & connected & np.append(closed, True)[grid.step_up])


def bridges(grid: Grid, on: Bools, root: int) -> tuple[Ints, Ints, Ints]:
    """Branches whose loss splits the island of `root`, by one depth-first walk.

    Returns the buses in the order visited, and for each branch the slice [first, last) of that order which
    it alone connects: NONE for a branch that is not a bridge.
    """
    b = grid.branches
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(grid.buses))]
    rows = np.flatnonzero(on)
    for row, f, t in zip(rows.tolist(), b.from_bus[rows].tolist(), b.to_bus[rows].tolist(), strict=True):
        neighbours[f].append((t, row))
        neighbours[t].append((f, row))
    first, last = np.full(len(b), NONE), np.full(len(b), NONE)
    seen, low, order = {root: 0}, {root: 0}, [root]
    stack = [(root, NONE, iter(neighbours[root]))]
    while stack:
        bus, via, ahead = stack[-1]
        for other, row in ahead:
            if other not in seen:
                seen[other] = low[other] = len(order)
                order.append(other)
                stack.append((other, row, iter(neighbours[other])))
                break
            if row != via:
                low[bus] = min(low[bus], seen[other])
        else:
            stack.pop()
            if stack:
                parent = stack[-1][0]
                low[parent] = min(low[parent], low[bus])
                if low[bus] > seen[parent]:
                    first[via], last[via] = seen[bus], len(order)
    return np.array(order, dtype=np.int64), first, last
