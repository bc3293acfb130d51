"""How far apart places on the earth are."""

import numpy as np

from optimizer.model.arrays import Floats

_EARTH_RADIUS_KM = 6371.0


def chord_km(first_deg: Floats, second_deg: Floats) -> Floats:
    """The straight distance, by the haversine formula. The last axis of each is (latitude, longitude)."""
    first, second = np.radians(first_deg), np.radians(second_deg)
    apart = np.sin((first - second) / 2) ** 2
    haversine = apart[..., 0] + np.cos(first[..., 0]) * np.cos(second[..., 0]) * apart[..., 1]
    return np.asarray(2 * _EARTH_RADIUS_KM * np.sqrt(np.abs(haversine)))
