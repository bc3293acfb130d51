"""The AC network of a PSS/E case. Its buses are the file's, then star points, then bus sections."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.conventions import ISOLATED_BUS, LOAD_BUS, REFERENCE_BUS
from adapters.cases.network import CaseNetwork, joined, taken
from adapters.cases.psse import repeats, shunts
from adapters.cases.psse.branches import TransformerUnit, read_lines, tie_branches, transformer_branches
from adapters.cases.psse.devices import read_terminals, with_devices
from adapters.cases.psse.equipment import identify, is_on, namer, restore_deleted_buses
from adapters.cases.psse.generators import read_generators
from adapters.cases.psse.layout import WINDINGS, Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.psse.transformers import per_unit
from adapters.cases.report import Findings
from adapters.cases.stored_solution import stored_solution
from adapters.cases.table import Table
from optimizer.errors import FormatError
from optimizer.model.arrays import Complexes, Floats, Ints
from optimizer.model.grid import Buses, BusSections, BusTies

STAR_NAME = "star point of "
_FIRST_STAR = 1_000_001  # PSS/E's own bus numbers end at 999,997
_SECTION_STEP = 1_000_000  # the sections of bus 103 are 2000103, 3000103 and so on
_STAR_VOLTAGE_PU = (0.5, 1.5)  # a star point is not a real bus, so its limits should never bind


@dataclass(frozen=True, eq=False)
class PsseNetwork:
    """The network, and what the .gic file's records need in order to find their equipment in it."""

    raw: Raw
    network: CaseNetwork  # not yet placed: the .gic file has the coordinates
    bus_rows: dict[int, int]
    lines: list[tuple[int, str]]  # each branch that is no transformer, and its circuit id in the file
    units: list[TransformerUnit]
    shunt_rows: dict[shunts.ShuntKey, int]
    series_devices: list[tuple[int, int]]
    drawn: dict[str, tuple[Ints, Complexes]]  # by section: each record's bus, and the power drawn there


def build_network(raw: Raw, findings: Findings, parallel: Collection[repeats.Id] = ()) -> PsseNetwork:
    """`parallel` is the branch ids that the .gic file also gives more than once."""
    if not raw["bus"]:
        raise FormatError("the case has no buses", file=raw.source)
    raw["bus"].equipment = namer(raw["bus"], "bus:{I}")
    repeats.merge_restated(raw["bus"], "I")
    restore_deleted_buses(raw)
    shunts.split_from_buses(raw)
    repeated, superseded = repeats.find_repeats(raw, parallel), {}
    if repeated:
        # A first reading, with every record counted, shows which of them the stored solution includes.
        trial = _read_network(raw, {}, Findings())
        stored = stored_solution(trial.network)
        superseded = repeats.restate(
            raw, repeated, trial.drawn | _drawn_by_branches(trial, stored.sent), stored
        )
    built = _read_network(raw, superseded, findings)
    _report(raw, findings)
    return built


def _drawn_by_branches(built: PsseNetwork, sent: Complexes) -> dict[str, tuple[Ints, Complexes]]:
    lines, switches = len(built.raw["branch"]), len(built.raw["switching device"])
    rows = {
        "branch": np.arange(lines),
        "switching device": lines + np.arange(switches),
        "transformer": np.array([unit.legs[0] for unit in built.units], dtype=np.int64),
    }
    return {name: (built.network.branches.from_bus[at], sent[at]) for name, at in rows.items()}


def _read_network(raw: Raw, superseded: dict[str, set[int]], findings: Findings) -> PsseNetwork:
    identify(raw)
    bus_rows, has_third = raw["bus"].index("I"), raw["transformer"].integers("K", 0) != 0
    connections = NodeBreaker(raw, bus_rows, len(raw["bus"]) + int(has_third.sum()), findings)
    buses, bus_type, sections = _buses(raw, connections, findings)
    drawn = {"load": _loads(raw["load"], connections, buses.vm_pu, findings)}
    admittances = shunts.read_admittances(raw, connections)
    buses = _with_demand(buses, drawn["load"], list(admittances.values()))
    drawn |= {name: (at, y.conj() * buses.vm_pu[at] ** 2) for name, (at, y) in admittances.items()}
    generators, capability = read_generators(
        raw["generator"], connections, bus_rows, bus_type, buses.vm_pu, findings
    )
    drawn["generator"] = generators.bus, -(generators.p_mw + 1j * generators.q_mvar) * generators.in_service

    lines = joined(read_lines(raw["branch"], connections), read_lines(raw["switching device"], connections))
    transformers, units = transformer_branches(
        raw, per_unit(raw, connections, buses.base_kv), buses, len(lines)
    )
    branches = joined(joined(lines, transformers), tie_branches(raw, connections))
    ties = np.arange(len(lines) + len(transformers), len(branches))
    left_out = np.r_[
        raw["branch"].is_left_out(),
        raw["switching device"].is_left_out(),
        np.repeat(raw["transformer"].is_left_out(), np.where(has_third, 3, 1)),
        np.zeros(len(ties), dtype=bool),
    ]
    number = sections.file_numbers(buses)
    start, end = number[branches.from_bus], number[branches.to_bus]
    corridors = [
        None if out else ends
        for ends, out in zip(conventions.corridors(start, end), left_out.tolist(), strict=True)
    ]
    circuits = conventions.distinct_ids(corridors, branches.circuit)
    ids = conventions.branch_ids(start, end, circuits)
    renamed = np.array(circuits, dtype=object) != np.array(branches.circuit, dtype=object)
    findings.suspect.add_where(
        "its circuit id was already in use, so it has a new one", ids, renamed & ~left_out
    )
    findings.defaults.add_any(
        "a closed substation switch joins two buses, so it is a branch", (ids[row] for row in ties)
    )
    solid = replace(
        branches, circuit=circuits, x=conventions.reactances(branches.r, branches.x, ids, findings)
    )

    shunt_table, shunt_rows = shunts.read_shunts(raw, admittances, superseded)
    terminals, series_devices = read_terminals(raw, connections)
    network = CaseNetwork(
        raw.base_mva,
        buses,
        generators,
        solid,
        shunt_table,
        capability,
        left_out,
        raw["generator"].is_left_out(),
        sections=sections,
        ties=BusTies(ties),
    ).without_loops(findings)
    network = with_devices(_without_idle_units(raw["generator"], network, bus_type), terminals, findings)
    replaced = {
        *superseded.get("branch", ()),
        *(len(raw["branch"]) + row for row in superseded.get("switching device", ())),
    }
    return PsseNetwork(
        raw,
        network,
        bus_rows,
        [(row, branches.circuit[row]) for row in (*range(len(lines)), *ties.tolist()) if row not in replaced],
        [unit for row, unit in enumerate(units) if row not in superseded.get("transformer", ())],
        shunt_rows,
        series_devices,
        drawn,
    )


