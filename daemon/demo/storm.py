"""A synthetic storm, hours pressed into a minute. Nothing in it was measured."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adapters.swpc.outlook import Level, Outlook, Window
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid

_STEP_DEG = 0.5  # NOAA's lattice
_TURN_DEG_PER_SECOND = 9.0


@dataclass(frozen=True)
class Act:
    title: str
    story: str
    seconds: float
    v_per_km: tuple[float, float]  # the strongest field on the map, at the start and at the end
    kp: float
    expected: Level = Level.G0
    observed: Level = Level.G0
    trips: tuple[str, ...] = ()  # the first of these lines that the grid can lose without splitting


ACTS = (
    Act("Quiet", "An ordinary day.", 4, (0.03, 0.05), 1.67),
    Act("Watch", "A G4 storm is forecast. The field is still quiet.", 7, (0.05, 0.1), 3.0, Level.G4),
    Act(
        "Rising",
        "The storm arrives, and the field turns as it grows.",
        8,
        (0.5, 4.0),
        6.67,
        Level.G4,
        Level.G3,
    ),
    Act("Severe", "The field goes well past the forecast.", 11, (7.5, 7.0), 8.33, Level.G4, Level.G4),
    Act(
        "Line trip",
        "Protection opens a line. The advice must fit the grid that is left.",
        9,
        (7.0, 6.5),
        8.33,
        Level.G4,
        Level.G4,
        trips=("branch:21-22:1", "branch:12-13:1", "branch:1-2:1"),
    ),
    Act("Decay", "The field dies away. The advice holds, in case it returns.", 5, (3.0, 0.1), 4.0),
    Act("Quiet again", "After a quiet time, what was done is undone.", 10, (0.05, 0.03), 2.0),
)


def field_map(grid: Grid, v_per_km: float, seconds: float) -> FieldMap:
    """A field that is stronger to the north, bends a little to the east, and turns with time."""
    south, west = np.floor(grid.buses.latitude.min()) - 1, np.floor(grid.buses.longitude.min()) - 1
    rows = int((grid.buses.latitude.max() + 1 - south) / _STEP_DEG) + 1
    columns = int((grid.buses.longitude.max() + 1 - west) / _STEP_DEG) + 1
    northward, eastward = np.meshgrid(np.linspace(0, 1, rows), np.linspace(0, 1, columns), indexing="ij")
    strength = v_per_km * (0.8 + 0.2 * northward)
    bearing = np.radians(60 + 20 * eastward + _TURN_DEG_PER_SECOND * seconds)
    return FieldMap(
        float(south),
        float(west),
        _STEP_DEG,
        _STEP_DEG,
        strength * np.cos(bearing),
        strength * np.sin(bearing),
    )


def outlook(act: Act, now: datetime, onset: datetime) -> Outlook:
    """What the SWPC poller would publish. The watch has no end of its own: a later outlook cancels it."""
    window = Window(level=act.expected, valid_from=onset, valid_until=onset + timedelta(hours=1))
    return Outlook(
        time=now,
        expires=now + timedelta(minutes=2),
        expected=act.expected,
        observed=act.observed,
        window=None if act.expected is Level.G0 else window,
        kp=act.kp,
        feeds={"alerts": "ok", "kp_forecast": "ok", "kp": "ok", "scales": "ok", "maps": "ok"},
    )
