"""The grid as its case file describes it. Tables refer to one another by row, counted from 0."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from optimizer.errors import FieldError, InputError, combined
from optimizer.model.arrays import NONE, Bools, Complexes, Floats, Ints

Kind = Literal["bus", "branch", "gen", "shunt"]


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints
    name: tuple[str, ...]  # "" where the file has none
    in_service: Bools
    is_reference: Bools
    base_kv: Floats  # 0 where unknown
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu, counting the case's setting of everything in `Shunts`
    vm_pu: Floats
    va_deg: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    latitude: Floats
    longitude: Floats

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Ints
    machine: tuple[str, ...]
    in_service: Bools
    p_mw: Floats
    q_mvar: Floats
    vm_set_pu: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    ramp_mw: Floats  # the furthest one advisory may move the unit; inf where the case has no limit
    cost_quadratic: Floats  # $/MW^2
    cost_linear: Floats  # $/MW
    cost_constant: Floats  # $, while running
    regulated_bus: Ints  # whose voltage `vm_set_pu` is for: the unit's own bus, or a remote one
    regulating: Bools  # False for a unit that holds `q_mvar` instead

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class CapabilityLines:
    """Capability curves: within its fixed limits, a unit's Mvar stays on one side of each of its lines."""

    generator: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    is_upper: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    intercept_mvar: Floats = field(default_factory=lambda: np.zeros(0))  # at no MW
    mvar_per_mw: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Shunts:
    """Capacitor banks and reactors. Mvar are at 1 pu, capacitive positive."""

    bus: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    label: tuple[str, ...] = ()  # tells apart those at one bus
    mvar: Floats = field(default_factory=lambda: np.zeros(0))  # as the case has it; 0 when it is out
    switched: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))  # the case offers it for steps
    settings_mvar: tuple[tuple[float, ...], ...] = ()  # all that its blocks can give, rising, with 0

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class CostPieces:
    """Convex piecewise-linear costs: a running unit also pays the largest of its lines."""

    generator: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    slope: Floats = field(default_factory=lambda: np.zeros(0))  # $/MW
    intercept: Floats = field(default_factory=lambda: np.zeros(0))  # $


@dataclass(frozen=True, eq=False)
class Branches:
    """MATPOWER's branch: an ideal transformer at the from end, then a pi section."""

    from_bus: Ints
    to_bus: Ints
    circuit: tuple[str, ...]
    name: tuple[str, ...]  # "" where the file has none
    closed: Bools
    switchable: Bools  # False for a leg of a three-winding transformer
    r: Floats
    x: Floats
    charging: Floats
    tap: Floats
    shift_deg: Floats
    shunt_from: Complexes  # admittance at the bus, outside the tap, that opens with the branch
    shunt_to: Complexes
    rate_mva: Floats  # inf for none
    emergency_mva: Floats  # inf for none
    angle_min_deg: Floats  # of from minus to; infinite where the file gives none
    angle_max_deg: Floats

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class DcNodes:
    name: tuple[str, ...]
    earth_siemens: Floats  # 0 for no connection; finite even when solidly earthed

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class DcEdges:
    """Paths for direct current. What can never carry any (a delta winding) has no edge."""

    from_node: Ints
    to_node: Ints
    siemens: Floats  # the three phases in parallel
    branch: Ints  # opens with this branch, or NONE
    generator: Ints  # present only while this unit runs (a step-up absent from the AC model), or NONE
    from_bus: Ints  # a line runs between these buses' coordinates; both NONE inside a substation
    to_bus: Ints
    neutral_transformer: Ints  # absent while this transformer's neutral is blocked, or NONE
    shunt: Ints  # present only while this shunt is a reactor (its Mvar are negative), or NONE

    def __len__(self) -> int:
        return len(self.from_node)


@dataclass(frozen=True, eq=False)
class Transformers:
    branch: Ints  # for three windings, the leg at the high-side bus
    high_bus: Ints  # an end of that branch
    k_factor: Floats  # per unit
    neutral_blocked: Bools

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class Windings:
    """Effective GIC is the size of the sum of weight x (from-to current of the edge) over a transformer."""

    transformer: Ints
    edge: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class BusSections:
    """Parts of a file's bus that open breakers set apart. They are the last rows of `Buses`."""

    bus: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    parent_bus: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def file_numbers(self, buses: Buses) -> Ints:
        """Each bus's number in the file. Equipment on a section keeps the id that the file gives it."""
        numbers = buses.number.copy()
        numbers[self.bus] = numbers[self.parent_bus]
        return numbers


