"""AC solutions. The plan's own is written out row by row; the others, which only verify reads, as arrays."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field

from adapters.messages.plan.problem import Flags, Numbers
from adapters.messages.wire import Message
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint

_FLAGS = ("in_service", "closed")


class BusRow(Message):
    id: str
    vm_pu: float = Field(description="Voltage magnitude; 0 at a dead bus.")
    va_deg: float = Field(description="Voltage angle.")
    shed_mw: float = Field(description="Real load shed.")
    shed_mvar: float = Field(description="Reactive load shed.")


class GeneratorRow(Message):
    id: str
    in_service: bool = Field(description="Whether it runs.")
    p_mw: float = Field(description="Real output.")
    q_mvar: float = Field(description="Reactive output.")


class BranchRow(Message):
    id: str
    closed: bool = Field(description="Whether its breakers are closed.")


class PointRows(Message):
    """The grid once the plan is carried out: every row of the case, in its order, at full precision."""

    buses: tuple[BusRow, ...]
    generators: tuple[GeneratorRow, ...]
    branches: tuple[BranchRow, ...]

    @classmethod
    def of(cls, point: OperatingPoint, grid: Grid) -> Self:
        def rows(ids: Sequence[str], row: type[Message]) -> list[dict[str, Any]]:
            columns = [ids if key == "id" else getattr(point, key).tolist() for key in row.model_fields]
            keys = tuple(row.model_fields)
            return [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)]

        return cls.model_validate(
            {
                "buses": rows(grid.bus_ids, BusRow),
                "generators": rows(grid.generator_ids, GeneratorRow),
                "branches": rows(grid.branch_ids, BranchRow),
            }
        )

    def to_point(self) -> OperatingPoint:
        tables = ((self.buses, BusRow), (self.generators, GeneratorRow), (self.branches, BranchRow))
        return OperatingPoint(
            **{
                key: _array(key, [getattr(row, key) for row in rows])
                for rows, row_type in tables
                for key in row_type.model_fields
                if key != "id"
            }
        )


class PointArrays(Message):
    """An AC solution by the case's rows. An array that is null is the same as in `operating_point`."""

    vm_pu: Numbers | None = Field(None, description="By bus.")
    va_deg: Numbers | None = Field(None, description="By bus.")
    shed_mw: Numbers | None = Field(None, description="By bus.")
    shed_mvar: Numbers | None = Field(None, description="By bus.")
    in_service: Flags | None = Field(None, description="By generator.")
    p_mw: Numbers | None = Field(None, description="By generator.")
    q_mvar: Numbers | None = Field(None, description="By generator.")
    closed: Flags | None = Field(None, description="By branch.")

    @classmethod
    def of(cls, point: OperatingPoint, base: OperatingPoint | None) -> Self:
        return cls(
            **{
                key: getattr(point, key)
                for key in cls.model_fields
                if base is None or not np.array_equal(getattr(point, key), getattr(base, key))
            }
        )

    def to_point(self, base: OperatingPoint | None) -> OperatingPoint:
        return OperatingPoint(
            **{
                key: getattr(base, key).copy() if values is None else _array(key, values)
                for key, values in self
            }
        )


class ConfirmationEntry(Message):
    """The plan solved in AC under one field turned through one angle."""

    field: int = Field(ge=0, description="A place in `fields`, from 0.")
    turn_deg: float = Field(description="The turn, clockwise. Half a turn more gives the same GIC.")
    point: PointArrays


def _array(key: str, values: Sequence[float]) -> Any:
    return np.array(values, dtype=bool if key in _FLAGS else float)
