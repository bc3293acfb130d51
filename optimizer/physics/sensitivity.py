"""How quantities in a solved power flow answer the controls, from transposed solves with its Jacobian.

With A the Jacobian, s the buses' capacities and r a change in injections, A dx - s dk = r, and each island's
reference angle stays put. A quantity f with df = c'dx + e dk then has df = z'r, where A'z = c - m (reference
angles), and m is chosen so that s'z = -e.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from optimizer.model.arrays import Floats
from optimizer.physics import newton
from optimizer.physics.power_flow import Solution

_BATCH = 128  # right-hand sides at a time, which bounds the memory on a large grid


class Sensitivity:
    def __init__(self, solution: Solution) -> None:
        eq, self._pattern = solution.equations, solution.flow.sparsity.pattern
        self._solution, self._factors = solution, solution.factors()
        buses = len(eq.island)
        self._by_reference = np.zeros((buses, 2, 1))
        self._by_reference[eq.reference, 0] = 1.0
        newton.substitute_transposed(self._pattern, self._factors, self._by_reference)
        fed = np.flatnonzero(eq.capacity)
        self._capacity = sparse.csr_array(
            (eq.capacity[fed], (eq.island[fed], fed)), (len(eq.reference), buses)
        )
        holding = (solution.x.at_limit == 0) & (eq.reach > 0)
        self._holding = holding
        shares = eq.unit_reach / np.maximum(eq.reach, 1e-300)[eq.unit_regulator]
        self._shares = sparse.csr_array((shares, (eq.unit_regulator, eq.unit_bus)), (len(holding), buses))

    def by_injection(self, by_voltage: Floats, by_slack: Floats | float = 0.0) -> Floats:
        """From slopes by (angle, magnitude) to slopes by (P, Q) injected: bus x 2 x quantity, in place."""
        newton.substitute_transposed(self._pattern, self._factors, by_voltage)
        multiple = (by_slack + self._capacity @ by_voltage[:, 0]) / (
            self._capacity @ self._by_reference[:, 0]
        )
        if len(multiple) > 1:
            multiple = multiple[self._solution.equations.island, None]
        by_voltage -= self._by_reference * multiple
        return by_voltage

    def by_set_point(self, by_injection: Floats, at_limit_gain: Floats | float = 0.0) -> Floats:
        """Regulator x quantity. One at a Mvar limit is taken to add `at_limit_gain` for each pu."""
        gain = np.where(self._holding, newton.DROOP_GAIN, at_limit_gain)
        return np.asarray(gain[:, None] * (self._shares @ by_injection[:, 1]))

    def to_collapse(self, loss: Floats) -> Floats:
        """Near the nose: slopes by injection of the multiple of `loss` that the grid can carry.

        They are those of the voltages that the loss pulls down fastest, over those voltages' slope by it.
        """
        drawn = loss * self._solution.vm_pu
        fall = np.column_stack([np.zeros(len(drawn)), drawn])
        newton.substitute(self._pattern, self._factors, fall)
        weights = np.zeros((len(drawn), 2, 1))
        weights[:, 1, 0] = fall[:, 1] ** 2
        slopes = self.by_injection(weights)
        return np.asarray(slopes / (drawn @ slopes[:, 1, 0] or np.inf))


def regulator_stiffness(solution: Solution) -> Floats:
    """By regulator: the reactive power that it takes to raise its voltage by 1 pu while the others hold."""
    eq = solution.equations
    sensitivity = Sensitivity(replace(solution, x=solution.x._replace(at_limit=0 * solution.x.at_limit)))
    stiffness = np.zeros(len(eq.reach))
    for first in range(0, len(stiffness), _BATCH):
        regulators = np.arange(first, min(first + _BATCH, len(stiffness)))
        columns = np.arange(len(regulators))
        voltage = np.zeros((len(eq.island), 2, len(regulators)))
        voltage[eq.regulated_bus[regulators], 1, columns] = 1.0
        follows = sensitivity.by_set_point(sensitivity.by_injection(voltage))[regulators, columns]
        stiffness[regulators] = newton.DROOP_GAIN * (1 - follows)
    return np.asarray(np.maximum(stiffness, 1e-3))
