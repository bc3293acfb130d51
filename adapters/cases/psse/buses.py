"""The buses of a PSS/E case, and their loads. The file's come first, then star points, then sections."""

from collections import Counter
from dataclasses import replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.conventions import ISOLATED_BUS, LOAD_BUS, REFERENCE_BUS
from adapters.cases.network import joined, taken
from adapters.cases.psse.equipment import is_on
from adapters.cases.psse.layout import Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.model.arrays import Complexes, Floats, Ints
from optimizer.model.grid import Buses, BusSections

STAR_NAME = "star point of "
_FIRST_STAR = 1_000_001  # PSS/E's own bus numbers end at 999,997
_SECTION_STEP = 1_000_000  # the sections of bus 103 are 2000103, 3000103 and so on
_FILLED_IN_LATER = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "latitude", "longitude")
_STAR_VOLTAGE_PU = (0.5, 1.5)  # a star point is not a real bus, so its limits should never bind


def read_buses(raw: Raw, connections: NodeBreaker, findings: Findings) -> tuple[Buses, Ints, BusSections]:
    """With no load or shunt yet. Also returns each bus's type."""
    table, size = raw["bus"], len(raw["bus"])
    number, kind = table.integers("I"), table.codes("IDE", 1, range(1, 5))
    table.refuse(number <= 0, "I must be positive", "I")
    findings.defaults.add_any(
        "no voltage limits; 0.9 to 1.1 pu stands in", table.labels(table.blank("NVHI") | table.blank("NVLO"))
    )
    table.idle = kind == ISOLATED_BUS  # its row stays whatever its faults, for other records refer to it
    vm_min, vm_max = conventions.limits(
        table, "NVLO", "NVHI", table.not_negative("NVLO", 0.9), table.not_negative("NVHI", 1.1)
    )
    buses = Buses(
        number=number,
        name=tuple(table.texts("NAME")),
        in_service=kind != ISOLATED_BUS,
        is_reference=kind == REFERENCE_BUS,
        base_kv=np.maximum(table.numbers("BASKV", 0.0), 0.0),
        **{name: np.zeros(size) for name in _FILLED_IN_LATER},
        vm_pu=conventions.stored_voltage(table, "VM", 1.0),
        va_deg=table.numbers("VA", 0.0),
        vm_min_pu=vm_min,
        vm_max_pu=vm_max,
    )
    table.idle = None
    buses = joined(buses, _stars(raw, buses))
    parent = np.array([section.parent for section in connections.sections], dtype=np.int64)
    sections = BusSections(len(buses) + np.arange(len(parent)), parent)
    kind = np.r_[kind, np.full(len(buses) - size, LOAD_BUS), kind[parent]]
    return joined(buses, _sections(buses, connections, parent, findings)), kind, sections


def _stars(raw: Raw, buses: Buses) -> Buses:
    head, impedances = raw["transformer"], raw["transformer impedance"]
    rows = np.flatnonzero(head.integers("K", 0))
    ends, size = np.abs([head.integers(column, 0)[rows] for column in "IJK"]).T.tolist(), len(rows)
    kv = dict(zip(buses.number.tolist(), buses.base_kv.tolist(), strict=True))
    return replace(
        taken(buses, np.zeros(size, dtype=np.int64)),
        number=max(_FIRST_STAR, buses.number.max() + 1) + np.arange(size),
        name=tuple(STAR_NAME + "-".join(map(str, numbers)) for numbers in ends),
        in_service=np.ones(size, dtype=bool),
        is_reference=np.zeros(size, dtype=bool),
        base_kv=np.array([max(kv.get(number, 0.0) for number in numbers) for numbers in ends]),
        vm_pu=impedances.numbers("VMSTAR", 1.0)[rows],
        va_deg=impedances.numbers("ANSTAR", 0.0)[rows],
        vm_min_pu=np.full(size, _STAR_VOLTAGE_PU[0]),
        vm_max_pu=np.full(size, _STAR_VOLTAGE_PU[1]),
    )


def _sections(buses: Buses, connections: NodeBreaker, parent: Ints, findings: Findings) -> Buses:
    like, count = taken(buses, parent), Counter[int]()
    first = max(int(buses.number.max()) // _SECTION_STEP, 1)
    numbers = []
    for number in like.number.tolist():
        count[number] += 1
        numbers.append((first + count[number]) * _SECTION_STEP + number)
        findings.defaults.add("open switches split the bus", f"bus:{numbers[-1]} from bus:{number}")
    vm, va = np.array([(section.vm_pu, section.va_deg) for section in connections.sections]).reshape(-1, 2).T
    return replace(
        like,
        number=np.array(numbers, dtype=np.int64),
        is_reference=np.zeros(len(parent), dtype=bool),
        vm_pu=np.where(vm > 0, vm, like.vm_pu),
        va_deg=np.where((vm > 0) & np.isfinite(va), va, like.va_deg),
    )


def read_loads(
    table: Table, connections: NodeBreaker, vm_pu: Floats, findings: Findings
) -> tuple[Ints, Complexes]:
    """SCADA reports a bus's whole load, so every part of it becomes constant power at the stored voltage."""

    def power(real: str, imaginary: str) -> Complexes:
        return table.numbers(real, 0.0) + 1j * table.numbers(imaginary, 0.0)

    at, connected = connections.place(table, "L")
    on = is_on(table) & connected
    # YQ is an admittance, and so is negative for an inductive load; IQ is positive for one.
    varying = on * (power("IP", "IQ") * vm_pu[at] + power("YP", "YQ").conj() * vm_pu[at] ** 2)
    embedded = power("DGENP", "DGENQ") * (table.numbers("DGENF", 0.0) > 0)
    findings.defaults.add_any(
        "constant-current and constant-impedance load is held at its stored voltage",
        (f"bus:{number}" for number in table.integers("I")[varying != 0].tolist()),
    )
    return at, (on * (power("PL", "QL") - embedded) + varying) * ~table.is_left_out()
