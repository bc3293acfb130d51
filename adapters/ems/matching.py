"""Pairs the equipment of an exported case with the grid's.

An id alone is not proof. An EMS may renumber buses, the star points of three-winding transformers are
numbered in file order, and so are parallel circuits and units in a file that has no ids for them.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from adapters.cases.load import Export
from adapters.cases.psse.buses import STAR_NAME
from adapters.cases.table import rows_of
from optimizer.model.arrays import NONE, Bools, Ints
from optimizer.model.grid import Grid

_SAME_KV = 0.1  # 220 and 230 kV may name one bus; 230 and 345 kV cannot
_SAME_IMPEDANCE = 0.25  # a transformer's follows its taps, and a line's may be retuned
_NAME_LETTERS = 8  # the shortest that any format cuts a name to
_SAME_SHIFT_DEG = 0.5  # less than a phase shifter's step


@dataclass
class Matches:
    """For each row of the export, the grid's row, or NONE."""

    bus: Ints
    branch: Ints
    generator: Ints
    changed: list[str]  # matched, though its fixed data differs
    loose_end: Bools  # by the export's bus: a section that the grid lacks, with one branch and nothing else


def match(grid: Grid, export: Export) -> Matches:
    changed: list[str] = []
    theirs = export.grid
    bus = _match_buses(grid, theirs, changed)
    same, loose_end = np.arange(len(grid.buses)), _loose_ends(theirs) & (bus == NONE)
    whole = bus.copy()
    whole[theirs.sections.bus] = np.where(
        loose_end[theirs.sections.bus], bus[theirs.sections.parent_bus], bus[theirs.sections.bus]
    )

    def corridors(of: Grid, rows: Ints) -> list[Hashable]:
        ends = np.sort([rows[of.branches.from_bus], rows[of.branches.to_bus]], axis=0)
        return list(zip(*ends.tolist(), strict=True))

    def impedances(of: Grid) -> list[Hashable]:
        b = of.branches
        return [f"{r:.3g} {x:.3g}" for r, x in zip(b.r.tolist(), b.x.tolist(), strict=True)]

    def ranges(of: Grid) -> list[Hashable]:
        gen = of.generators
        return list(zip(gen.p_min_mw.round(1).tolist(), gen.p_max_mw.round(1).tolist(), strict=True))

    pair = _pair_by_data if export.numbered_by_order else _pair_by_id
    branch = pair(
        _Side(corridors(grid, same), grid.branches.circuit, impedances(grid)),
        _Side(corridors(theirs, whole), theirs.branches.circuit, impedances(theirs)),
    )
    generator = pair(
        _Side(grid.generators.bus.tolist(), grid.generators.machine, ranges(grid)),
        _Side(bus[theirs.generators.bus].tolist(), theirs.generators.machine, ranges(theirs)),
    )
    rows = np.flatnonzero(branch != NONE)
    ours, b = grid.branches, theirs.branches
    z, exported = (ours.r + 1j * ours.x)[branch[rows]], (b.r + 1j * b.x)[rows]
    differs = np.abs(exported - z) > _SAME_IMPEDANCE * np.abs(z) + 1e-3
    differs |= (loose_end[b.from_bus] | loose_end[b.to_bus])[rows]
    differs |= np.abs(np.abs(b.shift_deg[rows]) - np.abs(ours.shift_deg[branch[rows]])) > _SAME_SHIFT_DEG
    changed += [grid.branch_ids[row] for row in branch[rows[differs]].tolist()]
    return Matches(bus, branch, generator, changed, loose_end)


def _loose_ends(grid: Grid) -> Bools:
    b, size = grid.branches, len(grid.buses)
    attached = np.bincount(np.r_[b.from_bus, b.to_bus, grid.generators.bus, grid.shunts.bus], minlength=size)
    return np.asarray(
        np.isin(np.arange(size), grid.sections.bus) & (attached == 1) & (grid.buses.load_mw == 0)
    )


def _match_buses(grid: Grid, theirs: Grid, changed: list[str]) -> Ints:
    rows = {key: row for row, key in enumerate(_bus_keys(grid))}
    names, exported = _short_names(grid), _short_names(theirs)
    named = set(names)
    whole = {
        (name.upper().strip(), round(kv))
        for name, kv in zip(grid.buses.name, grid.buses.base_kv.tolist(), strict=True)
    }
    matched = np.full(len(theirs.buses), NONE)
    for row, key in enumerate(_bus_keys(theirs)):
        if (ours := rows.get(key)) is None:
            continue
        kv, their_kv = grid.buses.base_kv[ours], theirs.buses.base_kv[row]
        if kv and their_kv and abs(their_kv - kv) > _SAME_KV * kv:
            continue
        name, their_name = grid.buses.name[ours].upper().strip(), theirs.buses.name[row].upper().strip()
        if isinstance(key, int) and not (name.startswith(their_name) or their_name.startswith(name)):
            # Another bus's name means that the numbers have moved. A name that is new is only reported.
            is_anothers = exported[row] != names[ours] and exported[row] in named
            if is_anothers or (their_name, round(their_kv)) in whole:
                continue
            changed.append(grid.bus_ids[ours])
        matched[row] = ours
    return matched


def _short_names(grid: Grid) -> list[str]:
    return [name.upper()[:_NAME_LETTERS].strip() for name in grid.buses.name]


def _bus_keys(grid: Grid) -> list[Hashable]:
    """A bus's number; but a star point goes by its buses and circuit, and a section by what is on it."""
    keys: list[Hashable] = list(grid.buses.number.tolist())
    b, sections = grid.branches, set(grid.sections.bus.tolist())
    attached = defaultdict(set)
    for row, ends in enumerate(zip(b.from_bus.tolist(), b.to_bus.tolist(), strict=True)):
        for near, far in (ends, ends[::-1]):
            if near in sections or grid.buses.name[near].startswith(STAR_NAME):
                attached[near].add((int(grid.file_numbers[far]), b.circuit[row].upper()))
    for bus, branches in attached.items():
        keys[bus] = (int(grid.file_numbers[bus]) if bus in sections else 0, frozenset(branches))
    return keys


@dataclass(frozen=True)
class _Side:
    places: Sequence[Hashable]  # each row's bus or buses, as rows of the grid
    labels: Sequence[str]
    data: Sequence[Hashable]


def _pair_by_id(ours: _Side, theirs: _Side) -> Ints:
    rows = {key: row for row, key in enumerate(zip(ours.places, map(str.upper, ours.labels), strict=True))}
    return rows_of(rows, zip(theirs.places, map(str.upper, theirs.labels), strict=True))


def _pair_by_data(ours: _Side, theirs: _Side) -> Ints:
    """Rows at one place that have the same data pair off in order, if the two sides have as many of them."""
    matched = np.full(len(theirs.places), NONE)
    free: list[set[int]] = [set(range(len(ours.places))), set(range(len(theirs.places)))]
    # What is left at a place after that is paired only if it is a single row on each side.
    for with_data in (True, False):
        groups: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for at, side in enumerate((ours, theirs)):
            for row in sorted(free[at]):
                groups[side.places[row], side.data[row] if with_data else None][at].append(row)
        for rows, their_rows in groups.values():
            if len(rows) == len(their_rows) and (with_data or len(rows) == 1):
                matched[their_rows] = rows
                free[0] -= set(rows)
                free[1] -= set(their_rows)
    return matched
