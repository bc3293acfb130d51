"""The branches of a PSS/E case: its lines, then switching devices, then transformers, then bus ties."""

from dataclasses import dataclass

import numpy as np

from adapters.cases import conventions
from adapters.cases.psse.equipment import is_on
from adapters.cases.psse.layout import WINDINGS, Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.psse.transformers import PerUnit
from adapters.cases.table import Table
from optimizer.model.arrays import Bools, Floats, Ints
from optimizer.model.grid import Branches, Buses

_REAL_RATIOS = (0.5, 2.0)  # in per unit: far wider than any tap changer's range
_FITS_WITHIN = 0.1  # of the expected voltage


@dataclass(frozen=True)
class TransformerUnit:
    """One transformer, with its windings in the order of its record."""

    buses: tuple[int, ...]
    legs: tuple[int, ...]  # each winding's branch: the same one twice for two windings
    circuit: str
    vector_group: str


def _ratings(table: Table) -> tuple[Floats, Floats]:
    return conventions.ratings(*(table.numbers(f"RATE{letter}", 0.0, infinite=True) for letter in "ABC"))


def read_lines(table: Table, connections: NodeBreaker) -> Branches:
    (start, at_start), (end, at_end) = (connections.place(table, "B", ends) for ends in ("IJ", "JI"))
    return _lines(table, start, end, at_start & at_end)


def tie_branches(raw: Raw, connections: NodeBreaker) -> Branches:
    """A jumper for each closed substation switch between two buses."""
    like, size = raw["substation switch"], len(connections.ties)
    rows = [["@", "0", name] for *_, name in connections.ties]
    table = Table(like.source, like.name, like.findings, ["CKT", "X", "NAME"], rows, [0] * size)
    start, end = np.array([tie[:2] for tie in connections.ties], dtype=np.int64).reshape(-1, 2).T
    return _lines(table, start, end, np.ones(size, dtype=bool))


def _lines(table: Table, start: Ints, end: Ints, connected: Bools) -> Branches:
    size, (rate, emergency) = len(table), _ratings(table)
    bypassed = table.optional("BYPASS", 0) != 0
    return Branches(
        from_bus=start,
        to_bus=end,
        circuit=tuple(table.texts("CKT", "1")),
        name=tuple(table.texts("NAME")),
        closed=is_on(table) & connected,
        switchable=np.ones(size, dtype=bool),
        r=table.numbers("R", 0.0) * ~bypassed,
        x=table.numbers("X", None if "R" in table.columns else conventions.LEAST_REACTANCE) * ~bypassed,
        charging=table.numbers("B", 0.0),
        tap=np.ones(size),
        shift_deg=np.zeros(size),
        shunt_from=table.numbers("GI", 0.0) + 1j * table.numbers("BI", 0.0),
        shunt_to=table.numbers("GJ", 0.0) + 1j * table.numbers("BJ", 0.0),
        rate_mva=rate,
        emergency_mva=emergency,
        angle_min_deg=np.full(size, -np.inf),
        angle_max_deg=np.full(size, np.inf),
    )


def transformer_branches(
    raw: Raw, windings: PerUnit, buses: Buses, first_row: int
) -> tuple[Branches, list[TransformerUnit]]:
    """One branch for two windings; for three, a leg from each bus to the star point."""
    head, three = raw["transformer"], windings.has_third
    unit, winding = np.nonzero(np.column_stack([np.ones_like(three), three, three]))
    star = len(raw["bus"]) + np.cumsum(three) - 1
    # MATPOWER's branch has no ratio at its to end, so the second winding's moves through the impedance.
    far_ratio = np.where(three, 1.0, windings.ratio[:, 1])
    impedance = windings.impedance[unit, winding] * far_ratio[unit] ** 2
    far_ratio = np.where(_misplaced_ratio(head, windings, buses), 1.0, far_ratio)
    rate, emergency = np.array([_ratings(raw[name]) for name in WINDINGS]).transpose(1, 2, 0)
    circuits, names = head.texts("CKT", "1"), head.texts("NAME")
    branches = Branches(
        from_bus=windings.bus[unit, winding],
        to_bus=np.where(three, star, windings.bus[:, 1])[unit],
        circuit=tuple(circuits[row] for row in unit),
        name=tuple(names[row] for row in unit),
        closed=windings.closed[unit, winding],
        switchable=~three[unit],
        r=impedance.real.copy(),
        x=impedance.imag.copy(),
        charging=np.zeros(len(unit)),
        tap=windings.ratio[unit, winding] / far_ratio[unit],
        shift_deg=windings.shift_deg[unit, winding],
        shunt_from=windings.magnetising[unit] * (winding == 0),
        shunt_to=np.zeros(len(unit), dtype=complex),
        rate_mva=rate[unit, winding],
        emergency_mva=emergency[unit, winding],
        angle_min_deg=np.full(len(unit), -np.inf),
        angle_max_deg=np.full(len(unit), np.inf),
    )
    legs = (first_row + np.flatnonzero(winding == 0)).tolist()
    units, groups = [], head.texts("VECGRP")
    for row, (ends, leg) in enumerate(zip(windings.bus.tolist(), legs, strict=True)):
        own = (leg, leg + 1, leg + 2) if three[row] else (leg, leg)
        units.append(TransformerUnit(tuple(ends[: len(own)]), own, circuits[row], groups[row]))
    return branches, units


def _misplaced_ratio(head: Table, windings: PerUnit, buses: Buses) -> Bools:
    """Transformers whose WINDV2 gives a ratio that none has, where the stored voltages fit WINDV1 alone.

    PowerWorld has written such records for windings whose nominal voltage is far from their bus's.
    """
    (first, second, _), (start, end, _) = windings.ratio.T, windings.bus.T
    impossible = (first / second < _REAL_RATIOS[0]) | (first / second > _REAL_RATIOS[1])
    expected = first * buses.vm_pu[end]
    fits = np.abs(buses.vm_pu[start] - expected) < _FITS_WITHIN * expected
    misplaced = np.asarray(~windings.has_third & impossible & fits)
    head.note(
        misplaced, "WINDV2 gives a ratio that the stored voltages contradict; it scales the impedance only"
    )
    return misplaced
