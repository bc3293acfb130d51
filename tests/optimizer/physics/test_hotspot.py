import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from optimizer.physics.hotspot import Response

RESPONSE = Response(*(np.array([value]) for value in (100.0, 0.5, 200.0, 180.0)))

temperatures, currents = st.floats(100, 300), st.floats(0, 1000)


@given(temperatures, currents, st.floats(0.1, 2000))
def test_a_step_agrees_with_numerical_integration(start_c, gic_a, seconds):
    path = solve_ivp(lambda _, t: (100 + 0.5 * gic_a - t) / 200, (0, seconds), [start_c], rtol=1e-8)
    assert RESPONSE.after(np.array([start_c]), np.array([gic_a]), seconds) == pytest.approx(path.y[0, -1])


@pytest.mark.parametrize(
    ("start_c", "gic_a", "seconds"),
    [(100, 320, 200 * math.log(2)), (100, -320, 200 * math.log(2)), (100, 160, math.inf), (185, 0, 0)],
)
def test_time_to_the_limit(start_c, gic_a, seconds):
    assert RESPONSE.seconds_to_limit(np.array([start_c]), np.array([gic_a])) == pytest.approx([seconds])


@given(st.floats(100, 179), st.floats(161, 1000))
def test_the_limit_is_reached_when_the_time_left_ends(start_c, gic_a):
    start, gic = np.array([start_c]), np.array([gic_a])
    assert RESPONSE.after(start, gic, RESPONSE.seconds_to_limit(start, gic)[0]) == pytest.approx([180])
