import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.model.state import GridState
from optimizer.physics.linear_flows import LinearFlows
from optimizer.physics.topology import main_island
from tests.optimizer.grids import small_grid


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sets(st.sampled_from([1, 4, 6, 8]), max_size=2))
def test_flows_after_each_switching_match_a_fresh_solve(seed, opened):
    grid = small_grid(seed)
    state, pickup = GridState.of_case(grid), np.eye(8)[0]
    injection = (grid.by_bus(state.p_mw) - state.load_mw) / 100

    def solved(closed):
        live = main_island(grid, state, closed)
        on = closed & live[grid.branches.from_bus]
        return LinearFlows(grid, live, on, injection, pickup, state.load_mw), on

    closed = ~np.isin(np.arange(9), list(opened))
    flows, on = solved(closed)
    after = flows.after(np.arange(9), injection)
    for row in range(9):
        fresh, still_on = solved(closed ^ (np.arange(9) == row))
        if (on != still_on).sum() == 1:
            assert after[:, row] == pytest.approx(fresh.flow, abs=1e-6)


def test_a_bridge_knows_the_load_behind_it():
    grid = small_grid(0)
    load, everything = grid.buses.load_mw, np.ones(9, dtype=bool)
    flows = LinearFlows(grid, everything[:8], everything, np.zeros(8), np.ones(8), load)
    assert flows.is_bridge.tolist() == [False] * 5 + [True] * 4
    assert flows.beyond(load) == pytest.approx([0] * 8 + [load[7]])
