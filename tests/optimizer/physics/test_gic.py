from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.model.field import Field, FieldMap, Uniform
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure, compute_gic
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.induction import induce
from optimizer.verification.physics import gic_phasors
from tests.optimizer.grids import small_grid

seeds = st.integers(0, 10_000)
breakers = st.lists(st.booleans(), min_size=9, max_size=9).map(np.array)
RUNNING = np.ones(3, dtype=bool)


def lattice(north, east, latitudes=(38, 44), longitudes=(-92, -86)):
    latitude, longitude = (
        a.ravel() for a in np.meshgrid(np.arange(*latitudes, 0.5), np.arange(*longitudes, 0.5))
    )
    return FieldMap.from_points(latitude, longitude, north(latitude, longitude), east(latitude, longitude))


def test_one_line_between_two_earths_obeys_ohms_law():
    grid = small_grid(1)
    state = replace(GridState.of_case(grid), closed=np.isin(np.arange(9), [0, 5, 6]))
    report = compute_gic(grid, state, Field.uniform(2.0, 90))
    loop_ohms = (1 / grid.dc_edges.siemens[[0, 5, 6]]).sum() + (1 / grid.dc_nodes.earth_siemens[[4, 5]]).sum()
    amps = report.line_induced_v[0] / loop_ohms / 3
    assert report.line_gic_a[0] == pytest.approx(amps)
    assert report.gic_a == pytest.approx([amps, amps, 0, 0])
    assert report.neutral_a == pytest.approx([-3 * amps, 3 * amps, 0, 0])
    assert report.mvar_loss[0] == pytest.approx(0.8 * amps * 345 * 1.5**0.5 / 1000)


def test_a_degree_of_latitude_is_about_111_km():
    grid = small_grid(1)
    span = grid.buses.latitude[2] - grid.buses.latitude[1]
    assert induce(grid, Field.uniform(1.0, 0)).volts[1, 0] == pytest.approx(111.04 * span, rel=1e-3)


@settings(max_examples=40)
@given(seeds, breakers, st.floats(0, 360))
def test_solver_and_verifier_agree_in_every_topology(seed, closed, bearing):
    grid, field = small_grid(seed), Field.uniform(5.0, bearing)
    signed = Circuit(grid, closed, RUNNING).signed_gic(Exposure(grid, [field]).volts)
    assert signed[:, 0] == pytest.approx(gic_phasors(grid, closed, RUNNING, field)[:4].real, abs=1e-6)


@settings(max_examples=10)
@given(seeds)
def test_any_direction_is_the_worst_of_all_bearings(seed):
    grid = small_grid(seed)
    state = GridState.of_case(grid)
    by_bearing = [compute_gic(grid, state, Field.uniform(3.0, bearing)).gic_a for bearing in range(0, 180, 2)]
    report = compute_gic(grid, state, Field.uniform(3.0))
    assert report.gic_a == pytest.approx(np.max(by_bearing, axis=0), rel=2e-4)
    assert np.abs((report.worst_turn_deg - 2 * np.argmax(by_bearing, axis=0) + 90) % 180 - 90).max() <= 1.01


@settings(max_examples=40)
@given(seeds, breakers, st.sets(st.integers(0, 8), max_size=4))
def test_low_rank_updates_match_a_fresh_solve(seed, closed, toggled):
    grid = small_grid(seed)
    volts = Exposure(grid, [Field.uniform(5.0)]).volts
    switching, circuit = GicSwitching(grid, volts), Circuit(grid, closed, RUNNING)

    def fresh(rows):
        return Circuit(grid, closed ^ np.isin(np.arange(9), rows), RUNNING).signed_gic(volts)

    _, singly = switching.after(circuit, np.arange(9))
    assert singly == pytest.approx(np.stack([fresh([row]) for row in range(9)], axis=1), abs=5e-3)
    update = switching.for_sets(circuit, np.arange(9))
    [(_, edges, currents)] = update.currents(np.array([sorted(toggled)], dtype=np.int64))
    assert update.signed_gic(np.arange(4), edges, currents)[0] == pytest.approx(
        fresh(sorted(toggled)), abs=5e-3
    )


def test_a_map_is_integrated_along_the_line_and_not_read_at_its_ends():
    grid = small_grid(2)
    west, east = grid.buses.longitude[:2]
    middle = round(west + east) / 2
    ridge = lattice(lambda y, x: 0 * x, lambda y, x: 1.0 * (x == middle))
    whole = induce(grid, Field(Uniform(0.0, 1.0))).volts[0, 0]
    assert induce(grid, Field(ridge)).volts[0, 0] == pytest.approx(whole * 0.5 / (east - west), rel=0.02)


def test_an_even_map_is_a_uniform_field_and_turns_like_one():
    grid = small_grid(3)
    even = induce(grid, Field(lattice(lambda y, x: 2 + 0 * x, lambda y, x: -1 + 0 * x), scale=1.5))
    assert even.volts == pytest.approx(induce(grid, Field(Uniform(3.0, -1.5))).volts)
    assert even.volts[:, 1] == pytest.approx(induce(grid, Field(Uniform(1.5, 3.0))).volts[:, 0])
    assert not even.uncovered.any()


def test_lines_off_the_map_are_reported_and_do_not_get_zero():
    grid = small_grid(3)
    south = Field(lattice(lambda y, x: 2 + 0 * x, lambda y, x: 1 + 0 * x, latitudes=(38, 40.6)))
    assert Exposure(grid, [south]).uncovered_lines == grid.branch_ids[1:5]
    assert induce(grid, south).volts == pytest.approx(induce(grid, Field(Uniform(2.0, 1.0))).volts)


def test_a_map_that_misses_the_grid_is_refused():
    far = lattice(lambda y, x: 0 * x, lambda y, x: 0 * x, latitudes=(10, 12))
    with pytest.raises(InputError, match="no data near the grid"):
        induce(small_grid(3), Field(far))
