"""The fixed and switched shunts of a PSS/E case."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.network import taken
from adapters.cases.psse.equipment import is_on
from adapters.cases.psse.layout import SHUNT_BLOCKS, Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.table import Table
from optimizer.model.arrays import Complexes, Ints
from optimizer.model.grid import Shunts

_MOST_STEPS = 99  # in one block; PSS/E itself allows 9
_MOST_SETTINGS = 1000  # past this many combinations, blocks are taken in their order

ShuntKey = tuple[bool, int, str]  # whether its record is a switched shunt's, its bus number, and its id


def split_from_buses(raw: Raw) -> None:
    """Version 30 has each bus's fixed shunt in the bus's own record."""
    buses = raw["bus"]
    for row in np.flatnonzero((buses.numbers("GL", 0.0) != 0) | (buses.numbers("BL", 0.0) != 0)).tolist():
        cells = [buses.cell(row, "I"), "1", "1", buses.cell(row, "GL"), buses.cell(row, "BL")]
        raw["fixed shunt"].append(cells, buses.lines[row])


def read_admittances(raw: Raw, connections: NodeBreaker) -> dict[str, tuple[Ints, Complexes]]:
    """By section: each record's bus, and its MW drawn and Mvar injected at 1 pu."""
    fixed, switched = raw["fixed shunt"], raw["switched shunt"]
    found = {}
    for name, kind, given in (
        ("fixed shunt", "F", fixed.numbers("GL", 0.0) + 1j * fixed.numbers("BL", 0.0)),
        ("switched shunt", "S", 1j * switched.numbers("BINIT", 0.0)),
    ):
        bus, connected = connections.place(raw[name], kind)
        found[name] = bus, np.where(is_on(raw[name]) & connected, given, 0)
    return found


def read_shunts(
    raw: Raw, admittances: dict[str, tuple[Ints, Complexes]], superseded: dict[str, set[int]]
) -> tuple[Shunts, dict[ShuntKey, int]]:
    """Fixed shunts, then switched shunts, each in the file's order. Also returns each one's row."""
    fixed, switched = raw["fixed shunt"], raw["switched shunt"]
    bus, admittance = (np.concatenate(column) for column in zip(*admittances.values(), strict=True))
    shunts = Shunts(
        bus=bus,
        label=(*fixed.texts("ID", "1"), *switched.texts("ID", "1")),
        mvar=admittance.imag.copy(),
        switched=np.r_[np.zeros(len(fixed), dtype=bool), ~switched.is_idle()],
        settings_mvar=(*map(conventions.on_or_off, fixed.numbers("BL", 0.0).tolist()), *_settings(switched)),
    )
    kept = np.r_[
        _kept(fixed, superseded.get("fixed shunt", ())),
        len(fixed) + _kept(switched, superseded.get("switched shunt", ())),
    ]
    number = np.abs(np.r_[fixed.integers("I"), switched.integers("I")])[kept].tolist()
    shunts = taken(shunts, kept)
    keys = list(zip((kept >= len(fixed)).tolist(), number, map(str.upper, shunts.label), strict=True))
    rows = {key: row for row, key in enumerate(keys)}
    # The two kinds are numbered apart in the file, and share their ids here.
    labels = [
        "S" * (key[0] and (False, *key[1:]) in rows) + label
        for key, label in zip(keys, shunts.label, strict=True)
    ]
    return replace(shunts, label=conventions.distinct_ids(number, labels)), rows


def _kept(table: Table, superseded: Collection[int]) -> Ints:
    return np.flatnonzero(~table.is_left_out() & ~np.isin(np.arange(len(table)), list(superseded)))


def _settings(table: Table) -> list[tuple[float, ...]]:
    """ADJM 0 switches blocks on in their order, reactors or capacitors; ADJM 1 allows any combination."""
    steps, mvar, status = (
        np.column_stack([table.optional(f"{name}{n}", default) for n in SHUNT_BLOCKS])
        for name, default in (("N", 0), ("B", 0), ("S", 1))
    )
    # The first block with no steps or no Mvar ends the list.
    steps = np.clip(steps, 0, _MOST_STEPS) * np.cumprod((steps > 0) & (mvar != 0), axis=1) * (status != 0)
    any_order, stored = table.optional("ADJM", 0) == 1, table.numbers("BINIT", 0.0).tolist()
    settings = []
    for row, counts in enumerate(steps.astype(np.int64).tolist()):
        found = _combinations(counts, mvar[row].tolist()) if any_order[row] else set()
        each = np.repeat(mvar[row], counts)
        found |= {*np.cumsum(each[each < 0]).round(6).tolist(), *np.cumsum(each[each > 0]).round(6).tolist()}
        settings.append(tuple(sorted(found | {0.0, stored[row]})))
    return settings


def _combinations(steps: list[int], mvar: list[float]) -> set[float]:
    sums = {0.0}
    for count, size in zip(steps, mvar, strict=True):
        sums = {round(total + n * size, 6) for total in sums for n in range(count + 1)}
        if len(sums) > _MOST_SETTINGS:
            return set()
    return sums
