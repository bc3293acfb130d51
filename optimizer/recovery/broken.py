"""Which of the network's limits an operating point breaks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.plan import OperatingPoint
from optimizer.physics.loading import high_side_current
from optimizer.posed import Limits, Posed

_NOTICED_PU = 2e-5


@dataclass(frozen=True, eq=False)
class Broken:
    low_voltage: Bools
    high_voltage: Bools
    rate: Bools
    angle: Bools
    heating: Bools

    @classmethod
    def at(cls, posed: Posed, limits: Limits, gic_a: Floats, point: OperatingPoint) -> Self:
        reached = limits.widened_to(posed.grid, point)
        hot = high_side_current(posed.grid, point) > posed.allowed_current(gic_a, limits) + _NOTICED_PU
        return cls(
            low_voltage=reached.vm_min < limits.vm_min - _NOTICED_PU,
            high_voltage=reached.vm_max > limits.vm_max + _NOTICED_PU,
            rate=reached.rate > limits.rate + _NOTICED_PU,
            angle=(reached.angle_min < limits.angle_min - _NOTICED_PU)
            | (reached.angle_max > limits.angle_max + _NOTICED_PU),
            heating=hot | (gic_a > posed.curves.cutoff_a),
        )

    def any(self) -> bool:
        return any(mask.any() for mask in vars(self).values())

    def lifted(self, limits: Limits) -> Limits:
        """The limits without those that are broken."""
        return replace(
            limits,
            vm_min=np.where(self.low_voltage, 0.5 * limits.vm_min, limits.vm_min),
            vm_max=np.where(self.high_voltage, 1.5 * limits.vm_max, limits.vm_max),
            rate=np.where(self.rate, np.inf, limits.rate),
            angle_min=np.where(self.angle, -np.pi, limits.angle_min),
            angle_max=np.where(self.angle, np.pi, limits.angle_max),
            excess=np.where(self.heating, np.inf, limits.excess),
        )
