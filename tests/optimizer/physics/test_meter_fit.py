"""The fit to neutral meters, on made-up readings of known fields on the 24-bus grid."""

from itertools import cycle, islice

import numpy as np
import pytest

from adapters.cases.load import load_case
from optimizer.model.field import Field, Uniform
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from optimizer.physics.meter_fit import Readings, fit_field, local_peak_v_per_km

METERED = ("18-47", "16-46", "3-24", "23-55", "21-48", "13-36")
FAULTS = {
    "dead": lambda reading, random: 0.0,
    "reversed": lambda reading, random: -reading,
    "clipped": lambda reading, random: np.clip(reading, -50, 50),
    "offset": lambda reading, random: reading + 200,
    "tenfold": lambda reading, random: 10 * reading,
    "wild": lambda reading, random: random.uniform(-900, 900),
}


@pytest.fixture(scope="module")
def sensitivity(bundled_case):
    return metered(load_case(bundled_case).grid)


def metered(grid):
    rows = [grid.transformer_ids.index(f"branch:{ends}:1") for ends in METERED]
    units = (Field(Uniform(1, 0)), Field(Uniform(0, 1)))
    return np.column_stack(
        [compute_gic(grid, GridState.of_case(grid), unit).neutral_a[rows] for unit in units]
    )


def toward(v_per_km, bearing_deg):
    return v_per_km * np.array([np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))])


def fit(current_a, sensitivity, at_full_scale=False):
    current_a = np.array(current_a, dtype=float)
    doubt, full = np.where(current_a < 0, 0.1, 0.3), np.broadcast_to(at_full_scale, len(current_a))
    return fit_field(
        Readings(current_a, np.array(sensitivity, dtype=float), doubt, full, np.zeros_like(full))
    )


def one_wrong_meter(sensitivity, trials, magnitudes):
    """Fits to 6 V/km at random bearings, with 10% noise on every meter and each kind of fault in turn."""
    random = np.random.default_rng(11)
    for fault in islice(cycle(FAULTS.values()), trials):
        readings = sensitivity @ toward(6, random.uniform(0, 360)) * random.normal(1, 0.1, 6)
        wrong = random.integers(6)
        readings[wrong] = fault(readings[wrong], random)
        yield fit(np.abs(readings) if magnitudes else readings, sensitivity)


@pytest.mark.parametrize("bearing_deg", range(0, 360, 50))
def test_exact_readings_give_the_exact_field(sensitivity, bearing_deg):
    field = toward(6, bearing_deg)
    found = fit(sensitivity @ field, sensitivity)
    assert found.field_v_per_km == pytest.approx(field, abs=1e-6)
    assert (found.determined, found.misfit) == (True, pytest.approx(0, abs=1e-6))
    assert fit(np.abs(sensitivity @ field), sensitivity).v_per_km == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize("magnitudes", [False, True])
def test_with_noise_and_one_wrong_meter_the_strength_is_within_15_percent(sensitivity, magnitudes):
    """Five sound meters with 10% noise leave about 5%, so no fit could be within 15% every time."""
    fits = list(one_wrong_meter(sensitivity, 90, magnitudes))
    assert np.mean([abs(found.v_per_km / 6 - 1) < 0.15 for found in fits]) >= 0.93
    assert np.mean([found.low_v_per_km <= 6 <= found.high_v_per_km for found in fits]) >= 0.9
    assert min(found.safe_v_per_km for found in fits) > 4


@pytest.mark.parametrize("meters", [4, 6])
def test_one_wild_meter_makes_no_storm_of_a_quiet_day(sensitivity, meters):
    random = np.random.default_rng(meters)
    for _ in range(30):
        readings = sensitivity[:meters] @ toward(0.05, random.uniform(0, 360)) + random.normal(0, 1, meters)
        wrong = random.integers(meters)
        readings[wrong] = random.uniform(40, 900)
        found = fit(readings, sensitivity[:meters])
        assert (found.verdicts[wrong], found.safe_v_per_km < 0.3) == ("wild", True)


@pytest.mark.parametrize("sensitivity", [[[0, 50]], [[0, 50], [1, 40], [0, -20]]])
def test_meters_on_one_axis_leave_the_direction_open_and_the_plan_on_the_safe_side(sensitivity):
    found = fit(np.array(sensitivity) @ toward(6, 40), sensitivity)
    assert (found.direction_fixed, found.determined) == (False, False)
    assert 6 < found.safe_v_per_km < 12


def test_clipped_meters_are_only_a_floor(sensitivity):
    true_a = sensitivity @ toward(8, 70)
    full = np.abs(true_a) > 230
    assert full.sum() == 3
    assert fit(np.clip(true_a, -230, 230), sensitivity, full).v_per_km == pytest.approx(8, rel=0.02)


def test_a_reading_where_no_current_can_flow_is_wild(sensitivity):
    found = fit([0, 0, 0, 300], [*sensitivity[:3], [0, 0]])
    assert (found.verdicts[3], found.v_per_km) == ("wild", pytest.approx(0, abs=0.05))


@pytest.mark.parametrize(
    ("around_v_per_km", "high_a", "degrees_apart", "expected"),
    [
        (1, (250, -200), 1, 5),
        (1, (450, 100), 1, 4),  # one alone raises it no further than twice the other's
        (1, (250, 200), 0, None),  # one substation's meters can fail together
        (1, (250, 200), 3, None),
        (1, (900, 200), 1, None),
        (0.2, (60, 50), 1, None),
    ],
)
def test_neighbours_that_read_high_are_a_local_peak(
    sensitivity, around_v_per_km, high_a, degrees_apart, expected
):
    around, no = fit(sensitivity @ toward(around_v_per_km, 70), sensitivity), np.zeros(2, dtype=bool)
    high = Readings(np.array(high_a, dtype=float), np.array([[30.0, 40], [0, 50]]), np.zeros(2), no, no)
    assert local_peak_v_per_km(high, np.array([[40.0, -80], [40 + degrees_apart, -80]]), around) == expected


def test_many_meters_all_count():
    random = np.random.default_rng(3)
    sensitivity = random.normal(0, 30, (400, 2))
    readings = sensitivity @ toward(4, 100) * random.normal(1, 0.1, 400)
    readings[:40] = random.uniform(-900, 900, 40)
    assert fit(readings, sensitivity).field_v_per_km == pytest.approx(toward(4, 100), abs=0.1)
