"""The limits nearest to breaking, each as a linear function of the controls."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from optimizer.correction.controls import Controls
from optimizer.formulation.judge import NO_FIELD, Case, Evaluation, Result
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import COLLAPSE_GUARD, COLLAPSE_MARGIN, OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.physics.sensitivity import Sensitivity

_NEAR_PU, _NEAR_SHARE = 0.01, 0.06  # a limit with less room than this beyond its margin is watched
_MOST_OF_A_KIND = 25  # added in one round; neighbours mostly move together
_MOST_WATCHED = 300

Watched = dict[Case, set[int]]
"""The limits that have been near or past their margins, by the case in which they were."""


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


def watch(posed: OperatorProblem, at: Evaluation, watched: Watched) -> None:
    """Adds the limits that are nearest to breaking, each in the case where it is nearest."""
    limits, cases = posed.limits, list(at.results)
    window = np.where(limits.is_voltage, _NEAR_PU, _NEAR_SHARE)
    for among, room in ((cases, at.room), ([NO_FIELD], at.results[NO_FIELD].room + window)):
        nearness = (room - posed.margins) / window
        for kind in (
            Kind.HEATING,
            Kind.LOW_VOLTAGE,
            Kind.HIGH_VOLTAGE,
            Kind.MVA,
            Kind.LOW_ANGLE,
            Kind.HIGH_ANGLE,
        ):
            span = limits.of_kind[kind]
            near = span.start + np.flatnonzero(nearness[span] < 1)
            near = near[np.argsort(nearness[near], kind="stable")[:_MOST_OF_A_KIND]]
            worst = np.argmin([at.results[case].room[near] for case in among], axis=0)
            for limit, case in zip(near.tolist(), worst.tolist(), strict=True):
                watched.setdefault(among[case], set()).add(limit)
    for case in cases:
        if case.outage is None:
            watched.setdefault(case, set()).update(np.flatnonzero(limits.is_balance).tolist())


def linearise(
    posed: OperatorProblem, controls: Controls, at: Evaluation, watched: Watched, gain: Floats | float = 0.0
) -> Rows:
    """`gain` is that of the regulators at a Mvar limit."""
    chosen = {case: np.array(sorted(watched.get(case, ())), dtype=np.int64) for case in at.results}
    spare = {case: (at.results[case].room - posed.margins)[rows] for case, rows in chosen.items()}
    everything = np.sort(np.concatenate(list(spare.values())))
    most = everything[_MOST_WATCHED] if len(everything) > _MOST_WATCHED else np.inf

    def of_case(case: Case) -> list[Rows]:
        result, rows = at.results[case], chosen[case]
        rows = rows[(spare[case] < most) | (posed.limits.is_balance[rows] & np.isfinite(spare[case]))]
        parts = [_limits(posed, controls, case, result, rows, gain)] if result.solution and len(rows) else []
        if result.furthest and (result.lost or result.reach > 1 + COLLAPSE_MARGIN):
            parts.append(_collapse(posed, controls, result, gain))
        return parts

    found = posed.judge.threads.map(of_case, at.results, len(posed.grid.buses))
    return Rows.joined([part for parts in found for part in parts])


def _limits(
    posed: OperatorProblem, controls: Controls, case: Case, result: Result, rows: Ints, gain: Floats | float
) -> Rows:
    assert result.solution is not None
    sensitivity = Sensitivity(result.solution)
    slopes = posed.limits.slopes(result.solution, sensitivity, rows)
    return Rows(
        rows,
        controls.slopes(result.solution, slopes, sensitivity.by_set_point(slopes, gain * (case != NO_FIELD))),
        slopes[:, 1].T,
        result.room[rows],
        (posed.calm_margins if case == NO_FIELD else posed.margins)[rows],
        posed.guards[rows],
        posed.margin_price[rows],
        posed.price_of_breaking(case)[rows],
    )


def _collapse(posed: OperatorProblem, controls: Controls, result: Result, gain: Floats | float) -> Rows:
    assert result.furthest is not None
    sensitivity = Sensitivity(result.furthest)
    slopes = -sensitivity.to_collapse(result.loss)
    figures = (result.reach - 1, COLLAPSE_MARGIN, COLLAPSE_GUARD, *posed.collapse_prices)
    return Rows(
        np.array([NONE]),
        controls.slopes(result.furthest, slopes, sensitivity.by_set_point(slopes, gain)),
        slopes[:, 1].T,
        *np.array(figures)[:, None],
    )
