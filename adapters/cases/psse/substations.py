"""Where each bus is, and the DC nodes of buses and substation ground grids."""

from dataclasses import dataclass

import numpy as np

from adapters.cases.circuit import CircuitBuilder
from adapters.cases.psse import estimates
from adapters.cases.psse.gic import Gic
from adapters.cases.psse.network import Network
from adapters.cases.report import Findings
from optimizer.errors import InputError
from optimizer.model.arrays import NONE, Floats, Ints

_MUST_BE_PLACED_KV = 200.0  # where NERC TPL-007 starts to apply


@dataclass(frozen=True, eq=False)
class Sites:
    """By bus. A bus's DC node has the bus's own row."""

    latitude: Floats
    longitude: Floats
    ground: list[int]  # the node of its substation's ground grid; NONE if it is in no substation


def place_buses(gic: Gic, network: Network, builder: CircuitBuilder, findings: Findings) -> Sites:
    table, buses = gic.substations, network.buses
    table.refuse(table.numbers("UNIT", 0.0) != 0, "UNIT must be 0, for coordinates in degrees")
    latitude, longitude = table.numbers("LATITUDE"), table.numbers("LONGITUDE")
    table.refuse(np.abs(latitude) > 90, "LATITUDE is past 90 degrees; are latitude and longitude swapped?")
    table.refuse(np.abs(longitude) > 360, "LONGITUDE is past 360 degrees")
    site = _substation_of_buses(gic, network, findings)
    placed = site != NONE

    for number in buses.number.tolist():
        builder.node(f"bus:{number}")
    highest_kv = np.zeros(len(table))
    np.maximum.at(highest_kv, site[placed], buses.base_kv[placed])
    real = site[: len(network.bus_rows)]
    bus_count = np.bincount(real[real != NONE], minlength=len(table))
    given = zip(
        table.integers("I").tolist(), table.texts("NAME"), table.numbers("RG", 0.0).tolist(), strict=True
    )
    for row, (number, name, ohms) in enumerate(given):
        label = f"substation {number} {name}".strip()
        if ohms == 0:
            ohms = estimates.grounding_ohms(highest_kv[row], bus_count[row])
            findings.defaults.add(
                "no grounding resistance; estimated from voltage and number of buses", label
            )
        elif ohms < 0:
            findings.suspect.add("its grounding resistance is negative, which is taken as no ground", label)
        builder.node(label, max(1 / ohms, 0.0))
    findings.count("substations", len(table))
    if any(table.texts("EARTHMDL")):
        findings.defaults.add("earth models are not applied: a field is taken as the field at the surface")
    return Sites(
        latitude=np.where(placed, latitude[site], np.median(latitude[site[placed]])),
        longitude=np.where(placed, longitude[site], np.median(longitude[site[placed]])),
        ground=np.where(placed, len(buses) + site, NONE).tolist(),
    )


def _substation_of_buses(gic: Gic, network: Network, findings: Findings) -> Ints:
    buses, table = network.buses, gic.buses
    substation = table.look_up(table.integers("SUBNUM"), gic.substations.index("I"), "substation")
    site = np.full(len(buses), NONE)
    for number, row in table.index("BUSNUM").items():
        if number in network.bus_rows:
            site[network.bus_rows[number]] = substation[row]
        else:
            findings.suspect.add("in the .gic file but not in the .raw file", f"bus:{number}")
    if (site == NONE).all():
        raise InputError(
            f"{gic.source}: places none of the case's buses; does it belong with this .raw file?"
        )

    ids, unlisted = [f"bus:{number}" for number in buses.number.tolist()], site == NONE
    unlisted[len(network.bus_rows) :] = False
    start, end = (ends[network.line_count :] for ends in (network.branches.from_bus, network.branches.to_bus))
    near, far = np.r_[start, end], np.r_[end, start]
    while (reached := (site[near] != NONE) & (site[far] == NONE)).any():
        site[far[reached]] = site[near[reached]]
    findings.defaults.add_where(
        "in no substation; it is placed with its transformer", ids, unlisted & (site != NONE)
    )

    lost = unlisted & (site == NONE) & buses.in_service
    if (needed := np.flatnonzero(lost & (buses.base_kv >= _MUST_BE_PLACED_KV))).size:
        others = f" (and {len(needed) - 1:,} more)" if len(needed) > 1 else ""
        raise InputError(
            f"{gic.source}: bus {buses.number[needed[0]]}{others} is in no substation, so the voltage "
            f"induced in its lines is unknown; list every bus of {_MUST_BE_PLACED_KV:g} kV or more in the "
            "bus substation data"
        )
    findings.suspect.add_where("in no substation, so its lines and transformers carry no GIC", ids, lost)
    return site
