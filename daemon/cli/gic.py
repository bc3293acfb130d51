"""`stormswitch gic`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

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
    chosen_field,
    read_grid,
    read_settings,
)
from daemon.cli.output import number, percent, print_json, print_table, say

if TYPE_CHECKING:
    from optimizer.model.field import Field
    from optimizer.model.grid import Grid
    from optimizer.physics.gic import GicReport

_ROWS_SHOWN = 15


def gic(
    case: GridArgument,
    gic_file: GicFileOption = None,
    strength: FieldOption = None,
    bearing: BearingOption = None,
    field_file: FieldFileOption = None,
    any_direction: AnyDirectionOption = False,
    config: ConfigOption = None,
    every_row: Annotated[bool, typer.Option("--all", help="List every row, not only the largest.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show the GIC in the grid as it stands."""
    from optimizer.model.state import GridState
    from optimizer.physics.gic import compute_gic

    heating = read_settings(config).heating
    grid = read_grid(case, gic_file, gic_only=True)
    field = chosen_field(grid, strength, bearing, field_file, any_direction)
    result = _result(grid, field, compute_gic(grid, GridState.of_case(grid), field, heating))
    if as_json:
        print_json(result)
    else:
        _print(grid, field, result, None if every_row else _ROWS_SHOWN)


def _result(grid: "Grid", field: "Field", report: "GicReport") -> dict[str, Any]:
    from optimizer.model.field import Uniform

    def worst_bearing(row: int) -> float | None:
        if not (field.any_direction and isinstance(field.pattern, Uniform) and report.gic_a[row] > 1e-6):
            return None
        given = math.degrees(math.atan2(field.pattern.east_v_per_km, field.pattern.north_v_per_km))
        return float(given + report.worst_turn_deg[row]) % 180

    names = grid.branches.name
    return {
        "peak_v_per_km": field.peak_v_per_km,
        "any_direction": field.any_direction,
        "transformers": [
            {
                "id": grid.branch_ids[branch],
                "name": names[branch],
                "gic_a": float(report.gic_a[row]),
                "mvar_loss": float(report.mvar_loss[row]),
                "allowed_loading": float(report.allowed_loading[row]),
                "neutral_gic_a": float(report.neutral_a[row]),
                "worst_bearing_deg": worst_bearing(row),
            }
            for row, branch in enumerate(grid.transformers.branch)
        ],
        "lines": [
            {
                "id": grid.branch_ids[row],
                "name": names[row],
                "induced_v": float(report.line_induced_v[row]),
                "gic_a": float(report.line_gic_a[row]),
            }
            # A branch that cannot be switched is a leg of a three-winding transformer.
            for row in (report.is_line & grid.branches.switchable).nonzero()[0]
        ],
        "uncovered_lines": report.uncovered_lines,
    }


def _print(grid: "Grid", field: "Field", result: dict[str, Any], most: int | None) -> None:
    from daemon.cli.plan_tables import describe_field, print_uncovered

    def largest(kind: str) -> tuple[str, list[dict[str, Any]]]:
        rows = sorted(result[kind], key=lambda row: -abs(row["gic_a"]))[:most]
        part = f": the {most} largest of {len(result[kind])} (--all lists every one)"
        return kind.capitalize() + (part if len(rows) < len(result[kind]) else ""), rows

    allowed = [row["allowed_loading"] for row in result["transformers"]]
    say(f"{grid.name} under {describe_field(field)}", "bold")
    say(
        f"Of {len(allowed)} transformers, {sum(0 < share < 1 for share in allowed)} must carry less than "
        f"their rating and {allowed.count(0)} may not stay energised. "
        f"Reactive loss: {number(sum(row['mvar_loss'] for row in result['transformers']))} Mvar at 1 pu."
    )
    say(
        "Currents are amps per phase" + (", each at its own worst direction." if field.any_direction else ".")
    )
    print_uncovered(result["uncovered_lines"])
    title, rows = largest("transformers")
    print_table(
        title,
        ("Transformer", "Name", ">GIC A", ">Loss Mvar", ">Allowed load", ">Worst bearing"),
        (
            (
                *(row["id"], row["name"], number(row["gic_a"]), number(row["mvar_loss"])),
                percent(row["allowed_loading"]) if row["allowed_loading"] else "none",
                "" if row["worst_bearing_deg"] is None else number(row["worst_bearing_deg"], 0),
            )
            for row in rows
        ),
    )
    title, rows = largest("lines")
    print_table(
        title,
        ("Line", "Name", ">Induced V", ">GIC A"),
        ((row["id"], row["name"], number(row["induced_v"]), number(row["gic_a"])) for row in rows),
    )
