from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.model.state import GridState
from optimizer.physics.linear_flows import LinearFlows
from optimizer.physics.topology import Topology
from tests.optimizer.grids import small_grid


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sets(st.sampled_from([1, 4, 6, 8]), max_size=2))
def test_flows_after_each_switching_match_a_fresh_solve(seed, opened):
    grid = small_grid(seed)
    state, pickup = GridState.of_case(grid), np.eye(8)[0]
    state = replace(state, in_service=np.arange(3) == 0)
    injection = (grid.by_bus(state.p_mw) - state.load_mw) / 100

    def solved(closed):
        topology = Topology.of(grid, state, closed)
        return LinearFlows(grid, topology, injection, pickup, state.load_mw), topology.on

    closed = ~np.isin(np.arange(9), list(opened))
    flows, on = solved(closed)
    after = flows.after(np.arange(9), injection)
    for row in range(9):
        fresh, still_on = solved(closed ^ (np.arange(9) == row))
        if (on != still_on).sum() == 1 and still_on[5]:
            assert after[:, row] == pytest.approx(fresh.flow, abs=1e-6)


def test_a_bridge_knows_the_load_behind_it():
    grid = small_grid(0)
    load = grid.buses.load_mw
    flows = LinearFlows(grid, Topology.of(grid, GridState.of_case(grid)), np.zeros(8), np.ones(8), load)
    assert flows.is_bridge.tolist() == [False] * 5 + [True] * 4
    assert flows.beyond(load) == pytest.approx([0] * 8 + [load[7]])
