"""The steps from the grid as it stands to a planned state, each with its reason."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from optimizer.advice.order import Stage, advanced
from optimizer.advice.reports import relief
from optimizer.advice.violations import describe, label
from optimizer.correction.controls import Controls
from optimizer.correction.linearise import LinearModel, Rows
from optimizer.formulation.judge import Evaluation
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Floats
from optimizer.model.state import GridState
from optimizer.model.steps import Step, Verb
from optimizer.physics.gic import worst

_NOTICEABLE_SHARE = 0.05  # of a limit's margin: a step with less effect is not there for that limit
_LINEAR_TO = 0.2  # of the field
_VISIBLE = 0.0005  # a limit broken by less reads as just met
_RESTORES = "goes back to how it was before the storm"


class StepWriter:
    def __init__(self, problem: OperatorProblem, goal: Evaluation, *, restoring: bool = False) -> None:
        self._problem, self._goal, self._restoring = problem, goal, restoring

    def write(self, order: list[Stage]) -> tuple[Step, ...]:
        steps, state = [], self._problem.start
        for number, stage in enumerate(order, start=1):
            before, state = state, advanced(state, stage, self._goal.state)
            found = self._dispatch() if stage.kind == "dispatch" else [self._switching(stage, before, state)]
            steps += [replace(step, step=number) for step in found]
        return tuple(steps)

    def _dispatch(self) -> Iterator[Step]:
        """Units lowered, units raised, set-points, and last of all load."""
        grid, start, goal, gen = (
            self._problem.grid,
            self._problem.start,
            self._goal.state,
            self._problem.grid.generators,
        )
        moved = goal.p_mw - start.p_mw
        for g in sorted(np.flatnonzero(moved).tolist(), key=lambda g: (moved[g] > 0, -abs(moved[g]))):
            if not self._goal.topology.running[g]:
                reason = f"unloads the unit before {grid.branch_label(int(grid.step_up[g]))} is opened"
            elif moved[g] > 0:
                lowered = f"makes up for the {-moved[moved < 0].sum():.0f} MW taken off other units"
                reason = self._why(
                    "redispatch", g, lowered if (moved < 0).any() else "covers the rise in losses", least=0.5
                )
            else:
                reason = self._why("redispatch", g, "keeps generation in balance with the load")
            yield Step(
                0,
                "redispatch",
                grid.generator_ids[g],
                grid.buses.name[gen.bus[g]],
                reason,
                float(start.p_mw[g]),
                float(goal.p_mw[g]),
            )
        changed = np.flatnonzero(
            (goal.v_set_pu != start.v_set_pu) & self._problem.judge.as_it_stands.flow.regulating
        )
        for g in changed[np.unique(gen.regulated_bus[changed], return_index=True)[1]].tolist():
            was, to, kv = (
                float(start.v_set_pu[g]),
                float(goal.v_set_pu[g]),
                grid.buses.base_kv[gen.regulated_bus[g]],
            )
            usual = "draws more Mvar from this plant" if to > was else "moves Mvar from this plant to others"
            was_kv, to_kv = (round(float(pu * kv), 2) if kv else None for pu in (was, to))
            step = Step(
                0,
                "set_voltage",
                grid.generator_ids[g],
                grid.buses.name[gen.bus[g]],
                self._why("set_voltage", g, usual),
            )
            yield replace(step, from_pu=was, to_pu=to, from_kv=was_kv, to_kv=to_kv)
        for i in np.flatnonzero(goal.load_mw != start.load_mw).tolist():
            reason = "sheds the load before the bus is disconnected"
            if self._goal.topology.live[i]:
                reason = self._why("shed", i, "sheds load that cannot be served within the limits")
            yield Step(
                0,
                "shed",
                grid.bus_ids[i],
                grid.buses.name[i],
                reason,
                float(start.load_mw[i]),
                float(goal.load_mw[i]),
            )

    def _switching(self, stage: Stage, before: GridState, after: GridState) -> Step:
        grid, row = self._problem.grid, stage.row
        if stage.kind == "shunt":
            was, to = float(before.shunt_mvar[row]), float(after.shunt_mvar[row])
            usual = f"{'supplies' if to > was else 'absorbs'} {abs(to - was):.0f} Mvar more"
            reason = self._why("switch_shunt", row, usual)
            step = Step(0, "switch_shunt", grid.shunt_ids[row], grid.buses.name[grid.shunts.bus[row]], reason)
            return replace(step, from_mvar=was, to_mvar=to)
        verb: Verb = "close" if after.closed[row] else "open"
        if stage.kind == "neutral":
            verb = "block_neutral" if after.neutral_blocked[row] else "unblock_neutral"
        return Step(
            0, verb, grid.branch_ids[row], grid.branches.name[row], self._why_switched(stage, before, after)
        )

    def _why_switched(self, stage: Stage, before: GridState, after: GridState) -> str:
        problem, limits, goal = self._problem, self._problem.limits, self._goal.state
        gic_a = [worst(problem.judge.switching(state).signed_gic) for state in (before, after)]
        if self._restoring:
            return f"{_RESTORES}; the highest GIC is then {gic_a[1].max(initial=0.0):.0f} A per phase"
        if effects := self._relief(gic_a[0], gic_a[1], after):
            return f"takes {effects}"
        # Alone it may do little, and yet be needed once the other switchings have moved the GIC.
        without = worst(problem.judge.switching(advanced(goal, stage, problem.start)).signed_gic)
        if effects := self._relief(without, self._goal.gic_a, goal):
            return f"together with the other switchings, takes {effects}"
        saved = (without - self._goal.gic_a)[: len(limits.high_end)] @ problem.grid.mvar_per_amp
        if saved >= 1:
            return (
                f"cuts the reactive power that GIC draws by up to {saved:.0f} Mvar, which supports the "
                "voltage"
            )
        return (
            "adds a path for the flow"
            if stage.kind == "branch" and goal.closed[stage.row]
            else "moves flow off an overloaded path"
        )

    def _relief(self, before: Floats, after: Floats, state: GridState) -> str:
        limits = self._problem.limits
        energised = limits.energised(self._problem.judge.switching(state).topology)
        return relief(limits.curves, limits.transformer_label, before, after, energised)

    @cached_property
    def _linear(self) -> tuple[Controls, Rows, Floats]:
        controls = Controls(self._problem)
        return (
            controls,
            LinearModel(self._problem, controls).rows(self._goal),
            controls.moves(self._goal.state),
        )

    def _why(self, verb: Verb, row: int, usual: str, least: float = _NOTICEABLE_SHARE) -> str:
        """The limit that would be furthest past its margin without this one move, by the linear model."""
        if self._restoring or not self._goal.results[self._problem.judge.scenarios[0]].solution:
            return _RESTORES if self._restoring else usual
        problem, limits, (controls, rows, moves) = self._problem, self._problem.limits, self._linear
        if (place := controls.place(verb, row)) is None:
            return usual
        scale, help_given = np.maximum(rows.margin, 1e-3), -rows.slopes[:, place] * moves[place]
        short = np.minimum(rows.margin - rows.room + help_given, help_given) / scale
        short[np.append(limits.is_balance, False)[rows.limit]] = 0
        if short.max(initial=0) < least:
            return usual
        at = int(np.argmax(short))
        if (limit := int(rows.limit[at])) == NONE:
            gain = help_given[at] * problem.peak_v_per_km  # a slope, which says little of a large move
            return "holds off voltage collapse" + f": it adds about {gain:.2f} V/km to the margin" * bool(
                help_given[at] < _LINEAR_TO
            )
        ceiling = limits.ceilings(self._goal.gic_a)[limit]
        verb_phrase = "supports" if limits.kind[limit] == Kind.LOW_VOLTAGE else "relieves"
        verb_phrase = verb_phrase if help_given[at] > rows.room[at] + _VISIBLE else "keeps a margin at"
        without = describe(limits, limit, ceiling - rows.room[at] + help_given[at], ceiling)
        return f"{verb_phrase} {label(limits, limit)}, which would otherwise be {without}"
