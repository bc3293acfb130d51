"""A linear network whose edges can be switched one after another without a new factorisation.

Switching an edge is the same as injecting an extra current J across it. With s = drops - coupling x J, an
edge that is left alone has J = 0, and one that is switched has s = 0. Switching so exchanges J and s, which
is one pivot on a dense table, and a second pivot in the same place undoes it.
"""

import numpy as np
from scipy.linalg.blas import dger

from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.physics.gic_switching import Update


class Tableau:
    """Its rows are the edges and then the outputs. Its columns are the edges and then the cases."""

    def __init__(self, update: Update, outputs: Ints) -> None:
        self._own, self._edges = -np.sort(-update.own_edges, axis=1), len(update.coupling)
        blocks = [[update.coupling, update.drops], [-update.response[outputs], update.now[outputs]]]
        self._table = np.asfortranarray(np.block(blocks))
        counts = (self._own != NONE).sum(axis=1)
        self._groups = [
            (np.flatnonzero(counts == n), self._own[counts == n, :n]) for n in np.unique(counts[counts > 0])
        ]

    def toggle(self, switch: int) -> None:
        table = self._table
        for edge in self._own[switch][self._own[switch] != NONE]:
            pivot = table[edge, edge]
            column, row = table[:, edge].copy(), table[edge] / pivot
            dger(-1.0, column, row, a=table, overwrite_a=True)
            table[edge], table[:, edge], table[edge, edge] = row, -column / pivot, 1 / pivot

    def outputs(self) -> Floats:
        """Scenario x column x output. Column 0 is as things are, and column k + 1 has switch k toggled."""
        return self._after(slice(self._edges, None))

    def currents(self, switched: Ints) -> Floats:
        """For switches of one edge each: the size of J in those switched, summed, as case x column."""
        edges = self._own[:, 0]
        after, table = np.abs(self._after(edges[switched])), self._table
        own = np.abs(table[edges, self._edges :] / table[edges, edges, None]).T
        after[:, switched + 1, np.arange(len(switched))] = own[:, switched] = 0.0
        total = after.sum(axis=2)
        total[:, 1:] += own
        return np.asarray(total)

    def _after(self, rows: Ints | slice) -> Floats:
        table, own = self._table, self._own
        response, extra = table[rows].T, np.zeros((len(table.T) - self._edges, *own.shape))
        for switches, edges in self._groups:
            coupling, drops = table[edges[:, :, None], edges[:, None, :]], table[edges, self._edges :]
            solved = drops / coupling if edges.shape[1] == 1 else np.linalg.solve(coupling, drops)
            extra[:, switches, : edges.shape[1]] = solved.transpose(2, 0, 1)
        after = np.zeros((len(extra), len(own) + 1, response.shape[1]))
        np.multiply(extra[:, :, :1], response[own[:, 0]], out=after[:, 1:])
        for slot in range(1, own.shape[1]):
            some = np.flatnonzero(own[:, slot] != NONE)
            after[:, some + 1] += extra[:, some, slot, None] * response[own[some, slot]]
        np.subtract(response[self._edges :, None], after, out=after)
        return after
