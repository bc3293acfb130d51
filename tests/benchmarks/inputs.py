"""Reading grids and maps, and how GIC's time and memory grow with the grid."""

import argparse
import json
import statistics
import time
import tracemalloc
from pathlib import Path

from adapters.cases.load import load_case
from adapters.messages.field import parse_field
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, compute_gic
from optimizer.physics.induction import induce

MAP = "geoelectric/US-Canada-1D_2025-02-23_indented.json"
MAP_NAME = "20250223T015230-15-Efield-US-Canada.json"


def median_seconds(work, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return round(statistics.median(seconds), 5)


def peak_mib(work):
    """What Python and NumPy allocate. SuperLU's own memory shows as the factor's entries instead."""
    tracemalloc.start()
    try:
        work()
        return round(tracemalloc.get_traced_memory()[1] / 2**20, 3)
    finally:
        tracemalloc.stop()


def gic_row(grid, repeats):
    state, field = GridState.of_case(grid), Field.uniform(8.0)
    factor = Circuit(grid, state.closed, state.in_service).factor
    return {
        "work": f"GIC, any direction, {grid.name}",
        "buses": len(grid.buses),
        "seconds": median_seconds(lambda: compute_gic(grid, state, field), repeats),
        "peak_mib": peak_mib(lambda: compute_gic(grid, state, field)),
        "factor_entries": factor.L.nnz + factor.U.nnz,
    }


def run(data: Path | None, quick: bool) -> list[dict]:
    if data is None:
        return [{"work": "inputs", "skipped": "needs the public test data"}]
    repeats, largest = 1 if quick else 7, data / "psse" / "activsg2000.raw"
    small, large = (load_case(path).grid for path in (data / "psse" / "ACTIVSg200.RAW", largest))
    served = json.dumps(json.loads((data / MAP).read_bytes())).encode()  # NOAA does not indent
    timed = {
        "load ACTIVSg2000, .raw and .gic": (lambda: load_case(largest), 3.0),
        "load ACTIVSg2000, MATPOWER": (lambda: load_case(data / "grids" / "activsg2000_mod.m"), None),
        f"NOAA map of {len(served) / 1e6:.1f} MB to ACTIVSg2000's line voltages": (
            lambda: induce(large, parse_field(served, key=MAP_NAME).field),
            0.3,
        ),
    }
    rows = [
        {
            "work": name,
            "buses": len(large.buses),
            "seconds": median_seconds(work, repeats),
            "target_seconds": target,
        }
        for name, (work, target) in timed.items()
    ]
    seconds = [
        median_seconds(lambda name=name: load_case(data / "grids" / name), repeats)
        for name in ("activsg2000_mod.m", "activsg10k.m")
    ]
    rows.append(
        {
            "work": "load ACTIVSg10k, MATPOWER",
            "seconds": seconds[1],
            "over_activsg2000": round(seconds[1] / seconds[0], 1),
            "target_ratio": 5,
        }
    )
    first, second = gic_row(small, 5 * repeats), gic_row(large, 5 * repeats)
    growth = {f"{key}_ratio": round(second[key] / first[key], 1) for key in first if key != "work"}
    return [*rows, first, second, {"work": "GIC growth, ACTIVSg2000 over ACTIVSg200"} | growth]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=Path(__file__).parents[3] / "shared" / "data")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    for row in run(options.data if options.data.is_dir() else None, options.quick):
        print(json.dumps(row))
