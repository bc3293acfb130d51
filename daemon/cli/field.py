"""`stormswitch field`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.options import JsonOption
from daemon.cli.output import number, print_json, say, warn
from optimizer.errors import InputError

if TYPE_CHECKING:
    from adapters.magnetometers.field import FieldRecord

EarthOption = Annotated[
    str | None,
    typer.Option(
        "--earth",
        metavar="MODEL",
        help="A 1-D earth model, an EMTF transfer function (.xml), or quebec.  [default: quebec]",
    ),
]

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def field(
    records: Annotated[
        list[Path],
        typer.Argument(metavar="RECORD...", help="One station's files: IAGA-2002, CSV or the USGS's JSON."),
    ],
    earth: EarthOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the field as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Convert a magnetometer record to the geoelectric field."""
    import numpy as np

    from adapters.magnetometers.samples import clocks
    from daemon.tables import write_csv

    if plot is not None and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot {plot}: the name must end in {', '.join(_PLOT_FORMATS)}")
    if out is not None and out.exists() and any(path.exists() and out.samefile(path) for path in records):
        raise InputError(f"--out {out}: that is the record itself, which would be lost")
    converted = read_field(records, earth)
    for note in converted.notes:
        warn(f"{records[0].name}: {note}")
    times = clocks(converted.record.seconds)
    north, east = (converted.field_v_per_km.round(7) + 0.0).T.tolist()  # adding zero turns -0.0 into 0.0
    strength = np.hypot(*converted.field_v_per_km.T)
    peak = int(np.nanargmax(strength))
    if out is not None:
        write_csv(out, ("time", "north_v_per_km", "east_v_per_km"), zip(times, north, east, strict=True))
    if plot is not None:
        _plot(converted, plot)
    if as_json:
        print_json(
            {
                "station": converted.record.station or None,
                "peak_v_per_km": float(strength[peak]),
                "peak_time": times[peak],
                "notes": converted.notes,
                "times": times,
                "north_v_per_km": north,
                "east_v_per_km": east,
            }
        )
        return
    say(
        f"{converted.record.station or records[0].name}: {len(times):,} rows, {times[0]} to {times[-1]}",
        "bold",
    )
    say(
        f"Peak {number(strength[peak], 3)} V/km at {times[peak]} "
        f"(north {number(north[peak], 3)}, east {number(east[peak], 3)})"
    )


def read_field(records: list[Path], earth: str | None) -> "FieldRecord":
    """Says on standard error what was assumed of the earth."""
    from adapters.magnetometers.earth import SHIPPED, read_earth
    from adapters.magnetometers.field import convert
    from adapters.magnetometers.record import read_record

    model, record = read_earth(earth or SHIPPED), read_record(records)
    if earth is None:
        warn(
            "no --earth was given, so the earth is NERC's Quebec reference; yours may differ fivefold or more"
        )
    for note in model.notes:
        warn(f"{model.name}: {note}")
    return convert(record, model.filter, str(records[0]))


def _plot(converted: "FieldRecord", path: Path) -> None:
    import numpy as np
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    record = converted.record
    times = (record.seconds * 1000).astype("datetime64[ms]")
    figure = Figure(figsize=(11, 6), layout="constrained")
    magnetic, electric = figure.subplots(2, sharex=True)
    for axes, values, label in (
        (magnetic, record.b_nt - np.nanmedian(record.b_nt, axis=0), "Magnetic field less its median, nT"),
        (electric, converted.field_v_per_km, "Geoelectric field, V/km"),
    ):
        for column, (name, colour) in enumerate((("north", "#00466e"), ("east", "#e69f00"))):
            axes.plot(times, values[:, column], label=name, color=colour, linewidth=0.7)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    magnetic.set_title(record.station, loc="left", parse_math=False)
    magnetic.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    electric.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    electric.set_xlabel("UTC")
    figure.savefig(path, dpi=110)
