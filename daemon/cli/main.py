"""The `stormswitch` command. Exit status: 0 done, 1 no safe plan or a failed check, 2 bad input."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from daemon.cli.output import warn
from optimizer.errors import InputError

COMMANDS = (
    "demo",
    "run",
    "check",
    "gic",
    "plan",
    "verify",
    "playbook",
    "study",
    "replay",
    "field",
    "assess",
    "outlook",
    "feed",
)
"""Each is the function of that name in the module of that name."""

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs one command, and always ends in SystemExit."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An equipment name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python spends its exit looking for garbage among the libraries' objects
    # Only the command asked for is imported, so that none pays for another's libraries.
    wanted = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        _build(wanted)(arguments, prog_name="stormswitch")
    except InputError as error:
        warn(f"stormswitch: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.filename is None:
            raise
        warn(f"stormswitch: {error.filename}: {error.strerror}")
        sys.exit(BAD_INPUT)


def _build(commands: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # its tracebacks can show local values, secrets among them
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_stormswitch)
    for name in commands:
        app.command(name)(getattr(import_module(f"daemon.cli.{name}"), name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"stormswitch {version('stormswitch')}")
        raise typer.Exit


def _stormswitch(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Verified switching advice that protects transformers in a geomagnetic storm.

    New here? Try `stormswitch demo`.
    """


if __name__ == "__main__":
    main()