@dataclass(frozen=True, eq=False)
class BusTies:
    """Closed breakers between two of a file's buses. They are the last rows of `Branches`."""

    branch: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_nodes: DcNodes
    dc_edges: DcEdges
    transformers: Transformers
    windings: Windings
    cost_pieces: CostPieces = field(default_factory=CostPieces)
    capability: CapabilityLines = field(default_factory=CapabilityLines)
    shunts: Shunts = field(default_factory=Shunts)
    sections: BusSections = field(default_factory=BusSections)
    ties: BusTies = field(default_factory=BusTies)

    def __post_init__(self) -> None:
        _check_shapes(self)
        _check_values(self)

    @cached_property
    def digest(self) -> bytes:
        """Equal for grids with equal tables."""
        digest = hashlib.sha256(repr(self.base_mva).encode())
        for table in (getattr(self, f.name) for f in fields(self) if f.name not in ("name", "base_mva")):
            for column in vars(table).values():
                digest.update(repr(column).encode() if isinstance(column, tuple) else column.tobytes())
        return digest.digest()

    @cached_property
    def file_numbers(self) -> Ints:
        return self.sections.file_numbers(self.buses)

    @cached_property
    def bus_ids(self) -> tuple[str, ...]:
        return tuple(f"bus:{number}" for number in self.buses.number.tolist())

    @cached_property
    def branch_ids(self) -> tuple[str, ...]:
        number, b = self.file_numbers, self.branches
        ends = zip(number[b.from_bus].tolist(), number[b.to_bus].tolist(), b.circuit, strict=True)
        return tuple(f"branch:{f}-{t}:{circuit}" for f, t, circuit in ends)

    @cached_property
    def generator_ids(self) -> tuple[str, ...]:
        units = zip(self.file_numbers[self.generators.bus].tolist(), self.generators.machine, strict=True)
        return tuple(f"gen:{bus}:{machine}" for bus, machine in units)

    @cached_property
    def shunt_ids(self) -> tuple[str, ...]:
        shunts = zip(self.file_numbers[self.shunts.bus].tolist(), self.shunts.label, strict=True)
        return tuple(f"shunt:{bus}:{label}" for bus, label in shunts)

    @cached_property
    def transformer_ids(self) -> tuple[str, ...]:
        return tuple(self.branch_ids[row] for row in self.transformers.branch)

    @cached_property
    def _rows(self) -> dict[str, tuple[Kind, int]]:
        number, b = self.file_numbers, self.branches
        turned = zip(number[b.to_bus].tolist(), number[b.from_bus].tolist(), b.circuit, strict=True)
        tables: list[tuple[Kind, Sequence[str]]] = [
            ("branch", [f"branch:{t}-{f}:{circuit}" for t, f, circuit in turned]),
            ("branch", self.branch_ids),
            ("bus", self.bus_ids),
            ("gen", self.generator_ids),
            ("shunt", self.shunt_ids),
        ]
        return {name.lower(): (kind, row) for kind, names in tables for row, name in enumerate(names)}

    def find(self, equipment: str) -> tuple[Kind, int]:
        """The table and row of an id. A branch's ends may come in either order."""
        try:
            return self._rows[equipment.strip().lower()]
        except KeyError:
            raise InputError(
                f"the grid has no equipment {equipment[:80]!r}; "
                "ids look like bus:18, branch:16-19:1 and gen:47:1"
            ) from None

    def canonical_id(self, equipment: str) -> str:
        kind, row = self.find(equipment)
        return {
            "bus": self.bus_ids,
            "branch": self.branch_ids,
            "gen": self.generator_ids,
            "shunt": self.shunt_ids,
        }[kind][row]

    def branch_label(self, row: int) -> str:
        """What to call a branch in a sentence: its name if it has one."""
        return self.branches.name[row] or self.branch_ids[row]

    def by_bus(self, by_generator: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.generators.bus, by_generator, len(self.buses)), dtype=float)

    @cached_property
    def step_up(self) -> Ints:
        """For each generator, the transformer branch that is its bus's only connection, or NONE."""
        b = self.branches
        degree = np.bincount(np.r_[b.from_bus, b.to_bus], minlength=len(self.buses))
        rows, high = self.transformers.branch, self.transformers.high_bus
        low = b.from_bus[rows] + b.to_bus[rows] - high
        at_bus = np.full(len(self.buses), NONE)
        at_bus[low[degree[low] == 1]] = rows[degree[low] == 1]
        return at_bus[self.generators.bus]

    @cached_property
    def effective_gic(self) -> Any:
        """Sparse map from the edges' currents to each transformer's signed effective GIC."""
        w = self.windings
        shape = (len(self.transformers), len(self.dc_edges))
        return sparse.csr_array((w.weight, (w.transformer, w.edge)), shape=shape)

    @cached_property
    def mvar_per_amp(self) -> Floats:
        """Each transformer's reactive loss at 1 pu voltage, per amp per phase of effective GIC."""
        kv = self.buses.base_kv[self.transformers.high_bus]
        return np.asarray(self.transformers.k_factor * kv * np.sqrt(1.5) / 1000)


