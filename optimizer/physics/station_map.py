"""A non-uniform field from its values at a few stations, by inverse-distance weighting."""

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid

_STEP_DEG = 0.5  # as in NOAA's maps
_NEAREST_RADIANS = 1e-4  # 600 m: closer than this, a point is at the station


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
        latitude, longitude = np.radians(self._latitude)[:, None, None], np.radians(self._longitude)[:, None]
        north, east = np.radians(places_deg).T
        haversine = (
            np.sin((latitude - north) / 2) ** 2
            + np.cos(latitude) * np.cos(north) * np.sin((longitude - east) / 2) ** 2
        )
        weights = 1 / np.maximum(4 * haversine, _NEAREST_RADIANS**2)  # one over the chord squared
        field = weights @ field_v_per_km / weights.sum(axis=2, keepdims=True)
        south, west = float(self._latitude[0]), float(self._longitude[0])
        return FieldMap(south, west, _STEP_DEG, _STEP_DEG, field[..., 0], field[..., 1])
