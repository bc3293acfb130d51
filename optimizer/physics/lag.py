"""The first-order lag T ds/dt = u - s, for an input that is steady within each step."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from optimizer.model.arrays import Floats


def first_order_lag(
    inputs: Floats, step_seconds: Floats, time_constant_seconds: float, start: Floats
) -> Floats:
    """The state at the end of each step. `inputs` is step by signal, and steps may differ in length.

    s[n] - p[n] s[n-1] = (1 - p[n]) u[n], with p = exp(-dt / T), is a bidiagonal system.
    """
    gain = -np.expm1(-step_seconds / time_constant_seconds)
    forcing = gain[:, None] * inputs
    forcing[0] += (1 - gain[0]) * start
    bands = np.ones((2, len(gain)), order="F")
    bands[1, :-1] = gain[1:] - 1
    states, _ = dtbtrs(bands, forcing, uplo="L", diag="U")
    return np.asarray(states)
