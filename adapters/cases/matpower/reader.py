"""The AC network of a MATPOWER case (format version 2)."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from adapters.cases import conventions
from adapters.cases.conventions import ISOLATED_BUS, LOAD_BUS, REFERENCE_BUS
from adapters.cases.matpower.costs import read_costs
from adapters.cases.network import CaseNetwork
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import FormatError
from optimizer.model.arrays import Floats, Ints
from optimizer.model.grid import Branches, Buses, CapabilityLines, CostPieces, Generators, Shunts

_POSITIONAL = {
    "basemva": "baseMVA",
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt",
    "bus_name": "name",
}
_READ = {*_POSITIONAL, "gencost", "gen_sourceid", "branch_sourceid"}
_READ |= {"gmd_bus", "gmd_branch", "branch_gmd", "bus_gmd", "gmd_blocker"}
# Labels, and other programs' tables of time steps and heating curves.
_WITHOUT_EFFECT = re.compile(
    "version|name|areas|gentype|genfuel|gen_name|bus_sourceid|source_|time_|thermal_|branch_thermal"
)


def read_network(tables: dict[str, Table], source: str, findings: Findings) -> CaseNetwork:
    findings.format = "MATPOWER"
    _check_tables(tables, source, findings)
    bus = tables["bus"]
    bus.equipment = lambda row: f"bus:{bus.cell(row, 'bus_i')[:40]}"
    bus_rows, kind = bus.index("bus_i"), bus.codes("type", None, range(1, 5))
    buses = _buses(tables, bus_rows, kind, findings)
    generators, pieces = _generators(tables, bus_rows, kind, findings)
    branches, curves = _branches(tables, bus_rows, kind, findings), _capability(tables["gen"])
    base_mva = float(tables["basemva"].positive("baseMVA", tables["basemva"].numbers("baseMVA"))[0])
    left_out = tables["branch"].is_left_out(), tables["gen"].is_left_out()
    return CaseNetwork(
        base_mva, buses, generators, branches, _shunts(buses), curves, *left_out, pieces
    ).without_loops(findings)


def _check_tables(tables: dict[str, Table], source: str, findings: Findings) -> None:
    for name in ("baseMVA", "bus", "gen", "branch"):
        if not tables.get(name.lower()):
            raise FormatError(f"mpc.{name} is missing or empty; is this a MATPOWER case?", file=source)
    for name, columns in _POSITIONAL.items():
        if name in tables:
            tables[name].columns = columns.split()
    for table in (tables["bus"], tables["gen"], tables["branch"]):
        check_width(table, Counter(map(len, table.rows)).most_common(1)[0][0])
    if "bus_name" in tables and len(tables["bus_name"]) != len(tables["bus"]):
        findings.suspect.add(
            f"{tables.pop('bus_name').name} does not have a row for each bus, so it is not used"
        )
    unread = (table for name, table in tables.items() if not (name in _READ or _WITHOUT_EFFECT.match(name)))
    findings.ignored.add_any("this table is not read", (table.name for table in unread if table))


def check_width(table: Table, width: int) -> None:
    for row, cells in enumerate(table.rows):
        if len(cells) != width:
            table.reject(
                row, f"the row has {len(cells)} values where the table has {width} columns", kind=FormatError
            )


def _mark_idle(table: Table, ends: tuple[str, ...], bus_rows: dict[int, int], kind: Ints) -> None:
    isolated = [number for number, row in bus_rows.items() if kind[row] == ISOLATED_BUS]
    at_isolated = np.any([np.isin(table.peek(column, -1), isolated) for column in ends], axis=0)
    table.idle = (table.peek("status", 1) <= 0) | at_isolated


def _buses(tables: dict[str, Table], bus_rows: dict[int, int], kind: Ints, findings: Findings) -> Buses:
    table, number = tables["bus"], tables["bus"].integers("bus_i")
    table.refuse(number < 0, "bus_i is negative", "bus_i")
    table.idle = kind == ISOLATED_BUS  # its row stays whatever its faults, for other rows refer to it
    load = table.numbers("Pd") + 1j * table.numbers("Qd")
    if links := tables.get("dcline"):
        _mark_idle(links, ("fbus", "tbus"), bus_rows, kind)
        on = (links.numbers("status") > 0) & ~links.is_idle()
        start, end = (links.look_up(column, bus_rows, "bus") for column in ("fbus", "tbus"))
        np.add.at(load, start, on * (links.numbers("Pf") - 1j * links.numbers("Qf")))
        np.add.at(load, end, -1 * on * (links.numbers("Pt") + 1j * links.numbers("Qt")))
        findings.count("HVDC lines", len(links))
        findings.defaults.add("HVDC lines are held at their stored flows, as loads at their two ends")
    vm_min, vm_max = conventions.limits(
        table, "Vmin", "Vmax", table.not_negative("Vmin"), table.not_negative("Vmax")
    )
    return Buses(
        number=number,
        name=tuple(tables["bus_name"].texts("name")) if "bus_name" in tables else ("",) * len(table),
        in_service=kind != ISOLATED_BUS,
        is_reference=kind == REFERENCE_BUS,
        base_kv=np.maximum(table.numbers("baseKV"), 0.0),
        load_mw=load.real.copy(),
        load_mvar=load.imag.copy(),
        shunt_mw=table.numbers("Gs"),
        shunt_mvar=table.numbers("Bs"),
        vm_pu=conventions.stored_voltage(table, "Vm"),
        va_deg=table.numbers("Va"),
        vm_min_pu=vm_min,
        vm_max_pu=vm_max,
        latitude=np.zeros(len(table)),
        longitude=np.zeros(len(table)),
    )


def _generators(
    tables: dict[str, Table], bus_rows: dict[int, int], kind: Ints, findings: Findings
) -> tuple[Generators, CostPieces]:
    table, listed = tables["gen"], tables.get("gen_sourceid")
    number = table.peek("bus", 0).astype(np.int64)
    places = listed.peek("bus_i", 0).tolist() if listed and "bus_i" in listed.columns else None
    machines = _source_ids(listed, "gen_sid", places, number.tolist(), findings)
    ids = conventions.generator_ids(number, machines)
    table.equipment = ids.__getitem__
    _mark_idle(table, ("bus",), bus_rows, kind)

    def limits(lower: str, upper: str) -> tuple[Floats, Floats]:
        low, high = (conventions.finite_limit(table, column) for column in (lower, upper))
        return conventions.limits(table, lower, upper, low, high)

    # An advisory may ask for ten minutes of movement.
    ramp_mw = np.full(len(table), np.inf)
    for column, factor in (("ramp_agc", 10.0), ("ramp_30", 1 / 3), ("ramp_10", 1.0)):
        given = table.numbers(column, 0.0, infinite=True)
        ramp_mw = np.where(given > 0, factor * given, ramp_mw)
    (p_min, p_max), (q_min, q_max) = limits("Pmin", "Pmax"), limits("Qmin", "Qmax")
    findings.ignored.add_where(
        "it is a dispatchable load, whose power factor is not held", ids, (p_min < 0) & (p_max == 0)
    )
    findings.ignored.add_where("apf; units share losses by capacity", ids, table.peek("apf", 0) != 0)
    costs, pieces = read_costs(tables.get("gencost"), ids, np.column_stack([p_min, p_max]), findings)
    bus, set_point = table.look_up("bus", bus_rows, "bus"), table.numbers("Vg")
    table.note((set_point <= 0) & ~table.is_idle(), "Vg is not positive; the stored voltage stands in")
    generators = Generators(
        bus=bus,
        machine=machines,
        in_service=table.numbers("status") > 0,
        p_mw=table.numbers("Pg"),
        q_mvar=table.numbers("Qg"),
        vm_set_pu=np.where(set_point > 0, set_point, tables["bus"].peek("Vm", 1.0)[bus]),
        p_min_mw=p_min,
        p_max_mw=p_max,
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        ramp_mw=ramp_mw,
        cost_quadratic=costs[0],
        cost_linear=costs[1],
        cost_constant=costs[2],
        regulated_bus=bus,
        regulating=kind[bus] != LOAD_BUS,
    )
    return generators, pieces


def _shunts(buses: Buses) -> Shunts:
    at = np.flatnonzero(buses.shunt_mvar)
    mvar = buses.shunt_mvar[at]
    settings = tuple(map(conventions.on_or_off, mvar.tolist()))
    return Shunts(at, ("1",) * len(at), mvar, np.zeros(len(at), dtype=bool), settings)


def _capability(table: Table) -> CapabilityLines:
    """A curve is a line through the Mvar limits at Pc1 and at Pc2, above and below."""
    p1, p2 = table.optional("Pc1", 0.0), table.optional("Pc2", 0.0)
    q1, q2 = (
        np.column_stack([table.optional(f"Qc{n}{side}", np.nan) for side in ("min", "max")]) for n in (1, 2)
    )
    has_curve = (p1 != p2) & np.nan_to_num(np.c_[q1, q2]).any(axis=1)
    unit, side = np.nonzero(has_curve[:, None] & np.isfinite(q1) & np.isfinite(q2))
    slope = (q2[unit, side] - q1[unit, side]) / (p2 - p1)[unit]
    return CapabilityLines(unit, side == 1, q1[unit, side] - slope * p1[unit], slope)


def _branches(tables: dict[str, Table], bus_rows: dict[int, int], kind: Ints, findings: Findings) -> Branches:
    table, listed = tables["branch"], tables.get("branch_sourceid")

    def ends(of: Table) -> tuple[Ints, Ints]:
        return of.peek("fbus", 0).astype(np.int64), of.peek("tbus", 0).astype(np.int64)

    places = (
        conventions.corridors(*ends(listed)) if listed and {"fbus", "tbus"} <= set(listed.columns) else None
    )
    circuits = _source_ids(listed, "branch_sid", places, conventions.corridors(*ends(table)), findings)
    ids = conventions.branch_ids(*ends(table), circuits)
    table.equipment = ids.__getitem__
    _mark_idle(table, ("fbus", "tbus"), bus_rows, kind)

    low, high = table.numbers("angmin", 0.0, infinite=True), table.numbers("angmax", 0.0, infinite=True)
    # A zero is a limit only beside a real limit on the other side.
    unset = ((low == 0) | (low <= -360)) & ((high == 0) | (high >= 360))
    low, high = np.where(unset | (low <= -360), -np.inf, low), np.where(unset | (high >= 360), np.inf, high)
    table.refuse(low > high, "angmin is above angmax", "angmin")
    rate, emergency = conventions.ratings(*(table.numbers(f"rate{x}", infinite=True) for x in "ABC"))
    r, tap = table.numbers("r"), table.not_negative("ratio")
    return Branches(
        from_bus=table.look_up("fbus", bus_rows, "bus"),
        to_bus=table.look_up("tbus", bus_rows, "bus"),
        circuit=circuits,
        name=("",) * len(table),
        closed=table.numbers("status") > 0,
        switchable=np.ones(len(table), dtype=bool),
        r=r,
        x=conventions.reactances(r, table.numbers("x"), ids, findings),
        charging=table.numbers("b"),
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table.numbers("angle"),
        shunt_from=np.zeros(len(table), dtype=complex),
        shunt_to=np.zeros(len(table), dtype=complex),
        rate_mva=rate,
        emergency_mva=emergency,
        angle_min_deg=np.minimum(low, high),
        angle_max_deg=high,
    )


def _source_ids(
    table: Table | None,
    column: str,
    places: Sequence[Hashable] | None,
    groups: Sequence[Hashable],
    findings: Findings,
) -> tuple[str, ...]:
    """Circuit or machine ids from their table, if it lists the same buses as the table that it names."""
    given = [""] * len(groups)
    if table and len(table) == len(groups) and places in (None, groups):
        given = table.texts(column)
    elif table:
        findings.suspect.add(f"{table.name} does not match the case row for row; ids are numbered from 1")
    ids = conventions.distinct_ids(groups, given)
    if table and any(old and old != new for old, new in zip(given, ids, strict=True)):
        findings.suspect.add(f"{table.name} repeats an id; each repeat takes the lowest free number")
    return ids
