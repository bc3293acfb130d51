"""The assessment as one self-contained HTML file. All text passes through `_element`, which escapes it."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from daemon.assess.events import COVERED_ABOVE_KV, Assessment
from daemon.assess.plots import draw_map, draw_series, draw_totals

_VIOLATIONS_SHOWN = 15
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: white; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #00466e }
table { border-collapse: collapse; width: 100%; font-size: 14px; margin: 0.8rem 0 }
th, td { padding: 0.2rem 0.6rem; border-bottom: 1px solid #d8dee4; text-align: left; vertical-align: top }
th { background: #f3f5f7; overflow-wrap: normal }
.figure { text-align: right; font-variant-numeric: tabular-nums; overflow-wrap: normal }
figure { margin: 1.2rem 0; break-inside: avoid } img { width: 100% }
figcaption { color: #57606a; font-size: 14px }
summary { cursor: pointer; color: #00466e }
@media print { h2.event { break-before: page } }
</style>
"""
_METHOD = (
    "The field is uniform, and the grid is as its case file describes it. The supplemental field is applied "
    "everywhere. GIC is effective amps per phase, each transformer's at its own worst bearing, in degrees "
    f"clockwise from north. The screens apply to transformers with a grounded winding and a high side above "
    f"{COVERED_ABOVE_KV} kV. GIC north and GIC east are the signed currents at 1 V/km. Reactive loss is at "
    "1 pu voltage. The hot spot is a first-order model over a constant oil temperature: it ranks "
    "transformers, and does not replace the owner's thermal assessment."
)


def render(grid_name: str, events: Sequence[tuple[Assessment, dict[str, Any]]], notes: Sequence[str]) -> str:
    """Each event comes with its summary."""
    title = f"NERC TPL-007 GIC flows: {grid_name}"
    parts = [_HEAD, _element("title", title), _element("h1", title), _overview([one for _, one in events])]
    # Ids come from the case file, and a dollar sign in one is not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        for assessment, summary in events:
            parts += _event(assessment, summary)
    parts += [_element("h2", "Method and data"), _element("p", _METHOD)]
    parts += ["<ul>", *(_element("li", note) for note in notes), "</ul>"]
    parts.append(_element("p", f"Made by StormSwitch {version('stormswitch')}."))
    return "\n".join([*parts, "</html>\n"])


def overview_rows(summaries: Sequence[dict[str, Any]]) -> list[list[str]]:
    def column(summary: dict[str, Any]) -> dict[str, str]:
        flow, rows = summary["power_flow"], summary["transformers"]
        return {
            "Alpha, beta": f"{summary['alpha']:.3g}, {summary['beta']:.3g}",
            "Peak field": f"{summary['peak_v_per_km']:.2f} V/km",
            "Largest GIC": f"{max((row['gic_a'] for row in rows), default=0):,.1f} A per phase",
            "Need a thermal assessment": (
                f"{summary['screened_in']:,} of {sum(row['covered'] for row in rows):,} covered, "
                f"at {summary['screen_a']:g} A or more"
            ),
            "Reactive loss": f"{summary['mvar_loss']:,.0f} Mvar at {summary['mvar_loss_bearing']:g} degrees",
            "Power flow": _outcome(flow),
        }

    columns = [column(summary) for summary in summaries]
    return [[key, *(values[key] for values in columns)] for key in columns[0]]


def _outcome(flow: dict[str, Any] | None) -> str:
    if flow is None:
        return "not run"
    if flow["holds"] or flow["collapses"]:
        return "holds" if flow["holds"] else "does not hold: the voltage collapses"
    return "does not hold: limits are broken" if flow["violations"] else "cannot be judged"


def left_out(summary: dict[str, Any]) -> str:
    """A sentence on the step-ups that reach the screen but are not in the case, or nothing."""
    units = ", ".join(f"{unit['id']} ({unit['gic_a']:,.0f} A)" for unit in summary["assumed_step_ups"])
    return units and (
        "The case has no step-up transformer for these units. The one assumed reaches the screen, "
        f"so add the real one to the case: {units}."
    )


