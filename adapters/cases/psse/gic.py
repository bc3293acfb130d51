"""The sections of a PSS/E .gic file, versions 3 and 4, as tables. Columns keep PSS/E's names."""

import re
from dataclasses import dataclass

from adapters.cases.psse.records import Records
from adapters.cases.table import Table

_HEADING = re.compile(r"GICFILEVRSN=(\d{1,3})", re.IGNORECASE)
_CONVERTER_SECTIONS = ("two-terminal DC", "VSC DC", "multi-terminal DC", "FACTS device")


@dataclass(frozen=True)
class Gic:
    source: str
    version: int
    substations: Table
    buses: Table
    transformers: Table
    fixed_shunts: Table
    lines: Table
    switched_shunts: Table
    converters: list[Table]  # the grounded windings of HVDC and FACTS transformers
    loads: Table


def read_gic(text: str, source: str) -> Gic:
    records = Records(text, source)
    heading = _HEADING.fullmatch("".join(records.take("version")[1]))
    if not heading:
        raise records.fault(
            "a .gic file starts with GICFILEVRSN=3 or GICFILEVRSN=4; remove anything above it"
        )
    if (version := int(heading[1])) not in (3, 4):
        raise records.fault(f"the file is version {version}; save it as version 3 or 4")

    substations = records.table("substation", "I NAME UNIT LATITUDE LONGITUDE RG EARTHMDL RGFLAG", widest=8)
    buses = records.table("bus substation", "BUSNUM SUBNUM", widest=2)
    transformers = records.table(
        "transformer",
        "I J K CKT WRI WRJ WRK GICBDI GICBDJ GICBDK VECGRP CORE KFACTOR GRDRI GRDRJ GRDRK TMODEL",
        widest=17,
    )
    fixed_shunts = records.table("fixed shunt", "I ID R GRDR", widest=4)
    lines = records.table("branch", "I J CKT RBRN INDVP INDVQ RLNSHI RLNSHJ", widest=6 if version == 3 else 8)
    records.table("earth model", "", optional=True)
    switched_shunts = records.table("switched shunt", "I ID R GRDR", widest=4, optional=True)
    # Switched shunts had no id before PSS/E 35.
    for row in switched_shunts.rows:
        if len(row) < 4:
            row.insert(1, "1")
    converters = [records.table(name, "NAME I ID R GRDR", optional=True) for name in _CONVERTER_SECTIONS]
    loads = records.table("load", "I", optional=True)
    return Gic(
        source,
        version,
        substations,
        buses,
        transformers,
        fixed_shunts,
        lines,
        switched_shunts,
        converters,
        loads,
    )
