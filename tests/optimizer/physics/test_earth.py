"""The causal filter against a uniform earth's closed form, and the mending of a magnetometer's faults."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.cases.load import load_case
from optimizer.physics.earth import QUEBEC, EarthFilter, Layers
from optimizer.physics.magnetogram import Magnetogram
from optimizer.physics.station_map import StationMap

FILTER = EarthFilter.of_layers(QUEBEC)
MINUTES = 60.0 * np.arange(120)


def calm():
    return np.array([20_000, -4000]) + np.random.default_rng(1).normal(0, 0.5, (len(MINUTES), 2)).cumsum(
        axis=0
    )


def convert(b_nt, seconds=MINUTES):
    return Magnetogram(FILTER).extend(seconds, b_nt)


def test_a_sine_over_a_uniform_earth_has_the_textbook_size_phase_and_direction():
    """|E| = B sqrt(w rho / mu0) = 0.289 V/km, and E leads B by 45 degrees."""
    seconds, omega = np.arange(0, 30_000.0, 2), 2 * np.pi / 600
    b_nt = np.column_stack([100 * np.sin(omega * seconds), 50 * np.sin(omega * seconds)])
    converted = Magnetogram(EarthFilter.of_layers(Layers((1e-3,), ()))).extend(seconds, b_nt)
    wave = 0.289 * np.sin(omega * (converted.seconds - 1) + np.pi / 4)
    assert converted.field_v_per_km[-600:] == pytest.approx(
        np.column_stack([wave / 2, -wave])[-600:], abs=0.002
    )


def test_short_periods_see_the_top_layer_and_long_ones_the_half_space():
    periods = np.array([1e-3, 1e11])
    resistivity = 0.2 * periods * np.abs(QUEBEC.impedance(periods)) ** 2  # Cagniard's formula
    assert resistivity == pytest.approx([20_000, 3], rel=0.01)


def test_a_tensor_is_followed_element_by_element():
    periods, mix = np.geomspace(7, 18_000, 30), np.array([[0.4, 1.0], [-2.0, -0.3]])
    measured = EarthFilter.of_tensor(periods, QUEBEC.impedance(periods)[:, None, None] * mix)
    seconds = np.arange(0, 20_000.0, 10)
    b_nt = 100 * np.column_stack([np.sin(seconds / 100), np.sin(seconds / 37)])
    north, east = convert(b_nt, seconds).field_v_per_km.T
    expected = np.column_stack([-east, north]) @ mix.T
    found = Magnetogram(measured).extend(seconds, b_nt).field_v_per_km
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_splitting_a_step_in_two_leaves_the_means_unchanged():
    coarse = convert(calm()).field_v_per_km
    seconds = np.sort(np.r_[MINUTES, MINUTES[:-1] + 20])
    b_nt = np.column_stack([np.interp(seconds, MINUTES, values) for values in calm().T])
    fine = convert(b_nt, seconds).field_v_per_km
    assert (fine[0::2] + 2 * fine[1::2]) / 3 == pytest.approx(coarse, abs=1e-9)


@pytest.mark.parametrize(
    ("rows", "size_nt", "kinds"),
    [
        (slice(50, 51), 100, ["spike"]),
        (slice(50, 52), -100, ["spike"]),
        (slice(50, None), 100, ["baseline step"]),
        (slice(50, 55), 100, ["baseline step", "baseline step"]),
        (slice(0, 1), 500, ["baseline step"]),
        (slice(50, 51), -20_000, ["spike"]),
    ],
)
def test_a_fault_is_taken_out_and_reported(rows, size_nt, kinds):
    b_nt = calm()
    b_nt[rows, 0] += size_nt
    converted = convert(b_nt)
    assert [artefact.kind for artefact in converted.artefacts] == kinds
    assert converted.artefacts[0].size_nt == pytest.approx(abs(size_nt), abs=3)
    assert converted.field_v_per_km == pytest.approx(convert(calm()).field_v_per_km, abs=0.005)


def test_a_sudden_commencement_is_kept():
    b_nt = calm()
    b_nt[50:, 0] += np.r_[460, 600, 520, np.full(67, 480)]
    converted = convert(b_nt)
    assert converted.artefacts == ()
    assert -converted.field_v_per_km[49, 1] == pytest.approx(4.6 * 0.22, rel=0.05)


def test_a_jump_waits_for_the_samples_that_judge_it():
    b_nt = calm()
    b_nt[50:, 0] += 100
    assert [len(convert(b_nt[:end], MINUTES[:end]).seconds) for end in (50, 51, 52, 53)] == [49, 49, 49, 52]


@given(st.integers(0, 1000), st.lists(st.integers(0, len(MINUTES)), max_size=40))
def test_samples_in_any_batches_give_the_same_field(seed, cuts):
    """So the filter is causal too: no output depends on a sample that had yet to come."""
    random = np.random.default_rng(seed)
    b_nt = calm() + (random.standard_cauchy((len(MINUTES), 2)) * 3).cumsum(axis=0)
    b_nt[random.integers(len(MINUTES), size=4)] += 900
    whole, live = convert(b_nt), Magnetogram(FILTER)
    parts = [
        live.extend(MINUTES[rows], b_nt[rows]) for rows in np.split(np.arange(len(MINUTES)), sorted(cuts))
    ]
    assert np.vstack([part.field_v_per_km for part in parts]) == pytest.approx(whole.field_v_per_km, abs=1e-7)
    assert [one.seconds for part in parts for one in part.artefacts] == [
        one.seconds for one in whole.artefacts
    ]


def test_a_map_meets_each_station_and_lies_between_them(bundled_case):
    grid = load_case(bundled_case).grid
    middle = np.round([grid.buses.latitude.mean(), grid.buses.longitude.mean()])
    places = middle + np.array([[0, -0.5], [0, 360.5]])
    field = StationMap(grid).between(places, np.array([[1.0, 0.0], [3.0, -2.0]]))
    row, column = (round(float(place)) for place in field.place(*middle))
    assert field.north_v_per_km[row, column - 1 : column + 2] == pytest.approx([1, 2, 3], abs=0.01)
    assert field.east_v_per_km[row, column - 1 : column + 2] == pytest.approx([0, -1, -2], abs=0.01)
