"""`stormswitch study`."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from daemon.cli.options import (
    ConfigOption,
    GicFileOption,
    GridArgument,
    JsonOption,
    checked_budget,
    checked_gap,
    parse_strength,
    read_grid,
    read_settings,
)
from daemon.cli.output import number, percent, print_json, print_table, progress, say, warn

_CASES = {"C1": "storm ignored", "C2": "switched for it", "C3": "C1's topology", "C4": "nothing switched"}


def study(
    case: GridArgument,
    strengths: Annotated[
        list[str], typer.Option("--field", metavar="STRENGTH", help="Such as 12V/mile. Repeat it for more.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the CSV files, plots and plans.")],
    gic_file: GicFileOption = None,
    step: Annotated[int, typer.Option(metavar="DEGREES", min=1, max=180, help="Between bearings.")] = 10,
    budget: Annotated[float, typer.Option(metavar="SECONDS", help="For each plan.")] = 10,
    gap: Annotated[
        float, typer.Option(metavar="SHARE", help="Stop a C2 plan once proven this close.")
    ] = 0.02,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes.  [default: all cores]")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare four ways to meet a storm, over all directions.

    The cases are those of Lu et al.: C1 switches as if there were no storm, C2 switches for it, C3 keeps C1's
    topology, C4 switches nothing. Exits 1 if C1 or any C2 has no safe plan.
    """
    from daemon.study.cases import StudyField
    from daemon.study.plots import write_plots
    from daemon.study.results import summarise, write_results
    from daemon.study.sweep import sweep
    from optimizer.model.field import Field
    from optimizer.model.problem import Problem
    from optimizer.model.state import GridState

    labels = {parse_strength(text): " ".join(text.split()) for text in strengths}
    budget, gap = checked_budget(budget), checked_gap(gap)
    settings = read_settings(config)
    grid = read_grid(case, gic_file)
    policy = replace(settings.policy, name="economic")
    problem = Problem(grid, GridState.of_case(grid), (Field.uniform(0.0, 0.0),), policy, settings.heating)
    # Better to learn now than after the solving that the folder cannot be written.
    out.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=out).close()

    # A field and its opposite drive the same size of GIC, so half a turn covers every direction.
    storms = [StudyField(label, v, bearing) for v, label in labels.items() for bearing in range(0, 180, step)]
    jobs = jobs or settings.cores
    with progress(f"{len(storms)} storms", 2 * len(storms) + 1) as advance:
        result = sweep(problem, storms, budget_seconds=budget, gap=gap, jobs=jobs, advance=advance)
    files = [*write_results(result, out), *write_plots(result, out)] if result.outcomes else []
    summary = summarise(result)
    if as_json:
        print_json({"grid": grid.name, "summary": summary, "files": files})
    elif files:
        _print(grid.name, summary, files)
    if not result.outcomes:
        warn(
            f"stormswitch: no safe plan was found for {case} even with no storm, so there is nothing to study"
        )
    if not result.outcomes or any(outcome.c2.point is None for outcome in result.outcomes):
        raise typer.Exit(1)


def _print(name: str, summary: list[dict[str, Any]], files: list[Path]) -> None:
    print_table(
        f"{name}: figures are over the bearings at which a case keeps every transformer within its curve",
        ("Field", "Case", ">Bearings", ">Mean cost", ">Highest", ">Shed MW", ">Gap", ">C2 saves"),
        (
            (
                row["field"],
                f"{row['case']} {_CASES[row['case']]}",
                f"{row['safe_bearings']}/{row['bearings']}",
                *(number(row["mean_cost"], 0), number(row["highest_cost"], 0), number(row["most_shed_mw"])),
                *(percent(row["widest_gap"], 1), percent(row["most_saved_by_c2"], 1)),
            )
            for row in summary
        ),
    )
    say("Shedding, gap and saving are the largest at any bearing.")
    say(f"Wrote {', '.join(path.name for path in files)} in {files[0].parent}")
