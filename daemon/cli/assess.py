"""`stormswitch assess`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.options import ConfigOption, GicFileOption, GridArgument, JsonOption, read_settings
from daemon.cli.output import number, print_json, print_table, say, warn
from optimizer.errors import DataError, InputError

if TYPE_CHECKING:
    from adapters.storms.record import Storm
    from daemon.assess.events import StandardEvent

_ROWS_SHOWN = 15
_LARGEST_BETA = 10  # the standard's largest is 1.19, and measured earths reach a few times that
_WAVEFORM_TOLERANCE = 0.02  # of the reference peak


def assess(
    case: GridArgument,
    beta: Annotated[float, typer.Option(metavar="B", help="The scaling for the earth's conductivity.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the CSV files and report.html here.")],
    alpha: Annotated[
        float | None, typer.Option(metavar="A", help="The scaling for latitude, 0.1 to 1.")
    ] = None,
    latitude: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="The geomagnetic latitude, in place of --alpha.")
    ] = None,
    supplemental_beta: Annotated[
        float | None, typer.Option(metavar="B", help="Beta for the supplemental event.  [default: --beta]")
    ] = None,
    waveform: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The benchmark waveform, before scaling.")
    ] = None,
    supplemental_waveform: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The supplemental waveform, before scaling.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time between a waveform's rows.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="A waveform's unit, if its header has none.")
    ] = None,
    power_flow: Annotated[bool, typer.Option(help="Judge whether the power flow holds.")] = True,
    gic_file: GicFileOption = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Work out the GIC flows that NERC TPL-007 requires, for both of its events."""
    from adapters.cases.load import load_case
    from daemon.assess.events import BENCHMARK, SUPPLEMENTAL, Assessment, unit_gic_a
    from daemon.assess.report import render
    from daemon.assess.tables import summarise, write_tables
    from daemon.config.load import load_config
    from daemon.decision.settings import HotspotSettings
    from optimizer.planning.planner import Planner

    notes: list[str] = []
    scale = _alpha(alpha, latitude, notes)
    betas = beta, beta if supplemental_beta is None else supplemental_beta
    for flag, value in zip(("--beta", "--supplemental-beta"), betas, strict=True):
        if not 0 < value <= _LARGEST_BETA:
            raise InputError(f"{flag} is {value:g}; it must be above 0, and at most {_LARGEST_BETA}")
    events = BENCHMARK, SUPPLEMENTAL
    storms = [
        None if path is None else _waveform(path, event, step, unit, notes)
        for path, event in zip((waveform, supplemental_waveform), events, strict=True)
    ]
    try:
        loaded = load_case(case, gic_file)
    except DataError:  # GIC needs no operating limits, but the power flow is judged by them
        loaded, power_flow = load_case(case, gic_file, gic_only=True), False
        notes.append(f"{case.name}: some operating limits make no sense, so the power flow is not judged")
    grid = loaded.grid
    notes += [f"{case.name}: default: {note}" for note in loaded.report.defaults]
    notes += [f"{case.name}: suspect: {note}" for note in loaded.report.suspect]
    for note in notes:
        warn(note)
    response = (HotspotSettings() if config is None else load_config(config).hotspot).for_grid(grid)
    out.mkdir(parents=True, exist_ok=True)
    results, per_unit, settings = [], unit_gic_a(grid), read_settings(config)
    for event, event_beta, storm in zip(events, betas, storms, strict=True):
        assessment = Assessment(grid, event, scale, event_beta, per_unit)
        if storm is not None:
            assessment = replace(assessment, series=assessment.follow(storm, response))
        if power_flow:
            with Planner(cores=settings.cores) as planner:
                assessment = assessment.with_power_flow(planner, settings.policy, settings.heating)
        results.append((assessment, summary := summarise(assessment)))
        write_tables(assessment, summary, out)
    report = out / "report.html"
    report.write_text(render(grid.name, results, notes), encoding="utf-8", errors="replace")
    summaries = {assessment.event.name: summary for assessment, summary in results}
    if as_json:
        print_json({"grid": grid.name, **summaries, "notes": notes})
    else:
        _print(grid.name, summaries)
        say()
        say(f"The report is {report}, and the CSV files are beside it.")


def _alpha(alpha: float | None, latitude: float | None, notes: list[str]) -> float:
    from daemon.assess.events import alpha_at

    if latitude is not None and alpha is None:
        if not abs(latitude) <= 90:
            raise InputError(f"--latitude is {latitude:g}; it must be from -90 to 90 degrees")
        return alpha_at(latitude)
    if alpha is None or latitude is not None:
        raise InputError("give --alpha or --latitude, and not both")
    if not 0 < alpha <= 1:
        raise InputError(f"--alpha is {alpha:g}; it must be above 0, and at most 1")
    if alpha < alpha_at(0):
        notes.append(f"alpha is {alpha:g}, but the standard allows none below {alpha_at(0):g}")
    return alpha


def _waveform(
    path: Path, event: "StandardEvent", step: float | None, unit: str | None, notes: list[str]
) -> "Storm":
    import numpy as np

    from adapters.storms.record import read_storm

    storm = read_storm(path, step_seconds=step, unit=unit)
    if len(storm.seconds) < 2:
        raise InputError(f"{path}: a waveform needs at least two rows")
    notes += [f"{path.name}: {note}" for note in storm.notes]
    peak = np.hypot(storm.north_v_per_km, storm.east_v_per_km).max()
    if abs(peak / event.reference_v_per_km - 1) > _WAVEFORM_TOLERANCE:
        notes.append(
            f"{path.name}: peaks at {peak:.2f} V/km, but the standard's {event.name} waveform peaks at "
            f"{event.reference_v_per_km:g}; it is scaled by alpha and beta all the same"
        )
    return storm


def _print(name: str, summaries: dict[str, dict[str, Any]]) -> None:
    from daemon.assess.report import left_out, overview_rows

    print_table(
        f"NERC TPL-007: {name}", ("", "Benchmark", "Supplemental"), overview_rows(list(summaries.values()))
    )
    for event, summary in summaries.items():
        rows = [row for row in summary["transformers"] if row["needs_thermal_assessment"]]
        part = f": the {_ROWS_SHOWN} largest of {len(rows)}" * (len(rows) > _ROWS_SHOWN)
        if rows:
            print_table(
                f"Screened in by the {event} event{part}",
                ("Transformer", "Name", ">GIC A", ">Bearing", ">Loss Mvar", ">Hot spot C"),
                (
                    (
                        *(row["id"], row["name"], number(row["gic_a"]), number(row["bearing"], 0)),
                        number(row["mvar_loss"]),
                        "" if row["peak_hot_spot_c"] is None else number(row["peak_hot_spot_c"], 0),
                    )
                    for row in rows[:_ROWS_SHOWN]
                ),
            )
        if sentence := left_out(summary):
            say(sentence)
        if summary["power_flow"] is not None:
            say(f"{event.capitalize()}: {summary['power_flow']['verdict']}")
