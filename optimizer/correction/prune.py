"""Leave out each move that the power flows can do without."""

from collections.abc import Callable

import numpy as np

from optimizer.correction.controls import Controls
from optimizer.formulation.judge import Evaluation
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.state import GridState


def pruned(
    posed: OperatorProblem,
    controls: Controls,
    at: Evaluation,
    evaluate: Callable[[GridState, Evaluation], Evaluation],
    stopped: Callable[[], bool],
) -> Evaluation:
    """A move stays only if the merit is worse without it. The smallest are tried first."""
    moves, region = controls.moves(at.state), controls.region(at, np.inf)
    for place in sorted(
        np.flatnonzero((moves != 0) & (region.lowest != region.highest)), key=lambda k: abs(moves[k])
    ):
        if stopped():
            break
        fewer = moves.copy()
        fewer[place] = 0.0
        without = evaluate(controls.state(fewer, at.state), at)
        if posed.merit(without) <= posed.merit(at) and without.holds >= at.holds:
            at, moves = without, fewer
    return at
