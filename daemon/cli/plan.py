"""`stormswitch plan`."""

import gc
import sys
from dataclasses import replace
from typing import Annotated, Literal

import typer

from daemon.cli.options import (
    AnyDirectionOption,
    BearingOption,
    ConfigOption,
    FieldFileOption,
    FieldOption,
    GicFileOption,
    GridArgument,
    JsonOption,
    checked_budget,
    checked_gap,
    chosen_field,
    read_grid,
    read_settings,
)
from daemon.cli.output import countdown, number, percent, print_json

_OBJECTS_PER_COLLECTION = 100_000  # imports and a large case make many objects, and hardly any garbage


def plan(
    case: GridArgument,
    gic_file: GicFileOption = None,
    strength: FieldOption = None,
    bearing: BearingOption = None,
    field_file: FieldFileOption = None,
    any_direction: AnyDirectionOption = False,
    policy: Annotated[
        Literal["operator", "economic"] | None,
        typer.Option(
            case_sensitive=False,
            help="operator: the smallest intervention. economic: the least cost.  [default: operator]",
        ),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop with the best plan by then.  [default: 60]")
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Stop once proven this close to the best.  [default: 0.05]"),
    ] = None,
    config: ConfigOption = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show each set of switchings that was tried, and why it lost.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Make one verified switching plan.

    Save it with --json for `stormswitch verify`. Options override --config. Exits 1 if there is no safe plan.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from adapters.messages.plan.convert import to_document
    from daemon.cli.plan_tables import print_plan
    from optimizer.model.plan import Plan
    from optimizer.model.problem import Problem
    from optimizer.model.state import GridState
    from optimizer.planning.planner import Planner

    settings = read_settings(config)
    budget = settings.budget_seconds if budget is None else checked_budget(budget)
    gap = settings.gap if gap is None else checked_gap(gap)
    grid = read_grid(case, gic_file)
    field = chosen_field(grid, strength, bearing, field_file, any_direction)
    rules = replace(settings.policy, name=policy or settings.policy.name)
    problem = Problem(grid, GridState.of_case(grid), (field,), rules, settings.heating)

    with countdown("looking for a first plan", budget) as describe, Planner(cores=settings.cores) as planner:

        def show(best: Plan) -> None:
            figures = best.intervention or best
            describe(f"best so far: cost {number(figures.cost, 0)}, gap {percent(figures.gap, 1)}")

        result = planner.plan(
            problem, budget_seconds=budget, gap=gap, on_plan=show if sys.stderr.isatty() else None
        )
    if as_json:
        print_json(to_document(result, explain=explain))
    else:
        print_plan(result, explain=explain)
    if result.status == "no_safe_plan":
        raise typer.Exit(1)
