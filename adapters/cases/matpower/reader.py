"""A MATPOWER case (format version 2) with GIC tables, as a grid."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.matpower.costs import read_costs
from adapters.cases.matpower.gmd import GmdCircuit
from adapters.cases.matpower.syntax import read_tables
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import InputError
from optimizer.model.arrays import Floats
from optimizer.model.grid import Branches, Buses, CapabilityLines, CostPieces, Generators, Grid, Shunts

_POSITIONAL = {
    "basemva": "baseMVA",
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt",
    "bus_name": "name",
}
_GIC_COLUMNS = {
    "gmd_bus": "g_gnd",
    "gmd_branch": "f_bus t_bus parent_index br_r",
    "branch_gmd": "hi_bus gmd_br_hi gmd_br_lo gmd_br_series gmd_br_common type config",
    "bus_gmd": "lat lon",
}
_UNLIMITED = 99_999.0  # MW or Mvar, for a generator limit of Inf
_LOAD_BUS, _REFERENCE, _ISOLATED = 1, 3, 4


def read_matpower(text: str, source: str, name: str, findings: Findings) -> Grid:
    findings.format = "MATPOWER"
    tables = read_tables(text, source)
    _check_tables(tables, source)
    bus_rows = tables["bus"].index("bus_i")
    buses = _buses(tables, bus_rows, findings)
    generators, pieces = _generators(tables, bus_rows, findings)
    branches, ids = _branches(tables, bus_rows, findings)
    shunts = _shunts(buses)
    circuit = GmdCircuit(tables, buses, generators, branches, shunts, ids, findings)
    branches = replace(branches, name=tuple(circuit.names))
    base_mva = float(tables["basemva"].numbers("baseMVA")[0])
    try:
        return Grid(
            name,
            base_mva,
            buses,
            generators,
            branches,
            *circuit.builder.tables(),
            pieces,
            _capability(tables["gen"]),
            shunts,
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _check_tables(tables: dict[str, Table], source: str) -> None:
    for name in ("baseMVA", "bus", "gen", "branch"):
        if not tables.get(name.lower()):
            raise InputError(f"{source}: mpc.{name} is missing or empty; is this a MATPOWER case?")
    if missing := [f"mpc.{name}" for name in _GIC_COLUMNS if name not in tables]:
        raise InputError(
            f"{source}: the case lacks GIC data: no {', '.join(missing)}. GIC needs coordinates and the DC "
            "resistance of windings, lines and grounding. Add the tables gmd_bus, gmd_branch, branch_gmd and "
            "bus_gmd in the PowerModelsGMD convention, or give a PSS/E .raw with its .gic file"
        )
    for name, columns in _POSITIONAL.items():
        if name in tables:
            tables[name].columns = columns.split()
    for name, required in (_GIC_COLUMNS | {"gmd_blocker": "gmd_bus"}).items():
        if not (table := tables.get(name)):
            continue
        if absent := [column for column in required.split() if column not in table.columns]:
            raise table.fault(
                0, f"the table needs a %column_names% line before it that names {', '.join(absent)}"
            )
        _check_width(table, len(table.columns))
    for table in (tables["bus"], tables["gen"], tables["branch"]):
        _check_width(table, Counter(map(len, table.rows)).most_common(1)[0][0])
    for name, parent in (("bus_gmd", "bus"), ("branch_gmd", "branch"), ("bus_name", "bus")):
        if name in tables and len(tables[name]) != len(tables[parent]):
            raise InputError(
                f"{source}: mpc.{name} has {len(tables[name])} rows; it needs one for each of the "
                f"{len(tables[parent])} rows of mpc.{parent}"
            )


def _check_width(table: Table, width: int) -> None:
    for row, cells in enumerate(table.rows):
        if len(cells) != width:
            raise table.fault(row, f"the row has {len(cells)} values where the table has {width} columns")


def _buses(tables: dict[str, Table], bus_rows: dict[int, int], findings: Findings) -> Buses:
    table, places = tables["bus"], tables["bus_gmd"]
    kind, number = table.codes("type", None, range(1, 5)), table.integers("bus_i")
    table.refuse(number < 0, "bus_i is negative")
    load = table.numbers("Pd") + 1j * table.numbers("Qd")
    if links := tables.get("dcline"):
        on = links.numbers("status") > 0
        start, end = (links.look_up(links.integers(column), bus_rows, "bus") for column in ("fbus", "tbus"))
        np.add.at(load, start, on * (links.numbers("Pf") - 1j * links.numbers("Qf")))
        np.add.at(load, end, -1 * on * (links.numbers("Pt") + 1j * links.numbers("Qt")))
        findings.count("HVDC lines", len(links))
        findings.defaults.add("HVDC lines are held at their stored flows, as loads at their two ends")
    return Buses(
        number=number,
        name=tuple(tables["bus_name"].texts("name")) if "bus_name" in tables else ("",) * len(table),
        in_service=kind != _ISOLATED,
        is_reference=kind == _REFERENCE,
        base_kv=np.maximum(table.numbers("baseKV"), 0.0),
        load_mw=load.real.copy(),
        load_mvar=load.imag.copy(),
        shunt_mw=table.numbers("Gs"),
        shunt_mvar=table.numbers("Bs"),
        vm_pu=table.numbers("Vm"),
        va_deg=table.numbers("Va"),
        vm_min_pu=table.numbers("Vmin"),
        vm_max_pu=table.numbers("Vmax"),
        latitude=places.numbers("lat"),
        longitude=places.numbers("lon"),
    )


def _generators(
    tables: dict[str, Table], bus_rows: dict[int, int], findings: Findings
) -> tuple[Generators, CostPieces]:
    table = tables["gen"]
    number = table.integers("bus")
    listed = tables.get("gen_sourceid")
    places = listed.integers("bus_i").tolist() if listed and "bus_i" in listed.columns else None
    machines = _source_ids(listed, "gen_sid", places, number.tolist(), findings)
    ids = conventions.generator_ids(number, machines)

    def limit(column: str) -> Floats:
        values = table.numbers(column, infinite=True)
        findings.defaults.add_where(
            f"a limit is infinite; {_UNLIMITED:,.0f} stands in", ids, np.isinf(values)
        )
        return np.where(np.isinf(values), np.sign(values) * _UNLIMITED, values)

    # An advisory may ask for ten minutes of movement.
    ramp_mw = np.full(len(table), np.inf)
    for column, factor in (("ramp_agc", 10.0), ("ramp_30", 1 / 3), ("ramp_10", 1.0)):
        given = table.numbers(column, 0.0, infinite=True)
        ramp_mw = np.where(given > 0, factor * given, ramp_mw)
    costs, pieces = read_costs(tables.get("gencost"), ids, findings)
    generators = Generators(
        bus=table.look_up(number, bus_rows, "bus"),
        machine=machines,
        in_service=table.numbers("status") > 0,
        p_mw=table.numbers("Pg"),
        q_mvar=table.numbers("Qg"),
        vm_set_pu=table.numbers("Vg"),
        p_min_mw=limit("Pmin"),
        p_max_mw=limit("Pmax"),
        q_min_mvar=limit("Qmin"),
        q_max_mvar=limit("Qmax"),
        ramp_mw=ramp_mw,
        cost_quadratic=costs[0],
        cost_linear=costs[1],
        cost_constant=costs[2],
        regulated_bus=table.look_up(number, bus_rows, "bus"),
        regulating=tables["bus"].codes("type", None, range(1, 5))[table.look_up(number, bus_rows, "bus")]
        != _LOAD_BUS,
    )
    return generators, pieces


def _shunts(buses: Buses) -> Shunts:
    at = np.flatnonzero(buses.shunt_mvar)
    mvar = buses.shunt_mvar[at]
    return Shunts(
        at,
        ("1",) * len(at),
        mvar,
        np.zeros(len(at), dtype=bool),
        tuple(map(conventions.on_or_off, mvar.tolist())),
    )


def _capability(table: Table) -> CapabilityLines:
    """A curve is a line through the Mvar limits at Pc1 and at Pc2, above and below."""
    p1, p2 = table.numbers("Pc1", 0.0), table.numbers("Pc2", 0.0)
    q1, q2 = (
        np.column_stack([table.numbers(f"Qc{n}{side}", 0.0, infinite=True) for side in ("min", "max")])
        for n in (1, 2)
    )
    has_curve = (p1 != p2) & (q1.any(axis=1) | q2.any(axis=1))
    unit, side = np.nonzero(has_curve[:, None] & np.isfinite(q1) & np.isfinite(q2))
    slope = (q2[unit, side] - q1[unit, side]) / (p2 - p1)[unit]
    return CapabilityLines(unit, side == 1, q1[unit, side] - slope * p1[unit], slope)


def _branches(
    tables: dict[str, Table], bus_rows: dict[int, int], findings: Findings
) -> tuple[Branches, list[str]]:
    table, listed = tables["branch"], tables.get("branch_sourceid")
    start, end = table.integers("fbus"), table.integers("tbus")
    places = None
    if listed and {"fbus", "tbus"} <= set(listed.columns):
        places = conventions.corridors(listed.integers("fbus"), listed.integers("tbus"))
    circuits = _source_ids(listed, "branch_sid", places, conventions.corridors(start, end), findings)
    ids = conventions.branch_ids(start, end, circuits)

    low, high = table.numbers("angmin", 0.0, infinite=True), table.numbers("angmax", 0.0, infinite=True)
    # A zero is a limit only beside a real limit on the other side.
    unset = ((low == 0) | (low <= -360)) & ((high == 0) | (high >= 360))
    no_low, no_high = unset | (low <= -360), unset | (high >= 360)
    rate, emergency = conventions.ratings(*(table.numbers(f"rate{x}", infinite=True) for x in "ABC"))
    r, tap = table.numbers("r"), table.numbers("ratio")
    branches = Branches(
        from_bus=table.look_up(start, bus_rows, "bus"),
        to_bus=table.look_up(end, bus_rows, "bus"),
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
        angle_min_deg=np.where(no_low, -np.inf, low),
        angle_max_deg=np.where(no_high, np.inf, high),
    )
    return branches, ids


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
