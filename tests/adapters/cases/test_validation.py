import numpy as np
import pytest

from adapters.cases.load import load_case
from tests.adapters.cases import validation
from tests.adapters.cases.samples import load_matpower, load_psse

NERC = list(validation.NERC_AMPS.values())


@pytest.mark.parametrize("load", [load_matpower, load_psse])
def test_nercs_six_bus_example(tmp_path, load):
    assert validation.winding_amps(load(tmp_path).grid) == pytest.approx(NERC, rel=0.01)


def test_the_public_copy_of_nercs_example(public_data):
    grid = load_case(public_data / "grids" / "b6gic_nerc.m").grid
    assert validation.winding_amps(grid) == pytest.approx(NERC, rel=0.01)


@pytest.mark.parametrize("name", ["bus4.raw", "uiuc150bus.raw"])
def test_transformers_match_powerworld(public_data, name):
    grid = validation.load_sample(public_data, name)
    ours, theirs, our_mvar, their_mvar = validation.transformer_results(public_data, name, grid)
    assert ours == pytest.approx(theirs, rel=0.005, abs=0.05)
    assert our_mvar == pytest.approx(their_mvar, rel=0.005, abs=0.05)


def test_epri_matches_powerworld_given_the_same_autotransformers(public_data, tmp_path):
    grid = validation.epri_as_powerworld_solved_it(public_data, tmp_path)
    ours, theirs, our_mvar, their_mvar = validation.transformer_results(public_data, "epri.raw", grid)
    assert ours == pytest.approx(theirs, rel=0.005, abs=0.05)
    assert our_mvar == pytest.approx(their_mvar, rel=0.005, abs=0.05)


@pytest.mark.parametrize("name", validation.LINE_EXPORTS)
def test_lines_match_powerworld(public_data, name):
    ours, theirs, field = validation.line_results(public_data, name)
    assert field == pytest.approx([0, 1], abs=1e-3)
    assert ours == pytest.approx(theirs, abs=0.02 * np.abs(theirs).max())


def assert_reproduced(errors, pu=1e-4):
    assert errors[0] < pu
    assert errors[1] < 0.01


@pytest.mark.parametrize("name", ["bus4.raw", "uiuc150bus.raw", *validation.LINE_EXPORTS])
def test_power_flow_gives_the_stored_voltages(public_data, name):
    assert_reproduced(validation.voltage_errors(validation.load_sample(public_data, name)))


def test_power_flow_gives_epris_stored_voltages_with_its_gic_losses(public_data):
    grid = validation.load_sample(public_data, "epri.raw")
    # The export is from a later run, whose losses differ from the file's by up to 1 Mvar.
    assert_reproduced(validation.voltage_errors(grid, validation.epri_storm_mvar(public_data, grid)), pu=1e-3)


def test_power_flow_gives_the_three_winding_samples_other_voltages(public_data, tmp_path):
    grid = validation.three_winding_sample(public_data, tmp_path)
    assert_reproduced(validation.voltage_errors(validation.with_765_kv_buses_held(grid)))
