"""What every power flow on one grid shares: the order of elimination, and where each branch's terms go."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from optimizer.model.arrays import Ints
from optimizer.model.grid import Grid
from optimizer.physics.newton import Pattern
from optimizer.physics.topology import factorise_symmetric

_KNOWN: "WeakKeyDictionary[Grid, Sparsity]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Sparsity:
    """A regulator is all the units that hold one bus's voltage."""

    pattern: Pattern
    own_slot: Ints  # by branch end
    mutual_slot: Ints
    regulated_bus: Ints  # by regulator
    unit_regulator: Ints  # by generator
    unit_slot: Ints

    @classmethod
    def of(cls, grid: Grid) -> "Sparsity":
        if (known := _KNOWN.get(grid)) is None:
            known = _KNOWN[grid] = cls._analyse(grid)
        return known

    @classmethod
    def _analyse(cls, grid: Grid) -> Self:
        b, gen, size = grid.branches, grid.generators, len(grid.buses)
        near, far = np.r_[b.from_bus, b.to_bus], np.r_[b.to_bus, b.from_bus]
        # A Laplacian's factors suffer no cancellation, so SuperLU's show where every Jacobian's fill in.
        ends = (np.r_[near, gen.bus, gen.regulated_bus], np.r_[far, gen.regulated_bus, gen.bus])
        links = sparse.csc_array((np.ones(len(ends[0])), ends), shape=(size, size))
        laplacian = (sparse.diags_array(links.sum(axis=0) + 1e-6) - links).tocsc()
        factor = factorise_symmetric(laplacian)
        place = factor.perm_c.astype(np.int64)
        filled = (abs(factor.L) + abs(factor.L.T)).tocsr()
        filled.sort_indices()
        keys = np.repeat(np.arange(size), np.diff(filled.indptr)) * size + filled.indices

        def slots(row: Ints, column: Ints) -> Ints:
            return np.asarray(np.searchsorted(keys, place[row] * size + place[column]))

        order, buses, first = np.argsort(place), np.arange(size), filled.indptr.astype(np.int64)
        pattern = Pattern(order, first[place], slots(buses, buses), first[place + 1], order[filled.indices])
        regulated_bus, unit_regulator = np.unique(gen.regulated_bus, return_inverse=True)
        return cls(
            pattern,
            slots(near, near),
            slots(near, far),
            regulated_bus,
            unit_regulator,
            slots(gen.bus, gen.regulated_bus),
        )
