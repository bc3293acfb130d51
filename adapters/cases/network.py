"""The AC network as a reader gives it, and the step from that and the DC circuit to a grid."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from adapters.cases import conventions
from adapters.cases.circuit import CircuitBuilder
from adapters.cases.report import Findings
from optimizer.model.arrays import NONE, Bools, Complexes, Ints
from optimizer.model.grid import (
    Branches,
    Buses,
    BusSections,
    BusTies,
    CapabilityLines,
    CostPieces,
    Generators,
    Grid,
    Shunts,
)

GridTable = TypeVar("GridTable", Buses, Branches, Generators, Shunts, CapabilityLines, CostPieces)


def taken(table: GridTable, rows: Ints) -> GridTable:
    columns: dict[str, Any] = {}
    for column in fields(table):
        values = getattr(table, column.name)
        columns[column.name] = (
            tuple(values[row] for row in rows.tolist()) if isinstance(values, tuple) else values[rows]
        )
    return replace(table, **columns)


def joined(first: GridTable, second: GridTable) -> GridTable:
    columns: dict[str, Any] = {}
    for column in fields(first):
        a, b = getattr(first, column.name), getattr(second, column.name)
        columns[column.name] = a + b if isinstance(a, tuple) else np.concatenate([a, b])
    return replace(first, **columns)


def with_load(buses: Buses, at: Ints, power: Complexes) -> Buses:
    load = buses.load_mw + 1j * buses.load_mvar
    np.add.at(load, at, power)
    return replace(buses, load_mw=load.real.copy(), load_mvar=load.imag.copy())


def with_shunts(buses: Buses, at: Ints, admittance: Complexes) -> Buses:
    """`admittance` is the MW drawn and the Mvar injected at 1 pu."""
    shunt = buses.shunt_mw + 1j * buses.shunt_mvar
    np.add.at(shunt, at, admittance)
    return replace(buses, shunt_mw=shunt.real.copy(), shunt_mvar=shunt.imag.copy())


@dataclass(frozen=True, eq=False)
class CaseNetwork:
    """Its tables have a row for every record of the file, those that will be left out among them."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    shunts: Shunts
    capability: CapabilityLines
    branch_left_out: Bools  # written in place, when a branch's GIC data turns out to be at fault
    generator_left_out: Bools
    cost_pieces: CostPieces = field(default_factory=CostPieces)
    sections: BusSections = field(default_factory=BusSections)
    ties: BusTies = field(default_factory=BusTies)

    @cached_property
    def file_numbers(self) -> Ints:
        return self.sections.file_numbers(self.buses)

    @cached_property
    def branch_ids(self) -> list[str]:
        number, b = self.file_numbers, self.branches
        return conventions.branch_ids(number[b.from_bus], number[b.to_bus], b.circuit)

    def without_loops(self, findings: Findings) -> "CaseNetwork":
        """A branch from a bus to itself carries nothing. Its charging stays, as a shunt at the bus."""
        b = self.branches
        loop = (b.from_bus == b.to_bus) & ~self.branch_left_out
        findings.suspect.add_where("both its ends are the same bus, so it is left out", self.branch_ids, loop)
        charging = (loop & b.closed) * (1j * b.charging + b.shunt_from + b.shunt_to) * self.base_mva
        buses = with_shunts(self.buses, b.from_bus, charging)
        return replace(self, buses=buses, branch_left_out=self.branch_left_out | loop)

    def to_grid(self, name: str, circuit: CircuitBuilder) -> Grid:
        """The circuit must have no path that belongs to something left out."""
        nodes, edges, transformers, windings = circuit.tables()
        branch_row, unit_row = _new_rows(self.branch_left_out), _new_rows(self.generator_left_out)
        pieces = taken(self.cost_pieces, np.flatnonzero(~self.generator_left_out[self.cost_pieces.generator]))
        curves = taken(self.capability, np.flatnonzero(~self.generator_left_out[self.capability.generator]))
        return Grid(
            name,
            self.base_mva,
            self.buses,
            taken(self.generators, np.flatnonzero(~self.generator_left_out)),
            taken(self.branches, np.flatnonzero(~self.branch_left_out)),
            nodes,
            replace(edges, branch=branch_row[edges.branch], generator=unit_row[edges.generator]),
            replace(transformers, branch=branch_row[transformers.branch]),
            windings,
            replace(pieces, generator=unit_row[pieces.generator]),
            replace(curves, generator=unit_row[curves.generator]),
            self.shunts,
            self.sections,
            BusTies(branch_row[self.ties.branch]),
        )


def _new_rows(left_out: Bools) -> Ints:
    """Where each row goes. NONE picks the last entry, and so stays NONE."""
    return np.append(np.cumsum(~left_out) - 1, NONE)
