"""The voltage that a field induces along each line."""

from dataclasses import dataclass

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.routes import mean_along_lines, routes


@dataclass(frozen=True, eq=False)
class Induction:
    """From-to volts on each DC edge. A clockwise turn t gives cos(t) column 0 + sin(t) column 1."""

    volts: Floats
    uncovered: Bools  # edges that leave the map; there they take the nearest value that it has


def induce(grid: Grid, field: Field) -> Induction:
    lines, start, (d_latitude, d_longitude) = routes(grid)
    middle = np.radians(start[0] + d_latitude / 2)
    # WGS 84 lengths, as in NERC's application guide for computing GIC.
    north_km = (111.133 - 0.56 * np.cos(2 * middle)) * d_latitude
    east_km = (111.5065 - 0.1872 * np.cos(2 * middle)) * np.cos(middle) * d_longitude
    north, east, missing = mean_along_lines(grid, field.pattern)
    volts, uncovered = np.zeros((len(grid.dc_edges), 2)), np.zeros(len(grid.dc_edges), dtype=bool)
    volts[lines, 0] = north * north_km + east * east_km
    volts[lines, 1] = north * east_km - east * north_km
    uncovered[lines] = missing
    return Induction(field.scale * volts, uncovered)
