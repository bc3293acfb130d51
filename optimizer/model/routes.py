"""Where each line runs, and the mean field along it."""

import numpy as np

from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.field import FieldMap, Uniform
from optimizer.model.grid import Grid

_SAMPLES_PER_CELL = 4  # bilinear interpolation has a kink at each cell's edge
_MOST_SAMPLES = 400


def mean_along_lines(grid: Grid, pattern: Uniform | FieldMap) -> tuple[Floats, Floats, Bools]:
    """For each DC edge that is a line: the mean north and east field, and whether it leaves the map."""
    lines, start, span = routes(grid)
    if isinstance(pattern, Uniform):
        ones = np.ones(len(lines))
        return pattern.north_v_per_km * ones, pattern.east_v_per_km * ones, ones == 0
    local = pattern.around(grid)
    cells = np.abs(span[0]) / local.latitude_step_deg + np.abs(span[1]) / local.longitude_step_deg
    count = np.minimum((cells * _SAMPLES_PER_CELL).astype(np.int64) + 2, _MOST_SAMPLES)
    line = np.repeat(np.arange(len(lines)), count)
    along = (np.arange(len(line)) - (np.cumsum(count) - count)[line] + 0.5) / count[line]
    values, missing = _interpolate(local, *(start[:, line] + along * span[:, line]))
    north, east = (np.bincount(line, layer, len(lines)) / count for layer in values)
    return north, east, (np.bincount(line, missing, len(lines)) > 0) & (cells > 0)


def routes(grid: Grid) -> tuple[Ints, Floats, Floats]:
    """The edges that are lines, with (latitude, longitude) of their starts and of their spans."""
    edges, places = grid.dc_edges, np.array([grid.buses.latitude, grid.buses.longitude])
    lines = np.flatnonzero(edges.from_bus != NONE)
    start = places[:, edges.from_bus[lines]]
    span = places[:, edges.to_bus[lines]] - start
    span[1] -= 360 * np.round(span[1] / 360)
    return lines, start, span


def _interpolate(field: FieldMap, latitude: Floats, longitude: Floats) -> tuple[Floats, Bools]:
    """Bilinear between the corners that have data. A point is missing if its nearest corner has none."""
    layers = np.stack([field.north_v_per_km, field.east_v_per_km])
    known = np.isfinite(layers[0])
    row, column = field.place(latitude, longitude)
    total, weights = np.zeros((2, len(row))), np.zeros(len(row))
    for i in (np.floor(row), np.floor(row) + 1):
        for j in (np.floor(column), np.floor(column) + 1):
            inside = (i >= 0) & (i < known.shape[0]) & (j >= 0) & (j < known.shape[1])
            at = (np.where(inside, i, 0).astype(np.int64), np.where(inside, j, 0).astype(np.int64))
            weight = (1 - np.abs(row - i)) * (1 - np.abs(column - j)) * (inside & known[at])
            total += weight * np.nan_to_num(layers[:, at[0], at[1]])
            weights += weight
    missing = weights < 0.25
    values = total / np.maximum(weights, 0.25)
    if missing.any():
        from scipy.spatial import cKDTree  # slow to import, and seldom needed

        _, nearest = cKDTree(np.argwhere(known)).query(np.column_stack([row, column])[missing])
        values[:, missing] = layers[:, known][:, nearest]
    return values, missing
