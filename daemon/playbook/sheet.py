"""The playbook as one self-contained page. ElementTree escapes every name, so each stays text."""

from collections.abc import Iterable, Iterator, Sequence
from xml.etree.ElementTree import Element, tostring

from daemon.decision.playbook import Playbook, Prepared
from daemon.decision.publishing.phrases import (
    VERBS,
    clock,
    counted,
    margin_lines,
    movement,
    plan_in_brief,
    withstands,
)
from optimizer.model.grid import Grid

_LONGEST_LIST = 15  # the plan's own file has the rest
_STYLE = """
body { font: 10pt/1.4 system-ui, sans-serif; max-width: 62rem; margin: 1.5rem auto; padding: 0 1rem; }
h2 { border-bottom: 2px solid; margin-top: 2rem; }
h2, h3 { break-after: avoid; }
table { border-collapse: collapse; width: 100%; margin: 0.5rem 0; }
th, td { border: 1px solid #777; padding: 0.25rem 0.4rem; text-align: left; vertical-align: top; }
tr { break-inside: avoid; }
.steps { font-size: 9pt; }
.steps th:nth-child(5) { width: 40%; }
.steps th:nth-last-child(-n+2) { min-width: 2.8rem; }
.steps td:nth-child(4) { min-width: 7rem; }
.steps td:nth-child(2) { white-space: nowrap; font-weight: 700; }
.alarm { border: 3px solid; padding: 0.4rem; font-weight: 700; }
.sign { display: flex; gap: 2rem; margin-top: 3rem; break-inside: avoid; }
.sign span { flex: 1; border-top: 1px solid; }
@media print { body { margin: 0; } .level { break-before: page; } }
"""
_USE = (
    "Each list starts from the grid as the case file has it, with no other list taken. Choose one level, "
    "and study its steps in the EMS on the grid as it is that day.",
    "Take every step, in order. Steps with one number are taken together. A list half done can leave a "
    "transformer worse off than before.",
    "A list that holds keeps every voltage, flow and transformer within its limit in a power flow, with no "
    "field and with the level's field in any direction. Any exception is named as still at risk. Harmonics, "
    "protection and transient stability are not covered.",
    "After the storm, undo the steps once the field has stayed low for your procedure's quiet time. "
    "Study that order too.",
)


def sheet(playbook: Playbook, grid: Grid) -> str:
    title = f"Geomagnetic storm playbook: {grid.name}"
    overview = [(e.level.value, f"{e.v_per_km:.1f} V/km", plan_in_brief(e.plan)) for e in playbook.entries]
    broken = playbook.entries[0].plan.already_broken if playbook.entries else ()
    body = _tag(
        "body",
        _tag("h1", title),
        _tag("p", f"Prepared by StormSwitch at {clock(playbook.time)}. "),
        _tag("p", _tag("b", withstands(playbook.strongest_v_per_km))),
        _table(("Storm level", "Field planned for", "What to do"), overview),
        *_list("How to use this sheet", _USE),
        *_list("Limits that are broken with no storm", broken),
        _signatures("Reviewed by", "Approved by", "Date"),
        *(_tag("section", *_level(entry), css="level") for entry in playbook.entries if _asks(entry)),
    )
    head = _tag("head", Element("meta", charset="utf-8"), _tag("title", title), _tag("style", _STYLE))
    page = _tag("html", head, body)
    page.set("lang", "en")
    return "<!doctype html>\n" + tostring(page, encoding="unicode", method="html") + "\n"


def _asks(entry: Prepared) -> bool:
    return entry.plan.status != "no_action" or bool(entry.plan.remaining)


def _level(entry: Prepared) -> Iterator[Element]:
    plan = entry.plan
    yield _tag("h2", f"{entry.level.value}: up to {entry.v_per_km:.1f} V/km, in any direction")
    if plan.status == "no_safe_plan":
        steps = "These steps leave the least harm. " if plan.steps else ""
        yield _tag("p", f"No list that holds was found. {steps}Go to your emergency procedure.", css="alarm")
    if plan.steps:
        rows = [
            (str(s.step), VERBS[s.action], f"{s.name} {s.equipment}".strip(), movement(s), s.reason, "", "")
            for s in plan.steps
        ]
        yield _table(("Step", "Action", "Equipment", "Change", "Reason", "Done at", "By"), rows, css="steps")
        if plan.order != "checked":
            yield _tag("p", "The states between the steps are not known to be sound.", css="alarm")
    yield from _list("Still broken after the steps", [violation.detail for violation in plan.remaining])
    if margins := margin_lines(plan.margins):
        yield _tag("h3", "Margins after the steps")
        yield _table(("Limit", "Least margin", "Where"), margins)
    at_risk = [
        f"{report.name or report.equipment}: {report.before.gic_a:.0f} A per phase"
        for report in plan.transformers
        if report.before.at_risk
    ]
    yield from _list("Transformers at risk if nothing is done", at_risk)
    findings = plan.contingencies.findings if plan.contingencies else ()
    yield from _list(
        "New risks from one more outage (N-1)",
        [f"Loss of {finding.outage}: {finding.detail}" for finding in findings if finding.new],
    )
    yield _signatures("Checked by", "Authorised by", "Date and time")


def _tag(name: str, *content: str | Element, css: str = "") -> Element:
    element = Element(name, {"class": css} if css else {})
    element.text = "".join(part for part in content if isinstance(part, str))
    element.extend([part for part in content if not isinstance(part, str)])
    return element


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], css: str = "") -> Element:
    head = _tag("thead", _tag("tr", *(_tag("th", heading) for heading in headings)))
    return _tag("table", head, *(_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows), css=css)


def _list(heading: str, items: Sequence[str]) -> list[Element]:
    more = len(items) - _LONGEST_LIST
    shown = [*items[:_LONGEST_LIST], *([f"and {counted(more, 'other')}"] if more > 0 else [])]
    return [_tag("h3", heading), _tag("ul", *(_tag("li", item) for item in shown))] if items else []


def _signatures(*labels: str) -> Element:
    return _tag("p", *(_tag("span", label) for label in labels), css="sign")
