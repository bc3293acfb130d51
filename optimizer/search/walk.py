"""A tabu walk on the estimate, to find topologies several switchings away that are worth an AC solve."""

import time
from collections.abc import Container

import numpy as np

from optimizer.model.arrays import Bools
from optimizer.posed import Topology
from optimizer.search.estimate import Estimator, Tariff

_PATIENCE = 10
_MOST_STEPS = 400


def walk(
    estimator: Estimator,
    start: Topology,
    *,
    tariff: Tariff,
    stake: float,
    frozen: Bools,
    seen: Container[bytes],
    rng: np.random.Generator,
    deadline: float,
) -> list[tuple[float, Bools]]:
    """Unseen topologies with no transformer past its curve's end, the lowest estimate first.

    A transformer past the end costs about `stake`, and more at every
    step that leaves it there, which pushes the walk out of any corner. `frozen` branches are left alone for
    the first few steps.
    """
    posed, here = estimator.posed, start
    weight = np.full(len(posed.grid.transformers), stake)
    tabu_until = frozen * _PATIENCE
    found: dict[bytes, tuple[float, Bools]] = {}
    best, improved_at = np.inf, 0
    in_time_to_judge = deadline - 0.8 * (deadline - time.monotonic()) if np.isfinite(deadline) else deadline
    for step in range(_MOST_STEPS):
        if time.monotonic() >= (in_time_to_judge if found else deadline) or (
            found and step - improved_at > _PATIENCE
        ):
            break
        scan = estimator.scan(here, tariff, rng)
        moves, cost = scan.moves, scan.cost
        safe = np.flatnonzero(~scan.excess.any(axis=0))
        for column in safe[np.argsort(cost[safe])[:4]]:
            closed = here.closed.copy()
            closed[moves[column - 1 : column]] ^= True
            if closed.tobytes() not in seen:
                found[closed.tobytes()] = (float(cost[column]), closed)
                if cost[column] < best - 1e-3 * stake:
                    best, improved_at = cost[column], step
        value = (cost + weight @ (scan.excess + 0.1 * (scan.excess > 0)))[1:]
        weight *= np.where(scan.excess[:, 0] > 0, 1.4, 1.0)
        np.minimum(weight, 1e6 * stake, out=weight)
        order = np.argsort(np.where(tabu_until[moves] > step, np.inf, value))
        for move in moves[order[:8]]:
            closed = here.closed.copy()
            closed[move] ^= True
            if (there := posed.permitted(closed)) is not None:
                tabu_until[move] = step + rng.integers(3, 8)
                here = there
                break
        else:
            break
    return sorted(found.values(), key=lambda each: each[0])
