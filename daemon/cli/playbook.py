"""`stormswitch playbook`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import (
    ConfigOption,
    GicFileOption,
    GridArgument,
    JsonOption,
    checked_budget,
    read_grid,
)
from daemon.cli.output import number, print_json, print_table, progress, say


def playbook(
    case: GridArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the sheet and the JSON files here.")],
    gic_file: GicFileOption = None,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each storm level.  [default: 60]")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Prepare advice for each storm level, G1 to G5, as a sheet to print.

    Exits 1, with everything written, if some level has no safe plan.
    """
    from dataclasses import replace

    from daemon.config.load import load_config
    from daemon.config.sections import Config
    from daemon.decision.inputs.forecasts import level_field
    from daemon.decision.playbook import STORM_LEVELS, UNIT_FIELD, Playbook, Prepared
    from daemon.decision.publishing.phrases import plan_in_brief, withstands
    from daemon.playbook.files import write_playbook
    from optimizer.model.problem import Problem, StandingAdvice
    from optimizer.model.state import GridState
    from optimizer.planning.planner import Planner

    settings = Config() if config is None else load_config(config)
    solver, advice = settings.solver, settings.advice
    budget = solver.budget_seconds if budget is None else checked_budget(budget)
    grid = read_grid(case, gic_file)
    policy = replace(settings.policy.to_policy(), name="operator")
    problem = Problem(grid, GridState.of_case(grid), (UNIT_FIELD,), policy, settings.heating.to_heating())
    out.mkdir(parents=True, exist_ok=True)
    now, entries, standing = datetime.now(UTC), [], None
    with progress("planning", len(STORM_LEVELS)) as advance, Planner(cores=solver.cores) as planner:
        strongest = planner.strongest_field(problem)
        for level in STORM_LEVELS:
            stormy = replace(problem, fields=(level_field(level, settings.outlook, advice),))
            plan = planner.plan(stormy, budget_seconds=budget, gap=solver.gap, standing=standing)
            entries.append(Prepared(level, plan, now))
            # A storm that grows is easier to follow if the next list keeps the switchings of this one.
            standing = StandingAdvice(plan.steps, advice.replace_if_saves) if plan.steps else None
            advance(1)
    summary = write_playbook(Playbook(strongest, problem.state, now, tuple(entries)), grid, out)
    if as_json:
        print_json(summary)
    else:
        say(withstands(strongest))
        rows = [(entry.level.value, number(entry.v_per_km), plan_in_brief(entry.plan)) for entry in entries]
        print_table("", ("Level", ">V/km", "What to do"), rows)
        say()
        say(f"The sheet to print is {out / 'playbook.html'}")
    if any(entry.plan.status == "no_safe_plan" for entry in entries):
        raise typer.Exit(1)
