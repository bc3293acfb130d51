"""The AC network of a .raw file. Branches are its lines, then switching devices, then transformers."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from adapters.cases import conventions
from adapters.cases.psse.raw import Raw
from adapters.cases.psse.shunts import read_shunts
from adapters.cases.psse.transformers import PerUnit, per_unit
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import InputError
from optimizer.model.arrays import Bools, Complexes, Floats, Ints
from optimizer.model.grid import Branches, Buses, CapabilityLines, Generators, Shunts

_FIRST_STAR = 1_000_001  # PSS/E's own bus numbers end at 999,997
_STAR_VOLTAGE_PU = (0.5, 1.5)  # a star point is not a real bus, so its limits should never bind
_REAL_RATIOS = (0.5, 2.0)
_LOAD_BUS, _REFERENCE, _ISOLATED = 1, 3, 4

Rows = TypeVar("Rows", Buses, Branches)


@dataclass(frozen=True)
class Unit:
    """One transformer, with its windings in the order of its record."""

    buses: tuple[int, ...]
    legs: tuple[int, ...]  # each winding's branch: the same one twice for two windings
    circuit: str
    vector_group: str


@dataclass(frozen=True, eq=False)
class Network:
    buses: Buses  # not yet placed: the .gic file has the coordinates
    generators: Generators
    branches: Branches
    bus_rows: dict[int, int]
    branch_ids: list[str]
    line_count: int  # lines and switching devices
    units: list[Unit]
    capability: CapabilityLines
    shunts: Shunts


def build_network(raw: Raw, findings: Findings) -> Network:
    if not raw.buses:
        raise InputError(f"{raw.source}: the case has no buses")
    bus_rows = raw.buses.index("I")
    buses = _buses(raw, bus_rows, findings)
    generators, capability = _generators(raw, bus_rows, findings)
    lines = _joined(_lines(raw.lines, bus_rows), _lines(raw.switches, bus_rows))
    windings = per_unit(raw, bus_rows, buses.base_kv)
    stars = _stars(raw, windings, buses)
    transformers, units = _transformers(raw, windings, buses, len(lines), findings)
    buses, branches = _joined(buses, stars), _joined(lines, transformers)

    start, end = buses.number[branches.from_bus], buses.number[branches.to_bus]
    circuits = conventions.distinct_ids(conventions.corridors(start, end), branches.circuit)
    ids = conventions.branch_ids(start, end, circuits)
    renamed = np.array(circuits, dtype=object) != np.array(branches.circuit, dtype=object)
    findings.suspect.add_where("its circuit id was already in use, so it has a new one", ids, renamed)
    branches = replace(
        branches, circuit=circuits, x=conventions.reactances(branches.r, branches.x, ids, findings)
    )
    if raw.terminals:
        buses = _with_converters(raw, buses, generators, branches, bus_rows, findings)

    findings.count("three-winding transformers", len(stars))
    findings.count("switching devices", len(raw.switches))
    conventions.note_no_costs(findings)
    if raw.user_models:
        findings.suspect.add("the case has GNE devices; they, and any induction machines, are left out")
    return Network(
        buses, generators, branches, bus_rows, ids, len(lines), units, capability, read_shunts(raw, bus_rows)
    )


def _joined(first: Rows, second: Rows) -> Rows:
    columns: dict[str, Any] = {}
    for column in fields(first):
        a, b = getattr(first, column.name), getattr(second, column.name)
        columns[column.name] = a + b if isinstance(a, tuple) else np.concatenate([a, b])
    return replace(first, **columns)


def _at(table: Table, bus_rows: dict[int, int], column: str = "I") -> Ints:
    """A negative bus number marks the metered end."""
    return table.look_up(np.abs(table.integers(column)), bus_rows, "bus")


def _complex(table: Table, real: str, imaginary: str) -> Complexes:
    return table.numbers(real, 0.0) + 1j * table.numbers(imaginary, 0.0)


def is_on(table: Table, column: str) -> Bools:
    return table.codes(column, 1, range(3)) > 0


def _buses(raw: Raw, bus_rows: dict[int, int], findings: Findings) -> Buses:
    table, loads, fixed, switched = raw.buses, raw.loads, raw.fixed_shunts, raw.switched_shunts
    number, kind, vm = table.integers("I"), table.codes("IDE", 1, range(1, 5)), table.numbers("VM", 1.0)
    table.refuse(number <= 0, "I must be positive")
    ids = [f"bus:{n}" for n in number.tolist()]

    # SCADA reports a bus's whole load, so every part of it becomes constant power at the stored voltage.
    # YQ is an admittance, and so is negative for an inductive load; IQ is positive for one.
    at, on = _at(loads, bus_rows), is_on(loads, "STATUS")
    varying = on * (_complex(loads, "IP", "IQ") * vm[at] + _complex(loads, "YP", "YQ").conj() * vm[at] ** 2)
    embedded = _complex(loads, "DGENP", "DGENQ") * (loads.numbers("DGENF", 0.0) > 0)
    load, shunt = np.zeros((2, len(table)), dtype=complex)
    np.add.at(load, at, on * (_complex(loads, "PL", "QL") - embedded) + varying)
    np.add.at(shunt, _at(fixed, bus_rows), is_on(fixed, "STATUS") * _complex(fixed, "GL", "BL"))
    np.add.at(shunt, _at(switched, bus_rows), is_on(switched, "STAT") * 1j * switched.numbers("BINIT", 0.0))

    findings.count("fixed shunts", len(fixed))
    findings.count("switched shunts", len(switched))
    note = findings.defaults
    note.add_any(
        "constant-current and constant-impedance load is held at its stored voltage",
        (ids[row] for row in at[varying != 0]),
    )
    note.add_any("a switched shunt is held at its stored Mvar", (ids[row] for row in _at(switched, bus_rows)))
    note.add_where(
        "no voltage limits; 0.9 to 1.1 pu stands in", ids, table.blank("NVHI") | table.blank("NVLO")
    )
    return Buses(
        number=number,
        name=tuple(table.texts("NAME")),
        in_service=kind != _ISOLATED,
        is_reference=kind == _REFERENCE,
        base_kv=np.maximum(table.numbers("BASKV", 0.0), 0.0),
        load_mw=load.real.copy(),
        load_mvar=load.imag.copy(),
        shunt_mw=shunt.real.copy(),
        shunt_mvar=shunt.imag.copy(),
        vm_pu=vm,
        va_deg=table.numbers("VA", 0.0),
        vm_min_pu=table.numbers("NVLO", 0.9),
        vm_max_pu=table.numbers("NVHI", 1.1),
        latitude=np.zeros(len(table)),
        longitude=np.zeros(len(table)),
    )


def _generators(raw: Raw, bus_rows: dict[int, int], findings: Findings) -> tuple[Generators, CapabilityLines]:
    table = raw.generators
    bus, number, size = _at(table, bus_rows), table.integers("I"), len(table)
    machines = conventions.distinct_ids(number.tolist(), table.texts("ID"))
    ids = conventions.generator_ids(number, machines)
    on, at_load_bus = is_on(table, "STAT"), raw.buses.codes("IDE", 1, range(1, 5))[bus] == _LOAD_BUS
    findings.suspect.add_where(
        "it is in service at a bus of type 1, so it is taken as off", ids, on & at_load_bus
    )
    unlimited = np.any([table.blank(column) for column in ("PT", "PB", "QT", "QB")], axis=0)
    findings.defaults.add_where("a limit is blank; PSS/E's 9,999 stands in", ids, unlimited)
    kind = raw.buses.codes("IDE", 1, range(1, 5))
    remote = np.array([bus_rows.get(n, -1) for n in table.integers("IREG", 0).tolist()], dtype=np.int64)
    is_remote = (remote >= 0) & (kind[remote] < _REFERENCE) & (kind[bus] != _REFERENCE)
    mode, factor = table.integers("WMOD", 0), table.numbers("WPF", 1.0)
    factor = np.where(factor == 0, 1.0, np.clip(factor, -1, 1))
    slope = np.sqrt(1 - factor**2) / factor
    q = np.where(mode == 3, table.numbers("PG", 0.0) * slope, table.numbers("QG", 0.0))
    reach = np.abs(slope) * np.maximum(table.numbers("PT", 9999.0), np.abs(table.numbers("PG", 0.0)))
    q = np.where((mode == 2) & (slope == 0), 0.0, q)
    wind = np.repeat(np.flatnonzero((mode == 2) & (slope != 0)), 2)
    upper = np.arange(len(wind)) % 2 == 1
    lines = CapabilityLines(wind, upper, np.zeros(len(wind)), np.abs(slope[wind]) * np.where(upper, 1, -1))
    return Generators(
        bus=bus,
        machine=machines,
        in_service=on & ~at_load_bus,
        p_mw=table.numbers("PG", 0.0),
        q_mvar=q,
        vm_set_pu=table.numbers("VS", 1.0),
        p_min_mw=table.numbers("PB", -9999.0),
        p_max_mw=table.numbers("PT", 9999.0),
        q_min_mvar=np.select([mode == 2, mode > 2], [-reach, q], table.numbers("QB", -9999.0)),
        q_max_mvar=np.select([mode == 2, mode > 2], [reach, q], table.numbers("QT", 9999.0)),
        ramp_mw=np.full(size, np.inf),
        cost_quadratic=np.zeros(size),
        cost_linear=np.full(size, conventions.COST_PER_MW),
        cost_constant=np.zeros(size),
        regulated_bus=np.where(is_remote, remote, bus),
        regulating=~at_load_bus & ((mode < 2) | (mode == 2) & (slope != 0)),
    ), lines


def _ratings(table: Table) -> tuple[Floats, Floats]:
    return conventions.ratings(*(table.numbers(f"RATE{letter}", 0.0) for letter in "ABC"))


def _lines(table: Table, bus_rows: dict[int, int]) -> Branches:
    size, (rate, emergency) = len(table), _ratings(table)
    return Branches(
        from_bus=_at(table, bus_rows),
        to_bus=_at(table, bus_rows, "J"),
        circuit=tuple(table.texts("CKT", "1")),
        name=tuple(table.texts("NAME")),
        closed=is_on(table, "ST"),
        switchable=np.ones(size, dtype=bool),
        r=table.numbers("R", 0.0),
        x=table.numbers("X"),
        charging=table.numbers("B", 0.0),
        tap=np.ones(size),
        shift_deg=np.zeros(size),
        shunt_from=_complex(table, "GI", "BI"),
        shunt_to=_complex(table, "GJ", "BJ"),
        rate_mva=rate,
        emergency_mva=emergency,
        angle_min_deg=np.full(size, -np.inf),
        angle_max_deg=np.full(size, np.inf),
    )


def _stars(raw: Raw, windings: PerUnit, buses: Buses) -> Buses:
    rows = np.flatnonzero(windings.has_third)
    ends, size = windings.bus[rows], len(rows)
    return Buses(
        number=max(_FIRST_STAR, buses.number.max() + 1) + np.arange(size),
        name=tuple("star point of " + "-".join(map(str, numbers)) for numbers in buses.number[ends].tolist()),
        in_service=np.ones(size, dtype=bool),
        is_reference=np.zeros(size, dtype=bool),
        base_kv=buses.base_kv[ends].max(axis=1, initial=0.0),
        load_mw=np.zeros(size),
        load_mvar=np.zeros(size),
        shunt_mw=np.zeros(size),
        shunt_mvar=np.zeros(size),
        vm_pu=raw.impedances.numbers("VMSTAR", 1.0)[rows],
        va_deg=raw.impedances.numbers("ANSTAR", 0.0)[rows],
        vm_min_pu=np.full(size, _STAR_VOLTAGE_PU[0]),
        vm_max_pu=np.full(size, _STAR_VOLTAGE_PU[1]),
        latitude=np.zeros(size),
        longitude=np.zeros(size),
    )


def _transformers(
    raw: Raw, windings: PerUnit, buses: Buses, first_row: int, findings: Findings
) -> tuple[Branches, list[Unit]]:
    """One branch for two windings; for three, a leg from each bus to the star point."""
    head, three = raw.transformers, windings.has_third
    unit, winding = np.nonzero(np.column_stack([np.ones_like(three), three, three]))
    star = len(buses) + np.cumsum(three) - 1
    # MATPOWER's branch has no ratio at its to end, so the second winding's moves through the impedance.
    far_ratio = np.where(three, 1.0, windings.ratio[:, 1])
    impedance = windings.impedance[unit, winding] * far_ratio[unit] ** 2
    far_ratio = np.where(_misplaced_ratio(raw, windings, buses, findings), 1.0, far_ratio)
    rate, emergency = np.array([_ratings(table) for table in raw.windings]).transpose(1, 2, 0)
    shift_deg = windings.shift_deg[unit, winding]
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
        shift_deg=shift_deg,
        shunt_from=windings.magnetising[unit] * (winding == 0),
        shunt_to=np.zeros(len(unit), dtype=complex),
        rate_mva=rate[unit, winding],
        emergency_mva=emergency[unit, winding],
        angle_min_deg=np.full(len(unit), -np.inf),
        angle_max_deg=np.full(len(unit), np.inf),
    )
    legs = (first_row + np.flatnonzero(winding == 0)).tolist()
    units = [
        Unit(
            tuple(ends if third else ends[:2]),
            (leg, leg + 1, leg + 2) if third else (leg, leg),
            circuit,
            group,
        )
        for ends, third, leg, circuit, group in zip(
            windings.bus.tolist(), three.tolist(), legs, circuits, head.texts("VECGRP"), strict=True
        )
    ]
    return branches, units


def _misplaced_ratio(raw: Raw, windings: PerUnit, buses: Buses, findings: Findings) -> Bools:
    """Transformers whose WINDV2 gives a ratio that none has, where the stored voltages fit WINDV1 alone.

    PowerWorld has written such records for windings whose nominal voltage is far from their bus's.
    """
    (first, second, _), (start, end, _) = windings.ratio.T, windings.bus.T
    impossible = (first / second < _REAL_RATIOS[0]) | (first / second > _REAL_RATIOS[1])
    expected = first * buses.vm_pu[end]
    misplaced = ~windings.has_third & impossible & (np.abs(buses.vm_pu[start] - expected) < 0.1 * expected)
    findings.suspect.add_where(
        "WINDV2 gives a ratio that the stored voltages contradict; it scales the impedance only",
        conventions.branch_ids(buses.number[start], buses.number[end], raw.transformers.texts("CKT", "1")),
        misplaced,
    )
    return np.asarray(misplaced)


def _with_converters(
    raw: Raw, buses: Buses, generators: Generators, b: Branches, bus_rows: dict[int, int], findings: Findings
) -> Buses:
    """Each device with no model here becomes the load that balances the stored solution at its bus."""
    if not buses.va_deg.any():
        raise raw.terminals.fault(
            0, "this device's power is taken from the stored solution; solve the case and save it"
        )
    v = buses.vm_pu * np.exp(1j * np.radians(buses.va_deg))
    inner, far = v[b.from_bus] / (b.tap * np.exp(1j * np.radians(b.shift_deg))), v[b.to_bus]
    series = (inner - far) / (b.r + 1j * b.x)
    sent = (
        inner * (series + 0.5j * b.charging * inner).conj() + np.abs(v[b.from_bus]) ** 2 * b.shunt_from.conj()
    )
    returned = far * (-series + (0.5j * b.charging + b.shunt_to) * far).conj()
    on = b.closed & buses.in_service[b.from_bus] & buses.in_service[b.to_bus]

    surplus = -(buses.shunt_mw - 1j * buses.shunt_mvar) * buses.vm_pu**2
    np.add.at(surplus, generators.bus, generators.in_service * (generators.p_mw + 1j * generators.q_mvar))
    np.add.at(surplus, np.r_[b.from_bus[on], b.to_bus[on]], -raw.base_mva * np.r_[sent[on], returned[on]])
    held = np.isin(np.arange(len(buses)), _at(raw.terminals, bus_rows))
    findings.defaults.add_any(
        "an HVDC converter, FACTS device or induction machine is held at its stored power, as a load",
        (f"bus:{number}" for number in buses.number[held]),
    )
    return replace(
        buses,
        load_mw=np.where(held, surplus.real, buses.load_mw),
        load_mvar=np.where(held, surplus.imag, buses.load_mvar),
    )