_MAY_BE_INFINITE = {"rate_mva", "emergency_mva", "ramp_mw", "angle_min_deg", "angle_max_deg"}


def _check_shapes(grid: Grid) -> None:
    if not len(grid.buses):
        raise InputError("the grid has no buses")
    if not (np.isfinite(grid.base_mva) and grid.base_mva > 0):
        raise InputError(f"the base is {grid.base_mva} MVA; it must be positive")
    rows_of = {
        "bus": len(grid.buses),
        "node": len(grid.dc_nodes),
        "branch": len(grid.branches),
        "generator": len(grid.generators),
        "transformer": len(grid.transformers),
        "edge": len(grid.dc_edges),
        "shunt": len(grid.shunts),
    }
    for table_name in (f.name for f in fields(grid) if f.name not in ("name", "base_mva")):
        table = getattr(grid, table_name)
        columns = {f.name: getattr(table, f.name) for f in fields(table)}
        if len({len(column) for column in columns.values()}) > 1:
            raise InputError(f"the columns of {table_name} differ in length")
        for name, column in columns.items():
            if isinstance(column, tuple):
                continue
            bad = np.isnan(column) if name in _MAY_BE_INFINITE else ~np.isfinite(column)
            cause = "is not a finite number"
            if (size := rows_of.get(name.rsplit("_", 1)[-1])) is not None:
                lowest = NONE if table is grid.dc_edges and not name.endswith("node") else 0
                bad, cause = (column < lowest) | (column >= size), "refers to a row that does not exist"
            if bad.any():
                raise InputError(f"{table_name}, row {np.argmax(bad) + 1}: {name} {cause}")


def _check_values(grid: Grid) -> None:
    bus, gen, br, tr = grid.buses, grid.generators, grid.branches, grid.transformers
    for ids in (grid.bus_ids, grid.branch_ids, grid.generator_ids, grid.transformer_ids, grid.shunt_ids):
        if len(set(ids)) < len(ids):
            raise FieldError("it appears more than once", equipment=Counter(ids).most_common(1)[0][0])
    at_an_end = (tr.high_bus == br.from_bus[tr.branch]) | (tr.high_bus == br.to_bus[tr.branch])
    edge_names = [f"DC branch {row + 1}" for row in range(len(grid.dc_edges))]
    faults: list[tuple[Sequence[str], Bools, str]] = [
        (grid.bus_ids, bus.vm_min_pu > bus.vm_max_pu, "its lowest voltage is above its highest"),
        (grid.bus_ids, bus.vm_min_pu < 0, "its lowest voltage is negative"),
        (grid.bus_ids, np.abs(bus.latitude) > 90, "its latitude is past 90 degrees; is it the longitude?"),
        (grid.bus_ids, np.abs(bus.longitude) > 360, "its longitude is past 360 degrees"),
        (grid.generator_ids, gen.p_min_mw > gen.p_max_mw, "its lowest MW is above its highest"),
        (grid.generator_ids, gen.q_min_mvar > gen.q_max_mvar, "its lowest Mvar is above its highest"),
        (grid.generator_ids, gen.ramp_mw <= 0, "its ramp limit is not positive"),
        (grid.branch_ids, br.from_bus == br.to_bus, "both its ends are the same bus"),
        (grid.branch_ids, (br.r == 0) & (br.x == 0), "it has no impedance"),
        (grid.branch_ids, br.tap <= 0, "its tap ratio is not positive"),
        (grid.branch_ids, (br.rate_mva <= 0) | (br.emergency_mva <= 0), "its rating is not positive"),
        (grid.branch_ids, br.angle_min_deg > br.angle_max_deg, "its angle limits are the wrong way round"),
        (grid.transformer_ids, ~at_an_end, "its high-side bus is neither of its ends"),
        (grid.transformer_ids, tr.k_factor < 0, "its reactive loss factor is negative"),
        (grid.dc_nodes.name, grid.dc_nodes.earth_siemens < 0, "its conductance to earth is negative"),
        (edge_names, grid.dc_edges.siemens <= 0, "its resistance is not positive"),
    ]
    if found := [
        FieldError(cause, equipment=ids[row])
        for ids, bad, cause in faults
        for row in np.flatnonzero(bad).tolist()
    ]:
        raise combined(found)
