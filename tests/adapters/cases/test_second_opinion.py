"""Our reader and power flow against pypowsybl's, and against the solutions that PSS/E stored.

With `-s`, each test prints its largest differences.
"""

import numpy as np
import pypowsybl
import pytest

from adapters.cases.load import read_export
from adapters.limits import CASE_BYTES
from adapters.text import read_text
from tests.adapters.cases import public_cases
from tests.adapters.cases.random_grids import RandomGrid
from tests.adapters.cases.samples import differences, stored_voltages, voltages

LIKE_OURS = pypowsybl.loadflow.Parameters(
    voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
    provider_parameters={
        "useActiveLimits": "false",
        "plausibleActivePowerLimit": "1e6",
        "slackBusPMaxMismatch": "0.001",
        "newtonRaphsonConvEpsPerEq": "1e-7",
    },
)


def read(path):
    return read_export(read_text(path, limit_bytes=CASE_BYTES), path).grid


def by_pypowsybl(path, grid):
    """Its buses are found through its branches, whose ids hold the file's bus numbers."""
    network = pypowsybl.network.load(str(path))
    assert pypowsybl.loadflow.run_ac(network, LIKE_OURS)[0].status.name == "CONVERGED"
    buses, kv = network.get_buses(), network.get_voltage_levels().nominal_v
    solved = buses.v_mag / kv[buses.voltage_level_id].to_numpy() * np.exp(1j * np.radians(buses.v_angle))
    found = np.zeros(len(grid.buses), dtype=complex)
    for name, branch in network.get_branches().iterrows():
        for number, bus in zip(name.split("-")[1:3], (branch.bus1_id, branch.bus2_id), strict=True):
            if (
                bus
                and branch.connected1
                and branch.connected2
                and np.isfinite(branch.p1)
                and abs(branch.p1) > 1e-3
            ):
                found[grid.find(f"bus:{number}")[1]] = solved[bus]
    return found


def assert_close(name, ours, theirs, pu=1e-5, degrees=5e-3):
    found = differences(ours, theirs)
    print(f"\n{name}: {found[0]:.1e} pu, {found[1]:.1e} degrees")
    assert found[0] < pu
    assert found[1] < degrees


def public(name):
    if not (public_cases.FOLDER / name).exists():
        pytest.skip("run `python -m tests.adapters.cases.public_cases` to fetch the public PSS/E cases")
    return public_cases.FOLDER / name


@pytest.mark.parametrize("form", [32, 33, 35, "rawx"])
def test_pypowsybl_reads_our_random_grids_as_we_do(tmp_path, form):
    for seed in range(4):
        grid = read(path := RandomGrid(seed).write(tmp_path, form))
        assert_close(f"{form}, seed {seed}", voltages(grid), by_pypowsybl(path, grid))


@pytest.mark.parametrize("suffix", ["raw", "rawx"])
@pytest.mark.parametrize("name", ["ieee14", "ieee57", "ieee118", "ieee300"])
def test_we_read_pypowsybls_version_35_as_it_does(tmp_path, name, suffix):
    """Where a unit has no limit, it writes the largest float."""
    options = {"psse.export.raw-format": str(suffix == "raw").lower(), "psse.export.update": "false"}
    network = getattr(pypowsybl.network, f"create_{name}")()
    pypowsybl.loadflow.run_ac(network, LIKE_OURS)
    network.save(str(tmp_path / name), "PSS/E", options)
    grid = read(path := tmp_path / f"{name}.{suffix}")
    assert_close(path.name, voltages(grid), by_pypowsybl(path, grid))


def test_node_breaker_data_with_hvdc_gives_the_voltages_that_pypowsybl_stored(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    pypowsybl.loadflow.run_ac(network)
    network.save(str(tmp_path / "four"), "PSS/E", {"psse.export.update": "false"})
    grid = read(tmp_path / "four.raw")
    assert np.abs(voltages(grid)) == pytest.approx(grid.buses.vm_pu, abs=1e-5)


@pytest.mark.parametrize("name", public_cases.VERSION_32)
def test_public_cases_in_version_32(name):
    grid = read(path := public(name))
    assert_close(f"{name}, pypowsybl", voltages(grid), by_pypowsybl(path, grid))
    assert_close(f"{name}, PSS/E", voltages(grid), stored_voltages(grid), pu=1e-4)


@pytest.mark.parametrize("name", public_cases.SIEMENS_SAMPLE)
def test_the_sample_case_of_pss_e(name):
    """It has every kind of device and winding code. pypowsybl refuses all three of its files."""
    grid = read(public(name))
    assert_close(f"{name}, PSS/E", voltages(grid), stored_voltages(grid), pu=5e-4, degrees=0.05)
