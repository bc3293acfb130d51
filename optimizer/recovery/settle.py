"""The grid as it stands: the AC solution with no field that is nearest to the measurements.

The units share the measurements' imbalance in proportion, so settling never relieves an overload by
redispatch. Reactive output is free, so a limit counts as broken only if no voltage schedule meets it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.plan import OperatingPoint
from optimizer.recovery.broken import Broken
from optimizer.recovery.network import AcSolver, Conditions, Solution, Statement


def settle(solver: AcSolver, deadline: float) -> OperatingPoint | None:
    posed = solver.posed
    gen, measured = posed.grid.generators, posed.p_start_mw
    no_gic = np.zeros(len(posed.grid.transformers))
    unbounded = np.full(len(gen), np.inf)
    conditions = Conditions(
        posed.topology(posed.state.closed),
        no_gic,
        posed.limits,
        -unbounded,
        unbounded,
        soft=1.0,
        soft_ceiling=True,
    )

    def share(
        conditions: Conditions, room: Floats, span: tuple[float, float], near: Solution | None
    ) -> Solution | None:
        complete = partial(_share_imbalance, room_mw=room, span=span)
        return solver.solve(
            conditions, complete, deadline, near, warm=True, any_point=conditions.limits is posed.limits
        )

    # The first solve finds which way the units must move, and the second keeps each inside its range.
    most = max(np.abs(posed.load_mw).sum(), np.abs(measured).sum())
    room, span = np.minimum(gen.p_max_mw - gen.p_min_mw, most), (-2.0, 2.0)
    found = share(conditions, room, span, None)
    if found is None:
        return None
    p_mw = found.point.p_mw
    if (posed.available & ((p_mw > gen.p_max_mw) | (p_mw < gen.p_min_mw))).any():
        rising = p_mw.sum() > measured.sum()
        room, span = np.clip((gen.p_max_mw if rising else gen.p_min_mw) - measured, -most, most), (0.0, 1.0)
        if (found := share(conditions, room, span, found)) is None:
            return None
    broken = Broken.at(posed, posed.limits, no_gic, found.point)
    if broken.any():
        # What stays broken is reported as the measurements have it, not as strained toward its limit.
        found = share(replace(conditions, limits=broken.lifted(posed.limits)), room, span, found) or found
    return replace(found.point, p_mw=np.clip(found.point.p_mw, gen.p_min_mw, gen.p_max_mw) * posed.available)


def _share_imbalance(statement: Statement, room_mw: Floats, span: tuple[float, float]) -> None:
    posed, program, units = statement.posed, statement.program, statement.units
    gen, base = posed.grid.generators, posed.grid.base_mva
    share = program.add_variables("imbalance", np.arange(1), *span)
    measured = posed.p_start_mw[units] / base
    rows = program.add_rows("measured", units, measured, measured)
    program.add_terms(rows, statement.p, 1.0)
    program.add_terms(rows, share[0], -room_mw[units] / base)
    buses, first = np.unique(gen.bus[units], return_index=True)
    program.add_cost(statement.magnitude[statement.place[buses]], -0.2 * gen.vm_set_pu[units[first]], 0.1)
