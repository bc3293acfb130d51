"""Looks over a grid, whatever its format, for data that is legal but probably wrong."""

import numpy as np

from adapters.cases.report import Findings, Note, Notes
from optimizer.errors import InputError
from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.field import Field, FieldMap
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.physics.distance import chord_km
from optimizer.physics.topology import main_island

_NOAA_LATITUDE, _NOAA_LONGITUDE = (24.0, 61.0), (-140.0, -52.0)  # a box around both of NOAA's maps
_RADIANS_PER_KM = 0.00126  # a 60 Hz wave at the speed of light
_LEAST_OHMS_PER_KM = 0.2  # below any overhead line's reactance
_SAME_SITE_KM = 5.0  # larger than any substation
_SLACK_KM = 30.0  # coordinates may be only those of the nearest town


def review(grid: Grid, findings: Findings) -> None:
    bus, tr = grid.buses, grid.transformers
    findings.read = {
        "buses": len(bus),
        "loads": int(((bus.load_mw != 0) | (bus.load_mvar != 0)).sum()),
        "generators": len(grid.generators),
        "lines": int(_is_line(grid).sum()),
        "transformers": len(tr),
        "DC branches": len(grid.dc_edges),
        "earthed DC nodes": int((grid.dc_nodes.earth_siemens > 0).sum()),
    } | findings.read
    suspect, unrated = findings.suspect, np.isinf(grid.branches.rate_mva)
    suspect.add_where(
        "the transformer has no rating, so only the end of its heating curve limits it",
        grid.transformer_ids,
        unrated[tr.branch],
    )
    findings.defaults.add_where(
        "the line has no rating, so its flow has no limit", grid.branch_ids, unrated & _is_line(grid)
    )
    suspect.add_where("it has no base kV", grid.bus_ids, bus.base_kv <= 0)
    state = GridState.of_case(grid)
    cut_off = bus.in_service & ~main_island(grid, state, state.closed)
    suspect.add_where("it is in service but cut off from the main island", grid.bus_ids, cut_off)
    if not bus.is_reference.any():
        suspect.add("the case has no reference bus")
    if not (grid.dc_nodes.earth_siemens > 0).any() or not len(grid.windings.edge):
        suspect.add("no transformer has a path to earth, so no storm will seem to matter")
    _review_places(grid, suspect)
    _review_lengths(grid, suspect)


def map_coverage(grid: Grid, field_map: FieldMap) -> Note | None:
    """The lines that a map leaves out, if any."""
    from optimizer.physics.gic import Exposure  # SciPy's spatial module is slow to import

    try:
        lines = Exposure(grid, [Field(field_map)]).uncovered_lines
    except InputError as error:
        return Note(str(error))
    return Note("the line is not wholly on the field map", lines) if lines else None


def _is_line(grid: Grid) -> Bools:
    is_line = grid.branches.switchable.copy()
    is_line[grid.transformers.branch] = False
    return is_line


def _on_noaa_maps(latitude: Floats, longitude: Floats) -> Bools:
    (south, north), (west, east) = _NOAA_LATITUDE, _NOAA_LONGITUDE
    longitude = (longitude + 180) % 360 - 180
    return (south <= latitude) & (latitude <= north) & (west <= longitude) & (longitude <= east)


def _review_places(grid: Grid, suspect: Notes) -> None:
    latitude, longitude = grid.buses.latitude, grid.buses.longitude
    unexplained = ~_on_noaa_maps(latitude, longitude)
    for message, fits in (
        ("its latitude and longitude look swapped", _on_noaa_maps(longitude, latitude)),
        (
            "it is at latitude 0, longitude 0, which usually means no coordinates",
            (latitude == 0) & (longitude == 0),
        ),
        (
            "it is off NOAA's field maps; a longitude west of Greenwich is negative",
            _on_noaa_maps(latitude, -longitude),
        ),
        ("it is off NOAA's field maps, which cover the United States and Canada", unexplained),
    ):
        suspect.add_where(message, grid.bus_ids, unexplained & fits)
        unexplained = unexplained & ~fits


def _review_lengths(grid: Grid, suspect: Notes) -> None:
    """A line's reactance and charging say how long it can be."""
    b, ids, edges = grid.branches, grid.branch_ids, grid.dc_edges
    places = np.column_stack([grid.buses.latitude, grid.buses.longitude])
    apart_km = chord_km(places[b.from_bus], places[b.to_bus])
    by_wave = np.sqrt(np.abs(b.x * b.charging)) / _RADIANS_PER_KM
    by_reactance = np.abs(b.x) * grid.buses.base_kv[b.from_bus] ** 2 / grid.base_mva / _LEAST_OHMS_PER_KM
    carries_gic = np.isin(np.arange(len(b)), edges.branch[edges.from_bus != NONE])
    too_far = apart_km > 2 * np.maximum(by_wave, by_reactance) + _SLACK_KM
    suspect.add_where(
        "its substations are much further apart than its impedance allows", ids, carries_gic & too_far
    )
    suspect.add_where(
        "its impedance is that of a long line, but both ends are at one place, so no voltage is induced",
        ids,
        carries_gic & (apart_km == 0) & (by_reactance > 2 * _SLACK_KM),
    )
    suspect.add_where(
        "the transformer's buses are at different places", ids, ~_is_line(grid) & (apart_km > _SAME_SITE_KM)
    )
