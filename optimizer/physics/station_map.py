"""A non-uniform field from its values at a few stations, by inverse-distance weighting."""

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid
from optimizer.physics.distance import chord_km

_STEP_DEG = 0.5  # as in NOAA's maps
_NEAREST_KM = 0.6  # closer than this, a point is at the station


class StationMap:
    """A lattice over one grid. No point of it is stronger than the strongest station."""

    def __init__(self, grid: Grid) -> None:
        places = grid.buses.latitude, (grid.buses.longitude + 180) % 360 - 180
        self._latitude, self._longitude = (
            _STEP_DEG * np.arange(np.floor(values.min() / _STEP_DEG), np.ceil(values.max() / _STEP_DEG) + 1)
            for values in places
        )

    def between(self, places_deg: Floats, field_v_per_km: Floats) -> FieldMap:
        """Both are by station: (latitude, longitude), and (north, east)."""
        points = np.stack(np.meshgrid(self._latitude, self._longitude, indexing="ij"), axis=-1)
        weights = 1 / np.maximum(chord_km(points[:, :, None], places_deg), _NEAREST_KM) ** 2
        field = weights @ field_v_per_km / weights.sum(axis=2, keepdims=True)
        south, west = float(self._latitude[0]), float(self._longitude[0])
        return FieldMap(south, west, _STEP_DEG, _STEP_DEG, field[..., 0], field[..., 1])