def _buses(raw: Raw, connections: NodeBreaker, findings: Findings) -> tuple[Buses, Ints, BusSections]:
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
        **{
            name: np.zeros(size)
            for name in ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "latitude", "longitude")
        },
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


def _loads(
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


def _with_demand(
    buses: Buses, loads: tuple[Ints, Complexes], admittances: list[tuple[Ints, Complexes]]
) -> Buses:
    load, shunt = np.zeros((2, len(buses)), dtype=complex)
    np.add.at(load, *loads)
    for at, admittance in admittances:
        np.add.at(shunt, at, admittance)
    return replace(
        buses,
        load_mw=load.real.copy(),
        load_mvar=load.imag.copy(),
        shunt_mw=shunt.real.copy(),
        shunt_mvar=shunt.imag.copy(),
    )


def _without_idle_units(table: Table, network: CaseNetwork, bus_type: Ints) -> CaseNetwork:
    """PSS/E takes a unit at a bus of type 1 as off. Other programs write one that holds its Mvar so."""
    gen = network.generators
    off = gen.in_service & (bus_type[gen.bus] == LOAD_BUS)
    if off.any():
        stored, output = stored_solution(network), np.zeros(len(bus_type), dtype=complex)
        np.add.at(output, gen.bus[off], (gen.p_mw + 1j * gen.q_mvar)[off])
        runs = off & [stored.fits(bus, 0, output[bus]) for bus in gen.bus.tolist()]
        table.note(
            runs, "it is at a bus of type 1, but the stored solution has it running, so it holds its Mvar"
        )
        table.note(off := off & ~runs, "it is in service at a bus of type 1, so it is taken as off")
    return replace(network, generators=replace(gen, in_service=gen.in_service & ~off))


def _report(raw: Raw, findings: Findings) -> None:
    """Counts what was read, and names the data that would matter to PSS/E and is not applied here."""
    findings.count("three-winding transformers", int(np.count_nonzero(raw["transformer"].peek("K", 0))))
    for name in ("fixed shunt", "switched shunt", "switching device", "multi-section line", "FACTS device"):
        findings.count(f"{name}s", len(raw[name]))
    findings.count(
        "HVDC lines", sum(len(raw[f"{kind} DC"]) for kind in ("two-terminal", "VSC", "multi-terminal"))
    )
    conventions.note_no_costs(findings)
    heading, ignored = raw["case identification"], findings.ignored
    if heading.peek("IC", 0)[0]:
        findings.suspect.add("IC is 1, which marks changes to another case; the file is read as a whole case")
    if max(heading.peek("XFRRAT", 0)[0], heading.peek("NXFRAT", 0)[0]) > 0:
        ignored.add("XFRRAT or NXFRAT makes some ratings currents; they are taken as MVA at any voltage")
    if raw["area"].peek("ISW", 0).any():
        ignored.add("area interchange is not held")
    if raw["multi-section line"]:
        ignored.add("the grouping of multi-section lines; each section is a branch of its own")
    controlled = np.any([raw[name].peek("COD", 0) > 0 for name in WINDINGS], axis=0)
    for name, chosen, message in (
        ("transformer", controlled, "its automatic tap or phase control; it stays as stored"),
        (
            "switched shunt",
            raw["switched shunt"].peek("MODSW", 1) != 0,
            "its automatic control; only a step switches it",
        ),
        ("generator", raw["generator"].peek("RMPCT", 100) != 100, "RMPCT; units share Mvar by their ranges"),
        (
            "generator",
            raw["generator"].peek("XT", 0) != 0,
            "the step-up in the unit's own record (RT, XT, GTAP)",
        ),
    ):
        ignored.add_any(message, raw[name].labels(chosen & ~raw[name].is_idle()))
    raw["GNE device"].note(~raw["GNE device"].is_idle(), "a GNE device's own model is not run")
