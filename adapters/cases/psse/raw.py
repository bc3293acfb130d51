"""Reads a PSS/E .raw file, versions 30 to 35, into a table for each section."""

import re

import numpy as np

from adapters.cases.psse.layout import VERSIONS, WINDINGS, Raw, columns_of
from adapters.cases.psse.records import Line, Records
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import FormatError

_NUMBER = r"[-+]?[\d.]++(?:[eE][-+]?\d++)?"
_WHOLE_BUS_RECORD = re.compile(
    rf"""\s*+\d++\s*+(?:,?\s*+['"].*['"]|,[^,]*+)(?:[\s,]++{_NUMBER}){{2,}}+[\s,]*+(?:/.*)?"""
)
_MAY_BE_BUS_RECORD = re.compile(r"""\s*+[1-9]\d*+\s*+(?:[,'"/]|$|\S++\s++[\d.]++\s++[1-4]\b)""")
_NUMBER_FIRST = re.compile(r"\s*+[1-9]")
_VERSION_IN_COMMENT = re.compile(r"/.*?(?:PSS\S{0,6}E|RAW|REV(?:ISION)?)\W{0,3}(\d\d)\b", re.IGNORECASE)
_WIDEST = {"bus": 13, "load": 18, "fixed shunt": 5, "generator": 30, "branch": 34, "switching device": 22}
_GNE_VALUES_A_LINE = 10
_CORRECTION_VALUES_A_LINE = 18


def read_raw(text: str, source: str, findings: Findings) -> Raw:
    records = Records(text, source, findings)
    heading = _read_heading(records)
    version = _version(heading, text, findings)
    tables = {name: Table(source, f"{name} data", findings, row) for name, row in columns_of(version).items()}
    tables["case identification"] = heading
    _skip_titles(records, heading.lines[0])
    if version >= 34 and not _NUMBER_FIRST.match(records.peek()[1]):
        records.pass_over("system-wide")

    absent = {"fixed shunt": version < 31, "switching device": version < 34}
    for name, widest in _WIDEST.items():
        if not absent.get(name):
            records.fill(tables[name], widest=widest)
    _read_transformers(records, tables)
    records.fill(tables["area"])
    _read_links(records, tables["two-terminal DC"], tables["rectifier"], tables["inverter"])
    _read_links(records, tables["VSC DC"], tables["VSC converter 1"], tables["VSC converter 2"])
    if version == 30:
        records.fill(tables["switched shunt"])
    _read_corrections(records, tables["impedance correction"], version)
    _read_multi_terminal(records, tables["multi-terminal DC"], tables["multi-terminal converter"])
    records.fill(tables["multi-section line"])
    for name in ("zone", "inter-area transfer", "owner"):
        records.pass_over(name)
    records.fill(tables["FACTS device"])
    if version > 30:
        records.fill(tables["switched shunt"])
    if version >= 32:
        _read_user_models(records, tables["GNE device"])
    if version >= 33:
        records.fill(tables["induction machine"], optional=True)
    if version >= 34:
        _read_substations(records, tables)
    is_whole = not records.ran_out
    while records.peek()[1].split("/")[0].strip(" \t,") == "0":
        records.skip()
    number, line = records.peek()
    if line.strip()[:1] not in ("", "Q", "q"):
        findings.ignored.add(f"line {number} and on: they follow the last section of version {version}")
    return Raw(source, version, base_mva(heading), tables, is_whole)


def base_mva(heading: Table) -> float:
    return float(heading.positive("SBASE", heading.numbers("SBASE", 100.0))[0])


def _read_heading(records: Records) -> Table:
    name = "case identification"
    number, cells = records.take(name)
    heading = Table(records.source, name, records.findings, columns_of(VERSIONS[-1])[name], [cells], [number])
    if cells[0] not in ("0", "1", ""):
        cause = "a .raw file starts with a line like '0, 100.0, 33'; remove anything above it"
        raise heading.fault(0, cause, "IC", FormatError)
    return heading


def _version(heading: Table, text: str, findings: Findings) -> int:
    """Version 30 has no field for it, and later ones may leave that field to its default."""
    line = heading.lines[0]
    if heading.cell(0, "REV"):
        version = int(heading.peek("REV", 0)[0])
    elif stated := _VERSION_IN_COMMENT.search(text.split("\n", line)[line - 1][:200]):
        version = int(stated[1])
    else:
        version = _version_by_layout(text, heading.source)
        findings.defaults.add(f"the file states no version; its layout is that of version {version}")
    if version not in VERSIONS:
        found = f"version {version}" if version else "no version (or has decimal commas)"
        cause = f"the file states {found}; save it as a version from {VERSIONS[0]} to {VERSIONS[-1]}"
        raise heading.fault(0, cause, "REV", FormatError)
    return version


