"""`stormswitch demo`: the real daemon on the bundled grid, through a synthetic storm."""

import os
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.output import say, warn
from optimizer.errors import InputError

# Hours become seconds. The environment may override any of these.
_DEFAULTS = {
    "SOLVER__BUDGET_SECONDS": "4",
    "ADVICE__QUIET_SECONDS": "8",
    "ADVICE__LEAD_SECONDS": "2",
    "ADVICE__REPLAN_SECONDS": "60",
    "ADVICE__FIELD_STALE_SECONDS": "10",
    "ADVICE__STATE_STALE_SECONDS": "10",
    "LOG__LEVEL": "warning",
}


def demo(
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use this broker, and not the in-process bus.")
    ] = None,
    exit_at_end: Annotated[bool, typer.Option("--exit", help="Stop when the storm is over.")] = False,
) -> None:
    """Watch the daemon advise a 24-bus grid through a synthetic storm, in about a minute."""
    from adapters.bus.interface import Bus, BusError
    from adapters.bus.memory import MemoryBus
    from daemon.cli.narration import Narration, introduce
    from daemon.config.load import load_config
    from daemon.demo.world import World, refuse_real_topics
    from daemon.service.logs import configure_logs
    from daemon.service.service import Service

    fixed = {
        "GRID__CASE": str(Path(__file__).parent.parent / "examples" / "rts24_gmd.m"),
        "GRID__GIC_FILE": "",
        "SWPC__ENABLED": "false",
        **({} if kafka is None else {"KAFKA__BOOTSTRAP_SERVERS": _checked(kafka)}),
    }
    environment = _variables(_DEFAULTS) | dict(os.environ) | _variables(fixed)
    config = load_config(None, environment)
    configure_logs(config.log)
    grid = config.grid.load().grid
    bus: Bus = MemoryBus() if kafka is None else config.kafka.to_bus()
    try:
        refuse_real_topics(bus, config.kafka.topics)
    except BusError as error:
        raise InputError(f"--kafka: {error}") from None
    try:
        service = Service(config, grid, bus, synthetic=True)
    except InputError:
        if "STORMSWITCH_HTTP__LISTEN" in environment:
            raise
        config = load_config(None, environment | _variables({"HTTP__LISTEN": "127.0.0.1:0"}))
        service = Service(config, grid, bus, synthetic=True)  # the usual port is taken, and any will do
    world = World(grid, bus, config.kafka.topics, service.view, Narration())

    def on_end() -> None:
        say()
        say(f"The storm is over, after {world.advisories} advisories.", "bold")
        if exit_at_end:
            service.stop()
        else:
            say(f"Still serving {service.url} and {service.url}metrics. Ctrl-C stops it.")

    introduce(service.url)
    if not service.run(lambda stop: world.play(stop, on_end)):
        raise typer.Exit(1)
    if world.ended_quiet is False:
        warn("stormswitch: the daemon did not get back to a quiet advisory; see the log above")
        raise typer.Exit(1)


def _variables(settings: dict[str, str]) -> dict[str, str]:
    return {f"STORMSWITCH_{key}": value for key, value in settings.items()}


def _checked(kafka: str) -> str:
    from daemon.config.values import host_and_port

    try:
        for server in kafka.split(","):
            host_and_port(server, 9092)
    except ValueError as error:
        raise InputError(f"--kafka {error}") from None
    return kafka
