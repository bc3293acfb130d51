"""The DC circuit of a PSS/E case, from its .gic file."""

from dataclasses import replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.circuit import FROM_AC_RESISTANCE, FROM_RULE_OF_THUMB, PHASES, CircuitBuilder
from adapters.cases.conventions import IMPLIED_STEP_UP
from adapters.cases.network import CaseNetwork
from adapters.cases.psse import estimates
from adapters.cases.psse.gic import NOT_IN_RAW, Gic, match_records
from adapters.cases.psse.network import PsseNetwork
from adapters.cases.psse.substations import Sites, place_buses
from adapters.cases.psse.windings import TransformerPaths
from adapters.cases.report import Findings
from adapters.cases.table import Table, rows_of
from optimizer.errors import FieldError
from optimizer.model.arrays import NONE


def build_circuit(psse: PsseNetwork, gic: Gic, builder: CircuitBuilder, findings: Findings) -> CaseNetwork:
    """Fills the builder, and returns the network with its buses placed."""
    sites = place_buses(gic, psse, builder, findings)
    _add_lines(gic.lines, psse, sites, builder, findings)
    TransformerPaths(gic.transformers, psse, sites.ground, builder, findings).add_all()
    _add_step_ups(psse, sites.ground, builder, findings)
    _add_shunts(gic, psse, sites.ground, builder, findings)
    return replace(
        psse.network, buses=replace(psse.network.buses, latitude=sites.latitude, longitude=sites.longitude)
    )


def _add_lines(
    table: Table, psse: PsseNetwork, sites: Sites, builder: CircuitBuilder, findings: Findings
) -> None:
    network, b = psse.network, psse.network.branches
    lines = [(branch, circuit) for branch, circuit in psse.lines if not network.branch_left_out[branch]]
    starts, ends, number = b.from_bus.tolist(), b.to_bus.tolist(), network.file_numbers.tolist()
    keys = [(frozenset((number[starts[row]], number[ends[row]])), circuit.upper()) for row, circuit in lines]
    records = match_records(table, "IJ", "CKT", keys, [b.closed[branch] for branch, _ in lines])
    given, *reactors = (table.not_negative(column, 0.0).tolist() for column in ("RBRN", "RLNSHI", "RLNSHJ"))
    first, has_voltage = np.abs(table.integers("I")), ~(table.blank("INDVP") & table.blank("INDVQ"))
    for (branch, _), row in zip(lines, records, strict=True):
        start, end, label = starts[branch], ends[branch], network.branch_ids[branch]
        network.branch_left_out[branch] = row in table.left_out
        if row in table.left_out or not (sites.is_placed[start] and sites.is_placed[end]):
            continue
        if row != NONE:
            if has_voltage[row]:
                findings.suspect.add("its stored induced voltage is not used; the field decides", label)
            for bus, reactor in zip(
                (start, end) if first[row] == number[start] else (end, start), reactors, strict=True
            ):
                if reactor[row] and sites.ground[bus] == NONE:
                    findings.suspect.add("its reactor is in no substation, so that carries no GIC", label)
                elif reactor[row]:
                    builder.edge(bus, sites.ground[bus], reactor[row] / PHASES, branch=branch)
                    findings.count("grounded line reactors")
        stated = 0.0 if row == NONE else given[row]
        if not stated and b.x[branch] < 0:
            findings.count("series capacitors")
            findings.defaults.add(
                "its reactance is negative, so it is a series capacitor and blocks GIC", label
            )
            continue
        ohms = max(stated or _line_ohms(psse, branch, findings), estimates.LEAST_OHMS_PER_PHASE)
        edge = builder.edge(start, end, ohms / PHASES, branch=branch, route=(start, end))
        if not stated:
            doubt = FROM_AC_RESISTANCE if b.r[branch] else FROM_RULE_OF_THUMB
            builder.estimated_edge(edge, label, "line resistance", doubt)
    for start, end in psse.series_devices:
        if sites.is_placed[start] and sites.is_placed[end]:
            builder.edge(start, end, estimates.LEAST_OHMS_PER_PHASE / PHASES, route=(start, end))
            findings.defaults.add("a FACTS device in series is taken to pass GIC", f"bus:{number[start]}")


