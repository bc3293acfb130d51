"""The DC circuit from PowerModelsGMD's tables: gmd_bus, gmd_branch, branch_gmd and gmd_blocker."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from adapters.cases.circuit import FROM_RULE_OF_THUMB, LEAST_OHMS, PHASES, CircuitBuilder
from adapters.cases.conventions import IMPLIED_STEP_UP, K_FACTOR, resistance_pu
from adapters.cases.matpower.reader import check_width
from adapters.cases.network import CaseNetwork
from adapters.cases.table import Table
from optimizer.errors import FormatError, UnknownEquipmentError
from optimizer.model.arrays import NONE, Ints
from optimizer.model.grid import Generators

_COLUMNS = {
    "gmd_bus": "g_gnd",
    "gmd_branch": "f_bus t_bus parent_index br_r",
    "branch_gmd": "hi_bus gmd_br_hi gmd_br_lo gmd_br_series gmd_br_common type config",
    "bus_gmd": "lat lon",
}
# The other columns that are read, and those that repeat what the case says elsewhere.
_KNOWN_COLUMNS = "parent_type br_status status name gmd_k gmd_bus br_v len_km lo_bus basemva sub"
_WINDING_COLUMNS = ("gmd_br_hi", "gmd_br_lo", "gmd_br_series", "gmd_br_common")
_TO_NEUTRAL = [0, 1, 3]  # all of those but the series winding
_LEAKAGE_OHMS = 1000.0  # exporters tie every bus to its substation by 25,000 ohms; no reactor is like that
_CONFIG = re.compile(r"(gwye|wye|delta)-(gwye|wye|delta)(-auto)?|(auto)|none")
_DECORATION = re.compile(r"^dc[ _]|[ _](hi|lo|series|common)$", re.IGNORECASE)


def read_circuit(tables: dict[str, Table], network: CaseNetwork, builder: CircuitBuilder) -> CaseNetwork:
    """Fills the builder, and returns the network with its buses placed and its branches named."""
    _check_tables(tables)
    places = tables["bus_gmd"]
    places.equipment, places.idle = tables["bus"].equipment, ~network.buses.in_service
    latitude, longitude = places.numbers("lat"), places.numbers("lon")
    places.refuse(np.abs(latitude) > 90, "lat is past 90 degrees; is it the longitude?", "lat")
    places.refuse(np.abs(longitude) > 360, "lon is past 360 degrees", "lon")
    for degrees in (latitude, longitude):
        degrees[places.is_left_out()] = np.median(degrees)
    names = _GmdCircuit(tables, network, builder).names
    return replace(
        network,
        buses=replace(network.buses, latitude=latitude, longitude=longitude),
        branches=replace(network.branches, name=tuple(names)),
    )


def _check_tables(tables: dict[str, Table]) -> None:
    source = tables["bus"].source
    if missing := [f"mpc.{name}" for name in _COLUMNS if name not in tables]:
        raise FormatError(
            f"the case lacks GIC data: no {', '.join(missing)}. GIC needs coordinates and the DC "
            "resistance of windings, lines and grounding. Add the tables gmd_bus, gmd_branch, branch_gmd and "
            "bus_gmd in the PowerModelsGMD convention, or give a PSS/E .raw with its .gic file",
            file=source,
        )
    for name, required in (_COLUMNS | {"gmd_blocker": "gmd_bus"}).items():
        if not (table := tables.get(name)):
            continue
        if absent := [column for column in required.split() if column not in table.columns]:
            cause = f"the table needs a %column_names% line before it that names {', '.join(absent)}"
            raise table.fault(0, cause, absent[0], FormatError)
        check_width(table, len(table.columns))
        known = " ".join([*_COLUMNS.values(), _KNOWN_COLUMNS]).split()
        table.findings.ignored.add_any(
            "this column is not read", (f"{table.name} {each}" for each in table.columns if each not in known)
        )
    for name, parent in (("bus_gmd", "bus"), ("branch_gmd", "branch")):
        if len(tables[name]) != len(tables[parent]):
            cause = (
                f"mpc.{name} has {len(tables[name])} rows; "
                f"it needs one for each of the {len(tables[parent])} rows of mpc.{parent}"
            )
            raise FormatError(cause, file=source, line=next(iter(tables[name].lines), None))
    if not tables["gmd_bus"] and (tables["gmd_branch"] or tables.get("gmd_blocker")):
        raise FormatError("mpc.gmd_bus is empty, and other tables refer to its rows", file=source)


class _GmdCircuit:
    """Reads the tables into the builder, and the branches' names into `names`."""

    def __init__(self, tables: dict[str, Table], network: CaseNetwork, builder: CircuitBuilder) -> None:
        self.builder, self._network, self._findings = builder, network, tables["bus"].findings
        self.names = [""] * len(network.branches)
        self._buses, self._branches, self._ids = network.buses, network.branches, network.branch_ids
        self._nodes, self._paths, self._kinds = tables["gmd_bus"], tables["gmd_branch"], tables["branch_gmd"]
        self._left_out = network.branch_left_out
        self._kinds.equipment = self._ids.__getitem__
        self._kinds.idle = tables["branch"].is_idle() | self._left_out
        self._blocked_nodes: set[int] = set()
        self._read_nodes(tables.get("gmd_blocker"))
        self._read_paths(network.generators)
        self._read_kinds()
        self._add_transformers(self._add_nodes())
        self._add_other_paths()

    def _read_nodes(self, blockers: Table | None) -> None:
        table = self._nodes
        self._node_on = table.numbers("status", 1) > 0
        table.idle = ~self._node_on
        earth = table.numbers("g_gnd", infinite=True)
        table.refuse((earth < 0) & (earth != NONE), "g_gnd is negative", "g_gnd")
        self._earthed = earth > 0
        self._node_parent = table.integers("parent_index", NONE)
        names = [name or f"gmd_bus {row}" for row, name in enumerate(table.texts("name"), 1)]
        self._findings.suspect.add_where(
            "out of service in gmd_bus, so it carries no GIC", names, ~self._node_on
        )
        if blockers:
            blockers.idle = blockers.numbers("status", 1) <= 0
            blocked = _rows(blockers, "gmd_bus", len(table), "gmd_bus")[~blockers.idle]
            self._findings.count("neutral blockers", len(set(blocked[self._earthed[blocked]].tolist())))
            self._blocked_nodes = set(blocked.tolist())
        self._node_names, self._earth = names, np.maximum(earth, 0.0)

    def _add_nodes(self) -> set[int]:
        """Returns the transformers that have a blocker of their own.

        A blocker is in a node's path to earth. It is one transformer's only if nothing else meets there.
        """
        blocked = set()
        for node in self._blocked_nodes:
            paths = np.flatnonzero((self._start == node) | (self._end == node))
            branch = self._branch[paths[0]] if len(paths) == 1 else NONE
            if branch != NONE and paths[0] in self._winding_rows[branch, _TO_NEUTRAL]:
                blocked.add(int(branch))
            else:
                self._earth[node] = 0.0
        for name, siemens in zip(self._node_names, self._earth.tolist(), strict=True):
            self.builder.node(name, siemens)
        return blocked

    def _read_paths(self, generators: Generators) -> None:
        table = self._paths
        kind = np.array([text.lower() for text in table.texts("parent_type", "branch")], dtype=object)
        unknown = ~np.isin(kind, ["branch", "bus", "gen"])
        table.refuse(unknown, "parent_type must be 'branch', 'bus' or 'gen'", "parent_type")
        table.idle = table.numbers("br_status", 1) <= 0
        parent = table.integers("parent_index")
        owners = []
        for name, size in (("branch", len(self._branches)), ("gen", len(generators))):
            past = (kind == name) & (parent > size)
            table.refuse(past, f"parent_index is past the last row of mpc.{name}", "parent_index")
            owners.append(np.where((kind == name) & (parent > 0) & ~past, parent - 1, NONE))
        self._branch, self._generator = owners
        table.equipment = lambda row: self._ids[self._branch[row]] if self._branch[row] != NONE else None
        parent_idle = np.append(self._kinds.is_idle(), False)[self._branch]
        table.idle |= parent_idle
        self._start, self._end = (
            _rows(table, end, len(self._nodes), "gmd_bus") for end in ("f_bus", "t_bus")
        )
        self._ohms = table.not_negative("br_r", infinite=True)
        self._bus = np.where((kind == "bus") & (self._ohms < _LEAKAGE_OHMS), parent, NONE)
        self._left_out[self._branch[table.is_left_out() & parent_idle]] = True
        # A path that is off only because its parent is off comes back with its parent.
        parent_on = np.append(self._branches.closed, True)[self._branch]
        parent_on &= np.append(generators.in_service, True)[self._generator]
        self._conducts = ((table.numbers("br_status", 1) > 0) | ~parent_on) & np.isfinite(self._ohms)
        self._conducts &= self._node_on[self._start] & self._node_on[self._end] & ~table.is_left_out()
        self._conducts &= ~np.append(self._network.generator_left_out, False)[self._generator]
        self._added = np.zeros(len(table), dtype=bool)

        names = table.texts("name")
        labels = [name or f"gmd_branch {row}" for row, name in enumerate(names, 1)]
        suspect, self._labels = self._findings.suspect, labels
        unplaced = (kind == "branch") & (parent <= 0)
        suspect.add_where("it has no parent branch, so no voltage is induced in it", labels, unplaced)
        suspect.add_where(
            f"this step-up is only in the DC tables, {IMPLIED_STEP_UP}", labels, self._generator != NONE
        )
        for branch, name in zip(self._branch.tolist(), names, strict=True):
            bare = _DECORATION.sub("", name)
            if branch != NONE and not self.names[branch] and not bare.isdigit():
                self.names[branch] = bare

    def _read_kinds(self) -> None:
        table = self._kinds
        self._winding_rows = np.column_stack([table.integers(name, NONE) for name in _WINDING_COLUMNS]) - 1
        past = self._winding_rows >= len(self._paths)
        for at, column in enumerate(_WINDING_COLUMNS):
            table.refuse(past[:, at], "a winding is past the end of gmd_branch", column)
        self._winding_rows[past] = NONE
        self._config = [text.lower().replace("_", "-") for text in table.texts("config", "none")]
        kind = np.array([text.lower() for text in table.texts("type")], dtype=object)
        has_winding = (self._winding_rows >= 0).any(axis=1)
        self._is_transformer = has_winding | np.isin(kind, ["xfmr", "xf", "transformer"])
        self._is_capacitor = kind == "series_cap"
        self._findings.count("series capacitors", int(self._is_capacitor.sum()))

    def _add_transformers(self, blocked: set[int]) -> None:
        table, b, kv = self._kinds, self._branches, self._buses.base_kv
        named_high, k_factor = table.integers("hi_bus"), table.numbers("gmd_k", NONE)
        self._left_out |= table.is_left_out()
        for row in np.flatnonzero(self._is_transformer & ~self._left_out).tolist():
            high, low = int(b.from_bus[row]), int(b.to_bus[row])
            if named_high[row] == self._buses.number[low]:
                high, low = low, high
            elif named_high[row] != self._buses.number[high]:
                table.reject(row, f"hi_bus {named_high[row]} is not one of its ends", "hi_bus")
            paths = self._windings_of(row)
            if 0 < kv[high] < kv[low]:
                self._findings.suspect.add(
                    "hi_bus has the lower voltage; the base kV decides", self._ids[row]
                )
                high, low, paths = low, high, [paths[1], paths[0], *paths[2:]]
            for bus in [high] * (max(paths) != NONE) + [low] * (max(paths[1:]) != NONE):
                if kv[bus] <= 0:
                    cause = f"bus {self._buses.number[bus]} has no base kV, which its GIC and Mvar loss need"
                    table.reject(row, cause, "baseKV")
            if row in table.left_out:
                self._left_out[row] = True
                continue
            windings = self._add_windings(row, high, low, paths)
            neutrals = [edge for at, (edge, _) in windings.items() if at in _TO_NEUTRAL]
            if k_factor[row] < 0 and windings:
                self._findings.defaults.add(f"no reactive loss factor; K is {K_FACTOR} pu", self._ids[row])
            k = K_FACTOR if k_factor[row] < 0 else k_factor[row]
            self.builder.transformer(row, high, k, windings.values(), neutrals, blocked=row in blocked)

    def _windings_of(self, row: int) -> list[int]:
        """The rows in gmd_branch of the high, low, series and common windings, checked against `config`."""
        paths: list[int] = np.maximum(self._winding_rows[row], NONE).tolist()
        if not (config := _CONFIG.fullmatch(self._config[row])):
            cause = f"config {self._config[row][:40]!r} is not like 'gwye-delta' or 'gwye-gwye-auto'"
            self._kinds.reject(row, cause, "config", derived=False)
            return paths
        for path, column in zip(paths, _WINDING_COLUMNS, strict=True):
            if path != NONE and self._branch[path] != row:
                self._kinds.reject(
                    row, f"its winding, gmd_branch {path + 1}, belongs to something else", column
                )
        expected = [config[1] == "gwye", config[2] == "gwye", False, False]
        if config[3] or config[4]:  # an autotransformer
            expected = [False, False, True, "gwye" in config[0] or config[0] == "auto"]
        if [path != NONE for path in paths] != expected:
            self._findings.suspect.add(
                "its windings do not match its config; the windings decide", self._ids[row]
            )
        return paths

    def _add_windings(self, row: int, high: int, low: int, paths: list[int]) -> dict[int, tuple[int, float]]:
        """Each conducting winding's edge and turns, by its place in `paths`."""
        kv = self._buses.base_kv
        ratio = kv[low] / kv[high] if kv[high] > 0 else 0.0
        ends = [{int(self._start[path]), int(self._end[path])} if path != NONE else set() for path in paths]
        # Two wyes meet at the neutral; series and common windings meet at the low-side terminal.
        neutral, terminal = ends[0] & ends[1], ends[2] & ends[3]
        heads = (neutral, neutral, terminal, ends[3] - terminal if terminal else set())
        windings = {}
        for at, (path, head, bus, turns) in enumerate(
            zip(paths, heads, (high, low, high, low), (1.0, ratio, 1 - ratio, ratio), strict=True)
        ):
            if path == NONE or not self._conducts[path]:
                continue
            start, end = int(self._start[path]), int(self._end[path])
            ends_at_terminal = self._is_terminal(end, bus) and not self._is_terminal(start, bus)
            if start in head if len(head) == 1 else ends_at_terminal:
                start, end = end, start
            self._added[path] = True
            windings[at] = self._edge(path, start, end, 0.5 * kv[bus] ** 2), float(turns)
        return windings

    def _edge(self, path: int, start: int, end: int, kv_squared: float, **keywords: Any) -> int:
        """With no br_r, the branch's AC resistance stands in. `kv_squared` is halved for a winding."""
        ohms, branch, b = float(self._ohms[path]), int(self._branch[path]), self._branches
        if ohms:
            return self.builder.edge(start, end, ohms, branch=branch, **keywords)
        if branch != NONE:
            ohms = abs(resistance_pu(b.r[branch], b.x[branch])) * kv_squared / self._network.base_mva / PHASES
        edge = self.builder.edge(start, end, ohms, branch=branch, **keywords)
        if ohms:
            self._findings.defaults.add("br_r is 0; estimated from the branch's impedance", self._ids[branch])
            self.builder.estimated_edge(edge, self._ids[branch], "DC resistance", FROM_RULE_OF_THUMB)
        else:
            self._findings.defaults.add(f"br_r is 0; {LEAST_OHMS:g} ohm stands in", self._labels[path])
        return edge

    def _is_terminal(self, node: int, bus: int) -> bool:
        return bool(self._node_parent[node] == self._buses.number[bus] and not self._earthed[node])

    def _add_other_paths(self) -> None:
        has_path, shunts = self._left_out.copy(), self._network.shunts
        reactors = {
            int(self._buses.number[shunts.bus[row]]): row for row in np.flatnonzero(shunts.mvar < 0).tolist()
        }
        for path in np.flatnonzero(self._conducts & ~self._added).tolist():
            start, end, branch = int(self._start[path]), int(self._end[path]), int(self._branch[path])
            route, kv = (NONE, NONE), 0.0
            if branch != NONE:
                if self._is_capacitor[branch] or self._left_out[branch]:
                    continue
                if self._is_transformer[branch]:
                    self._findings.suspect.add(
                        "it has a DC branch that is none of its windings", self._ids[branch]
                    )
                else:
                    has_path[branch], route = True, self._route(branch, start, end)
                    kv = self._buses.base_kv[route[0]]
            generator, shunt = int(self._generator[path]), reactors.get(int(self._bus[path]), NONE)
            self._edge(path, start, end, kv**2, generator=generator, route=route, shunt=shunt)
        self._findings.suspect.add_where(
            "the line has no DC branch in service, so it carries no GIC",
            self._ids,
            ~(has_path | self._is_transformer | self._is_capacitor),
        )

    def _route(self, branch: int, start: int, end: int) -> tuple[int, int]:
        """The buses at a DC branch's two nodes: it may be written the other way round from its line."""
        buses = int(self._branches.from_bus[branch]), int(self._branches.to_bus[branch])
        parents = self._node_parent[[start, end]].tolist()
        # Files give a node's parent as a bus number, or as a row of the bus table.
        for keys in ([self._buses.number[bus] for bus in buses], [bus + 1 for bus in buses]):
            if parents == keys:
                return buses
            if parents == keys[::-1]:
                return buses[1], buses[0]
        self._findings.suspect.add(
            "the parent_index of its DC nodes does not name its buses; they are taken in the line's order",
            self._ids[branch],
        )
        return buses


def _rows(table: Table, column: str, size: int, target: str) -> Ints:
    rows = table.integers(column) - 1
    for row in np.flatnonzero((rows < 0) | (rows >= size)).tolist():
        table.reject(
            row, f"{column} is not a row of {target}, which has {size}", column, UnknownEquipmentError
        )
    return np.clip(rows, 0, size - 1)
