"""Arguments and options that several commands share, and what they mean."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.output import warn
from optimizer.errors import InputError

if TYPE_CHECKING:
    from optimizer.model.field import Field
    from optimizer.model.grid import Grid
    from optimizer.model.heating import Heating
    from optimizer.model.policy import Policy

GridArgument = Annotated[
    Path,
    typer.Argument(
        metavar="GRID", help="A MATPOWER case with GIC tables (.m), or a PSS/E case (.raw, .rawx)."
    ),
]
GicFileOption = Annotated[
    Path | None, typer.Option("--gic-file", metavar="FILE", help="The .gic file that goes with a .raw case.")
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Take curves and settings from this file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
FieldOption = Annotated[
    str | None,
    typer.Option("--field", metavar="STRENGTH", help="A uniform field: 8V/km, 12V/mile or 500mV/km."),
]
BearingOption = Annotated[
    float | None,
    typer.Option(
        "--bearing",
        metavar="DEGREES",
        help="Its direction, clockwise from north. Without this, any direction.",
    ),
]
FieldFileOption = Annotated[
    Path | None,
    typer.Option("--field-file", metavar="FILE", help="A NOAA geoelectric map, or a saved field message."),
]
AnyDirectionOption = Annotated[
    bool, typer.Option("--any-direction", help="Keep the file's pattern of strength, and let it turn.")
]

_STRENGTH = re.compile(r"\s*([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE | re.ASCII | re.DOTALL)
_STRONGEST_V_PER_KM = 1e6  # far past any storm, but short of overflow


def parse_strength(text: str) -> float:
    """A strength such as 12V/mile, in V/km."""
    from optimizer.model.field import V_PER_KM_IN_V_PER_MILE

    units = {"v/km": 1.0, "mv/km": 1e-3, "v/mile": V_PER_KM_IN_V_PER_MILE, "v/mi": V_PER_KM_IN_V_PER_MILE}
    place = f"--field {text[:40]!r}"
    if (match := _STRENGTH.fullmatch(text)) is None:
        raise InputError(f"{place}: give a number and its unit, such as 8V/km, 12V/mile or 500mV/km")
    try:
        value = float(match[1])
    except ValueError:
        raise InputError(f"{place}: write the number with one decimal point and no commas") from None
    if (unit := match[2].replace(" ", "").lower()) not in units:
        cause = f"{match[2][:20]!r} is not a known unit" if unit else "the unit is required"
        raise InputError(f"{place}: {cause}; use V/km, V/mile or mV/km")
    if not 0 <= value * units[unit] <= _STRONGEST_V_PER_KM:
        raise InputError(f"{place}: the strength must be from 0 to {_STRONGEST_V_PER_KM:,.0f} V/km")
    return value * units[unit]


def chosen_field(
    grid: "Grid", strength: str | None, bearing: float | None, path: Path | None, any_direction: bool
) -> "Field":
    """The field that the options describe. A map is cut down to the part around the grid."""
    from adapters.messages.field import read_field_file
    from optimizer.model.field import Field, FieldMap

    if bearing is not None and any_direction:
        raise InputError("give --bearing or --any-direction, not both")
    if path is None:
        if strength is None:
            raise InputError(
                "give a field: --field 8V/km, with or without --bearing, or --field-file MAP.json"
            )
        if bearing is not None and not math.isfinite(bearing):
            raise InputError(f"--bearing is {bearing}; it must be a number of degrees")
        return Field.uniform(parse_strength(strength), bearing)
    if strength is not None or bearing is not None:
        raise InputError("--field-file has its own strength and direction; leave out --field and --bearing")
    field = read_field_file(path)
    try:
        pattern = field.pattern.around(grid) if isinstance(field.pattern, FieldMap) else field.pattern
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Field(pattern, field.any_direction or any_direction)


def checked_budget(seconds: float) -> float:
    if not 0 < seconds <= 1e6:
        raise InputError(f"--budget is {seconds:g}; it must be above 0 seconds, and at most a million")
    return seconds


def checked_gap(gap: float) -> float:
    if not 0 <= gap < 1:
        raise InputError(f"--gap is {gap:g}; it must be a share below 1, such as 0.05 for 5%")
    return gap


@dataclass(frozen=True)
class Settings:
    """What the one-off commands take from a configuration file."""

    policy: "Policy"
    heating: "Heating"
    budget_seconds: float = 60.0
    gap: float = 0.05
    cores: int | None = None


def read_settings(path: Path | None) -> Settings:
    """With no file, the defaults: the environment's overrides are for the daemon's configuration."""
    from optimizer.model.heating import Heating
    from optimizer.model.policy import Policy

    if path is None:
        return Settings(Policy(), Heating())
    from daemon.config.load import load_config

    config = load_config(path)
    solver = config.solver
    return Settings(
        config.policy.to_policy(),
        config.heating.to_heating(),
        solver.budget_seconds,
        solver.gap,
        solver.cores,
    )


def read_grid(path: Path, gic_file: Path | None, *, gic_only: bool = False) -> "Grid":
    """Says on standard error which defaults stood in, what looks wrong and what was ignored."""
    from adapters.cases.load import load_case

    case = load_case(path, gic_file, gic_only=gic_only)
    for kind, notes in case.report.notes.items():
        for note in notes:
            warn(f"{path.name}: {kind.removesuffix('s')}: {note}")
    return case.grid
