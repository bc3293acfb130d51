"""The sections of a PSS/E .gic file, versions 3 and 4, as tables. Columns keep PSS/E's names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adapters.cases.psse.equipment import namer
from adapters.cases.psse.records import Records
from adapters.cases.psse.repeats import RESTATED, Id, keys_of, merge_restated, rows_by_key
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.model.arrays import NONE

NOT_IN_RAW = "in the .gic file but not in the .raw file"
_HEADING = re.compile(r"GICFILEVRSN=(\d{1,3})", re.IGNORECASE)
_CONVERTER_SECTIONS = ("two-terminal DC", "VSC DC", "multi-terminal DC", "FACTS device")
_TRANSFORMER = "I J K CKT WRI WRJ WRK GICBDI GICBDJ GICBDK VECGRP CORE KFACTOR GRDRI GRDRJ GRDRK TMODEL"


@dataclass(frozen=True)
class Gic:
    source: str
    substations: Table
    buses: Table
    transformers: Table
    fixed_shunts: Table
    lines: Table
    switched_shunts: Table
    converters: list[Table]  # the grounded windings of HVDC and FACTS transformers

    def repeated_branches(self) -> set[Id]:
        counts = Counter(keys_of(self.lines, "IJ", "CKT") + keys_of(self.transformers, "IJK", "CKT"))
        return {key for key, count in counts.items() if count > 1}


def read_gic(text: str, source: str, findings: Findings) -> Gic:
    records = Records(text, source, findings)
    heading = _HEADING.fullmatch("".join(records.take("version")[1]))
    if not heading:
        raise records.fault(
            "a .gic file starts with GICFILEVRSN=3 or GICFILEVRSN=4; remove anything above it"
        )
    if (version := int(heading[1])) not in (3, 4):
        raise records.fault(f"the file is version {version}; save it as version 3 or 4")
    findings.format += f" with .gic version {version}"

    def read(name: str, columns: str, label: str, *, optional: bool = False, bounded: bool = True) -> Table:
        table = Table(source, f"{name} data", findings, columns.split())
        table.equipment = namer(table, label)
        return records.fill(table, widest=len(table.columns) * bounded, optional=optional)

    substations = read("substation", "I NAME UNIT LATITUDE LONGITUDE RG EARTHMDL RGFLAG", "substation {I}")
    buses = read("bus substation", "BUSNUM SUBNUM", "")
    buses.equipment = lambda row: f"bus:{buses.cell(row, 'BUSNUM')[:40]}"
    merge_restated(substations, "I")
    merge_restated(buses, "BUSNUM")
    transformers = read("transformer", _TRANSFORMER, "branch:{I}-{J}:{CKT}")
    fixed_shunts = read("fixed shunt", "I ID R GRDR", "shunt:{I}:{ID}")
    lines = read(
        "branch", "I J CKT RBRN INDVP INDVQ" + " RLNSHI RLNSHJ" * (version == 4), "branch:{I}-{J}:{CKT}"
    )
    if records.pass_over("earth model", optional=True) or any(substations.texts("EARTHMDL")):
        findings.ignored.add("earth models are not applied: a field is taken as the field at the surface")
    switched_shunts = read("switched shunt", "I ID R GRDR", "shunt:{I}:{ID}", optional=True)
    # Switched shunts had no id before PSS/E 35.
    for row in switched_shunts.rows:
        if len(row) < 4:
            row.insert(1, "1")
    converters = [
        read(name, "NAME I ID R GRDR", "converter {ID} at bus:{I}", optional=True, bounded=False)
        for name in _CONVERTER_SECTIONS
    ]
    loads = read("load", "I", "bus:{I}", optional=True, bounded=False)
    loads.note(np.ones(len(loads), dtype=bool), "the .gic file's load data is not modelled")
    return Gic(source, substations, buses, transformers, fixed_shunts, lines, switched_shunts, converters)


def match_records(
    table: Table, ends: str, label: str, keys: Sequence[Id], in_service: Sequence[bool]
) -> list[int]:
    """The row of the record for each piece of equipment, or NONE. Marks the rows that play no part as idle.

    Equipment that shares an id takes that id's records in order. Of more records than that, the last count.
    """
    for column in ends:
        table.integers(column, 0 if column == "K" else None)
    records, wanted, seen = rows_by_key(keys_of(table, ends, label)), Counter(keys), Counter[object]()
    table.idle, matched = np.ones(len(table), dtype=bool), []
    for key, on in zip(keys, in_service, strict=True):
        rows = records.get(key, [])[-wanted[key] :] or [NONE]
        matched.append(row := rows[min(seen[key], len(rows) - 1)])
        seen[key] += 1
        if on and row != NONE:
            table.idle[row] = False
    for key, rows in records.items():
        if len(rows) > wanted[key]:
            table.findings.suspect.add(
                RESTATED if wanted[key] else NOT_IN_RAW, table.equipment(rows[0]) or ""
            )
    return matched
