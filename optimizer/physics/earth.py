"""The earth's surface impedance, and the causal filter from magnetic changes to the geoelectric field.

With time as exp(+iwt), E = Z B: E is (north, east) in mV/km, B is (north, east) in nT, and Z is 2 by 2.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.constants import mu_0

from optimizer.model.arrays import Complexes, Floats
from optimizer.physics.lag import first_order_lag

_V_PER_MV = 1e-3
_MV_PER_KM_PER_NT_IN_OHM = 1e-3 / mu_0
_ONE_DIMENSIONAL = np.array([[0.0, 1.0], [-1.0, 0.0]])  # E_north follows B_east, and E_east opposes B_north
# From the shortest period that one-second data holds to the length of a storm.
_LAYERED_PERIODS_SECONDS = np.geomspace(2, 200_000, 150)
_LAYERED_TIME_CONSTANTS_SECONDS = np.geomspace(0.1, 300_000, 24)
_MEASURED_LAGS_PER_DECADE = 3
_FURTHER = np.array([2.0, 4.0, 8.0, 16.0])  # times the longest period measured
_PERIODS_AVERAGED = 3  # the longest periods are the noisiest
_RIDGE = 0.05  # keeps a fit to noisy measurements from ringing between and beyond their periods


@dataclass(frozen=True)
class Layers:
    """A 1-D earth, from the surface down. The last conductivity is that of the half-space beneath."""

    siemens_per_m: tuple[float, ...]
    thickness_m: tuple[float, ...]

    def impedance(self, period_seconds: Floats) -> Complexes:
        """Zxy in (mV/km)/nT, by the recursion from the half-space upward."""
        i_omega_mu = 2j * np.pi / period_seconds * mu_0
        ohms = np.sqrt(i_omega_mu / self.siemens_per_m[-1])
        for sigma, depth in reversed(list(zip(self.siemens_per_m[:-1], self.thickness_m, strict=True))):
            own = np.sqrt(i_omega_mu / sigma)
            reflected = np.exp(-2 * sigma * own * depth) * (own - ohms) / (own + ohms)
            ohms = own * (1 - reflected) / (1 + reflected)
        return np.asarray(ohms * _MV_PER_KM_PER_NT_IN_OHM)


QUEBEC = Layers((1 / 20_000, 1 / 200, 1 / 1000, 1 / 100, 1 / 3), (15e3, 10e3, 125e3, 200e3))
"""The reference earth of NERC's Benchmark Geomagnetic Disturbance Event Description, table 1."""


@dataclass(frozen=True, eq=False)
class EarthFilter:
    """Z / iw as a constant plus first-order lags: c[0] + sum of c[k] / (1 + iw T[k])."""

    time_constants_seconds: Floats
    coefficients: Floats  # (1 + lags) by 2 by 2
    misfit: float  # rms relative error of Z over the periods fitted

    @classmethod
    def of_layers(cls, layers: Layers) -> Self:
        """A layered earth's coefficients are never negative, which keeps the fit from oscillating."""
        from scipy.optimize import nnls  # slow to import

        periods, lags = _LAYERED_PERIODS_SECONDS, _LAYERED_TIME_CONSTANTS_SECONDS
        relative = _terms(periods, lags) / layers.impedance(periods)[:, None]
        design = np.vstack([relative.real, relative.imag])
        scale = np.linalg.norm(design, axis=0)
        weights, error = nnls(design / scale, np.repeat([1.0, 0.0], len(periods)), maxiter=10_000)
        used = np.r_[True, weights[1:] > 0]
        coefficients = (weights / scale)[used, None, None] * _ONE_DIMENSIONAL
        return cls(lags[used[1:]], coefficients, float(error / np.sqrt(len(periods))))

    @classmethod
    def of_tensor(cls, period_seconds: Floats, impedance: Complexes) -> Self:
        """Least squares on a measured Z (period by 2 by 2), with each row's error relative to its size."""
        measured = len(period_seconds)
        period_seconds, impedance = _continued(period_seconds, impedance)
        shortest, longest = period_seconds.min() / (4 * np.pi), period_seconds.max()
        count = int(np.log10(longest / shortest) * _MEASURED_LAGS_PER_DECADE) + 2
        lags = np.geomspace(shortest, longest, count)
        coefficients, errors = np.empty((count + 1, 2, 2)), []
        for row in range(2):
            size = np.linalg.norm(impedance[:, row], axis=1, keepdims=True)
            terms, target = _terms(period_seconds, lags) / size, impedance[:, row] / size
            ridge = _RIDGE * np.diag(np.abs(terms).max(axis=0))
            coefficients[:, row] = np.linalg.lstsq(
                np.vstack([terms.real, terms.imag, ridge]),
                np.vstack([target.real, target.imag, np.zeros((count + 1, 2))]),
            )[0]
            errors.append(np.linalg.norm(terms @ coefficients[:, row] - target, axis=1)[:measured])
        return cls(lags, coefficients, float(np.sqrt(np.mean(np.square(errors)))))

    def at_rest(self) -> Floats:
        return np.zeros((len(self.time_constants_seconds), 2))

    def apply(self, change_nt: Floats, step_seconds: Floats, states: Floats) -> tuple[Floats, Floats]:
        """The mean field in V/km over each step, and the lags' states after the last.

        B is taken to move in a straight line within a step, for which this is exact.
        """
        rate = change_nt / step_seconds[:, None]
        field = rate @ self.coefficients.sum(axis=0).T
        after = np.empty_like(states)
        for lag, seconds in enumerate(self.time_constants_seconds):
            course = first_order_lag(rate, step_seconds, seconds, states[lag])
            # T ds/dt = u - s, so the mean of s over a step is u - T (change in s) / dt.
            rise = np.diff(course, axis=0, prepend=states[None, lag])
            field -= (seconds * rise / step_seconds[:, None]) @ self.coefficients[lag + 1].T
            after[lag] = course[-1]
        return field * _V_PER_MV, after


def _continued(period_seconds: Floats, impedance: Complexes) -> tuple[Floats, Complexes]:
    """A storm has periods longer than any measured. There Z is taken to fall as a uniform earth's does."""
    last = np.argsort(period_seconds)[-_PERIODS_AVERAGED:]
    level = (impedance[last] * np.sqrt(period_seconds[last])[:, None, None]).mean(axis=0)
    beyond = period_seconds.max() * _FURTHER
    return np.r_[period_seconds, beyond], np.concatenate([impedance, level / np.sqrt(beyond)[:, None, None]])


def _terms(period_seconds: Floats, time_constants_seconds: Floats) -> Complexes:
    """Period by coefficient: what each adds to Z."""
    i_omega = 2j * np.pi / period_seconds[:, None]
    return np.asarray(i_omega / (1 + i_omega * np.r_[0.0, time_constants_seconds]))