def _overview(summaries: Sequence[dict[str, Any]]) -> str:
    return _table(("", "Benchmark event", "Supplemental event"), overview_rows(summaries))


def _event(assessment: Assessment, summary: dict[str, Any]) -> list[str]:
    name, series, rows = assessment.event.name, assessment.series, summary["transformers"]
    screened = [row for row in rows if row["needs_thermal_assessment"]]
    parts = [
        _element("h2", f"The {name} event: {assessment.v_per_km:.2f} V/km", "event"),
        _figure(draw_map(assessment), "Each transformer's largest effective GIC, at its substation."),
        _figure(
            draw_totals(assessment), "The covered transformers with the most GIC, and the reactive loss."
        ),
        _element("h3", "Transformers that need a thermal assessment"),
        _transformers(screened) if screened else _element("p", "None reaches the screen."),
    ]
    if outside := sum(not row["covered"] and row["gic_a"] >= summary["screen_a"] for row in rows):
        parts.append(_element("p", f"Transformers that reach the screen but are not covered: {outside:,}."))
    if sentence := left_out(summary):
        parts.append(_element("p", sentence))
    if screened and series is not None:
        caption = (
            "GIC(t) and hot spot for those that come nearest their limits (dotted). The CSV files have all."
        )
        parts.append(_figure(draw_series(assessment, series), caption))
    elif screened:
        parts.append(_element("p", f"No {name} waveform was given, so there is no GIC(t) or hot spot."))
    parts.append(_folded(f"All {len(rows):,} transformers", _transformers(rows)))
    return parts if summary["power_flow"] is None else parts + _power_flow(summary["power_flow"])


def _power_flow(flow: dict[str, Any]) -> list[str]:
    parts = [_element("h3", "Power flow"), _element("p", flow["verdict"])]
    titles, broken = ("Limit", "Detail"), [(one["kind"], one["detail"]) for one in flow["violations"]]
    if broken:
        parts.append(_table(titles, broken[:_VIOLATIONS_SHOWN]))
    if more := broken[_VIOLATIONS_SHOWN:]:
        parts.append(_folded(f"{len(more):,} more", _table(titles, more)))
    if before := flow["already_broken"]:
        title = f"Past a limit with no storm, and counted only if the storm makes it worse: {len(before):,}"
        parts.append(_folded(title, _table(("Detail",), ([detail] for detail in before))))
    return parts


def _folded(title: str, markup: str) -> str:
    return f"<details>{_element('summary', title)}{markup}</details>"


def _transformers(rows: Sequence[dict[str, Any]]) -> str:
    columns = {
        "id": ("Transformer", ""),
        "name": ("Name", ""),
        "high_side_kv": (">kV", "g"),
        "gic_a": (">GIC, A", ",.1f"),
        "bearing": (">Bearing", ".0f"),
        "gic_north_a": (">GIC north", "z.2f"),
        "gic_east_a": (">GIC east", "z.2f"),
        "mvar_loss": (">Mvar", ",.1f"),
        "peak_hot_spot_c": (">Hot spot, °C", ".0f"),
        "hot_spot_limit_c": (">Limit, °C", ".0f"),
    }
    shown = {key: value for key, value in columns.items() if any(row[key] not in (None, "") for row in rows)}
    return _table(
        [title for title, _ in shown.values()],
        (
            ["" if row[key] is None else format(row[key], form) for key, (_, form) in shown.items()]
            for row in rows
        ),
    )


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A column whose title starts with ">" holds figures."""
    styles = ["figure" if title.startswith(">") else "" for title in titles]

    def line(tag: str, cells: Iterable[str]) -> str:
        elements = (_element(tag, cell, style) for cell, style in zip(cells, styles, strict=True))
        return f"<tr>{''.join(elements)}</tr>\n"

    head = line("th", (title.removeprefix(">") for title in titles))
    return f"<table><thead>{head}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def _figure(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><img alt="{escape(caption)}" src="{source}">{_element("figcaption", caption)}</figure>'


def _element(tag: str, text: str, style: str = "") -> str:
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{escape(text)}</{tag}>"
