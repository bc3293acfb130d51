"""Says what equipment each record of a case is, and which records are out of service."""

from collections.abc import Callable

import numpy as np

from adapters.cases.conventions import ISOLATED_BUS
from adapters.cases.psse.layout import WINDING_OUT, WINDINGS, Raw
from adapters.cases.table import Table
from optimizer.model.arrays import Bools

_BRANCH = "branch:{I}-{J}:{CKT}"
# For each section: its id, the field that is 0 when it is out of service, and its further lines.
_SECTIONS = {
    "load": ("load {ID} at bus:{I}", "STAT", ()),
    "fixed shunt": ("shunt:{I}:{ID}", "STAT", ()),
    "switched shunt": ("shunt:{I}:{ID}", "STAT", ()),
    "generator": ("gen:{I}:{ID}", "STAT", ()),
    "branch": (_BRANCH, "STAT", ()),
    "switching device": (_BRANCH, "STAT", ()),
    "transformer": (_BRANCH, "STAT", ("transformer impedance", *WINDINGS)),
    "two-terminal DC": ("DC line {NAME}", "MDC", ("rectifier", "inverter")),
    "VSC DC": ("DC line {NAME}", "MDC", ("VSC converter 1", "VSC converter 2")),
    "multi-terminal DC": ("DC line {NAME}", "MDC", ()),
    "FACTS device": ("FACTS device {NAME}", "MODE", ()),
    "GNE device": ("GNE device {NAME}", "STAT", ()),
    "induction machine": ("induction machine {ID} at bus:{I}", "STAT", ()),
}


def namer(table: Table, template: str) -> Callable[[int], str]:
    """Fills the template from a row's own cells. An id that is left blank is 1."""

    def name(row: int) -> str:
        cells = {
            column: table.cell(row, column, "1").lstrip("-")[:40]
            for column in ("I", "J", "ID", "CKT", "NAME")
        }
        if (third := table.cell(row, "K")).strip("0.+-"):
            return "transformer {I}-{J}-{K}:{CKT}".format(K=third[:40], **cells)
        return template.format(**cells)

    return name


def restore_deleted_buses(raw: Raw) -> None:
    """Of three windings, one that is out of service may name a bus that is gone. It gets an isolated one."""
    buses, head = raw["bus"], raw["transformer"]
    known, status = set(buses.peek("I", 0).tolist()), head.peek("STAT", 1) * (head.peek("K", 0) != 0)
    for code, column, winding in zip(WINDING_OUT, "IJK", WINDINGS, strict=True):
        for row, number in enumerate(np.abs(head.peek(column, 0)).tolist()):
            if status[row] == code and number and number not in known:
                known.add(number)
                buses.append([], head.lines[row])
                cells = {"I": f"{number:.0f}", "BASKV": raw[winding].cell(row, "NOMV"), "IDE": "4"}
                for field, text in cells.items():
                    buses.put(len(buses) - 1, field, text)
                head.findings.suspect.add(
                    "only an open winding names it, so it is taken as isolated", f"bus:{number:.0f}"
                )


def identify(raw: Raw) -> None:
    buses = raw["bus"]
    buses.equipment = namer(buses, "bus:{I}")
    isolated = buses.peek("I", 0)[buses.peek("IDE", 1) == ISOLATED_BUS]
    for section, (template, status, further) in _SECTIONS.items():
        table = raw[section]
        table.equipment, table.left_out = namer(table, template), set()
        # Only a line-commutated link is blocked unless its record says otherwise.
        table.idle = table.peek(status, 0 if section in ("two-terminal DC", "multi-terminal DC") else 1) == 0
        at_isolated = np.isin(np.abs([table.peek(end, 0) for end in "IJ"]), isolated).any(axis=0)
        table.idle |= at_isolated & (table.peek("K", 0) == 0)
        if section == "GNE device":  # its model is not run, so nothing rests on it
            table.idle |= ~np.isin(table.peek("I", 0), buses.peek("I", 0))
        for name in further:
            raw[name].follow(table)


def is_on(table: Table) -> Bools:
    """A switching device that is stuck closed has status 2."""
    return table.codes("STAT", 1, range(3)) > 0