def _line_ohms(psse: PsseNetwork, branch: int, findings: Findings) -> float:
    network, b = psse.network, psse.network.branches
    label, kv = network.branch_ids[branch], max(network.buses.base_kv[[b.from_bus[branch], b.to_bus[branch]]])
    if b.r[branch] and kv <= 0 and b.closed[branch]:
        cause = "it needs the base kV of its buses, or RBRN in the .gic file"
        findings.add_fault(FieldError(cause, file=psse.raw.source, equipment=label, field="BASKV"))
    r = conventions.resistance_pu(b.r[branch], b.x[branch])
    if r == b.r[branch]:
        findings.defaults.add("no DC resistance; the AC resistance stands in", label)
    else:
        findings.defaults.add(f"no DC or AC resistance; X/R is taken as {conventions.X_OVER_R:g}", label)
    return float(abs(r) * kv**2 / network.base_mva)


def _add_step_ups(psse: PsseNetwork, ground: list[int], builder: CircuitBuilder, findings: Findings) -> None:
    """No machine runs at transmission voltage, so one placed there stands for itself and its step-up."""
    network, gen, kv = psse.network, psse.network.generators, psse.network.buses.base_kv
    ids = conventions.generator_ids(network.file_numbers[gen.bus], gen.machine)
    mva = psse.raw["generator"].optional("MBASE", 0.0)
    for unit, bus in enumerate(gen.bus.tolist()):
        is_placed = ground[bus] != NONE and not network.generator_left_out[unit]
        if is_placed and kv[bus] >= estimates.TRANSMISSION_KV:
            ohms = estimates.step_up_ohms(kv[bus], mva[unit] if mva[unit] > 0 else network.base_mva)
            edge = builder.edge(bus, ground[bus], ohms / PHASES, generator=unit)
            builder.estimated_edge(edge, ids[unit], "step-up resistance", FROM_RULE_OF_THUMB)
            findings.suspect.add(
                f"it is at transmission voltage, so a grounded step-up is assumed, {IMPLIED_STEP_UP}",
                ids[unit],
            )


def _add_shunts(
    gic: Gic, psse: PsseNetwork, ground: list[int], builder: CircuitBuilder, findings: Findings
) -> None:
    """Grounded shunts, and the grounded windings of converter transformers."""
    shunts, kv = psse.network.shunts, psse.network.buses.base_kv
    for is_switched, table in enumerate((gic.fixed_shunts, gic.switched_shunts)):
        rows = {
            (frozenset([n]), name): row
            for (kind, n, name), row in psse.shunt_rows.items()
            if kind == is_switched
        }
        records = match_records(
            table, "I", "ID", list(rows), [shunts.mvar[row] != 0 for row in rows.values()]
        )
        given, neutral = table.not_negative("R", 0.0), table.not_negative("GRDR", 0.0)
        for shunt, row in zip(rows.values(), records, strict=True):
            bus, lowest = int(shunts.bus[shunt]), shunts.settings_mvar[shunt][0]
            if row == NONE and lowest < 0 and kv[bus] >= estimates.TRANSMISSION_KV:
                findings.defaults.add(
                    "the reactor is not in the .gic file, so it is taken as ungrounded",
                    f"shunt:{psse.network.file_numbers[bus]}:{shunts.label[shunt]}",
                )
            if row == NONE or row in table.left_out or ground[bus] == NONE:
                continue
            label, is_reactor = table.equipment(row) or "", lowest < 0
            if not is_reactor and (is_switched or not shunts.mvar[shunt]):
                continue
            if not is_reactor and not given[row]:
                findings.suspect.add("it has no resistance and is no reactor, so it carries no GIC", label)
                continue
            if not is_reactor:
                findings.suspect.add(
                    "it conducts GIC as the .gic file says, but the .raw file has a capacitor", label
                )
            ohms = given[row] or estimates.reactor_ohms(
                kv[bus], shunts.mvar[shunt] if shunts.mvar[shunt] < 0 else lowest
            )
            edge = builder.edge(
                bus, ground[bus], ohms / PHASES + neutral[row], shunt=shunt if is_reactor else NONE
            )
            if not given[row]:
                findings.defaults.add("no reactor resistance; estimated from its Mvar", label)
                builder.estimated_edge(edge, label, "reactor resistance", FROM_RULE_OF_THUMB)
            findings.count("grounded shunts")
    for table in gic.converters:
        at = rows_of(psse.bus_rows, table.integers("I").tolist())
        given, neutral = table.not_negative("R", 0.0), table.not_negative("GRDR", 0.0)
        table.note(at == NONE, NOT_IN_RAW)
        table.note(given == 0, "it has no resistance and is no reactor, so it carries no GIC")
        for row, bus in enumerate(at.tolist()):
            if bus != NONE and ground[bus] != NONE and given[row]:
                builder.edge(bus, ground[bus], given[row] / PHASES + neutral[row])
                findings.count("grounded shunts")
