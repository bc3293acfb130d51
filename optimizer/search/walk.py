"""A tabu walk on an estimate, to find topologies several switchings away that are worth solving in AC."""

import time
from collections.abc import Container
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optimizer.model.arrays import Bools, Floats, Ints

_TABU_STEPS = (3, 8)  # a switch that has just moved stays put for a random number of steps in this range
_FROZEN_STEPS = 10
_MOST_STEPS = 400
_KEPT_EACH_STEP = 4
_TRIED_EACH_STEP = 8  # the estimate does not know all that the policy forbids
_STAKE_GROWTH, _STAKE_DECAY = 1.4, 1.2
_PAST_AT_ALL = 0.1  # being past a curve's end counts as this much further past it


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Column 0 is the topology itself; column k + 1 has switch `moves[k]` toggled."""

    moves: Ints
    cost: Floats
    excess: Floats  # transformer x column: GIC past the end of the curve, as a share of that end


class Landscape(Protocol):
    """A topology is one flag for each switch."""

    def scan(self, switches: Bools) -> Neighbourhood: ...

    def permitted(self, switches: Bools) -> Bools | None: ...


def walk(
    landscape: Landscape,
    here: Bools,
    *,
    stake: float,
    frozen: Bools,
    seen: Container[bytes],
    rng: np.random.Generator,
    deadline: float,
    patience: int = 10,
    gentle: bool = False,
    excess_price: Floats | None = None,
) -> list[tuple[float, Bools]]:
    """Unseen topologies with their estimates, the lowest estimate first.

    A transformer past the end of its curve costs about `stake`, and more at every step that leaves it there,
    which pushes the walk out of any corner. A `gentle` walk raises that price only where it is stuck, and
    lowers it again once none is past, so that it goes to and fro across the ends of the curves.

    Such topologies are returned only if there is an `excess_price`
    to rank them by. `frozen` switches are left alone at first. The walk ends after `patience` idle steps.
    """
    weight: Floats | float = stake
    tabu_until = frozen * _FROZEN_STEPS
    found: dict[bytes, tuple[float, Bools]] = {}
    best, improved_at = np.inf, 0
    in_time_to_judge = deadline - 0.8 * (deadline - time.monotonic()) if np.isfinite(deadline) else deadline
    for step in range(_MOST_STEPS):
        if time.monotonic() >= (in_time_to_judge if found else deadline) or (
            found and step - improved_at > patience
        ):
            break
        scan = landscape.scan(here)
        moves, past = scan.moves, scan.excess + _PAST_AT_ALL * (scan.excess > 0)
        score = scan.cost + (
            np.where(past.any(axis=0), np.inf, 0.0) if excess_price is None else excess_price @ past
        )
        for column in np.argsort(score)[: min(_KEPT_EACH_STEP, int(np.isfinite(score).sum()))]:
            there = _toggled(here, moves[column - 1 : column])
            if there.tobytes() not in seen:
                found[there.tobytes()] = (float(score[column]), there)
                if score[column] < best - 1e-3 * stake:
                    best, improved_at = score[column], step
        value = scan.cost + np.broadcast_to(weight, len(past)) @ past
        order = np.lexsort((value[1:], tabu_until[moves] > step))
        if not gentle or value[1:][order[:1]].min(initial=np.inf) >= value[0]:
            weight = np.minimum(weight * np.where(past[:, 0] > 0, _STAKE_GROWTH, 1.0), 1e6 * stake)
        if gentle and not past[:, 0].any():
            weight = np.maximum(weight / _STAKE_DECAY, stake)
        for move in moves[order[np.isfinite(value[order + 1])][:_TRIED_EACH_STEP]]:
            if (allowed := landscape.permitted(_toggled(here, move))) is not None:
                tabu_until[move], here = step + rng.integers(*_TABU_STEPS), allowed
                break
        else:
            break
    return sorted(found.values(), key=lambda each: each[0])


def _toggled(switches: Bools, which: Ints) -> Bools:
    toggled = switches.copy()
    toggled[which] ^= True
    return toggled
