"""Geoelectric fields, as north and east components in V/km."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optimizer.errors import InputError
from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid

V_PER_KM_IN_V_PER_MILE = 0.621371
_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Uniform:
    north_v_per_km: float
    east_v_per_km: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.peak_v_per_km):
            raise InputError("the field is not a finite number")

    @classmethod
    def toward(cls, v_per_km: float, bearing_deg: float) -> Self:
        """A bearing is in degrees clockwise from north."""
        if not math.isfinite(bearing_deg):
            raise InputError("the bearing is not a finite number")
        angle = math.radians(bearing_deg)
        return cls(v_per_km * math.cos(angle), v_per_km * math.sin(angle))

    @property
    def peak_v_per_km(self) -> float:
        return math.hypot(self.north_v_per_km, self.east_v_per_km)


@dataclass(frozen=True, eq=False)
class FieldMap:
    """A field on a lattice: rows run north and columns east from the south-west corner. NaN is no data."""

    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    north_v_per_km: Floats
    east_v_per_km: Floats

    @classmethod
    def from_points(cls, latitude: Floats, longitude: Floats, north: Floats, east: Floats) -> Self:
        """The points must lie on a regular lattice, but need not fill it."""
        known = np.isfinite(north) & np.isfinite(east)
        if not known.any():
            raise InputError("the map has no point with a field value")
        axes = []
        for name, values in (("latitude", latitude), ("longitude", (longitude + 180) % 360 - 180)):
            if not np.isfinite(values).all():
                raise InputError(f"a {name} in the map is not a finite number")
            steps = np.diff(np.unique(values.round(6)))
            step = float(steps.min()) if len(steps) else 0.5
            place = (values - values.min()) / step
            if np.abs(place - place.round()).max() > 0.05 or place.max() > _MOST_CELLS:
                raise InputError(f"the map's {name}s are not evenly spaced")
            axes.append((float(values.min()), step, place.round().astype(np.int64)))
        (south, latitude_step, row), (west, longitude_step, column) = axes
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        if shape[0] * shape[1] > _MOST_CELLS:
            raise InputError(f"the map's lattice has more than {_MOST_CELLS:,} cells")
        layers = np.full((2, *shape), np.nan)
        layers[:, row[known], column[known]] = north[known], east[known]
        return cls(south, west, latitude_step, longitude_step, layers[0], layers[1])

    @property
    def peak_v_per_km(self) -> float:
        return float(np.nanmax(np.hypot(self.north_v_per_km, self.east_v_per_km)))

    def place(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """The fractional row and column of each point."""
        east_of_edge = (longitude + 180) % 360 - 180 - self.west_deg
        return (latitude - self.south_deg) / self.latitude_step_deg, east_of_edge / self.longitude_step_deg

    def around(self, grid: Grid) -> Self:
        """The part of the map that bears on a grid. Refuses a map that misses the grid altogether."""
        spans = [
            slice(max(math.floor(place.min() + 1e-6) - 1, 0), max(math.ceil(place.max() - 1e-6) + 2, 0))
            for place in self.place(grid.buses.latitude, grid.buses.longitude)
        ]
        north = self.north_v_per_km[spans[0], spans[1]]
        if not np.isfinite(north).any():
            raise InputError(
                f"the field map has no data near the grid (around latitude "
                f"{grid.buses.latitude.mean():.1f}, longitude {grid.buses.longitude.mean():.1f})"
            )
        return replace(
            self,
            south_deg=self.south_deg + spans[0].start * self.latitude_step_deg,
            west_deg=self.west_deg + spans[1].start * self.longitude_step_deg,
            north_v_per_km=north.copy(),
            east_v_per_km=self.east_v_per_km[spans[0], spans[1]].copy(),
        )


@dataclass(frozen=True, eq=False)
class Field:
    """A field to be safe against. With `any_direction`, every vector may turn through one shared angle."""

    pattern: Uniform | FieldMap
    any_direction: bool = False
    scale: float = 1.0  # the margin on strength: 1.2 plans for 20% more

    def __post_init__(self) -> None:
        if not (math.isfinite(self.scale) and self.scale >= 0):
            raise InputError(f"the field's scale is {self.scale}; it must be zero or more")

    @classmethod
    def uniform(cls, v_per_km: float, bearing_deg: float | None = None) -> Self:
        """With no bearing, any direction."""
        return cls(Uniform.toward(v_per_km, bearing_deg or 0.0), any_direction=bearing_deg is None)

    @property
    def peak_v_per_km(self) -> float:
        return self.scale * self.pattern.peak_v_per_km