def _version_by_layout(text: str, source: str) -> int:
    """Generators follow the loads in version 30, and fixed shunts in later ones."""
    records = Records(text, source, Findings())
    _skip_titles(records, records.take("case identification")[0])
    if not _NUMBER_FIRST.match(records.peek()[1]):
        return 0  # system-wide data, which versions 34 and 35 both have
    records.pass_over("bus")
    records.pass_over("load")
    return 30 if len(records.take("generator")[1]) > _WIDEST["fixed shunt"] else 33


def _skip_titles(records: Records, heading_line: int) -> None:
    """Two lines of free text follow the heading. People delete them, or put blank lines around them."""
    for _ in range(2):
        number, line = records.peek()
        in_place = number <= heading_line + 2
        if (
            _WHOLE_BUS_RECORD.fullmatch(line[:500]) if in_place else _MAY_BE_BUS_RECORD.match(line)
        ) or not line:
            return
        records.skip()


def _append(tables: list[Table], lines: list[Line]) -> None:
    for table, (number, cells) in zip(tables, lines, strict=True):
        table.append(cells, number)


def _read_transformers(records: Records, tables: dict[str, Table]) -> None:
    buses = set(tables["bus"].texts("I"))
    parts = [tables[name] for name in ("transformer", "transformer impedance", *WINDINGS)]

    def starts_record(cells: list[str]) -> bool:
        return len(cells) > 1 and cells[0] != cells[1] and {cell.lstrip("-") for cell in cells[:2]} <= buses

    for number, cells in records.section("transformer"):
        has_third = len(cells) > 2 and bool(cells[2].strip("0.+-"))
        rest = records.take_rest("transformer", 3 + has_third, starts_record)
        _append(parts, [(number, cells), *rest, (number, [])][: len(parts)])


def _read_links(records: Records, *tables: Table) -> None:
    """A line for the link, and one for each of its two converters."""
    name = tables[0].name.removesuffix(" data")
    for record in records.section(name):
        _append(list(tables), [record, records.take(name), records.take(name)])


def _one_record(table: Table, record: Line, columns: str) -> Table:
    return Table(table.source, table.name, table.findings, columns.split(), [record[1]], [record[0]])


def _counts(record: Table, *columns: str) -> list[int]:
    """Numbers of lines to come. With one of them wrong, nothing after it can be read."""
    for column in columns:
        if record.cell(0, column) and record.peek(column, -1)[0] < 0:
            raise record.fault(0, f"{column} must be a count", column, FormatError)
    return [int(record.peek(column, 0)[0]) for column in columns]


def _read_multi_terminal(records: Records, heads: Table, converters: Table) -> None:
    name = "multi-terminal DC"
    for record in records.section(name):
        _append([heads], [record])
        count, *others = _counts(
            _one_record(heads, record, " ".join(heads.columns)), "NCONV", "NDCBS", "NDCLN"
        )
        for _ in range(count):
            number, cells = records.take(name)
            converters.append([record[1][0], *cells], number)
        for _ in range(sum(others)):
            records.take(name)


def _read_corrections(records: Records, points: Table, version: int) -> None:
    """From version 34 factors are complex, and a table runs on over lines of six points until one is zero."""
    width = 3 if version >= 34 else 2
    for number, (table, *cells) in records.section("impedance correction"):
        while True:
            for at in range(0, len(cells), width):
                points.append([table, *cells[at : at + width]], number)
            factor = "".join(cells[-2:]).lower().partition("e")[0]
            if width == 2 or len(cells) < _CORRECTION_VALUES_A_LINE or not factor.strip("0.+-"):
                break
            number, cells = records.take("impedance correction")


def _read_user_models(records: Records, terminals: Table) -> None:
    """A GNE record's first line says how many buses, reals, integers and texts it has."""
    name = "GNE device"
    for number, cells in records.section(name, optional=True):
        if not "".join(cells[2:3]).isdecimal():
            continue  # more of the last record's data than it announced
        (count,) = _counts(_one_record(terminals, (number, cells), "NAME MODEL NTERM"), "NTERM")
        sizes = _one_record(terminals, (number, cells[3 + count :]), "NREAL NINTG NCHAR")
        lines = np.ceil(np.array(_counts(sizes, *sizes.columns)) / _GNE_VALUES_A_LINE).sum()
        status = cells[6 + count :] or records.take(name)[1]
        for bus in cells[3 : 3 + count]:
            terminals.append([cells[0], bus, status[0]], number)
        for _ in range(int(lines)):
            records.take(name)


def _read_substations(records: Records, tables: dict[str, Table]) -> None:
    """Each substation's line is followed by its nodes, its switches and its terminals."""
    for _, (substation, *_) in records.section("substation", optional=True):
        for name in ("substation node", "substation switch"):
            for number, cells in records.section(name):
                tables[name].append([substation, *cells], number)
        for number, cells in records.section("substation terminal"):
            # A branch's other buses come between the type and the id.
            others = {"B": 1, "2": 1, "3": 2}.get("".join(cells[2:3]).upper(), 0)
            buses, label = cells[3 : 3 + others], cells[3 + others :][-1:] or [""]
            tables["substation terminal"].append([substation, *cells[:3], *label, *buses], number)
