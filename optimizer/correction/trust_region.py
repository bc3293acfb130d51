"""How far the linear model is believed, and from where."""

import numpy as np

from optimizer.formulation.judge import NO_FIELD, Evaluation
from optimizer.formulation.operator import OperatorProblem

_SMALLEST_RADIUS, _RESTART_RADIUS = 0.01, 0.1  # a radius of 1 is each control's full stride
_GOOD_GAIN = 0.7  # of what the model promised: a step that gains this much widens the region
_GROWTH, _SHRINKAGE = 1.5, 0.7
_MOST_SETBACKS = 3  # in a row, once the limits are kept and only the cost is at stake
_WORTHWHILE = 0.01  # of what is at stake: a round that promises less is not taken
_ROUNDS_TO_GAIN, _LEAST_GAIN = 6, 0.1  # a limit that moves cannot mend would draw ever more of them


class TrustRegion:
    """`here` is where the next step starts. It may be worse than `best` for one step."""

    def __init__(self, problem: OperatorProblem, start: Evaluation) -> None:
        self._problem, self.here, self.best = problem, start, start
        self.radius, self._setbacks, self._merits = 1.0, 0, [np.inf] * _ROUNDS_TO_GAIN

    def has_stalled(self, saving: float, at_stake: float) -> bool:
        """Asked once in each round, with the saving that the model promises."""
        self._merits.append(self._problem.merit(self.best) - self._problem.price_of_excess(self.best))
        slow = self._merits[-1] > (1 - _LEAST_GAIN) * self._merits[-1 - _ROUNDS_TO_GAIN]
        return slow or (self.here is self.best and saving < _WORTHWHILE * at_stake)

    @property
    def is_spent(self) -> bool:
        return self.radius < _SMALLEST_RADIUS or (self.here.mended and self._setbacks >= _MOST_SETBACKS)

    def step(self, there: Evaluation, saving: float, radius_used: float) -> None:
        """A step that overshoots is usually mended by the next. If not, go back and take shorter ones."""
        if there.reach == 1 > self.best.reach and there.results[NO_FIELD].solution:
            # The limits show only once there is a power flow, so the merit may well rise.
            self.restart(there)
            return
        if (gain := self._problem.merit(self.best) - self._problem.merit(there)) > 0:
            if gain > _GOOD_GAIN * saving and not self._setbacks:
                self.radius = min(_GROWTH * self.radius, 1.0)
            self.here, self.best, self._setbacks = there, there, 0
            return
        self._setbacks += 1
        if self._setbacks % 2 == 0 or there.reach < self.best.reach:
            self.here, self.radius = self.best, min(self.radius, radius_used) / 2
        else:
            self.here, self.radius = there, _SHRINKAGE * self.radius

    def restart(self, at: Evaluation) -> None:
        self.here, self.best, self._setbacks = at, at, 0
        self.radius = min(max(2 * self.radius, _RESTART_RADIUS), 1.0)
        self._merits += [np.inf] * _ROUNDS_TO_GAIN
