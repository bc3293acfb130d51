"""What SCADA, or a step, can change about a grid."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.grid import Grid


@dataclass(frozen=True, eq=False)
class GridState:
    closed: Bools  # by branch
    tap: Floats
    neutral_blocked: Bools  # by branch; False for a line
    load_mw: Floats  # by bus
    load_mvar: Floats
    vm_pu: Floats  # as measured, or NaN. It is compared with the power flow, and never moves it
    in_service: Bools  # by generator
    p_mw: Floats
    v_set_pu: Floats
    regulating: Bools
    q_mvar: Floats  # a unit that is not regulating holds this output
    shunt_mvar: Floats  # by shunt: at 1 pu, capacitive positive
    doubtful: frozenset[str] = frozenset()  # ids with a suspect value: never switched or moved
    opened_by_advice: frozenset[str] = frozenset()  # branch ids that a plan may close again

    @classmethod
    def of_case(cls, grid: Grid) -> Self:
        gen = grid.generators
        blocked = np.zeros(len(grid.branches), dtype=bool)
        blocked[grid.transformers.branch] = grid.transformers.neutral_blocked
        return cls(
            closed=grid.branches.closed.copy(),
            tap=grid.branches.tap.copy(),
            neutral_blocked=blocked,
            load_mw=grid.buses.load_mw.copy(),
            load_mvar=grid.buses.load_mvar.copy(),
            vm_pu=np.full(len(grid.buses), np.nan),
            in_service=gen.in_service.copy(),
            p_mw=gen.p_mw.copy(),
            v_set_pu=gen.vm_set_pu.copy(),
            regulating=gen.regulating.copy(),
            q_mvar=gen.q_mvar.copy(),
            shunt_mvar=grid.shunts.mvar.copy(),
        )

    def applied_to(self, grid: Grid) -> Grid:
        """The grid with this state's taps, shunts and neutral blockers in place of the case's."""
        switched, blocked = self.shunt_mvar - grid.shunts.mvar, self.neutral_blocked[grid.transformers.branch]
        if not (
            switched.any()
            or (self.tap != grid.branches.tap).any()
            or (blocked != grid.transformers.neutral_blocked).any()
        ):
            return grid
        at_buses = grid.buses.shunt_mvar + np.bincount(grid.shunts.bus, switched, len(grid.buses))
        return replace(
            grid,
            buses=replace(grid.buses, shunt_mvar=at_buses),
            branches=replace(grid.branches, tap=self.tap),
            shunts=replace(grid.shunts, mvar=self.shunt_mvar),
            transformers=replace(grid.transformers, neutral_blocked=blocked),
        )

    def copy(self) -> Self:
        """The same state, sharing no array with this one."""
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        return replace(self, **{key: value.copy() for key, value in values.items()})
