"""How hard each transformer works."""

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.physics.flows import end_power, high_ends


def high_side_current(grid: Grid, point: OperatingPoint) -> Floats:
    """Per unit, by transformer."""
    voltage = point.vm_pu[grid.transformers.high_bus]
    return np.asarray(np.abs(end_power(grid, point)[high_ends(grid)]) / np.where(voltage > 0, voltage, 1.0))


def transformer_loading(grid: Grid, point: OperatingPoint) -> Floats:
    """The share of rated current at the high side; NaN for a transformer with no rating."""
    rated = grid.branches.rate_mva[grid.transformers.branch] / grid.base_mva
    return np.where(np.isfinite(rated), high_side_current(grid, point) / rated, np.nan)
