"""Reads a PSS/E .rawx file, the JSON form of a case, into the same tables as a .raw file."""

import re

from adapters.cases.psse.layout import VERSIONS, WINDINGS, Raw, columns_of
from adapters.cases.psse.raw import base_mva
from adapters.cases.report import Findings
from adapters.cases.table import Table
from adapters.text import folded_keys, parse_json
from optimizer.errors import FormatError

# A column is its field in lower case, but for these, and for those that a section lists below.
_FIELDS = (
    "I=ibus J=jbus K=kbus R=rpu X=xpu B=bpu RATEA=rate1 RATEB=rate2 RATEC=rate3 SUB=isub NI=inode NJ=jnode"
)
_WINDING = "RATEA=wdg{0}rate1 RATEB=wdg{0}rate2 RATEC=wdg{0}rate3 " + " ".join(
    f"{name}={name.lower()}{{0}}" for name in ("WINDV", "NOMV", "ANG", "COD", "TAB")
)
_SECTIONS = {
    "case identification": ("caseid", ""),
    "bus": ("bus", ""),
    "load": ("load", "ID=loadid DGENF=dgenm"),
    "fixed shunt": ("fixshunt", "ID=shntid"),
    "generator": ("generator", "ID=machid"),
    "branch": ("acline", "BYPASS=bp"),
    "switching device": ("sysswd", ""),
    "transformer": ("transformer", ""),
    "transformer impedance": ("transformer", ""),
    **{name: ("transformer", _WINDING.format(n)) for n, name in enumerate(WINDINGS, 1)},
    "area": ("area", "I=iarea"),
    "two-terminal DC": ("twotermdc", ""),
    "rectifier": ("twotermdc", "I=ipr"),
    "inverter": ("twotermdc", "I=ipi"),
    "VSC DC": ("vscdc", ""),
    **{f"VSC converter {n}": ("vscdc", f"I=ibus{n} TYPE=type{n} DCSET=dcset{n}") for n in (1, 2)},
    "impedance correction": ("impcor", "I=itable T=tap F=refact FI=imfact"),
    "multi-terminal DC": ("ntermdc", ""),
    "multi-terminal converter": ("ntermdcconv", "I=ib"),
    "multi-section line": ("msline", "ID=mslid"),
    "FACTS device": ("facts", ""),
    "switched shunt": ("swshunt", "ID=shntid"),
    "GNE device": ("gne", "I=bus1"),
    "induction machine": ("indmach", "ID=imid"),
    "substation node": ("subnode", ""),
    "substation switch": ("subswd", "CKT=swdid"),
    "substation terminal": ("subterm", "ID=eqid"),
}
# Solution settings, names and the inside of DC networks.
_WITHOUT_EFFECT = {"general", "gauss", "newton", "adjust", "tysl", "solver", "rating"}
_WITHOUT_EFFECT |= {"zone", "iatrans", "owner", "sub", "ntermdcbus", "ntermdclink"}
_TOKEN = re.compile(r'"(\w++)"\s*+:|\[(?:[^\[\]{}"]++|"(?:[^"\\]|\\.)*+")*+\]|"(?:[^"\\]|\\.)*+"|[{}]')


def read_rawx(text: str, source: str, findings: Findings) -> Raw:
    # Numbers stay as text, so that they are judged as a .raw file's are. PSS/E does not escape tabs in names.
    as_text = dict.fromkeys(("parse_int", "parse_float", "parse_constant"), str)
    network = folded_keys(folded_keys(parse_json(text, source, strict=False, **as_text)).get("network"))
    if "bus" not in network:
        raise FormatError('a .rawx file needs a "network" object that holds a "bus" table', file=source)
    lines = _lines_of_rows(text)
    known = {key for key, _ in _SECTIONS.values()}
    read = {key: _table(source, key, network.get(key), lines.get(key, []), findings) for key in sorted(known)}
    filled, known = (key for key in network if folded_keys(network[key]).get("data")), known | _WITHOUT_EFFECT
    findings.ignored.add_any("this table is not read", (key for key in filled if key not in known))

    tables = {}
    for section, columns in columns_of(VERSIONS[-1]).items():
        key, own = _SECTIONS[section]
        titles = {column: column.lower().replace("-", "_") for column in columns if column != "_"}
        titles |= {c: f for c, f in (pair.split("=") for pair in _FIELDS.split()) if c in titles}
        titles |= dict(pair.split("=") for pair in own.split())
        table, named = read[key], {field: column for column, field in titles.items()}
        columns = [named.get(field, "_") for field in table.columns]
        tables[section] = Table(source, key, findings, columns, list(table.rows), list(table.lines), titles)
    heading = tables["case identification"]
    if not heading:
        heading.append([], 1)
    return Raw(source, int(heading.peek("REV", VERSIONS[-1])[0]), base_mva(heading), tables, is_whole=True)


def _table(source: str, key: str, value: object, lines: list[int], findings: Findings) -> Table:
    table = Table(source, key, findings)
    if value is None:
        return table
    fields, rows = folded_keys(value).get("fields"), folded_keys(value).get("data")
    if not (isinstance(fields, list) and isinstance(rows, list)):
        raise FormatError('the table needs the lists "fields" and "data"', file=source, section=key)
    table.columns = [str(field).strip().lower() for field in fields]
    if not any(isinstance(row, list) for row in rows):  # a single record is not nested
        rows = [rows] if rows else []
    for at, row in enumerate(rows):
        line = lines[at] if len(lines) == len(rows) else 0
        if not isinstance(row, list):
            raise FormatError(f"row {at + 1} is not a list", file=source, section=key)
        table.append(["" if cell is None else str(cell) for cell in row[: len(fields)]], line)
    return table


def _lines_of_rows(text: str) -> dict[str, list[int]]:
    """The line of each row of each table of the network, which Python's JSON parser does not keep."""
    found: dict[str, list[int]] = {}
    keys, line, counted = [""], 1, 0
    for token in _TOKEN.finditer(text):
        if token[1]:
            keys[-1] = token[1].lower()
        elif token[0] == "{":
            keys.append("")
        elif token[0] == "}":
            keys.pop()
        elif token[0][0] == "[" and keys[1::2] == ["network", "data"]:
            line, counted = line + text.count("\n", counted, token.start()), token.start()
            found.setdefault(keys[2], []).append(line)
    return found
