"""A PSS/E .raw file and its .gic file, as a grid."""

from dataclasses import replace

import numpy as np

from adapters.cases.circuit import PHASES, CircuitBuilder
from adapters.cases.conventions import corridors, generator_ids
from adapters.cases.psse import estimates
from adapters.cases.psse.gic import Gic
from adapters.cases.psse.network import Network, build_network
from adapters.cases.psse.raw import Raw
from adapters.cases.psse.substations import place_buses
from adapters.cases.psse.windings import TransformerPaths
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import InputError
from optimizer.model.arrays import NONE, Floats
from optimizer.model.grid import Grid


def build_grid(raw: Raw, gic: Gic, name: str, findings: Findings) -> Grid:
    findings.format = f"PSS/E .raw version {raw.version} with .gic version {gic.version}"
    network, builder = build_network(raw, findings), CircuitBuilder()
    sites = place_buses(gic, network, builder, findings)
    _add_lines(raw, gic.lines, network, sites.ground, builder, findings)
    TransformerPaths(gic.transformers, network, raw.base_mva, sites.ground, builder, findings).add_all()
    _add_step_ups(raw, network, sites.ground, builder, findings)
    _add_shunts(raw, gic, network, sites.ground, builder, findings)
    buses = replace(network.buses, latitude=sites.latitude, longitude=sites.longitude)
    try:
        return Grid(
            name,
            raw.base_mva,
            buses,
            network.generators,
            network.branches,
            *builder.tables(),
            capability=network.capability,
            shunts=network.shunts,
        )
    except InputError as error:
        raise InputError(f"{raw.source}: {error}") from None


def _resistances(table: Table, *columns: str) -> list[Floats]:
    values = [table.numbers(column, 0.0) for column in columns]
    table.refuse(np.min(values, axis=0) < 0, "a resistance is negative")
    return values


def _add_lines(
    raw: Raw, table: Table, network: Network, ground: list[int], builder: CircuitBuilder, findings: Findings
) -> None:
    first, second = np.abs(table.integers("I")), np.abs(table.integers("J"))
    circuits = [circuit.upper() for circuit in table.texts("CKT", "1")]
    records = {key: row for row, key in enumerate(zip(corridors(first, second), circuits, strict=True))}
    given, *reactors = _resistances(table, "RBRN", "RLNSHI", "RLNSHJ")
    has_voltage = ~(table.blank("INDVP") & table.blank("INDVQ"))
    b, number, kv = network.branches, network.buses.number, network.buses.base_kv
    pairs = corridors(number[b.from_bus], number[b.to_bus])
    for branch in range(network.line_count):
        start, end, label = int(b.from_bus[branch]), int(b.to_bus[branch]), network.branch_ids[branch]
        row = records.pop((pairs[branch], b.circuit[branch].upper()), None)
        if NONE in (ground[start], ground[end]):
            continue
        ohms = 0.0
        if row is not None:
            ohms = float(given[row])
            if has_voltage[row]:
                findings.suspect.add("its stored induced voltage is not used; the field decides", label)
            ends = (start, end) if first[row] == number[start] else (end, start)
            for bus, reactor in zip(ends, reactors, strict=True):
                if reactor[row]:
                    builder.edge(bus, ground[bus], reactor[row] / PHASES, branch=branch)
                    findings.count("grounded line reactors")
        if not ohms:
            if b.x[branch] < 0:
                findings.count("series capacitors")
                findings.defaults.add(
                    "its reactance is negative, so it is a series capacitor and blocks GIC", label
                )
                continue
            if b.r[branch] and max(kv[start], kv[end]) <= 0:
                raise InputError(
                    f"{raw.source}: {label} needs the base kV of its buses, or RBRN in the .gic file"
                )
            ohms = abs(b.r[branch]) * max(kv[start], kv[end]) ** 2 / raw.base_mva
            findings.defaults.add("no DC resistance; the AC resistance stands in", label)
        ohms = max(ohms, estimates.LEAST_OHMS_PER_PHASE)
        builder.edge(start, end, ohms / PHASES, branch=branch, route=(start, end))
    findings.suspect.add_any(
        "in the .gic file but not in the .raw file",
        (f"branch:{i}-{j}:{circuit}" for (i, j), circuit in records),
    )


