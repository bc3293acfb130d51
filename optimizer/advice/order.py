"""An order for a list's steps in which every state on the way is sound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimizer.formulation.judge import NO_FIELD, Evaluation, Scenario
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.policy import TOLERANCE
from optimizer.model.state import GridState
from optimizer.physics.gic import worst

StageKind = Literal["dispatch", "shunt", "neutral", "branch"]

_SPARE_TRIES = 3  # for each stage, before the search for an order is given up


@dataclass(frozen=True)
class Stage:
    """What is done at one step number. Units, set-points and loads move together, in the dispatch."""

    kind: StageKind
    row: int = 0


def stages(before: GridState, after: GridState) -> list[Stage]:
    moves = any(
        (getattr(before, key) != getattr(after, key)).any() for key in ("p_mw", "v_set_pu", "load_mw")
    )
    return [
        *[Stage("dispatch")] * moves,
        *(Stage("shunt", row) for row in np.flatnonzero(before.shunt_mvar != after.shunt_mvar).tolist()),
        *(
            Stage("neutral", row)
            for row in np.flatnonzero(before.neutral_blocked != after.neutral_blocked).tolist()
        ),
        *(Stage("branch", row) for row in np.flatnonzero(before.closed != after.closed).tolist()),
    ]


def advanced(state: GridState, stage: Stage, goal: GridState) -> GridState:
    if stage.kind == "dispatch":
        return replace(
            state, p_mw=goal.p_mw, v_set_pu=goal.v_set_pu, load_mw=goal.load_mw, load_mvar=goal.load_mvar
        )
    key = {"shunt": "shunt_mvar", "neutral": "neutral_blocked", "branch": "closed"}[stage.kind]
    column = getattr(state, key).copy()
    column[stage.row] = getattr(goal, key)[stage.row]
    return replace(state, **{key: column})


class Ordering:
    """A state on the way is sound if it cuts nobody off, and breaks nothing that doing nothing does not.

    Before the storm, that means nothing at all.
    """

    def __init__(self, problem: OperatorProblem, goal: Evaluation, stopped: Callable[[], bool]) -> None:
        self._problem, self._goal, self._stopped = problem, goal.state, stopped
        nothing = problem.doing_nothing
        self._storms = [
            scenario for scenario in problem.judge.scenarios if nothing.reach == 1 and goal.reach == 1
        ] or [NO_FIELD]
        self._excused = (nothing.room < -TOLERANCE) | (goal.room < -TOLERANCE) | problem.limits.is_balance
        self._tries = 0

    def find(
        self, given: list[Stage] | None = None
    ) -> tuple[list[Stage], Literal["checked", "none_found", "not_checked"]]:
        """`given` is tried first. With no sound order, one that is sound before the storm is preferred."""
        left = given or stages(self._problem.start, self._goal)
        for scenarios in dict.fromkeys((tuple(self._storms), (NO_FIELD,))):
            self._tries = (1 + _SPARE_TRIES) * len(left) + 10
            found = self._extend(
                self._problem.doing_nothing, left, scenarios, set(), keep_order=given is not None
            )
            if found is not None:
                return found, "checked" if len(scenarios) == len(self._storms) else "none_found"
        return self._unchecked(left), "not_checked" if self._stopped() else "none_found"

    def _extend(
        self,
        here: Evaluation,
        left: list[Stage],
        scenarios: tuple[Scenario, ...],
        dead_ends: set[frozenset[Stage]],
        *,
        keep_order: bool,
    ) -> list[Stage] | None:
        if len(left) <= 1:
            return left
        for stage in left if keep_order else self._most_useful_first(here.state, left):
            rest, state = [other for other in left if other != stage], advanced(here.state, stage, self._goal)
            if frozenset(rest) in dead_ends or not self._keeps_supply(state):
                continue
            if self._tries <= 0 or self._stopped():
                return None
            self._tries -= 1
            if (there := self._sound(state, here, scenarios)) and (
                after := self._extend(there, rest, scenarios, dead_ends, keep_order=keep_order)
            ) is not None:
                return [stage, *after]
            dead_ends.add(frozenset(rest))
        return None

    def _sound(
        self, state: GridState, near: Evaluation, scenarios: tuple[Scenario, ...]
    ) -> Evaluation | None:
        # No field and the heaviest bearing rule out most orders, so they are tried before the rest.
        heaviest = near.heaviest
        for some in ([NO_FIELD], [heaviest] * (heaviest in scenarios), scenarios):
            near = self._problem.judge.evaluate(state, some, near)
            calm = near.results[NO_FIELD].room[~self._problem.limits.is_balance]
            if (
                near.reach < 1
                or (calm < -TOLERANCE).any()
                or ((near.room < -TOLERANCE) & ~self._excused).any()
            ):
                return None
        return near

    def _keeps_supply(self, state: GridState) -> bool:
        was, now = self._problem.topology, self._problem.judge.switching(state).topology
        tripped, cut_off = was.running & ~now.running, was.live & ~now.live
        return now.islands == was.islands and not (state.p_mw[tripped].any() or state.load_mw[cut_off].any())

    def _most_useful_first(self, state: GridState, left: list[Stage]) -> Iterator[Stage]:
        """The dispatch, shunts and closings, and then the switchings that most relieve the transformers."""
        problem, count = self._problem, len(self._problem.grid.branches)
        cuts = [s for s in left if s.kind == "neutral" or (s.kind == "branch" and state.closed[s.row])]
        yield from (stage for stage in left if stage not in cuts)
        switches = np.array([stage.row + count * (stage.kind == "neutral") for stage in cuts], dtype=np.int64)
        _, after = problem.judge.gic_switching.after(problem.judge.switching(state).circuit, switches)
        stress = ((worst(after) / problem.limits.curves.cutoff_a[:, None]) ** 4).sum(axis=0)
        yield from (cuts[place] for place in np.argsort(stress))

    def _unchecked(self, left: list[Stage]) -> list[Stage]:
        """The dispatch and the closings come first, so that at least nobody is cut off."""
        return sorted(
            left,
            key=lambda stage: (
                stage.kind != "dispatch",
                stage.kind == "branch" and not self._goal.closed[stage.row],
            ),
        )
