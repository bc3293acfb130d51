"""The limits nearest to breaking, each as a linear function of the controls."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from optimizer.correction.controls import Controls, MoveLimits
from optimizer.formulation.judge import NO_FIELD, Evaluation, Scenario, ScenarioResult
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import COLLAPSE_GUARD, COLLAPSE_MARGIN, OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.physics.sensitivity import Sensitivity

_NEAR_PU, _NEAR_SHARE = 0.01, 0.06  # a limit with less room than this beyond its margin is watched
_MOST_OF_A_KIND = 25  # added in one round; neighbours mostly move together
_MOST_WATCHED = 300
_CUT_ROUNDS, _COLLAPSE_CUTS = 2, 12  # collapse can start in one area after another, so its cuts last longer


@dataclass(frozen=True, eq=False)
class Rows:
    """slopes x (change of moves) <= room - margin, where giving up margin, and then guard, has a price."""

    limit: Ints  # NONE for the margin to collapse
    slopes: Floats  # row x control
    by_mvar: Floats  # row x bus: the slope by reactive power injected
    room: Floats
    margin: Floats
    guard: Floats
    margin_price: Floats
    limit_price: Floats

    def where(self, chosen: Bools) -> Self:
        return type(self)(*(getattr(self, column.name)[chosen] for column in fields(self)))

    def after(self, change: Floats, at: Evaluation) -> Self:
        """The same lines, measured from moves that differ by `change`, and that `at` is the outcome of.

        The limits are not convex, so a line that shows less room than there truly is moves out to there.
        """
        true_room = np.append(at.room, at.nose - 1)[self.limit]
        true_room = np.where(np.isfinite(true_room), true_room, self.margin)
        return replace(self, room=np.maximum(self.room - self.slopes @ change, true_room))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        )


class LinearModel:
    """It keeps watching each limit that has been near its margin, in the scenario where it was."""

    def __init__(self, problem: OperatorProblem, controls: Controls) -> None:
        self._problem, self._controls = problem, controls
        self._watched: dict[Scenario, set[int]] = defaultdict(set)
        self._cuts: list[tuple[Rows, Floats]] = []  # each with the moves that it was taken at

    def watch(self, at: Evaluation) -> Evaluation:
        """Adds the limits that are nearest to breaking, each in the scenario where it is nearest."""
        limits, scenarios = self._problem.limits, list(at.results)
        window = np.where(limits.is_voltage, _NEAR_PU, _NEAR_SHARE)
        for among, room in ((scenarios, at.room), ([NO_FIELD], at.results[NO_FIELD].room + window)):
            nearness = (room - self._problem.margins) / window
            for span in limits.of_kind[Kind.HEATING : Kind.SURPLUS]:
                near = span.start + np.flatnonzero(nearness[span] < 1)
                near = near[np.argsort(nearness[near], kind="stable")[:_MOST_OF_A_KIND]]
                worst = np.argmin([at.results[scenario].room[near] for scenario in among], axis=0)
                for limit, place in zip(near.tolist(), worst.tolist(), strict=True):
                    self._watched[among[place]].add(limit)
        for scenario in scenarios:
            if scenario.outage is None:
                self._watched[scenario].update(np.flatnonzero(limits.is_balance).tolist())
        return at

    def rows(self, at: Evaluation, gain: Floats | float = 0.0) -> Rows:
        """The watched limits' tangents here. `gain` is that of the regulators at a Mvar limit."""
        problem, results = self._problem, self.watch(at).results
        chosen = {s: np.array(sorted(self._watched[s]), dtype=np.int64) for s in results}
        spare = {s: (results[s].room - problem.margins)[rows] for s, rows in chosen.items()}
        everything = np.sort(np.concatenate(list(spare.values())))
        most = everything[_MOST_WATCHED] if len(everything) > _MOST_WATCHED else np.inf

        def tangents(scenario: Scenario) -> list[Rows]:
            result, rows, left = results[scenario], chosen[scenario], spare[scenario]
            rows = rows[(left < most) | (problem.limits.is_balance[rows] & np.isfinite(left))]
            parts = [self._limits(scenario, result, rows, gain)] if result.solution and len(rows) else []
            if result.furthest and (result.lost or result.reach > 1 + COLLAPSE_MARGIN):
                parts.append(self._collapse(result, gain))
            return parts

        found = problem.judge.threads.map(tangents, results, len(problem.grid.buses))
        return Rows.joined([part for parts in found for part in parts])

    def rows_with_cuts(self, at: Evaluation, limits: MoveLimits) -> Rows:
        """Tangents where a limit was broken are kept a while, so that the moves do not swing back there."""
        fresh = self.rows(at, limits.gain)
        cuts = [(cut, then) for cut, then in self._cuts if (then != limits.now).any()]  # or they count twice
        broken = (fresh.room < 0) & ~np.append(self._problem.limits.is_balance, False)[fresh.limit]
        older = [(cut.where(cut.limit == NONE), then) for cut, then in cuts[-_COLLAPSE_CUTS:-_CUT_ROUNDS]]
        self._cuts = [*older, *cuts[-_CUT_ROUNDS:], (fresh.where(broken), limits.now)]
        return Rows.joined([fresh, *(cut.after(limits.now - then, at) for cut, then in cuts)])

    def _limits(self, scenario: Scenario, result: ScenarioResult, rows: Ints, gain: Floats | float) -> Rows:
        assert result.solution is not None
        problem, sensitivity, calm = self._problem, Sensitivity(result.solution), scenario == NO_FIELD
        slopes = problem.limits.slopes(result.solution, sensitivity, rows)
        by_control = self._controls.slopes(
            result.solution, slopes, sensitivity.by_set_point(slopes, gain * (not calm))
        )
        margins = problem.calm_margins if calm else problem.margins
        figures = (
            result.room,
            margins,
            problem.guards,
            problem.margin_price,
            problem.price_of_breaking(scenario),
        )
        return Rows(rows, by_control, slopes[:, 1].T, *(each[rows] for each in figures))

    def _collapse(self, result: ScenarioResult, gain: Floats | float) -> Rows:
        assert result.furthest is not None
        sensitivity = Sensitivity(result.furthest)
        slopes = -sensitivity.to_collapse(result.loss)
        by_control = self._controls.slopes(result.furthest, slopes, sensitivity.by_set_point(slopes, gain))
        figures = (result.reach - 1, COLLAPSE_MARGIN, COLLAPSE_GUARD, *self._problem.collapse_prices)
        return Rows(np.array([NONE]), by_control, slopes[:, 1].T, *np.array(figures)[:, None])
