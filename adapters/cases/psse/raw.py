"""The sections of a PSS/E .raw file, versions 33 to 35, as tables. Columns keep PSS/E's names."""

import re
from dataclasses import dataclass

import numpy as np

from adapters.cases.psse.records import Records
from adapters.cases.table import Table
from optimizer.errors import InputError
from optimizer.model.arrays import Complexes, Floats

_VERSIONS = (33, 34, 35)
_MORE_RATES = " _" * 9
_BUS_RECORD = re.compile(r"""\s*+\d++\s*+(?:,?\s*+['"].*?['"][\s,]++[\d.]|,[^,]*+,\s*+[\d.]++\s*+,)""")
_END = re.compile(r"\s*+0\s*+(?:/|$)")
_NUMBER_FIRST = re.compile(r"\s*+[1-9]")


@dataclass(frozen=True)
class Raw:
    source: str
    version: int
    base_mva: float
    buses: Table
    loads: Table
    fixed_shunts: Table
    generators: Table
    lines: Table
    switches: Table
    transformers: Table
    impedances: Table  # the second line of each transformer
    windings: tuple[
        Table, Table, Table
    ]  # row for row with `transformers`; the third is blank for two windings
    corrections: dict[int, tuple[Floats, Complexes]]  # impedance factor against ratio or angle
    switched_shunts: Table
    terminals: Table  # the buses of HVDC converters, FACTS devices and induction machines
    user_models: int


def read_raw(text: str, source: str) -> Raw:
    records = Records(text, source)
    version, base_mva = _read_heading(records)
    node = "_" if version >= 35 else ""  # version 35 names a node after each regulated bus
    rates = "RATEA RATEB RATEC" + (_MORE_RATES if version >= 34 else "")

    buses = records.table("bus", "I NAME BASKV IDE _ _ _ VM VA NVHI NVLO", widest=13)
    loads = records.table("load", "I ID STATUS _ _ PL QL IP IQ YP YQ _ _ _ DGENP DGENQ DGENF", widest=18)
    fixed_shunts = records.table("fixed shunt", "I ID STATUS GL BL", widest=5)
    generators = records.table(
        "generator",
        f"I ID PG QG QT QB VS IREG {node} MBASE _ _ _ _ _ STAT _ PT PB {node}{' _' * 8} WMOD WPF",
        widest=30,
    )
    name = "NAME" if version >= 34 else ""
    lines = records.table("branch", f"I J CKT R X B {name} {rates} GI BI GJ BJ ST", widest=34)
    switches = Table(source, "switching device data")
    if version >= 34:
        switches = records.table("switching device", f"I J CKT X {rates} ST _ _ _ NAME")

    transformers = Table(
        source, "transformer data", f"I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT{' _' * 8} VECGRP".split()
    )
    pairs = " ".join(f"R{pair} X{pair} SBASE{pair}" for pair in ("1-2", "2-3", "3-1"))
    impedances = Table(source, transformers.name, f"{pairs} VMSTAR ANSTAR".split())
    columns = f"WINDV NOMV ANG {rates} COD _ {node} _ _ _ _ _ TAB".split()
    first, second, third = (Table(source, f"transformer winding {n}", columns) for n in (1, 2, 3))
    for number, cells in records.section("transformer"):
        transformers.append(cells, number)
        has_third = len(cells) > 2 and bool(cells[2].strip("0.+-"))
        for table in (impedances, first, second, third):
            number, cells = records.take("transformer") if has_third or table is not third else (number, [])
            table.append(cells, number)

    terminals = Table(source, "HVDC, FACTS or induction machine data", ["I"])
    records.table("area", "")
    for kind in ("two-terminal DC", "VSC DC"):
        for _, cells in records.section(kind):
            _read_converters(records, kind, 2, terminals if cells[1:2] != ["0"] else None)
    corrections = _read_corrections(records, version)
    for number, cells in records.section("multi-terminal DC"):
        head = Table(
            source, "multi-terminal DC data", ["NAME", "NCONV", "NDCBS", "NDCLN", "MDC"], [cells], [number]
        )
        converters, dc_buses, links, mode = (int(head.integers(column, 0)[0]) for column in head.columns[1:])
        _read_converters(records, "multi-terminal DC", converters, terminals if mode else None)
        _read_converters(records, "multi-terminal DC", dc_buses + links, None)
    for kind in ("multi-section line", "zone", "inter-area transfer", "owner"):
        records.table(kind, "")
    for number, cells in records.section("FACTS device"):
        for bus in cells[1:3] if cells[3:4] != ["0"] else []:
            if bus.strip("0"):
                terminals.append([bus], number)
    shunt_id = "ID" if version >= 35 else ""
    blocks = " ".join(f"S{n} " * (version >= 35) + f"N{n} B{n}" for n in range(1, 9))
    switched_shunts = records.table(
        "switched shunt", f"I {shunt_id} _ ADJM STAT _ _ _ {node} _ _ BINIT {blocks}"
    )
    # A user-written model's lines cannot be told from an end of section, so nothing after one is read.
    user_models = len(records.table("GNE device", "", optional=True))
    if not user_models:
        for number, cells in records.section("induction machine", optional=True):
            if cells[2:3] != ["0"]:
                terminals.append(cells[:1], number)
    return Raw(
        source,
        version,
        base_mva,
        buses,
        loads,
        fixed_shunts,
        generators,
        lines,
        switches,
        transformers,
        impedances,
        (first, second, third),
        corrections,
        switched_shunts,
        terminals,
        user_models,
    )


