"""`stormswitch verify`."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import GicFileOption, GridArgument, JsonOption, read_grid
from daemon.cli.output import print_json, say
from optimizer.errors import InputError

_FAULTS_SHOWN = 20


def verify(
    case: GridArgument,
    saved: Annotated[
        Path, typer.Argument(metavar="PLAN.json", help="The output of `plan --json`, or a whole advisory.")
    ],
    gic_file: GicFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recheck a saved plan or advisory.

    It carries its own field, starting state, policy and curves. Exits 1 unless it is a safe plan.
    """
    from adapters.messages.plan.saved import read_plan, recheck

    document = read_plan(saved)
    grid = read_grid(case, gic_file)
    try:
        faults = recheck(document, grid)
    except InputError as error:
        raise InputError(f"{saved}: {error}") from None
    same_data = document.grid.has_numbers_of(grid)
    if as_json:
        print_json(
            {"verified": not faults, "status": document.status, "faults": faults, "same_grid_data": same_data}
        )
    elif faults:
        say(f"NOT VERIFIED: {saved}", "bold red")
        for fault in faults[:_FAULTS_SHOWN]:
            say(f"- {fault}")
        if len(faults) > _FAULTS_SHOWN:
            say(f"... and {len(faults) - _FAULTS_SHOWN} more; --json lists them all.")
    else:
        say(f"VERIFIED: {saved} ({document.status}, {document.policy} policy) on {grid.name}", "bold green")
        followed = "Its steps were followed, and the power flow solved with no field and at every bearing."
        say(
            followed
            if document.policy == "operator"
            else "GIC, power balance, limits and cost were recomputed."
        )
        say("The lower bound was not proven again.")
    if not (same_data or as_json):
        say(
            f"The numbers in {case} differ from those that the plan was made with; the check used the file's."
        )
    if faults:
        raise typer.Exit(1)
