"""`stormswitch replay`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.field import EarthOption, read_field
from daemon.cli.options import (
    ConfigOption,
    GicFileOption,
    GridArgument,
    JsonOption,
    checked_budget,
    parse_strength,
    read_grid,
)
from daemon.cli.output import number, print_json, print_table, progress, say, warn
from optimizer.errors import InputError

if TYPE_CHECKING:
    from daemon.replay.simulation import Replay

_LONGEST_DELAY_SECONDS = 86400


def replay(
    case: GridArgument,
    storm: Annotated[
        Path,
        typer.Argument(metavar="STORM", help="A CSV file of time, north and east, or a magnetometer record."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the timeline, plots and summary here.")],
    gic_file: GicFileOption = None,
    earth: EarthOption = None,
    step: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The time between rows, in place of the time column."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="V/km, mV/km or V/mile, if the header has none."),
    ] = None,
    forecast: Annotated[
        str | None,
        typer.Option(metavar="STRENGTH", help="Issue a forecast of this peak beforehand, such as 8V/km."),
    ] = None,
    delay: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the operator takes to follow advice.")
    ] = 300,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each solve.  [default: 10]")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a recorded storm through the daemon's logic, in simulated time.

    Compares following the advice with doing nothing. Exits 1 if there was ever no safe plan.
    """
    from adapters.magnetometers.record import is_magnetic
    from adapters.storms.record import read_storm
    from daemon.config.load import load_config
    from daemon.replay.plots import write_plots
    from daemon.replay.report import summarise, write_tables
    from daemon.replay.simulation import ReplayInputs, simulate
    from optimizer.planning.planner import Planner

    if not 0 <= delay <= _LONGEST_DELAY_SECONDS:
        raise InputError(f"--delay is {delay:g}; it must be from 0 to {_LONGEST_DELAY_SECONDS} seconds")
    try:
        peak = None if forecast is None else parse_strength(forecast)
    except InputError as error:
        raise InputError(str(error).replace("--field", "--forecast", 1)) from None
    if step is None and unit is None and (earth is not None or is_magnetic(storm)):
        record = read_field([storm], earth).to_storm()
    elif earth is not None:
        raise InputError("--earth is for a magnetometer record, which takes no --step or --unit")
    else:
        record = read_storm(storm, step_seconds=step, unit=unit)
    for note in record.notes:
        warn(f"{storm.name}: {note}")
    inputs = ReplayInputs(read_grid(case, gic_file), record, peak, delay)
    settings = inputs.config if config is None else load_config(config)
    seconds = settings.solver.budget_seconds if budget is None else checked_budget(budget)
    solver = settings.solver.model_copy(update={"budget_seconds": seconds})
    inputs = replace(inputs, config=settings.model_copy(update={"solver": solver}))
    out.mkdir(parents=True, exist_ok=True)
    with progress("replaying", len(record.seconds)) as advance, Planner(cores=solver.cores) as planner:
        outcome = simulate(inputs, planner, advance)
    write_tables(outcome, out)
    write_plots(outcome, out)
    summary = summarise(outcome)
    if as_json:
        print_json(summary)
    else:
        _print(outcome, summary)
        say(f"The timeline, plots and summary are in {out}")
    if summary["no_safe_plan"]:
        raise typer.Exit(1)


def _print(outcome: "Replay", summary: dict[str, Any]) -> None:
    say(f"{number(summary['record_seconds'] / 3600)} hours, up to {number(summary['peak_v_per_km'])} V/km")
    print_table(
        "Advice",
        (">Hour", "Phase", "Headline"),
        [
            (number(said.seconds / 3600, 2), said.phase, said.headline)
            for said in outcome.advisories
            if said.changed
        ],
    )
    courses = (summary["do_nothing"], summary["advised"])
    print_table(
        "Outcome",
        ("", ">Doing nothing", ">Following the advice"),
        [
            ("Transformers past their curve", *(len(course["past_curve"]) for course in courses)),
            (
                "Seconds with one past its curve",
                *(number(course["seconds_past_curve"], 0) for course in courses),
            ),
            (
                "Seconds with a voltage out of limits",
                *(number(course["seconds_outside_voltage_limits"], 0) for course in courses),
            ),
            ("Seconds of voltage collapse", *(number(course["seconds_collapsed"], 0) for course in courses)),
            ("Worst GIC, A per phase", *(number(course["peak_gic_a"]) for course in courses)),
            ("Hottest spot, C", *(number(course["peak_hot_spot_c"]) for course in courses)),
            ("Energy shed, MWh", *(number(course["shed_mwh"]) for course in courses)),
        ],
    )
    say()
    say(f"Changes of switching advice: {summary['switching_advice_changes']}")
    say("Everything was restored." if summary["restored"] else "The grid was not back to normal at the end.")
    for reason in sorted(set(outcome.withheld)):
        warn(f"no advisory was given for a solve: {reason}")
