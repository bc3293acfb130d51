"""HVDC converters, FACTS devices, induction machines and user-written models, each held as a load."""

from dataclasses import dataclass, replace

import numpy as np

from adapters.cases.network import CaseNetwork, with_load
from adapters.cases.psse.layout import Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.report import Findings
from adapters.cases.stored_solution import stored_solution
from adapters.cases.table import Table
from optimizer.model.arrays import Bools, Complexes, Floats, Ints

_MVAR_PER_MW = 0.5  # what a line-commutated converter or an induction machine typically draws
_SOLVED_WITHIN = 0.02  # of the load: the MW mismatch, summed over the other buses, of a case that is solved
_CURRENT_ORDER = 2  # the MDC of a link whose SETVL is in amps
_VSC_POWER_ORDER = 2  # the TYPE of the converter that sets the MW


@dataclass(frozen=True, eq=False)
class Terminals:
    """Those in service."""

    bus: Ints
    scheduled: Complexes  # MW and Mvar drawn, as far as the device's own record tells
    has_mw: Bools  # False for a device that can only give Mvar


def read_terminals(raw: Raw, connections: NodeBreaker) -> tuple[Terminals, list[tuple[int, int]]]:
    """Also returns the two buses of each FACTS device that is in series with a line."""
    found: list[tuple[Ints, Complexes, Bools]] = []

    def add(
        table: Table, ends: list[tuple[Ints, Bools]], powers: list[Complexes], has_mw: bool = True
    ) -> Bools:
        on = ~table.is_idle() & np.all([connected for _, connected in ends], axis=0)
        found.extend(
            (bus[on], power[on], np.full(on.sum(), has_mw))
            for (bus, _), power in zip(ends, powers, strict=True)
        )
        return np.asarray(on)

    links = raw["two-terminal DC"]
    ends = [connections.place(raw[end], "D", labels=links.texts("NAME")) for end in ("rectifier", "inverter")]
    add(links, ends, [_with_mvar(mw) for mw in _two_terminal_mw(links)])

    links, converters = raw["VSC DC"], [raw["VSC converter 1"], raw["VSC converter 2"]]
    kinds = [table.optional("TYPE", 1) for table in converters]
    fed = [
        table.optional("DCSET", 0) * (kind == _VSC_POWER_ORDER)
        for table, kind in zip(converters, kinds, strict=True)
    ]
    ends = [connections.place(table, "V", labels=links.texts("NAME")) for table in converters]
    ends = [(bus, connected & (kind != 0)) for (bus, connected), kind in zip(ends, kinds, strict=True)]
    add(links, ends, [fed[1] - fed[0] + 0j, fed[0] - fed[1] + 0j])

    table = raw["multi-terminal converter"]
    mw = _multi_terminal_mw(raw["multi-terminal DC"], table)
    add(table, [connections.place(table, "N", labels=table.texts("NAME"))], [_with_mvar(mw)])

    table = raw["FACTS device"]
    in_series, names = table.integers("J", 0) != 0, table.texts("NAME")
    (start, at_start), (end, at_end) = (connections.place(table, "A", column, names) for column in "IJ")
    passed = table.optional("PDES", 0) + 1j * table.optional("QDES", 0)
    add(table, [(start, at_start & ~in_series)], [0 * passed], has_mw=False)
    on = add(table, [(start, at_start & in_series), (end, at_end)], [passed.real + 0j, -passed])

    table = raw["induction machine"]
    add(table, [connections.place(table, "I")], [_with_mvar(table.optional("PSET", 0))])
    table = raw["GNE device"]
    add(table, [connections.place(table, "G")], [np.zeros(len(table), dtype=complex)])
    terminals = Terminals(*(np.concatenate(column) for column in zip(*found, strict=True)))
    return terminals, list(zip(start[on].tolist(), end[on].tolist(), strict=True))


def with_devices(network: CaseNetwork, terminals: Terminals, findings: Findings) -> CaseNetwork:
    """Each device draws what balances the stored solution at its bus, or its schedule if there is none."""
    if not len(terminals.bus):
        return network
    buses, stored = network.buses, stored_solution(network)
    group, power = stored.group[terminals.bus], terminals.scheduled.copy()
    # Programs often leave the swing unit's stored MW behind.
    elsewhere = np.abs(np.delete(stored.surplus.real, np.r_[group, stored.group[buses.is_reference]])).sum()
    is_solved = np.ptp(buses.va_deg) > 0 and elsewhere <= _SOLVED_WITHIN * np.abs(buses.load_mw).sum()
    if is_solved:
        left = stored.surplus.copy()
        np.subtract.at(left, group, power)
        sharing_mw = np.maximum(np.bincount(group, terminals.has_mw), 1)[group]
        power += terminals.has_mw * left.real[group] / sharing_mw
        power += 1j * left.imag[group] / np.bincount(group)[group]
    what = "an HVDC converter, FACTS device, induction machine or GNE device is held at its"
    ids = [f"bus:{number}" for number in buses.number[np.unique(terminals.bus)].tolist()]
    if is_solved:
        findings.defaults.add(f"{what} stored power, as a load", *ids)
    else:
        findings.suspect.add(
            f"the case is not solved, so {what} scheduled MW and an estimate of its Mvar", *ids
        )
    return replace(network, buses=with_load(buses, terminals.bus, power))


def _with_mvar(mw: Floats) -> Complexes:
    return mw + 1j * _MVAR_PER_MW * np.abs(mw)


def _two_terminal_mw(links: Table) -> tuple[Floats, Floats]:
    """Drawn at the rectifier and at the inverter. A negative order in MW is met at the inverter."""
    order, kv = links.optional("SETVL", 0), links.optional("VSCHD", 0)
    order = np.where(links.peek("MDC", 0) == _CURRENT_ORDER, -np.abs(order) * kv / 1000, order)
    loss = np.where(kv > 0, (order / kv) ** 2, 0) * links.optional("RDC", 0)
    sent = np.abs(order) + loss * (order < 0)
    return sent, loss - sent


def _multi_terminal_mw(links: Table, converters: Table) -> Floats:
    """The converter that holds the DC voltage has kV for its order, and takes the balance of the others."""
    rows = {name: row for row, name in enumerate(links.texts("NAME"))}
    link = np.array([rows.get(name, len(links)) for name in converters.texts("NAME")], dtype=np.int64)
    mode, holder = (np.append(links.peek(column, 0), 0)[link] for column in ("MDC", "VCONV"))
    converters.idle = mode == 0
    order, holds = converters.optional("SETVL", 0), converters.peek("I", 0) == holder
    mw = order * ~holds * np.where(mode == _CURRENT_ORDER, np.bincount(link, order * holds)[link] / 1000, 1)
    return np.asarray(mw - holds * np.bincount(link, mw)[link])
