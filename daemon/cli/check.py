"""`stormswitch check`: what is wrong with a case, and what would stop `run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.options import GicFileOption, JsonOption
from daemon.cli.output import number, print_json, print_table, say, warn
from optimizer.errors import DataError, InputError

if TYPE_CHECKING:
    from adapters.cases.ranking import RankedEstimate
    from adapters.cases.report import CaseReport

_TITLES = {"defaults": "Defaults for missing data", "suspect": "Suspect", "ignored": "Ignored"}
_ESTIMATES_SHOWN = 15


def check(
    grid: Annotated[
        Path | None, typer.Argument(metavar="[GRID]", help="Check this case alone, with no configuration.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The configuration.")] = None,
    gic_file: GicFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the configuration, the grid and the broker, and say what would stop `run`. Changes nothing."""
    from adapters.cases.load import load_case
    from adapters.cases.ranking import rank_estimates
    from daemon.config.load import load_config

    if (grid is None) == (config is None) or (config and gic_file):
        raise InputError("give either --config FILE, or a GRID with its --gic-file if it needs one")
    settings = load_config(config) if config else None
    try:
        case = settings.grid.load() if settings else load_case(grid or "", gic_file)
    except DataError as error:
        for fault in error.faults:
            warn(f"stormswitch: {fault}")
        if as_json:
            print_json({"schema": 1, "ok": False, "faults": [fault.to_json() for fault in error.faults]})
        raise typer.Exit(2) from None
    outcomes = []
    if settings:
        from daemon.service.preflight import preflight

        outcomes = preflight(settings, case)
    estimates = rank_estimates(case.grid, case.estimates)
    passed = all(outcome.result != "failed" for outcome in outcomes)
    if as_json:
        described = case.report.to_json() | {"estimates": estimates}
        print_json({"schema": 1, "ok": passed, "checks": outcomes, "case": described, "faults": []})
    else:
        _print_case(case.report, estimates)
    if outcomes and not as_json:
        print_table("Checks", ["Check", "Result", "Detail"], [(o.name, o.result, o.detail) for o in outcomes])
        say()
        verdict = "Nothing would stop `stormswitch run`." if passed else "`stormswitch run` would not advise."
        say(verdict, "bold")
    if not passed:
        raise typer.Exit(1)


def _print_case(report: "CaseReport", estimates: list["RankedEstimate"]) -> None:
    from adapters.cases.ranking import FIELD_V_PER_KM

    print_table(
        f"Read from {', '.join(report.files)} ({report.format})", ["What", ">Count"], report.read.items()
    )
    for kind, notes in report.notes.items():
        if notes:
            say()
            say(_TITLES[kind], "bold")
        for note in notes:
            say(f"  {note}")
    if estimates:
        print_table(
            f"Measure first: how far an error in each estimate would move GIC at {FIELD_V_PER_KM:g} V/km",
            ["Equipment", "Estimate", "Assumed", ">A per phase", "In transformer"],
            [
                (e.equipment, e.quantity, e.assumed, number(e.gic_shift_a), e.transformer)
                for e in estimates[:_ESTIMATES_SHOWN]
            ],
        )
    if len(estimates) > _ESTIMATES_SHOWN:
        say(f"  and {len(estimates) - _ESTIMATES_SHOWN:,} more, which --json lists")
