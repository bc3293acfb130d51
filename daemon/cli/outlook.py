"""`stormswitch outlook`: the storm level that saved SWPC products give at a time."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.options import JsonOption
from daemon.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from adapters.swpc.outlook import Outlook


def outlook(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Saved alerts, Kp, Kp forecast, NOAA scales or 3-day forecast."
        ),
    ],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Such as 2025-04-15T16:00Z; UTC unless marked. The default is now."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the storm level that saved SWPC products give at a time."""
    from adapters.limits import JSON_FILE_BYTES
    from adapters.swpc.merge import doubts, merge
    from adapters.swpc.products.product import parse_time
    from adapters.swpc.products.read import NotALevelError, parse_product
    from adapters.text import read_text

    time = datetime.now(UTC) if at is None else parse_time(at, "--at")
    products = []
    for path in files:
        try:
            products.append(parse_product(read_text(path, limit_bytes=JSON_FILE_BYTES), str(path)))
        except NotALevelError as reason:
            warn(f"Left out {reason}")
    for doubt in doubts(products, time):
        warn(f"Could not read {doubt}")
    merged = merge(products, time)
    if as_json:
        print_json(merged.model_dump(mode="json", by_alias=True))
    else:
        _print_outlook(merged)


def _print_outlook(merged: "Outlook") -> None:
    unknown = "unknown (the files do not vouch for this time)"
    say(f"Outlook at {_minute(merged.time)} UTC")
    say(f"Expected in the next 24 hours:   {merged.expected or unknown}")
    say(f"Observed in these three hours:   {merged.observed or unknown}")
    if merged.sources:
        rows = [
            [s.level, s.kind, _minute(s.valid_from), _minute(s.valid_until), f"{s.product} {s.reference}"]
            for s in merged.sources
        ]
        print_table("Sources", ["Level", "Kind", "From", "Until", "Source"], rows)


def _minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