def _read_heading(records: Records) -> tuple[int, float]:
    number, cells = records.take("case identification")
    heading = Table(records.source, "case identification", ["IC", "SBASE", "REV"], [cells], [number])
    if cells[0] not in ("0", "1", ""):
        raise heading.fault(0, "a .raw file starts with a line like '0, 100.0, 33'; remove anything above it")
    if cells[0] == "1":
        raise heading.fault(0, "IC is 1: the file holds changes to another case; save the whole case")
    version, base_mva = int(heading.integers("REV", 0)[0]), float(heading.numbers("SBASE", 100.0)[0])
    if version not in _VERSIONS:
        found = f"version {version}" if version else "no version (or has decimal commas)"
        raise heading.fault(0, f"the file states {found}; save it as version 33, 34 or 35")
    if base_mva <= 0:
        raise heading.fault(0, "SBASE must be positive")
    # Two lines of free text follow. Blank ones have already been dropped.
    for _ in range(2):
        if not (_BUS_RECORD.match(records.peek()) or _END.match(records.peek())):
            records.skip()
    if version >= 34 and not _NUMBER_FIRST.match(records.peek()):
        records.table("system-wide", "")
    return version, base_mva


def _read_converters(records: Records, kind: str, count: int, terminals: Table | None) -> None:
    for _ in range(count):
        number, cells = records.take(kind)
        if terminals is not None:
            terminals.append(cells[:1], number)


def _read_corrections(records: Records, version: int) -> dict[int, tuple[Floats, Complexes]]:
    corrections = {}
    for number, cells in records.section("impedance correction"):
        table = Table(records.source, "impedance correction data", ["a value"])
        # From version 34 factors are complex, and a table runs on over lines of six points until one is zero.
        width = 3 if version >= 34 else 2
        while True:
            for cell in cells:
                table.append([cell], number)
            last = Table(table.source, table.name, table.columns, table.rows[-2:], table.lines[-2:])
            if width == 2 or len(cells) < 18 or not last.numbers("a value", 0.0).any():
                break
            number, cells = records.take("impedance correction")
        values = table.numbers("a value", 0.0)
        points = np.pad(values[1:], (0, -(len(values) - 1) % width)).reshape(-1, width)
        factor = points[:, 1] + 1j * (points[:, 2] if width == 3 else 0)
        at, factor = points[factor != 0, 0], factor[factor != 0]
        if not len(at) or (np.diff(at) <= 0).any():
            raise InputError(
                f"{records.source}, line {number}: a correction table needs points in rising order"
            )
        corrections[int(values[0])] = (at, factor)
    return corrections
