"""Our results beside others'. `python -m tests.adapters.cases.validation DATA` prints the differences."""

import csv
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.cases.load import load_case
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure, compute_gic
from tests.adapters.cases.samples import differences, eastward, load_psse, stored_voltages, voltages

NERC_AMPS = {"T1": 627.02, "T2 series": 763.26, "T2 common": 136.24, "T3": 763.26}
TRANSFORMER_EXPORTS = {"bus4.raw": "Bus4", "epri.raw": "epri", "uiuc150bus.raw": "uiuc150bus"}
LINE_EXPORTS = {"ACTIVSg200.RAW": "Activsg200.csv", "activsg2000.raw": "activsg2000.csv"}


def winding_amps(grid):
    """Three-phase amps in each winding at 10 V/km eastward."""
    state = GridState.of_case(grid)
    currents = Circuit(grid, state.closed, state.in_service).edge_currents(
        Exposure(grid, [Field.uniform(10, 90)]).volts
    )
    return 3 * np.abs(currents[grid.windings.edge, 0])


def exported(data, name):
    with (data / "powerworld" / name).open(newline="") as file:
        return list(csv.reader(file))[2:]


def load_sample(data, name):
    return load_case(data / "psse" / name).grid


def epri_as_powerworld_solved_it(data, folder):
    """PowerWorld's bus voltages show that it took the four YNyn0 transformers for autotransformers."""
    raw_text, gic_text = ((data / "psse" / name).read_text() for name in ("epri.raw", "epri.gic"))
    return load_psse(folder, raw_text, gic_text.replace("YNyn0", "YNa0")).grid


def transformer_results(data, name, grid):
    """Our effective GIC and PowerWorld's, then our Mvar loss and PowerWorld's, at 1 V/km eastward."""
    records = exported(data, f"{TRANSFORMER_EXPORTS[name]}_GIC_Transformer.csv")
    rows = [grid.transformer_ids.index(grid.canonical_id(f"branch:{r[0]}-{r[1]}:{r[3]}")) for r in records]
    assert sorted(rows) == list(range(len(grid.transformers)))
    report, (amps, mvar) = eastward(grid, 1.0), np.array([r[4:6] for r in records], dtype=float).T
    order = np.argsort(rows)
    # PowerWorld takes the loss at the voltage of the record's first bus.
    voltage = grid.buses.vm_pu[grid.branches.from_bus[grid.transformers.branch]]
    return report.gic_a, amps[order], report.mvar_loss * voltage, mvar[order]


def line_results(data, name):
    """Our line GIC and PowerWorld's, and the field (north, east) that best fits its induced voltages."""
    grid, records = load_sample(data, name), exported(data, LINE_EXPORTS[name])
    ids = [f"branch:{r[0]}-{r[2]}:{r[4]}" for r in records]
    rows = [grid.find(equipment)[1] for equipment in ids]
    sign = np.where(np.array(grid.branch_ids)[rows] == ids, 1, -1)
    volts, amps = sign * np.array([(r[8], r[10]) for r in records], dtype=float).T
    units = [compute_gic(grid, GridState.of_case(grid), Field.uniform(1, bearing)) for bearing in (0, 90)]
    field = np.linalg.lstsq(np.array([unit.line_induced_v[rows] for unit in units]).T, volts)[0]
    return field @ [unit.line_gic_a[rows] for unit in units], amps, field


def voltage_errors(grid, added_mvar=0.0):
    """The largest differences from the stored solution, in per unit and degrees.

    Units hold their bus's stored voltage with no limit, so that only the reading of the network is tested.
    """
    gen, wide = grid.generators, np.full(len(grid.generators), 1e4)
    held = replace(
        gen, regulated_bus=gen.bus, vm_set_pu=grid.buses.vm_pu[gen.bus], q_min_mvar=-wide, q_max_mvar=wide
    )
    # The file's swing unit took up the losses alone.
    swing = np.where(grid.buses.is_reference[gen.bus], wide, 0.0)
    grid = replace(grid, generators=replace(held, p_min_mw=-wide, p_max_mw=swing))
    state = replace(GridState.of_case(grid), load_mvar=grid.buses.load_mvar + added_mvar)
    return differences(voltages(grid, state), stored_voltages(grid))


def epri_storm_mvar(data, grid):
    """The EPRI file was saved with a field applied. These are PowerWorld's exported losses, by bus."""
    losses = transformer_results(data, "epri.raw", grid)[3]
    return np.bincount(grid.branches.from_bus[grid.transformers.branch], losses, len(grid.buses))


def three_winding_sample(data, folder):
    """The sample has no .gic file; this one only places its buses."""
    places = "GICFILEVRSN=3\n1,'A',0,40,-89,0.2\n2,'B',0,40,-87,0.2\n0\n1,1\n2,2\n0\nQ\n"
    return load_psse(folder, (data / "psse" / "b4gic3w.raw").read_text(), places).grid


def with_765_kv_buses_held(grid):
    """Also saved with a field applied. Condensers at the 765 kV buses stand for the omitted losses."""
    gen, bus = grid.generators, np.flatnonzero(grid.buses.base_kv[:5] == 765)
    rows = np.r_[np.arange(len(gen)), np.full(len(bus), 1)]
    columns = {name: np.asarray(column)[rows] for name, column in vars(gen).items()}
    columns["bus"][len(gen) :], columns["p_mw"][len(gen) :] = bus, 0.0
    return replace(grid, generators=replace(gen, **columns | {"machine": tuple(columns["machine"])}))


def main(data, folder):
    print(
        "NERC six-bus:",
        dict(zip(NERC_AMPS, winding_amps(load_psse(folder).grid).round(2).tolist(), strict=True)),
    )
    relabelled = ("epri.raw", "as autotransformers", epri_as_powerworld_solved_it(data, folder))
    for name, note, grid in [
        *((name, "", load_sample(data, name)) for name in TRANSFORMER_EXPORTS),
        relabelled,
    ]:
        ours, theirs, our_mvar, their_mvar = transformer_results(data, name, grid)
        error = np.abs(ours - theirs)
        print(
            f"{name} {note}: {(error <= np.maximum(0.005 * theirs, 0.05)).sum()} of {len(ours)} agree; worst "
            f"{error.max():.4f} A of a peak {theirs.max():.1f} A, "
            f"and {np.abs(our_mvar - their_mvar).max():.4f} Mvar"
        )
    for name in LINE_EXPORTS:
        ours, theirs, field = line_results(data, name)
        error, peak = np.abs(ours - theirs), np.abs(theirs).max()
        print(
            f"{name}: {len(ours)} lines, field {field.round(4)}; "
            f"worst {error.max():.2f} A, {error.max() / peak:.2%} of {peak} A"
        )
    epri, three = load_sample(data, "epri.raw"), three_winding_sample(data, folder)
    flows = {name: voltage_errors(load_sample(data, name)) for name in [*TRANSFORMER_EXPORTS, *LINE_EXPORTS]}
    flows["epri.raw with its GIC losses"] = voltage_errors(epri, epri_storm_mvar(data, epri))
    flows["b4gic3w.raw"] = voltage_errors(three)
    flows["b4gic3w.raw with 765 kV buses held"] = voltage_errors(with_765_kv_buses_held(three))
    for name, (magnitude, angle) in flows.items():
        print(f"power flow, {name}: {magnitude:.1e} pu, {angle:.1e} degrees")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
