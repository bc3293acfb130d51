"""An exported case as one state message: breakers, loads, units, set-points, shunts and taps."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import ValidationError

from adapters.cases.load import Export
from adapters.cases.psse.estimates import TRANSMISSION_KV
from adapters.ems.matching import Matches, match
from adapters.messages.state import StateUpdate
from optimizer.errors import DataError, FieldError
from optimizer.model.arrays import NONE, Ints
from optimizer.model.grid import Grid
from optimizer.physics.topology import conducting

_LEAST_SHARE = 0.5  # of the grid's buses and of its branches: with fewer, the file is of some other grid

Values = dict[str, Any]


@dataclass(frozen=True)
class Snapshot:
    updates: tuple[StateUpdate, ...]
    new: tuple[str, ...]  # in the file and not in the grid: left out
    missing: tuple[str, ...]  # in the grid and not in the file: keeps its last state, as doubtful
    changed: tuple[str, ...]  # taken, though the file differs in something that a state cannot carry


def snapshot(grid: Grid, export: Export, time: datetime, source: str) -> Snapshot:
    """Raises `DataError` if the file is not of this grid, or holds a value that cannot be right."""
    matches, theirs = match(grid, export), export.grid
    for what, rows, size in (
        ("buses", matches.bus, len(grid.buses)),
        ("branches", matches.branch, len(grid.branches)),
    ):
        if (found := np.count_nonzero(rows != NONE)) < _LEAST_SHARE * size:
            raise DataError(
                f"it has only {found:,} of the grid's {size:,} {what}; is it another grid's?", file=source
            )
    changed = matches.changed
    shunts, new_shunts = _shunts(grid, export, matches.bus, changed)
    values = dict(
        [
            *_buses(grid, theirs, matches, changed),
            *_branches(grid, theirs, matches),
            *_units(grid, theirs, matches),
            *shunts,
        ]
    )
    new = [
        ids[row]
        for ids, rows in (
            (theirs.bus_ids, matches.bus),
            (theirs.branch_ids, matches.branch),
            (theirs.generator_ids, matches.generator),
        )
        for row in np.flatnonzero(rows == NONE).tolist()
    ]
    missing = [
        item
        for item in (*grid.bus_ids, *grid.branch_ids, *grid.generator_ids, *grid.shunt_ids)
        if item not in values
    ]
    updates = [_update(item, time, given, source) for item, given in values.items()]
    updates += [StateUpdate(equipment=item, time=time, quality="suspect") for item in missing]
    return Snapshot(tuple(updates), (*new, *new_shunts), tuple(missing), tuple(changed))


def _update(equipment: str, time: datetime, values: Values, source: str) -> StateUpdate:
    try:
        return StateUpdate(equipment=equipment, time=time, **values)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        cause = f"{name} is {values[name]:g}; {fault['msg'].replace('Input should', 'it should')}"
        raise FieldError(cause, file=source, equipment=equipment, field=name) from None


def _pairs(rows: Ints) -> Iterator[tuple[int, int]]:
    """The export's row and the grid's."""
    return ((row, ours) for row, ours in enumerate(rows.tolist()) if ours != NONE)


def _buses(grid: Grid, theirs: Grid, matches: Matches, changed: list[str]) -> Iterator[tuple[str, Values]]:
    buses = theirs.buses
    load = (buses.load_mw + 1j * buses.load_mvar) * buses.in_service
    # Load on a section that the grid lacks is still load on the bus.
    split = matches.bus[theirs.sections.bus] == NONE
    np.add.at(load, theirs.sections.parent_bus[split], load[theirs.sections.bus[split]])
    is_solved = np.ptp(buses.va_deg) > 0
    for row, ours in _pairs(matches.bus):
        values = {"load_mw": load[row].real, "load_mvar": load[row].imag}
        if is_solved and buses.in_service[row] and buses.vm_pu[row] > 0:
            values["vm_pu"] = buses.vm_pu[row]
        if buses.in_service[row] and not grid.buses.in_service[ours]:
            changed.append(grid.bus_ids[ours])
        yield grid.bus_ids[ours], values


def _branches(grid: Grid, theirs: Grid, matches: Matches) -> Iterator[tuple[str, Values]]:
    b, closed = theirs.branches, conducting(theirs, theirs.branches.closed)
    # With only its generator's side open, a step-up is still energised, and carries all of its GIC.
    opens = matches.loose_end & (theirs.buses.base_kv >= TRANSMISSION_KV)
    closed = closed & ~(opens[b.from_bus] | opens[b.to_bus])
    transformers = set(grid.transformers.branch.tolist())
    for row, ours in _pairs(matches.branch):
        values: Values = {"status": "closed" if closed[row] else "open"}
        tap = b.tap[row] if matches.bus[b.from_bus[row]] == grid.branches.from_bus[ours] else 1 / b.tap[row]
        usual = ours in transformers or tap != 1 or grid.branches.tap[ours] != 1
        # A ratio far from 1 that the grid has too stands for unlike base voltages, and is no tap position.
        if closed[row] and usual and (0.5 <= tap <= 1.5 or not np.isclose(tap, grid.branches.tap[ours])):
            values["tap"] = tap
        yield grid.branch_ids[ours], values


def _units(grid: Grid, theirs: Grid, matches: Matches) -> Iterator[tuple[str, Values]]:
    gen = theirs.generators
    running = gen.in_service & theirs.buses.in_service[gen.bus]
    for row, ours in _pairs(matches.generator):
        values: Values = {"in_service": bool(running[row]), "p_mw": gen.p_mw[row] * running[row]}
        if running[row]:
            values |= {"q_mvar": gen.q_mvar[row], "regulating": bool(gen.regulating[row])}
        if running[row] and gen.regulating[row]:
            # A set-point is for one bus. For the grid's other choice, the solved voltage there does as well.
            held = grid.generators.regulated_bus[ours]
            if matches.bus[gen.regulated_bus[row]] == held:
                values["v_set_pu"] = gen.vm_set_pu[row]
            else:
                matches.changed.append(grid.generator_ids[ours])
                if (vm := theirs.buses.vm_pu[matches.bus == held].max(initial=0)) > 0:
                    values["v_set_pu"] = vm
        yield grid.generator_ids[ours], values


def _shunts(
    grid: Grid, export: Export, bus: Ints, changed: list[str]
) -> tuple[list[tuple[str, Values]], list[str]]:
    """The grid's shunts that the file gives, and the file's that the grid lacks."""
    ours, theirs = grid.shunts, export.grid.shunts
    at: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side, buses in enumerate((ours.bus, bus[theirs.bus])):
        for row, place in enumerate(buses.tolist()):
            at[place][side].append(row)
    present, mvar, new = set(bus.tolist()), {}, []
    for place, (rows, their_rows) in at.items():
        labelled = {ours.label[row].upper(): row for row in rows}
        if export.shunts_by_bus and len(rows) == 1 and place in present:
            # Such a file has no record for a bus whose shunt is switched out.
            mvar[rows[0]] = float(theirs.mvar[their_rows].sum())
            continue
        for their_row in their_rows:
            row = labelled.get(theirs.label[their_row].upper(), NONE)
            if row == NONE or (export.shunts_by_bus and len(rows) != len(their_rows)):
                new += [export.grid.shunt_ids[their_row]] * bool(theirs.mvar[their_row])
            else:
                mvar[row] = float(theirs.mvar[their_row])
    for row, value in mvar.items():
        if not ours.settings_mvar[row][0] - 0.5 <= value <= ours.settings_mvar[row][-1] + 0.5:
            changed.append(grid.shunt_ids[row])
    return [(grid.shunt_ids[row], {"mvar": value}) for row, value in mvar.items()], new
