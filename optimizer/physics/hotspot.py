"""A transformer's hot spot as a first-order response to GIC: tau dT/dt = oil + k I - T."""

from dataclasses import dataclass

import numpy as np

from optimizer.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Response:
    """Each array is by transformer. GIC is effective amps per phase."""

    oil_c: Floats
    rise_c_per_a: Floats
    time_constant_seconds: Floats
    limit_c: Floats

    def final_c(self, gic_a: Floats) -> Floats:
        return self.oil_c + self.rise_c_per_a * np.abs(gic_a)

    def after(self, temperature_c: Floats, gic_a: Floats, seconds: float) -> Floats:
        """Exact for a steady GIC, and so for a step of any length."""
        final = self.final_c(gic_a)
        return np.asarray(final + (temperature_c - final) * np.exp(-seconds / self.time_constant_seconds))

    def seconds_to_limit(self, temperature_c: Floats, gic_a: Floats) -> Floats:
        """Under a steady GIC: 0 if already there, inf if it never gets there."""
        final = self.final_c(gic_a)
        seconds = np.where(temperature_c >= self.limit_c, 0.0, np.inf)
        rising = (temperature_c < self.limit_c) & (final > self.limit_c)
        ratio = (final - temperature_c)[rising] / (final - self.limit_c)[rising]
        seconds[rising] = self.time_constant_seconds[rising] * np.log(ratio)
        return seconds
