"""Bounds on the DC circuit's voltages that hold in every topology.

Write each edge's induced voltage as a difference of node heights plus a remainder. Measured from those
heights, the sources move to the earth connections, and by the maximum principle every node lies between the
lowest and the highest of them. Each remainder is one more source, and adds at most its own size to any
voltage or difference of voltages. A uniform field is almost exactly a gradient, so the remainders are small.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.grid import Grid


@dataclass(frozen=True, eq=False)
class DcBounds:
    lowest_v: Floats  # by node
    highest_v: Floats
    drop_v: Floats  # by edge: the most that can drive it, open or closed


def dc_bounds(grid: Grid, possible: Bools, volts: Floats) -> DcBounds:
    """`possible` marks the edges that some topology has; `volts` is what one field induces in each."""
    edges, size = grid.dc_edges, len(grid.dc_nodes)
    rows = np.arange(len(edges))
    signs = np.r_[-np.ones(len(edges)), np.ones(len(edges))]
    rise = sparse.csr_array(
        (signs, (np.r_[rows, rows], np.r_[edges.from_node, edges.to_node])), (len(edges), size)
    )
    # Any heights give a valid bound. Least squares, stiff inside substations, gives a tight one.
    weight = np.where(edges.from_bus == NONE, 1e3, 1.0) * possible
    normal = rise.T @ sparse.diags_array(weight) @ rise + 1e-7 * sparse.eye_array(size)
    height = np.atleast_1d(spsolve(normal.tocsc(), rise.T @ (weight * volts)))
    remainder = np.abs(volts - rise @ height) * possible
    sources = height[grid.dc_nodes.earth_siemens > 0]
    low, high = (sources.min(), sources.max()) if len(sources) else (0.0, 0.0)
    total = remainder.sum()
    return DcBounds(height - high - total, height - low + total, high - low + total + remainder)
