"""Where each bus is, and the DC nodes of buses and substation ground grids."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adapters.cases.circuit import CircuitBuilder
from adapters.cases.conventions import LEAST_REACTANCE
from adapters.cases.psse import estimates
from adapters.cases.psse.gic import NOT_IN_RAW, Gic
from adapters.cases.psse.network import PsseNetwork
from adapters.cases.report import Findings
from adapters.cases.table import Table, rows_of
from optimizer.errors import DataError, FieldError
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.physics.topology import components

_MUST_BE_PLACED_KV = 200.0  # where NERC TPL-007 starts to apply
_REACTANCE_RANGE_PU = (LEAST_REACTANCE, 1e3)  # keeps the weights within what a factorisation can tell apart


@dataclass(frozen=True, eq=False)
class Sites:
    """By bus. A bus's DC node has the bus's own row."""

    latitude: Floats
    longitude: Floats
    is_placed: list[bool]
    ground: list[int]  # the node of its substation's ground grid; NONE if it is in no substation


def place_buses(gic: Gic, psse: PsseNetwork, builder: CircuitBuilder, findings: Findings) -> Sites:
    table, buses = gic.substations, psse.network.buses
    site = _substation_of_buses(gic, psse, findings)
    table.idle = ~np.isin(np.arange(len(table)), site[buses.in_service])
    table.refuse(table.numbers("UNIT", 0.0) != 0, "UNIT must be 0, for coordinates in degrees", "UNIT")
    latitude, longitude = table.numbers("LATITUDE"), table.numbers("LONGITUDE")
    swapped = "LATITUDE is past 90 degrees; are latitude and longitude swapped?"
    table.refuse(np.abs(latitude) > 90, swapped, "LATITUDE")
    table.refuse(np.abs(longitude) > 360, "LONGITUDE is past 360 degrees", "LONGITUDE")
    for number in buses.number.tolist():
        builder.node(f"bus:{number}")
    _add_grounds(table, site, buses.base_kv, len(psse.raw["bus"]), builder, findings)
    site[np.isin(site, list(table.left_out))] = NONE

    listed, places = site != NONE, np.column_stack([latitude, longitude])
    places = np.where(
        listed[:, None], places[site], np.median(places[site[listed]], axis=0) if listed.any() else 0.0
    )
    placed = _place_along_lines(psse, listed, places)
    ids = [f"bus:{number}" for number in buses.number.tolist()]
    findings.defaults.add_where("in no substation; it is placed along its lines", ids, placed & ~listed)
    b = psse.network.branches
    lost = ~placed & buses.in_service & (np.arange(len(buses)) < len(psse.raw["bus"]))
    connected = np.isin(np.arange(len(buses)), np.r_[b.from_bus[b.closed], b.to_bus[b.closed]])
    for row in np.flatnonzero(lost & connected & (buses.base_kv >= _MUST_BE_PLACED_KV)).tolist():
        cause = (
            f"bus {buses.number[row]} is in no substation, so the voltage induced in its lines is unknown; "
            f"list every bus of {_MUST_BE_PLACED_KV:g} kV or more in the bus substation data"
        )
        findings.add_fault(FieldError(cause, file=gic.source, equipment=ids[row], field="BUSNUM"))
    findings.suspect.add_where("in no substation, so its lines and transformers carry no GIC", ids, lost)
    ground = np.where(listed, len(buses) + site, NONE)
    return Sites(places[:, 0].copy(), places[:, 1].copy(), placed.tolist(), ground.tolist())


def _add_grounds(
    table: Table, site: Ints, kv: Floats, real_buses: int, builder: CircuitBuilder, findings: Findings
) -> None:
    highest_kv = np.zeros(len(table))
    np.maximum.at(highest_kv, site[site != NONE], kv[site != NONE])
    bus_count = np.bincount(site[:real_buses][site[:real_buses] != NONE], minlength=len(table))
    stated, blank = table.numbers("RG", estimates.DEFAULT_GROUNDING_OHMS).tolist(), table.blank("RG")
    for row, (number, name) in enumerate(zip(table.integers("I").tolist(), table.texts("NAME"), strict=True)):
        label, ohms = f"substation {number} {name}".strip(), stated[row]
        if ohms < 0 or ohms >= estimates.UNGROUNDED_OHMS:
            findings.suspect.add(
                "its grounding resistance is negative, or 99 ohms or more, which marks no ground", label
            )
            builder.node(label)
            continue
        node = builder.node(label, 1 / (ohms or estimates.grounding_ohms(highest_kv[row], bus_count[row])))
        if blank[row] or not ohms:
            how = f"PSS/E's {ohms:g} ohm stands in" if ohms else "estimated from voltage and number of buses"
            findings.defaults.add(f"no grounding resistance; {how}", label)
            builder.estimated_ground(node)
    findings.count("substations", len(table))


def _substation_of_buses(gic: Gic, psse: PsseNetwork, findings: Findings) -> Ints:
    network, table = psse.network, gic.buses
    buses, b = network.buses, network.branches
    bus = rows_of(psse.bus_rows, table.integers("BUSNUM").tolist())
    table.note(bus == NONE, NOT_IN_RAW)
    if (bus == NONE).all() or not gic.substations:
        raise DataError(
            "places none of the case's buses; does it belong with this .raw file?", file=gic.source
        )
    table.idle = (bus == NONE) | ~buses.in_service[bus]
    substation = table.look_up("SUBNUM", gic.substations.index("I"), "substation", table.integers("SUBNUM"))
    used = (bus != NONE) & ~table.is_left_out()
    site = np.full(len(buses), NONE)
    site[bus[used]] = substation[used]
    unlisted = (site == NONE) & (np.arange(len(buses)) < len(psse.raw["bus"]))

    legs = [leg for unit in psse.units for leg in unit.legs if not network.branch_left_out[leg]]
    start = np.r_[b.from_bus[legs], network.sections.bus]
    end = np.r_[b.to_bus[legs], network.sections.parent_bus]
    near, far = np.r_[start, end], np.r_[end, start]
    while (reached := (site[near] != NONE) & (site[far] == NONE)).any():
        site[far[reached]] = site[near[reached]]
    findings.defaults.add_any(
        "in no substation; it is placed with its transformer",
        (f"bus:{number}" for number in buses.number[unlisted & (site != NONE)].tolist()),
    )
    return site


def _place_along_lines(psse: PsseNetwork, listed: Bools, places: Floats) -> Bools:
    """Places taps, and the dummy buses of multi-section lines, between the buses that their lines reach.

    Such a bus has no path to earth, so in a uniform field its place changes no current. Reactance stands for
    length. Writes to `places`, and returns the buses that now have one.
    """
    network, b, size = psse.network, psse.network.branches, len(listed)
    free = ~listed
    free[[bus for unit in psse.units if b.closed[list(unit.legs)].any() for bus in unit.buses]] = False
    gen = network.generators
    free[gen.bus[gen.in_service]] = False
    rows = [row for row, _ in psse.lines if not network.branch_left_out[row]]
    series = np.array(psse.series_devices, dtype=np.int64).reshape(-1, 2)
    start, end = np.r_[b.from_bus[rows], series[:, 0]], np.r_[b.to_bus[rows], series[:, 1]]
    # A series capacitor, with its negative reactance, has no length.
    weight = 1 / np.clip(np.r_[b.x[rows], np.zeros(len(series))], *_REACTANCE_RANGE_PU)
    usable = (free | listed)[start] & (free | listed)[end]
    start, end, weight = start[usable], end[usable], weight[usable]
    part = components(size, start, end)
    free &= np.isin(part, part[listed])
    if free.any():
        near = sparse.csr_array(
            (np.r_[weight, weight], (np.r_[start, end], np.r_[end, start])), shape=(size, size)
        )
        laplacian = (sparse.diags_array(near.sum(axis=1)) - near).tocsr()[free]
        places[free] = splu(laplacian[:, free].tocsc()).solve(-laplacian[:, listed] @ places[listed])
    return listed | free