def _add_step_ups(
    raw: Raw, network: Network, ground: list[int], builder: CircuitBuilder, findings: Findings
) -> None:
    """No machine runs at transmission voltage, so one placed there stands for itself and its step-up."""
    gen, kv = network.generators, network.buses.base_kv
    ids, mva = generator_ids(network.buses.number[gen.bus], gen.machine), raw.generators.numbers("MBASE", 0.0)
    for unit, bus in enumerate(gen.bus.tolist()):
        if kv[bus] >= estimates.TRANSMISSION_KV and ground[bus] != NONE:
            ohms = estimates.step_up_ohms(kv[bus], mva[unit] if mva[unit] > 0 else raw.base_mva)
            builder.edge(bus, ground[bus], ohms / PHASES, generator=unit)
            findings.suspect.add(
                "it is at transmission voltage, so a grounded step-up is assumed, whose heating and Mvar "
                "loss are not checked",
                ids[unit],
            )


def _add_shunts(
    raw: Raw, gic: Gic, network: Network, ground: list[int], builder: CircuitBuilder, findings: Findings
) -> None:
    """Grounded shunts, and the grounded windings of converter transformers."""
    stored = [
        _shunt_rows(raw.fixed_shunts, 0),
        _shunt_rows(raw.switched_shunts, len(raw.fixed_shunts)),
    ]
    for table, mvar_of in zip(
        [gic.fixed_shunts, gic.switched_shunts, *gic.converters],
        stored + [None] * len(gic.converters),
        strict=True,
    ):
        given, neutral = _resistances(table, "R", "GRDR")
        for row, (number, name) in enumerate(
            zip(table.integers("I").tolist(), table.texts("ID", "1"), strict=True)
        ):
            label, bus = f"shunt {name} at bus:{number}", network.bus_rows.get(number, NONE)
            shunt = mvar_of.get((number, name.upper()), NONE) if mvar_of is not None else NONE
            settings = network.shunts.settings_mvar[shunt] if shunt != NONE else None
            mvar = (settings[0] or settings[-1]) if settings else None
            if bus == NONE or (mvar_of is not None and mvar is None):
                findings.suspect.add("in the .gic file but not in the .raw file", label)
            # A switched shunt conducts only while reactors are switched in.
            if (
                bus == NONE
                or ground[bus] == NONE
                or mvar == 0
                or (table is gic.switched_shunts and (mvar or 0) > 0)
            ):
                continue
            ohms = given[row]
            if not ohms and mvar and mvar < 0:
                ohms = estimates.reactor_ohms(network.buses.base_kv[bus], mvar)
                findings.defaults.add("no reactor resistance; estimated from its Mvar", label)
            elif not ohms:
                findings.suspect.add("it has no resistance and is no reactor, so it carries no GIC", label)
                continue
            elif mvar and mvar > 0:
                if not network.shunts.mvar[shunt]:
                    continue
                shunt = NONE
                findings.suspect.add(
                    "it conducts GIC as the .gic file says, but the .raw file has a capacitor", label
                )
            builder.edge(bus, ground[bus], ohms / PHASES + neutral[row], shunt=shunt)
            findings.count("grounded shunts")
    findings.suspect.add_any(
        "the .gic file's load data is not modelled", (f"bus:{number}" for number in gic.loads.texts("I"))
    )


def _shunt_rows(table: Table, first: int) -> dict[tuple[int, str], int]:
    """Rows of the grid's shunts, by bus number and id."""
    keys = zip(table.integers("I").tolist(), (name.upper() for name in table.texts("ID", "1")), strict=True)
    return {key: row for row, key in enumerate(keys, first)}
