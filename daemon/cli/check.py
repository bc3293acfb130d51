"""`stormswitch check`: what would stop `run`."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import JsonOption
from daemon.cli.output import print_json, print_table, say


def check(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The configuration.")],
    as_json: JsonOption = False,
) -> None:
    """Test the configuration, the grid and the broker, and say what would stop `run`. Changes nothing."""
    from daemon.config.load import load_config
    from daemon.service.preflight import preflight

    outcomes, report = preflight(load_config(config))
    passed = all(outcome.result != "failed" for outcome in outcomes)
    if as_json:
        print_json({"schema": 1, "ok": passed, "checks": outcomes, "case": report.to_json()})
    else:
        print_table(
            f"Read from {', '.join(report.files)} ({report.format})", ["What", ">Count"], report.read.items()
        )
        for title, notes in (("Defaults for missing data", report.defaults), ("Suspect", report.suspect)):
            if notes:
                say()
                say(title, "bold")
            for note in notes:
                say(f"  {note}")
        print_table("Checks", ["Check", "Result", "Detail"], [(o.name, o.result, o.detail) for o in outcomes])
        say()
        say(
            "Nothing would stop `stormswitch run`." if passed else "`stormswitch run` would not advise.",
            "bold",
        )
    if not passed:
        raise typer.Exit(1)
