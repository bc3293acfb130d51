"""Node-breaker data: what the states of a substation's switches do to the buses.

Closed switches join nodes into groups. A bus's main group stays the bus. Equipment that is alone in another
group is disconnected, and a group that still carries power becomes a bus section.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from adapters.cases.psse.equipment import is_on
from adapters.cases.psse.estimates import TRANSMISSION_KV
from adapters.cases.psse.layout import Raw
from adapters.cases.report import Findings
from adapters.cases.table import Table, rows_of
from optimizer.errors import UnknownEquipmentError
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.physics.topology import components

_BRANCHES = ("B", "2", "3")  # a line or switching device, and transformers of two and of three windings
_INJECTIONS = tuple("LFMSIDVNA")  # load, fixed shunt, machine, switched shunt, motor, three DC links, FACTS

Terminal = tuple[str, int, frozenset[int], str]  # its type, its bus, a branch's other buses, and its id


@dataclass(frozen=True)
class SplitBus:
    parent: int  # the row of the bus that it is split from
    vm_pu: float  # NaN where the file has none
    va_deg: float


class NodeBreaker:
    """Where each terminal of each piece of equipment is connected."""

    def __init__(self, raw: Raw, bus_rows: dict[int, int], first_section: int, findings: Findings) -> None:
        self.sections: list[SplitBus] = []
        self.ties: list[tuple[int, int, str]] = []  # closed switches between two buses, with their names
        self._bus_rows, self._first_section, self._findings = bus_rows, first_section, findings
        self._moved: dict[Terminal, int] = {}  # to a section's row, or to NONE
        if raw["substation node"]:
            self._process(raw)

    def place(
        self, table: Table, kind: str, ends: str = "I", labels: list[str] | None = None
    ) -> tuple[Ints, Bools]:
        """The bus at the first of each row's `ends`, which are columns, and whether it is connected there."""
        # A transformer may have no third bus, and a FACTS device no second.
        may_be_zero = ends[0] == "K" or (kind, ends[0]) == ("A", "J")
        numbers = np.abs(table.integers(ends[0], 0 if may_be_zero else None))
        rows = table.look_up(
            ends[0], self._bus_rows | {0: 0} if may_be_zero else self._bus_rows, "bus", numbers
        )
        if not self._moved:
            return rows, np.ones(len(table), dtype=bool)
        labels = labels or table.texts("CKT" if kind in _BRANCHES else "ID", "1")
        found = [
            self._moved.get(key, row)
            for key, row in zip(_keys(table, [kind] * len(table), ends, labels), rows.tolist(), strict=True)
        ]
        connected = np.array(found, dtype=np.int64) != NONE
        self._findings.defaults.add_any(
            "open switches in the node-breaker data disconnect it",
            table.labels(~connected & ~table.is_idle()),
        )
        return np.where(connected, found, rows).astype(np.int64), connected

    def _process(self, raw: Raw) -> None:
        nodes, switches, terminals = (raw[f"substation {name}"] for name in ("node", "switch", "terminal"))
        bus = rows_of(self._bus_rows, nodes.integers("I").tolist())
        nodes.note(bus == NONE, "the node's bus is not in the case")
        live = is_on(nodes) & (bus != NONE)
        node_rows = {key: row for row, key in enumerate(_node_keys(nodes, "NI"))}
        switches.idle = ~is_on(switches)
        start, end = (_nodes_of(switches, column, node_rows) for column in ("NI", "NJ"))
        closed = ~switches.idle & live[start] & live[end]
        inside = closed & (bus[start] == bus[end])
        group = components(len(nodes), start[inside], end[inside])
        self._findings.read["substation switches"] = len(switches)

        kinds = [kind.upper() for kind in terminals.texts("TYPE")]
        terminals.note(
            ~np.isin(kinds, _BRANCHES + _INJECTIONS), "the terminal's type is unknown, so it is not used"
        )
        # Node 0 stands for the bus itself.
        on_node = terminals.integers("NI", 0) != 0
        at_node = _nodes_of(terminals, "NI", node_rows, on_node)
        held: dict[int, list[tuple[Terminal, str]]] = defaultdict(list)
        for row, key in enumerate(_keys(terminals, kinds, "IJK", terminals.texts("ID", "1"))):
            if on_node[row] and live[at_node[row]]:
                held[group[at_node[row]]].append((key, kinds[row]))
            elif on_node[row]:
                self._moved[key] = NONE
        tied = np.flatnonzero(closed & ~inside)
        ends = np.bincount(group[np.r_[start[tied], end[tied]]], minlength=len(nodes))
        voltages = nodes.optional("VM", np.nan), nodes.optional("VA", np.nan)
        bus_of = self._split(np.where(live, bus, NONE), group, held, ends, voltages, raw)
        names = switches.texts("NAME")
        self.ties = [
            (bus_of[group[start[row]]], bus_of[group[end[row]]], names[row]) for row in tied.tolist()
        ]

    def _split(
        self,
        bus: Ints,
        group: Ints,
        held: dict[int, list[tuple[Terminal, str]]],
        tie_ends: Ints,
        voltages: tuple[Floats, Floats],
        raw: Raw,
    ) -> dict[int, int]:
        """Moves the terminals that are not in their bus's main group. Returns each group's bus."""
        first_nodes: dict[int, dict[int, int]] = defaultdict(dict)
        for node in np.flatnonzero(bus != NONE).tolist():
            first_nodes[int(bus[node])].setdefault(int(group[node]), node)
        size, bus_of = np.bincount(group), {}

        def rank(part: int) -> tuple[int, int]:
            # Equipment that is not listed is on the main group, so a lone terminal counts for nothing.
            count = len(held[part]) + tie_ends[part]
            return (count if count > 1 else 0), size[part]

        for parent, parts in first_nodes.items():
            bus_of[max(parts, key=rank)] = parent
        apart = [
            (parent, *part)
            for parent, parts in first_nodes.items()
            for part in parts.items()
            if part[0] not in bus_of
        ]
        alone = {held[part][0][0] for _, part, _ in apart if len(held[part]) == 1 and not tie_ends[part]}
        energised = self._fed_from_the_far_side(raw, alone | self._moved.keys())
        for parent, part, node in apart:
            keys, bus_of[part] = [key for key, _ in held[part]], NONE
            carries_power = len(keys) > 1 and any(kind in _BRANCHES for _, kind in held[part])
            if tie_ends[part] or carries_power or not energised.isdisjoint(keys):
                bus_of[part] = self._first_section + len(self.sections)
                self.sections.append(SplitBus(parent, voltages[0][node], voltages[1][node]))
            self._moved |= dict.fromkeys(keys, bus_of[part])
        return bus_of

    def _fed_from_the_far_side(self, raw: Raw, opened: set[Terminal]) -> set[Terminal]:
        """A transformer that is open on one side still carries GIC from a transmission bus on its other."""
        table, kv = raw["transformer"], raw["bus"].peek("BASKV", 0)
        in_service = ~table.is_idle() & (table.peek("K", 0) == 0)
        ends = [_keys(table, ["2"] * len(table), order, table.texts("CKT", "1")) for order in ("IJ", "JI")]
        return {
            near
            for on, *pair in zip(in_service.tolist(), *ends, strict=True)
            for near, far in (pair, pair[::-1])
            if on
            and far not in opened
            and far[1] in self._bus_rows
            and kv[self._bus_rows[far[1]]] >= TRANSMISSION_KV
        }


def _keys(table: Table, kinds: list[str], ends: str, labels: list[str]) -> list[Terminal]:
    numbers = np.abs([table.peek(column, 0) for column in ends]).astype(np.int64).T.tolist()
    return [
        ("B", bus, frozenset(others) - {0}, label.upper())
        if kind in _BRANCHES
        else (kind, bus, frozenset(), label.upper())
        for kind, (bus, *others), label in zip(kinds, numbers, labels, strict=True)
    ]


def _node_keys(table: Table, column: str) -> list[tuple[int, int]]:
    return list(zip(table.integers("SUB").tolist(), table.integers(column, 0).tolist(), strict=True))


def _nodes_of(
    table: Table, column: str, node_rows: dict[tuple[int, int], int], needed: Bools | None = None
) -> Ints:
    keys = _node_keys(table, column)
    for row, key in enumerate(keys):
        if key not in node_rows and (needed is None or needed[row]):
            table.reject(row, f"substation {key[0]} has no node {key[1]}", column, UnknownEquipmentError)
    return np.array([node_rows.get(key, 0) for key in keys], dtype=np.int64)
