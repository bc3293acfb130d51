"""Random grids, written in each format, read back with their own power flow and GIC."""

import numpy as np
import pytest

from adapters.cases.load import load_case
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from tests.adapters.cases.random_grids import FORMATS, KFACTOR, RandomGrid
from tests.adapters.cases.samples import voltages

SEEDS = range(12)


@pytest.mark.parametrize("form", FORMATS)
def test_a_random_grid_comes_back_the_same(tmp_path, form):
    for seed in SEEDS:
        made = RandomGrid(seed)
        grid = load_case(made.write(tmp_path, form)).grid
        assert sorted(grid.branch_ids) == sorted(branch.id for branch in made.branches)

        found, expected = voltages(grid), np.array([bus.voltage for bus in made.buses])
        np.testing.assert_allclose(
            found / found[0], expected / expected[0], atol=1e-6, err_msg=f"seed {seed}"
        )
        assert abs(found[0]) == pytest.approx(abs(expected[0]), abs=1e-6)

        gic = compute_gic(grid, GridState.of_case(grid), Field.uniform(5.0, np.degrees(np.arctan2(4, 3))))
        amps = dict(zip(grid.transformer_ids, gic.gic_a, strict=True))
        assert amps == pytest.approx(made.gic_a(3, 4), rel=1e-4, abs=1e-3), f"seed {seed}"
        assert grid.mvar_per_amp == pytest.approx(KFACTOR * 345 / 500, rel=1e-5)
