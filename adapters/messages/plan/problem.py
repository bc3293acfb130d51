"""What a plan was made for: its grid, fields, starting state, policy and curves."""

import hashlib
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator
from pydantic import Field as Key

from adapters.messages.plan.reports import Figure
from adapters.messages.wire import Message
from optimizer.model.arrays import Floats
from optimizer.model.field import Field, FieldMap, Uniform
from optimizer.model.grid import Grid
from optimizer.model.heating import Curve, Heating
from optimizer.model.policy import Policy
from optimizer.model.problem import ASSUMED_ANGLE_LIMIT_DEG
from optimizer.model.state import GridState


def _as_list(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _in_order(value: object) -> object:
    return sorted(value) if isinstance(value, frozenset | set) else value


Numbers = Annotated[tuple[float, ...], BeforeValidator(_as_list)]
Readings = Annotated[tuple[Figure, ...], BeforeValidator(_as_list)]
Flags = Annotated[tuple[bool, ...], BeforeValidator(_as_list)]
Ids = Annotated[tuple[str, ...], BeforeValidator(_in_order)]
Layer = tuple[tuple[float | None, ...], ...]


class GridIdentity(Message):
    """Which grid the plan is for."""

    name: str = Key(description="The case's name.")
    fingerprint: str = Key(description="A hash of every bus, generator and branch id, in order.")
    data_fingerprint: str = Key(description="A hash of the case's numbers, as this release reads them.")

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(name=grid.name, fingerprint=_ids_hash(grid), data_fingerprint=_numbers_hash(grid))

    def ignores_switches_of(self, grid: Grid) -> bool:
        """Release 0.1 did not read node-breaker data, so its grid lacks the sections and ties of that."""
        added = len(grid.sections.bus), len(grid.ties.branch)
        return any(added) and self.fingerprint == _ids_hash(grid, *added)

    def has_numbers_of(self, grid: Grid) -> bool:
        """Release 0.1 hashed fewer columns, and filled in the angle limits that a case leaves out."""
        b, widest = grid.branches, ASSUMED_ANGLE_LIMIT_DEG
        low = np.where(np.isfinite(b.angle_min_deg), b.angle_min_deg, b.shift_deg - widest)
        high = np.where(np.isfinite(b.angle_max_deg), b.angle_max_deg, b.shift_deg + widest)
        filled = replace(grid, branches=replace(b, angle_min_deg=low, angle_max_deg=high))
        return self.data_fingerprint in (_numbers_hash(grid), _numbers_hash(filled, _NOT_IN_RELEASE_0_1))


_NOT_IN_RELEASE_0_1 = (
    "capability",
    "shunts",
    "regulated_bus",
    "regulating",
    "neutral_transformer",
    "shunt",
    "neutral_blocked",
)


def _ids_hash(grid: Grid, less_buses: int = 0, less_branches: int = 0) -> str:
    buses, branches = grid.bus_ids[: -less_buses or None], grid.branch_ids[: -less_branches or None]
    return _hash(["\n".join((*buses, *grid.generator_ids, *branches)).encode()])


def _numbers_hash(grid: Grid, without: tuple[str, ...] = ()) -> str:
    tables = [getattr(grid, f.name) for f in fields(grid) if f.name not in ("name", "base_mva", *without)]
    columns = [
        np.array([grid.base_mva]),
        *(getattr(t, f.name) for t in tables for f in fields(t) if f.name not in without),
    ]
    # Single precision, so that another machine's last bit of rounding is not a different grid.
    with np.errstate(over="ignore"):
        return _hash((c + 0.0).astype("<c8").tobytes() for c in columns if isinstance(c, np.ndarray))


def _hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class MapEntry(Message):
    """The part of a field map that lies around the grid."""

    south_deg: float = Key(ge=-90, le=90, description="The latitude of the first row.")
    west_deg: float = Key(ge=-360, le=360, description="The longitude of the first column.")
    latitude_step_deg: float = Key(ge=1e-7, description="From one row to the next, northward.")
    longitude_step_deg: float = Key(ge=1e-7, description="From one column to the next, eastward.")
    north_v_per_km: Layer = Key(description="The northward component by row and column; null for no data.")
    east_v_per_km: Layer = Key(description="The eastward component, likewise.")

    @model_validator(mode="after")
    def _is_a_lattice(self) -> Self:
        north, east = (
            [[v is None for v in row] for row in x] for x in (self.north_v_per_km, self.east_v_per_km)
        )
        if north != east or len({len(row) for row in north}) != 1 or all(all(row) for row in north):
            raise ValueError(
                "the two components must be rectangles of one shape, with data at the same points"
            )
        return self

    @classmethod
    def of(cls, pattern: FieldMap) -> Self:
        def layer(values: Floats) -> Layer:
            rows = zip(values.tolist(), np.isfinite(values).tolist(), strict=True)
            return tuple(tuple(v if known else None for v, known in zip(*row, strict=True)) for row in rows)

        return cls(
            south_deg=pattern.south_deg,
            west_deg=pattern.west_deg,
            latitude_step_deg=pattern.latitude_step_deg,
            longitude_step_deg=pattern.longitude_step_deg,
            north_v_per_km=layer(pattern.north_v_per_km),
            east_v_per_km=layer(pattern.east_v_per_km),
        )

    def to_map(self) -> FieldMap:
        north, east = np.array([self.north_v_per_km, self.east_v_per_km], dtype=float)
        return FieldMap(
            self.south_deg, self.west_deg, self.latitude_step_deg, self.longitude_step_deg, north, east
        )


class FieldEntry(Message):
    """A field that the plan is safe against: either uniform, or a map."""

    peak_v_per_km: float = Key(description="Its greatest strength, with `scale` applied.")
    any_direction: bool = Key(description="Whether it may be turned through any angle.")
    scale: float = Key(ge=0, description="The margin on strength: the components are multiplied by it.")
    north_v_per_km: float | None = Key(None, description="A uniform field's northward component.")
    east_v_per_km: float | None = Key(None, description="A uniform field's eastward component.")
    map: MapEntry | None = Key(None, description="A gridded field.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if not (self.north_v_per_km is None) == (self.east_v_per_km is None) == (self.map is not None):
            raise ValueError("give either a map, or both north_v_per_km and east_v_per_km")
        return self

    @classmethod
    def of(cls, field: Field) -> Self:
        pattern = field.pattern
        uniform = pattern if isinstance(pattern, Uniform) else None
        return cls(
            peak_v_per_km=field.peak_v_per_km,
            any_direction=field.any_direction,
            scale=field.scale,
            north_v_per_km=uniform.north_v_per_km if uniform else None,
            east_v_per_km=uniform.east_v_per_km if uniform else None,
            map=MapEntry.of(pattern) if isinstance(pattern, FieldMap) else None,
        )

    def to_field(self) -> Field:
        if self.map is not None:
            return Field(self.map.to_map(), self.any_direction, self.scale)
        assert self.north_v_per_km is not None
        assert self.east_v_per_km is not None
        return Field(Uniform(self.north_v_per_km, self.east_v_per_km), self.any_direction, self.scale)


class StartingState(Message):
    """The grid as it stood. Each array follows the case's rows, as `operating_point` does."""

    closed: Flags = Key(description="By branch.")
    load_mw: Numbers = Key(description="By bus.")
    load_mvar: Numbers = Key(description="By bus.")
    in_service: Flags = Key(description="By generator.")
    p_mw: Numbers = Key(description="By generator.")
    doubtful: Ids = Key((), description="Equipment with a doubtful value, which the plan leaves alone.")
    opened_by_advice: Ids = Key((), description="Branches opened on earlier advice, which a plan may close.")
    tap: Numbers | None = Key(None, description="By branch. Null, here and below, is as in the case.")
    neutral_blocked: Flags | None = Key(None, description="By branch.")
    vm_pu: Readings | None = Key(None, description="By bus, as measured; null where there is no reading.")
    v_set_pu: Numbers | None = Key(None, description="By generator.")
    regulating: Flags | None = Key(None, description="By generator.")
    q_mvar: Numbers | None = Key(None, description="By generator; held by one that is not regulating.")
    shunt_mvar: Numbers | None = Key(None, description="By shunt.")

    @classmethod
    def of(cls, state: GridState, grid: Grid) -> Self:
        case = GridState.of_case(grid)
        given = {
            key: getattr(state, key)
            for key, column in cls.model_fields.items()
            if column.default is not None
            or not np.array_equal(getattr(state, key), getattr(case, key), equal_nan=True)
        }
        return cls(**given)

    def to_state(self, grid: Grid) -> GridState:
        case = GridState.of_case(grid)
        columns: dict[str, Any] = {
            key: frozenset(values)
            if isinstance(stored := getattr(case, key), frozenset)
            else np.array(values, dtype=stored.dtype)
            for key, values in self
            if values is not None
        }
        return replace(case, **columns)


class PolicySettings(Message):
    """What the plan was allowed to do, and at what prices. A null price is the default for this grid."""

    shed_price: float | None = Key(description="$ per MW and per Mvar shed.")
    may_switch: Ids | None = Key(description="The branches that may be switched; null for all.")
    never_switch: Ids = Key(description="Branches that may not be switched, and units that may not stop.")
    may_close: Ids = Key(description="Open branches that may be closed.")
    recovery_cost_cap: float | None = Key(description="The cost first sought, as a multiple of the bound.")
    action_price: float | None = Key(description="$ per switching (operator policy).")
    redispatch_price: float | None = Key(description="$ per MW moved (operator policy).")
    max_actions: int = Key(description="The most switchings allowed (operator policy).")
    n1: Literal["off", "prefer", "require"] = Key(description="How new N-1 violations count.")
    control_price: float | None = Key(None, description="$ for each unit, set-point or load touched.")
    may_switch_shunts: Ids = Key((), description="Shunts that may be switched besides the case's own.")
    neutral_blockers: Ids = Key((), description="Transformers that have a neutral blocker fitted.")
    voltage_margin_pu: float = Key(0.0, description="How far inside the voltage limits the steps aim.")
    rating_margin: float = Key(0.0, description="The same for MVA and heating, as a share of the rating.")
    implied_step_ups: Literal["prefer", "require"] = Key(
        "prefer", description="Whether steps must protect them."
    )

    def to_policy(self, name: Literal["operator", "economic"]) -> Policy:
        settings = {key: frozenset(value) if isinstance(value, tuple) else value for key, value in self}
        return Policy(name, **settings)  # type: ignore[arg-type]


class PricesUsed(Message):
    """The prices in `cost`, defaults included, so that it can be checked after a default has changed."""

    shed: float = Key(description="$ per MW and per Mvar shed.")
    action: float = Key(description="$ per switching.")
    redispatch: float = Key(description="$ per MW moved.")
    control: float = Key(0.0, description="$ for each unit, set-point or load touched.")


class CurveEntry(Message):
    """A heating curve."""

    name: str = Key(description="Its name in the configuration.")
    gic_a: Numbers = Key(description="Effective GIC at each point, in amps per phase.")
    allowed: Numbers = Key(description="The share of rated current allowed at each point.")


class HeatingCurves(Message):
    """The transformers' heating curves."""

    default: CurveEntry = Key(description="For transformers that have no curve of their own.")
    by_transformer: dict[str, CurveEntry] = Key(description="The others, by branch id.")

    def to_heating(self) -> Heating:
        own = {equipment: Curve(**dict(curve)) for equipment, curve in self.by_transformer.items()}
        return Heating(Curve(**dict(self.default)), own)
