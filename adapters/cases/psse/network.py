"""The AC network of a PSS/E case."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.conventions import LOAD_BUS
from adapters.cases.network import CaseNetwork, joined, with_load, with_shunts
from adapters.cases.psse import repeats, shunts
from adapters.cases.psse.branches import TransformerUnit, read_lines, tie_branches, transformer_branches
from adapters.cases.psse.buses import read_buses, read_loads
from adapters.cases.psse.devices import read_terminals, with_devices
from adapters.cases.psse.equipment import identify, namer, restore_deleted_buses
from adapters.cases.psse.generators import read_generators
from adapters.cases.psse.layout import WINDINGS, Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.psse.transformers import per_unit
from adapters.cases.report import Findings
from adapters.cases.stored_solution import stored_solution
from adapters.cases.table import Table
from optimizer.errors import FormatError
from optimizer.model.arrays import Complexes, Ints
from optimizer.model.grid import BusTies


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
    buses, bus_type, sections = read_buses(raw, connections, findings)
    drawn = {"load": read_loads(raw["load"], connections, buses.vm_pu, findings)}
    admittances = shunts.read_admittances(raw, connections)
    buses = with_load(buses, *drawn["load"])
    for at, admittance in admittances.values():
        buses = with_shunts(buses, at, admittance)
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
    automatic, units = raw["switched shunt"].peek("MODSW", 1) != 0, raw["generator"]
    for name, chosen, message in (
        ("transformer", controlled, "its automatic tap or phase control; it stays as stored"),
        ("switched shunt", automatic, "its automatic control; only a step switches it"),
        ("generator", units.peek("RMPCT", 100) != 100, "RMPCT; units share Mvar by their ranges"),
        ("generator", units.peek("XT", 0) != 0, "the step-up in the unit's own record (RT, XT, GTAP)"),
    ):
        ignored.add_any(message, raw[name].labels(chosen & ~raw[name].is_idle()))
    raw["GNE device"].note(~raw["GNE device"].is_idle(), "a GNE device's own model is not run")
