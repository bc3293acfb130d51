"""What SCADA can change about a grid."""

from dataclasses import dataclass
from typing import Self

from optimizer.model.arrays import Bools, Floats
from optimizer.model.grid import Grid


@dataclass(frozen=True, eq=False)
class GridState:
    closed: Bools  # by branch
    load_mw: Floats  # by bus
    load_mvar: Floats
    in_service: Bools  # by generator
    p_mw: Floats
    doubtful: frozenset[str] = frozenset()  # ids with a suspect value: never switched or moved
    opened_by_advice: frozenset[str] = frozenset()  # branch ids that a plan may close again

    @classmethod
    def of_case(cls, grid: Grid) -> Self:
        return cls(
            closed=grid.branches.closed.copy(),
            load_mw=grid.buses.load_mw.copy(),
            load_mvar=grid.buses.load_mvar.copy(),
            in_service=grid.generators.in_service.copy(),
            p_mw=grid.generators.p_mw.copy(),
        )
