"""Records that are given twice.

PSS/E keeps the last record of an element. Other programs write distinct elements under one id, parallel lines
most of all. So a repeated load, shunt or unit replaces the earlier one, and a repeated branch is another
circuit, unless the stored solution balances only the other way. A branch that the .gic file repeats too is
always another circuit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import zip_longest

import numpy as np

from adapters.cases.psse.layout import WINDINGS, Raw
from adapters.cases.stored_solution import StoredSolution
from adapters.cases.table import Key, Table
from optimizer.model.arrays import Complexes, Ints

Id = tuple[frozenset[int], str]

RESTATED = "it is given more than once; the last record counts"
_INJECTIONS = ("load", "fixed shunt", "switched shunt", "generator")
_BRANCHES = ("branch", "switching device", "transformer")


def rows_by_key(keys: Iterable[Key]) -> dict[Key, list[int]]:
    rows: dict[Key, list[int]] = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return rows


def keys_of(table: Table, ends: str, label: str) -> list[Id]:
    """Each record's buses, in any order, and its id."""
    numbers = np.abs([table.peek(column, 0) for column in ends]).astype(np.int64).T.tolist()
    return [
        (frozenset(row) - {0}, name.upper())
        for row, name in zip(numbers, table.texts(label, "1"), strict=True)
    ]


def merge_restated(table: Table, column: str) -> None:
    """For records that one number identifies. A field that the later one leaves blank keeps its value."""
    # NaN equals nothing, so records whose number cannot be read stay apart.
    groups = list(rows_by_key(table.peek(column, np.nan).tolist()).values())
    for first, *later in groups:
        for row in later:
            table.rows[first] = [
                new or old for old, new in zip_longest(table.rows[first], table.rows[row], fillvalue="")
            ]
            table.lines[first] = table.lines[row]
            table.findings.suspect.add(RESTATED, table.equipment(first) or table.name)
    table.rows = [table.rows[rows[0]] for rows in groups]
    table.lines = [table.lines[rows[0]] for rows in groups]


def find_repeats(raw: Raw, parallel: Collection[Id]) -> list[tuple[str, list[int]]]:
    """Each section and its rows that share an id, but for the branches that are known to be parallel."""
    keys = {name: keys_of(raw[name], "I", "ID") for name in _INJECTIONS}
    keys |= {name: keys_of(raw[name], "IJK", "CKT") for name in _BRANCHES}
    return [
        (name, rows)
        for name in keys
        for key, rows in rows_by_key(keys[name]).items()
        if len(rows) > 1 and key not in parallel
    ]


def restate(
    raw: Raw,
    repeats: list[tuple[str, list[int]]],
    drawn: Mapping[str, tuple[Ints, Complexes]],
    stored: StoredSolution,
) -> dict[str, set[int]]:
    """Moves each last record to the first one's row, and takes the others out of service.

    They keep their rows, so that every later record keeps its own. `drawn` gives, by section, each record's
    bus and the power that it draws there. Returns the rows that are superseded.
    """
    superseded: dict[str, set[int]] = defaultdict(set)
    for name, rows in repeats:
        table, (bus, power) = raw[name], drawn[name]
        earlier = complex(power[rows[:-1]].sum())
        label = table.equipment(rows[0]) or name
        if name in _BRANCHES:
            distinct = not stored.fits(bus[rows[0]], earlier, earlier)
        else:
            distinct = stored.fits(bus[rows[0]], 0, earlier)
        if distinct:
            table.findings.suspect.add(
                "its id is given more than once, and each record is taken as one of its own", label
            )
            continue
        table.findings.suspect.add(RESTATED, label)
        further = ("transformer impedance", *WINDINGS) if name == "transformer" else ()
        for part in (table, *(raw[other] for other in further)):
            part.rows[rows[0]], part.lines[rows[0]] = part.rows[rows[-1]], part.lines[rows[-1]]
        for row in rows[1:]:
            table.put(row, "STAT", "0")
        superseded[name].update(rows[1:])
    return superseded
